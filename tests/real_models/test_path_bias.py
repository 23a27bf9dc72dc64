"""Pricers that are right with many paths, and biased with few."""

import numpy as np
import pytest
import stages
from scipy import stats
from scipy.special import ndtr, ndtri

import mlsa
from mlsa.estimation.model_check import check_model

ROWS = ndtri((np.arange(1000) + 0.5) / 1000)
VAR, ES = ROWS[949], ROWS[950:].mean()
TRUTH = {"var": VAR, "es": ES, "exceedance": 0.05}
FIXED = ndtri(stats.qmc.Sobol(1, scramble=False).random(2**17)[1:, 0])


def noise(paths, seed):
    return np.random.default_rng(seed).standard_normal(paths)


def unbiased(x, paths, seed):
    return x[0] + 2 * noise(paths, seed)


def floored(x, paths, seed):
    """The floor lies at the true mean, so the bias is 0.4 × 8 / √paths."""
    return x[0] + max(8 * noise(paths, seed).mean(), 0)


def overfitted(x, paths, seed):
    """Like an exercise rule that is fitted on its own paths, it has a bias of 30 / paths."""
    return unbiased(x, paths, seed) + 30 / paths


def partly_seeded(x, paths, seed):
    return x[0] + 9 * (np.exp(np.resize(FIXED, paths) - 0.5).mean() - 1) + noise(paths, seed)


def run(price, measure="var", seed=1, min_paths=2, table=True, **options):
    source = {"scenarios": ROWS} if table else {"outer_dim": 1}
    model = mlsa.Model.from_pricer(price, call_cost=20, min_paths=min_paths, **source)
    level = {"threshold": VAR + 1e-3} if measure == "exceedance" else {"alpha": 0.95}
    return mlsa.estimate(model, measure, seed=seed, **level, **{"budget": 5e4} | options)


def assert_covered(results, exact):
    missed = sum(not one.interval[0] <= exact <= one.interval[1] for one in results)
    assert stats.binom.sf(missed - 1, len(results), 0.05) > 1e-3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the pricer is biased")
@pytest.mark.parametrize("measure", TRUTH)
@pytest.mark.parametrize("price", [floored, overfitted, partly_seeded])
def test_the_interval_holds_and_the_cure_is_named(price, measure):
    results = [run(price, measure, seed) for seed in range(5)]
    assert_covered(results, TRUTH[measure])
    assert any("min_paths=" in (one.warning or "") for one in results)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the pricer is biased")
@pytest.mark.parametrize("size", [4, 8])
def test_a_bias_too_small_to_show_is_in_the_interval(size):
    """It is about one and two times the half-width of an interval without it."""
    results = [run(lambda x, k, s: unbiased(x, k, s) + size / k, seed=seed) for seed in range(40)]
    assert_covered(results, VAR)


def test_a_floor_that_hides_the_noise_is_not_taken_for_an_ignored_seed():
    def price(x, paths, seed):
        return x[0] + max(noise(paths, seed).mean(), 0.6)

    for seed in range(5):
        check_model(stages.task(mlsa.Model.from_pricer(price, outer_dim=1), seed, budget=1e4))


def test_rounding_is_no_bias():
    def capped(x, paths, seed):
        return np.minimum(x[0] + 0.02 * noise(paths, seed), 1.1)

    assert run(capped, seed=2, method="nested-mc", budget=2e5).converged


def test_min_paths_cures_it():
    results = [run(overfitted, seed=seed, min_paths=2000, budget=4e5) for seed in range(4)]
    assert_covered(results, VAR)
    assert all(one.converged and one.rmse < 0.03 for one in results)


def test_an_unbiased_pricer_loses_at_most_a_fifth_and_meets_its_target():
    for effort in ({}, {"rmse": 0.02, "budget": None}):
        result = run(unbiased, **effort)
        assert result.converged and 0 < result.cost - result.history[-1][0] <= result.cost / 5


def test_a_report_is_flagged_and_its_parts_are_covered():
    def price(x, paths, seed):
        return [overfitted(x, paths, seed).mean(), 0.0]

    model = mlsa.Model.from_pricer(price, scenarios=ROWS, call_cost=20, parts=["book", "cash"])
    with pytest.warns(RuntimeWarning, match="min_paths"):
        report = mlsa.risk_report(model, 0.95, budget=5e4, seed=1)
    for one, exact in zip([*report.lines, report.parts[0]], (0, VAR, ES, ES), strict=True):
        assert one.low < exact < one.high


@pytest.mark.parametrize(
    ("method", "table"), [("nested-mc", True), ("tail", False), ("lsmc", True)]
)
def test_other_methods_are_flagged(method, table):
    with pytest.warns(RuntimeWarning, match="min_paths"):
        result = run(overfitted, method=method, table=table, budget=2e5)
    assert result.interval[0] < VAR < result.interval[1]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("min_paths", [2, 50])
@pytest.mark.parametrize(
    "method", ["auto", "lsmc", "tail", "nested-mc", "mlmc", "ml2r", "adaptive-mlmc", "nsa", "amlsa"]
)
def test_no_call_gets_fewer_than_min_paths(method, min_paths):
    def price(x, paths, seed):
        assert paths >= min_paths
        return ndtr(x[0] + noise(paths, seed)).mean()

    sources = [{"outer_dim": 1}] + [{"scenarios": ROWS[::25]}] * (method in ("auto", "nested-mc"))
    for source in sources:
        model = mlsa.Model.from_pricer(price, min_paths=min_paths, **source)
        for budget in (100 * min_paths, 1000 * min_paths):
            options = {"alpha": 0.9, "budget": budget, "method": method, "seed": 1}
            assert mlsa.estimate(model, "var", **options).cost <= budget
