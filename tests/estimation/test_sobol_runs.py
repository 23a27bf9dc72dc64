"""Whole runs on Sobol inner samples; and fits by part, and on common random numbers."""

import warnings

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

import mlsa
from mlsa.cli import main
from mlsa.estimation.engine.inner_points import choose_inner_samples
from mlsa.estimation.engine.proxy import TrainingSet, fit_proxy
from mlsa.estimation.engine.tuning import TUNING
from mlsa.estimation.learners.parts import fit_by_part
from mlsa.estimation.learners.smooth import fit_smooth
from mlsa.estimation.request import Request
from mlsa.estimation.task import Task
from mlsa.sampling.sampler import Sampler
from mlsa.sampling.scenarios import Scenarios
from mlsa.studies.stress.noise import with_hashed_noise

RNG = np.random.default_rng
STEPS = np.linspace(1, 0.05, 200) / np.linalg.norm(np.linspace(1, 0.05, 200))
Z99 = ndtri(0.99)


def asian(y, z):
    return np.exp(0.2 * y[0] + np.tensordot(STEPS, z, 1) - 0.5)


ASIAN = mlsa.Model(asian, 1, STEPS.size)


def runs(model, count, measure="var", **options):
    options = {"alpha": getattr(model, "alpha", 0.99), "threads": 1} | options
    return [mlsa.estimate(model, measure, seed=seed, **options) for seed in range(count)]


def rmse(results, exact):
    return np.sqrt(np.mean([(one.value - exact) ** 2 for one in results]))


def assert_covered(results, exact):
    missed = sum(not one.interval[0] <= exact <= one.interval[1] for one in results)
    assert stats.binom.sf(missed - 1, len(results), 0.05) > 1e-3


def assert_within(results, exact, most):
    """That the real RMSE is not shown to exceed the `most`."""
    count = len(results)
    assert count * (rmse(results, exact) / most) ** 2 < stats.chi2.isf(1e-3, count)


def trial(model, cost=1e5):
    request = Request.checked("var", 0.99, None, None, cost, cost)
    task = Task(Sampler(model, 1), request, mlsa.Stream(1), inner="sobol")
    return choose_inner_samples(task, cost, TUNING), task.sampler.cost


@pytest.mark.slow
@pytest.mark.parametrize("measure", ["var", "es"])
@pytest.mark.parametrize(
    ("name", "most"), [("life-insurance", 0.08), ("maturity-guarantee", 0.003)]
)
def test_the_error_is_far_below_the_monte_carlo_limit(name, most, measure):
    """That limit, the inner deviation over the root of the budget, is 0.36 and 0.07 here."""
    case = mlsa.case(name)
    results, exact = runs(case, 8, measure, budget=1e5), getattr(case, f"exact_{measure}")()
    assert_within(results, exact, most)
    assert_covered(results, exact)


def test_a_long_path_is_rotated_along_its_average():
    inner, cost = trial(ASIAN)
    (reflection,) = inner.points.reflections
    assert (STEPS[0] - reflection[0] * (reflection @ STEPS)) ** 2 > 0.95
    assert inner.gain > 0.5 and cost <= 2 * TUNING.trial_share * 1e5


def test_a_hedged_path_is_rotated_along_its_bend():
    """The loss is even in the path, so its regression on the normals is 0."""
    model = mlsa.Model(lambda y, z: y[0] + np.abs(np.tensordot(STEPS, z, 1)), 1, STEPS.size)
    (reflection,) = trial(model)[0].points.reflections
    assert (STEPS[0] - reflection[0] * (reflection @ STEPS)) ** 2 > 0.95


def test_each_part_gets_a_direction_of_its_own():
    def loss(y, z):
        first, second = (np.tensordot(STEPS, half, 1) for half in np.split(z, 2))
        return y[0] + np.array([first, np.abs(second)])

    points = trial(mlsa.Model(loss, 1, 2 * STEPS.size, parts=["a", "b"]))[0].points
    axes = np.eye(2 * STEPS.size)[:, :2]
    for reflection in points.reflections:
        axes -= np.outer(reflection, reflection @ axes)
    assert np.all(((np.kron(np.eye(2), STEPS) @ axes) ** 2).sum(axis=1) > 0.95)


def test_a_rotation_that_would_spoil_the_models_own_order_is_not_taken():
    model = mlsa.Model(lambda y, z: y[0] + np.abs(z[0]) + np.abs(z[1]) + 0.1 * z.sum(axis=0), 1, 4)
    assert not trial(model)[0].points.reflections.size


def test_hashed_noise_is_planned_for_as_random_noise():
    assert trial(with_hashed_noise(mlsa.Model(lambda y, z: y[0] + z[0], 1, 1)))[0].gain == 0


@pytest.mark.filterwarnings("ignore:the inner noise rests on only a few samples")
def test_a_long_path_gains_from_sobol_points():
    """One huge lognormal payoff can hold most of a run's noise, which rightly flags that run."""
    exact = np.exp(0.2 * Z99)
    results, limit = runs(ASIAN, 6, budget=5e4), exact * np.sqrt((np.e - 1) / 5e4)
    assert_within(results, exact, limit / 2)
    assert_covered(results, exact)
    assert sum(one.converged for one in results) > len(results) / 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("loss", "exact"),
    [
        (lambda y, z: 1.0 * (y[0] + z[0] > 2), ndtr(Z99 - 2)),
        (lambda y, z: y[0] + 200 * (z[0] > ndtri(0.999)), Z99 + 0.2),
        (lambda y, z: y[0] + 3 * z[1] + 20 * (z[0] > ndtri(0.999)), Z99 + 0.02),
    ],
    ids=["digital", "jumps", "jumps beside smooth noise"],
)
def test_the_interval_holds_where_the_payoff_jumps(loss, exact):
    assert_covered(runs(mlsa.Model(loss, 1, 2), 40, budget=1e5), exact)


