"""A method that is a function of a `Problem`."""

import functools
import math

import numpy as np
import pytest
from bounds import assert_mean

import mlsa
from mlsa import cli

NORMAL = mlsa.Model(lambda y, z: y[0] + 2 * y[1] + 3 * z[0], 2, 1)


def run(method, model=NORMAL, budget=1e4, **options):
    options = {"alpha": 0.9, "seed": 1} | options
    return mlsa.estimate(model, "var", budget=budget, method=method, **options)


def inside(action, model=NORMAL, **options):
    """What the action returns on the problem, and the run's result."""
    found = []
    result = run(lambda problem: found.append(action(problem)) or 0.0, model, **options)
    return found[0], result


def nested(problem, k=10):
    y = problem.scenarios(problem.budget // k)
    return problem.empirical(problem.sample(y, k).mean(axis=1))


def test_every_sample_of_the_model_is_counted_and_the_whole_budget_is_the_methods():
    sizes = []

    def loss(y, z):
        sizes.append(z[0].size)
        return y[0] + z[0]

    result = run(nested, mlsa.Model(loss, 1, 1))
    assert result.cost == sum(sizes) == 1e4 and result.method == "nested"


def test_a_call_past_the_budget_is_refused_and_costs_nothing():
    def action(problem):
        problem.sample(problem.scenarios(100), 99)
        with pytest.raises(ValueError, match="asked for 101 inner samples, and 100 remain"):
            problem.sample(problem.scenarios(1), 101)
        return problem.remaining, problem.sample(problem.scenarios(1), 100).shape, problem.remaining

    assert inside(action)[0] == (100, (1, 100), 0)


def test_a_dear_scenario_is_paid_for_once():
    def action(problem):
        y = problem.scenarios(10)
        problem.state(y), problem.sample(y[:, :4], 3), problem.sample(np.hstack([y, y + 1]), 1)

    model = mlsa.Model(NORMAL.loss, 2, 1, outer_cost=50)
    assert inside(action, model)[1].cost == 20 * 50 + 4 * 3 + 20


@pytest.mark.parametrize(("n", "k"), [(3, 40_000), (20_000, 5)])
def test_samples_are_independent_about_their_own_scenario(n, k):
    y = np.random.default_rng(0).normal(size=(2, n))
    pair, _ = inside(lambda problem: [problem.sample(y, k) for _ in "ab"], budget=3e5)
    first, second = (((one - (y[0] + 2 * y[1])[:, None]) / 3).ravel() for one in pair)
    for values, mean in ((first, 0), (first**2, 1), (first * second, 0)):
        assert_mean(values, mean)
    assert_mean(first[1:] * first[:-1], 0)


def test_a_kernel_gives_samples_about_the_exact_loss():
    case, y = mlsa.case("straddle"), np.array([[-2.0, 0.0, 2.5]])
    samples, _ = inside(lambda problem: problem.sample(y, 30_000), case, budget=1e5)
    for row, exact in zip(samples, np.ravel(case.exact_loss(y[:, :, None])), strict=True):
        assert_mean(row, exact)


def test_the_state_is_flattened_and_a_table_gives_its_rows():
    def scenario(y):
        return {"a": np.exp(y), "path": np.stack([y, 2 * y])}

    model, y = mlsa.Model(lambda s, z: s["a"][0] + z[0], 1, 1, scenario=scenario), np.ones((1, 2))
    assert inside(lambda p: p.state(y), model)[0] == pytest.approx(y * [[math.e], [1], [2]])
    table = mlsa.Model(lambda y, z: y[1], inner_dim=0, scenarios=[[1.0, 5.0], [2.0, 7.0]])
    y = np.array([[-1.0, 1.0]])
    state, samples = inside(lambda p: (p.state(y), p.sample(y, 1)), table)[0]
    assert state.tolist() == [[1, 2], [5, 7]] and samples.tolist() == [[5], [7]]


def test_a_pricer_stays_within_its_budget():
    def price(y, paths, seed):
        spent.append(paths + 5)
        return y[0] + np.random.default_rng(seed).normal(size=paths).mean()

    spent = []
    result = run(nested, mlsa.Model.from_pricer(price, outer_dim=1, call_cost=5))
    assert 0.7e4 < sum(spent) == result.cost <= 1e4


def test_the_empirical_measures():
    losses, found = np.arange(1.0, 101), {}
    for measure, level in (("var", "alpha"), ("es", "alpha"), ("exceedance", "threshold")):
        posed = {level: 0.95 if level == "alpha" else 80, "budget": 100}
        found[measure] = mlsa.estimate(
            NORMAL, measure, method=lambda p: p.empirical(losses), **posed
        )
    assert [one.value for one in found.values()] == pytest.approx([95, 98, 0.2])


def test_a_problem_shows_neither_the_model_nor_its_name():
    members, _ = inside(vars, mlsa.case("option"))
    plain = [one for one in members.values() if not callable(one)]
    assert all(isinstance(one, str | float | int | np.random.Generator | None) for one in plain)
    assert not any(isinstance(one, functools.partial) for one in members.values())
    assert "option" not in repr(members)


def test_a_seed_repeats_a_run_on_any_threads():
    values = {run(nested, budget=2e5, threads=threads).value for threads in (1, 2)}
    assert len(values) == 1 and run(nested, budget=2e5, seed=2).value not in values


def test_an_interval_is_kept_and_its_absence_is_flagged_without_a_warning():
    result = run(lambda problem: (np.float32(2), 1, 4.92))
    assert (result.value, result.interval, result.converged) == (2, (1, 4.92), True)
    assert result.rmse == pytest.approx(1)
    bare = run(nested)
    assert bare.interval == (-math.inf, math.inf) and "without an interval" in bare.warning
    assert mlsa.Estimate.from_json(bare.to_json()) == bare and bare.plot().axes


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (lambda p: math.nan, "must be finite"),
        (lambda p: None, "must be a number, not None"),
        (lambda p: (1, 2), "not 2 numbers"),
        (lambda p: (1, 2, 0), "runs backwards"),
        (lambda p: (1, math.nan, 2), "interval of <lambda> must be finite"),
        (lambda p: p.sample(np.zeros((5, 2)), 1), r"shape \(outer_dim, n\) = \(2, n\)"),
        (lambda p: p.sample(np.full((2, 1), np.inf), 1), "y must be finite"),
        (lambda p: p.sample(p.scenarios(1), 2.5), "k must be a whole number"),
    ],
)
def test_a_methods_mistake_is_named(method, message):
    with pytest.raises((ValueError, TypeError), match=message):
        run(method)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"rmse": 0.1}, "give only budget"), ({"inner": "sobol"}, "only random inner samples")],
)
def test_what_a_function_cannot_do_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        run(nested, **options)


def test_a_random_scenario_is_refused():
    rng = np.random.default_rng(0)
    model = mlsa.Model(NORMAL.loss, 2, 1, scenario=lambda y: y + rng.normal(size=y.shape))
    with pytest.raises(ValueError, match="scenario is random"):
        run(nested, model)


def test_the_command_line_takes_a_function(tmp_path, capsys):
    (tmp_path / "own.py").write_text("def seven(problem):\n    return 7, 6, 8\n")
    with pytest.raises(SystemExit, match="0"):
        cli.main(["estimate", "option", "--budget", "1e3", "--method", f"{tmp_path}/own.py:seven"])
    assert "6.00 to 8.00" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("losses", "cause"),
    [(np.zeros((5, 3)), "for each scenario"), ([], "for each scenario"), ([1, np.nan], "NaN")],
)
def test_the_empirical_measure_refuses_what_is_not_a_loss_for_each_scenario(losses, cause):
    with pytest.raises(ValueError, match=cause):
        run(lambda problem: problem.empirical(losses))


def test_a_value_outside_its_interval_suggests_another_order():
    with pytest.warns(UserWarning, match=r"the order is \(value, low, high\)"):
        assert run(lambda problem: (0.0, 1.0, 2.0)).value == 0
