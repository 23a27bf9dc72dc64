"""Whole runs of `proxy`, as `auto` makes them."""

import os
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from bounds import assert_honest
from scipy.special import ndtr, ndtri
from scipy.stats import binom
from stressed import MEASURES, at_target

import mlsa
from mlsa.studies.stress.awkward import AWKWARD
from mlsa.studies.stress.models import problem
from mlsa.studies.stress.problem import NORMAL
from mlsa.studies.stress.traps import HELD_OUT, TRAPS

LIFE = mlsa.case("life-insurance")


def runs(model, measure, count, **request):
    return [mlsa.estimate(model, measure, seed=seed, threads=1, **request) for seed in range(count)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "budget", "rmse", "count"),
    [
        ("life-insurance", 1e5, 0.2, 10),
        ("maturity-guarantee", 1e4, 0.1, 10),
        ("barrier-puts", 1e5, 0.01, 6),
        ("option-book", 4e5, 0.35, 2),
    ],
)
def test_small_budgets_give_small_errors(name, budget, rmse, count):
    case = mlsa.case(name, **{"reference_sets": 8} if name == "option-book" else {})
    for measure, truth, most in (
        ("var", case.exact_var(), rmse),
        ("es", case.exact_es(), 1.5 * rmse),
    ):
        results = runs(case, measure, count, alpha=case.alpha, budget=budget)
        assert_honest(results, truth, most)
        assert all(r.method == "proxy" and r.cost <= budget for r in results)
        assert np.median([result.rmse for result in results]) < most


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in AWKWARD if name != "200 outer"])
def test_awkward_models(name):
    measure = MEASURES[list(AWKWARD).index(name) % 3]
    assert_honest(*at_target(name, measure, 1 / 16, range(2)))


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in TRAPS | HELD_OUT if "200" not in name])
def test_traps_for_a_regression(name):
    model, alpha, truth = problem(name)
    for measure, exact in zip(("var", "es"), truth(alpha), strict=True):
        (result,) = runs(model, measure, 1, alpha=alpha, budget=1e5)
        assert result.converged and abs(result.value - exact) < 4 * result.rmse < 1


@pytest.mark.slow
def test_a_quantile_just_under_the_tip_of_a_kinked_peak():
    case = mlsa.case("barrier-puts")
    assert_honest(runs(case, "var", 4, alpha=0.95, budget=1e7), case.exact_var(), 0.003)


def test_a_target_costs_about_the_same_on_every_seed():
    results = runs(LIFE, "var", 12, alpha=0.995, rmse=0.565)
    assert_honest(results, LIFE.exact_var(), 0.565)
    costs = [result.cost for result in results]
    assert max(costs) < 2 * np.median(costs) < 1.5e5


@pytest.mark.slow
def test_a_target_beside_the_edges_of_a_pocket_is_reached_without_a_new_start():
    model, alpha, truth = TRAPS["pocket"]
    results = runs(model, "es", 2, alpha=alpha, rmse=0.055)
    assert_honest(results, truth(alpha)[1], 0.055)
    assert all(result.method == "proxy" for result in results)
    assert np.mean([result.cost for result in results]) < 4e6  # single runs differ a hundredfold


@pytest.mark.filterwarnings("ignore:the threshold sits on an atom")
def test_a_threshold_on_a_small_atom_has_that_atom_in_its_interval():
    model = mlsa.Model(lambda y, z: np.round(y[0], 1) + z[0] * z[1], 1, 2)
    for result in runs(model, "exceedance", 4, threshold=1.5, budget=1e5):
        assert result.interval[0] < 0.0605708 < result.interval[1]
        assert abs(result.value - 0.0605708) < 0.02  # the atom holds 0.013


@pytest.mark.slow
def test_a_perfect_fit_stays_perfect_through_many_rounds():
    model, alpha, truth = AWKWARD["no inner normals"]
    for result in runs(model, "es", 2, alpha=alpha, budget=4e6):
        assert result.details["misfit"] < 1e-4
        assert abs(result.value - truth(alpha)[1]) < 4 * result.rmse < 1e-4


@pytest.mark.slow
def test_an_es_allows_for_a_heavy_tail_beyond_the_last_site():
    model, alpha, truth = AWKWARD["heavy tail"]
    results = runs(model, "es", 30, alpha=alpha, budget=1e4)
    assert_honest(results, truth(alpha)[1], np.median([result.rmse for result in results]))


@pytest.mark.slow
def test_a_huge_budget_without_inner_noise_is_not_spent_on_the_fit():
    (result,) = runs(mlsa.Model(lambda y, z: y[0], 1, 0), "var", 1, alpha=0.9, budget=1e9)
    assert result.value == pytest.approx(1.2815516, abs=4 * result.rmse) and result.cost < 1e7


@pytest.mark.parametrize("alpha", [0.01, 0.4])
def test_a_low_level(alpha):
    for measure, exact in zip(("var", "es"), NORMAL(alpha), strict=True):
        results = runs(AWKWARD["median"].model, measure, 3, alpha=alpha, budget=3e4)
        assert_honest(results, exact, 0.015)