@pytest.mark.parametrize("name", ["life-insurance", "asian"])
def test_threads_and_workers_change_nothing(name):
    model = ASIAN if name == "asian" else mlsa.case(name)
    first, *others = (
        runs(model, 1, budget=3e4, **options)[0] for options in ({}, {"threads": 3}, {"workers": 2})
    )
    assert all((one.value, one.interval) == (first.value, first.interval) for one in others)


def test_a_model_may_overwrite_its_normals():
    def careless(y, z):
        losses = asian(y, z)
        z[:] = 0
        return losses

    models = (ASIAN, mlsa.Model(careless, 1, STEPS.size))
    assert len({runs(model, 1, budget=2e4)[0].value for model in models}) == 1


@pytest.mark.parametrize(("method", "budget"), [("lsmc", 3e4), ("nested-mc", 1e6)])
def test_other_methods_take_sobol_points_and_gain(method, budget):
    case = mlsa.case("maturity-guarantee")
    random, sobol = (
        runs(case, 12, budget=budget, method=method, inner=inner) for inner in (None, "sobol")
    )
    assert_within(sobol, case.exact_var(), 0.6 * np.median([one.rmse for one in random]))
    assert all(one.cost <= budget for one in sobol)


def test_lsmc_takes_blocks_that_are_longer_than_its_usual_first_round():
    case = mlsa.case("maturity-guarantee")
    assert_within(runs(case, 1, budget=1e7, method="lsmc", inner="sobol"), case.exact_var(), 0.01)


def test_nested_simulation_of_a_table_takes_sobol_points():
    rows = RNG(0).standard_normal(100)
    model = mlsa.Model(lambda y, z: y[0] + 5 * z[0], inner_dim=1, scenarios=rows)
    results = runs(model, 12, "es", alpha=0.9, budget=1e5, method="nested-mc", inner="sobol")
    assert_within(results, np.sort(rows)[-10:].mean(), 5 / np.sqrt(1e4) / 4)
    assert_covered(results, np.sort(rows)[-10:].mean())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inner": "sobl"}, "did you mean 'sobol'"),
        ({"inner": "sobol", "method": "ml2r"}, "ml2r takes only random.*lsmc, nested-mc"),
    ],
)
def test_bad_inner_samples_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        runs(ASIAN, 1, budget=1e4, **options)


def test_a_pricer_cannot_be_given_sobol_points():
    model = mlsa.Model.from_pricer(lambda y, paths, seed: y[0], outer_dim=1)
    with pytest.raises(ValueError, match="pricer draws its own paths"):
        mlsa.risk_report(model, 0.99, budget=1e4, inner="sobol")


def test_a_report_and_the_command_line_take_random_samples(capsys):
    case = mlsa.case("maturity-guarantee")
    sobol, random = (
        mlsa.risk_report(case, 0.95, budget=3e4, seed=1, inner=inner) for inner in (None, "random")
    )
    assert sobol.lines[1].rmse < random.lines[1].rmse / 5
    assert "inner='random'" in random.recipe["call"]
    with pytest.raises(SystemExit, match="0"):
        main(["report", case.name, "--budget", "3e4", "--seed", "1", "--inner", "random", "--json"])
    assert repr(random.lines[1].value) in capsys.readouterr().out


def test_common_random_numbers_take_their_noise_out_of_the_fit():
    y, groups = RNG(0).standard_normal((10, 4096)), np.arange(4096) % 128
    noise = 20 * RNG(1).standard_normal(128)
    means = (y.sum(axis=0) + (noise - noise.mean())[groups])[None]

    def error(groups):
        data, proxy = TrainingSet(Scenarios(y, ()), means, np.ones(4096), groups), None
        for _ in range(3):
            proxy = fit_proxy(data, fit_smooth, False, proxy, [0.0])
        return np.std(proxy(data.scenarios) - y.sum(axis=0))

    assert error(groups) < error(np.arange(4096)) / 3


def test_each_part_is_fitted_on_its_own_inputs():
    x = RNG(0).standard_normal((30, 3000))
    exact = np.array([np.abs(x[3]), x[7] + x[20] ** 2, x.sum(axis=0)])
    noisy = exact + 0.5 * RNG(1).standard_normal(exact.shape)
    fits = fit_by_part(fit_smooth, x, np.zeros(30, bool), noisy, np.ones(3000))
    assert [fit.rows.tolist() for fit in fits[:3]] == [[3], [7, 20], list(range(30))]
    for fit, part in zip(fits, exact, strict=False):
        assert np.std(fit(x) - part) < 2 * 0.5 * np.sqrt(31 / 3000)


@pytest.mark.slow
def test_a_band_that_is_wider_than_the_tail_does_not_mislead_a_small_run():
    case = mlsa.case("straddle")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a flagged interval must hold too
        results = runs(case, 60, budget=1000, inner="random")
    misses = sum(not one.interval[0] <= case.exact_var() <= one.interval[1] for one in results)
    assert misses <= stats.binom.isf(1e-3, 60, 0.05)