@pytest.mark.parametrize("method", ["proxy", "lsmc"])
@pytest.mark.parametrize("outer_cost", [0.5, 30])
@pytest.mark.parametrize("hidden", [False, True])
def test_every_sample_and_every_call_of_scenario_is_paid_for(method, outer_cost, hidden):
    drawn = {"inner": 0, "outer": 0}

    def loss(state, z):
        drawn["inner"] += z[0].size
        return state[0] + z[0] * z[1]

    def scenario(y):
        drawn["outer"] += y.shape[1]
        return 3 * np.sin(3 * y.prod(axis=0))[None] if hidden else y[:1]

    model = mlsa.Model(loss, 3, 2, scenario=scenario, outer_cost=outer_cost)
    (result,) = runs(model, "es", 1, alpha=0.9, budget=2e5, method=method)
    assert result.cost == drawn["inner"] + outer_cost * drawn["outer"] <= 2e5


@pytest.mark.parametrize("method", ["proxy", "lsmc"])
@pytest.mark.parametrize("name", ["pocket", "random volatility"])
def test_threads_change_no_bit(method, name):
    options = {"alpha": 0.99, "budget": 1e5, "method": method, "seed": 1}
    one, three = (mlsa.estimate(TRAPS[name].model, "es", threads=n, **options) for n in (1, 3))
    assert one == three


@pytest.mark.slow
def test_the_threads_of_the_linear_algebra_change_no_bit():
    script = (
        "import mlsa\n"
        "for method in ('proxy', 'lsmc'):\n"
        "    options = {'alpha': 0.99, 'budget': 1e5, 'seed': 1, 'method': method}\n"
        "    print(mlsa.estimate(mlsa.case('option-book'), 'es', **options).interval)"
    )
    one, two = (
        subprocess.check_output(
            [sys.executable, "-c", script], env=os.environ | {"OPENBLAS_NUM_THREADS": count}
        )
        for count in "12"
    )
    assert one == two and one.count(b"(") == 2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("method", ["proxy", "lsmc"])
@pytest.mark.parametrize("budget", [100, 400, 2000])
@pytest.mark.parametrize(
    "model",
    [LIFE, mlsa.Model(lambda y, z: 1 + 0 * z[0], 2, 1), mlsa.Model(lambda y, z: y[0] > 0, 40, 0)],
    ids=["smooth", "constant", "two values"],
)
def test_the_smallest_budgets_and_the_flattest_losses_give_a_number(model, budget, method):
    for measure, posed in (("var", "alpha"), ("es", "alpha"), ("exceedance", "threshold")):
        (result,) = runs(model, measure, 1, budget=budget, method=method, **{posed: 0.9})
        assert result.cost <= budget and result.interval[0] <= result.value <= result.interval[1]


@pytest.mark.slow
@pytest.mark.parametrize(("outer_dim", "inner_dim"), [(3600, 1), (1, 36_000)])
def test_large_models_fit_in_bounded_memory(outer_dim, inner_dim):
    model = mlsa.Model(lambda y, z: y[-1] + z[-1] * z[0] ** 2, outer_dim, inner_dim)
    tracemalloc.start()
    try:
        (result,) = runs(model, "var", 1, alpha=0.95, budget=4e3)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 1e9 and abs(result.value - 1.6448536) < 4 * result.rmse < 3


def test_a_var_under_a_tail_of_infinite_variance_is_sharp_in_every_run():
    model, alpha, truth = problem("pareto")
    for result in runs(model, "var", 8, alpha=alpha, budget=3e4):
        assert abs(result.value - truth(alpha)[0]) < 4 * result.rmse < truth(alpha)[0] / 20


@pytest.mark.slow
@pytest.mark.parametrize("inner", ["random", "sobol"])
def test_a_lognormal_of_many_factors(inner):
    """The fit is poor, and now and then very poor. Such a run must say so by its error."""
    model = mlsa.Model(lambda y, z: np.exp(1.5 * y.sum(axis=0)) + 30 * z[0] * z[1], 4, 2)
    exact = np.exp(3 * ndtri(0.99))
    results = runs(model, "var", 4, alpha=0.99, budget=5e4, inner=inner)
    assert all(abs(result.value - exact) < 4 * result.rmse for result in results)
    assert 4 * np.median([result.rmse for result in results]) < 0.1 * exact


@pytest.mark.filterwarnings("ignore:much of the tail")
def test_a_search_that_noise_defeats_says_so():
    model = mlsa.Model(lambda y, z: y[0] + 100 * z[0] * z[1], 1, 2)
    (result,) = runs(model, "var", 1, alpha=0.99, budget=1e5)
    assert result.details["smallest_part"] > 1 and "too small" in repr(result)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the threshold sits on an atom")
def test_an_exceedance_far_out_on_a_cauchy_tail_is_covered():
    model = mlsa.Model(lambda y, z: 1 / np.tan(np.pi * ndtr(-y[0])) + 3 * z[0] * z[1], 1, 2)
    threshold = 1 / np.tan(0.01 * np.pi)
    results = runs(model, "exceedance", 30, threshold=threshold, rmse=5e-4)
    # A huge loss now and then wrecks a fit. That run must say so, and still hold the truth.
    flagged = [one for one in results if not one.converged]
    assert len(flagged) <= binom.ppf(0.975, len(results), 0.02)
    assert all(one.interval[0] <= 0.01 <= one.interval[1] for one in flagged)
    assert_honest([one for one in results if one.converged], 0.01, 5e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the threshold sits on an atom")
def test_the_exceedance_of_the_var_of_barrier_puts_is_covered():
    # It lies just under the tip of a peak, which most fits round off.
    case = mlsa.case("barrier-puts")
    results = runs(case, "exceedance", 12, threshold=case.exact_var(), budget=1e6)
    misses = sum(not one.interval[0] < 0.05 < one.interval[1] for one in results)
    assert misses <= binom.ppf(0.975, len(results), 0.05)
