"""A seeded share of the irregular laws of the study `stress`, and the heavy tail."""

import math

import numpy as np
import pytest
from bounds import assert_honest
from scipy.special import ndtr
from stressed import run

import mlsa
from mlsa.studies.stress.irregular import KINDS, NAMED

MOST_WRONG = 0.08


def assert_seldom_wrong(runs):
    wrong = [r.converged and not r.interval[0] <= truth <= r.interval[1] for r, truth in runs]
    assert np.mean(wrong) <= MOST_WRONG + 4 * math.sqrt(MOST_WRONG * (1 - MOST_WRONG) / len(runs))
    misses = [abs(result.value - truth) / result.rmse for result, truth in runs if result.converged]
    assert max(misses) < 5


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_the_family(kind):
    assert_seldom_wrong(
        [
            run(kind, measure, method, seed, budget=budget)
            for seed in range(3)
            for measure in ("var", "es")
            for method, budget in (("auto", 1e5), ("tail", 1e6), ("ml2r", 1e6))
        ]
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["default", "history"])
@pytest.mark.parametrize("method", ["tail", "ml2r"])
def test_a_default_and_a_history(name, method):
    assert_seldom_wrong([run(name, "var", method, seed, budget=3e6) for seed in range(8)])


@pytest.mark.slow
def test_a_default_is_solved_and_not_only_flagged():
    runs = [run("default", "var", "auto", seed, budget=1e6) for seed in range(4)]
    assert all(
        result.converged and result.rmse < 0.15 and result.details["rough"] for result, _ in runs
    )
    assert math.sqrt(np.mean([(result.value - truth) ** 2 for result, truth in runs])) < 0.15


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "nsa", "adaptive-mlmc"])
def test_a_level_on_the_step_of_a_gap_is_flagged_at_a_bounded_cost(method):
    model = mlsa.Model(lambda y, z: y[0] + 30 * (y[1] > 1.2815516) + z[0] * z[1], 2, 2)
    with pytest.warns(RuntimeWarning, match="gap"):
        result = mlsa.estimate(model, "var", alpha=0.9, rmse=0.3, method=method, seed=1)
    assert result.interval[0] < 15 < result.interval[1] and result.cost < 1e8


@pytest.mark.slow
@pytest.mark.parametrize(("threshold", "converged"), [(1.75, True), (1.5, False)])
def test_an_exceedance_beside_an_atom_converges_and_one_on_it_does_not(
    threshold, converged, recwarn
):
    model = mlsa.Model(lambda y, z: np.round(2 * y[0]) / 2 + z[0] * z[1] / 2, 1, 2)
    result = mlsa.estimate(model, "exceedance", threshold=threshold, rmse=0.002, seed=1)
    assert result.converged == converged and result.interval[0] < ndtr(-1.75) < result.interval[1]


@pytest.mark.slow
def test_a_target_does_not_chase_an_atom_at_the_threshold(recwarn):
    # Each sharper fit shows a higher density there, which took some of these runs to `max_cost`.
    model = mlsa.Model(lambda y, z: np.round(2 * y[0]) / 2 + z[0] * z[1] / 2, 1, 2)
    request = {"threshold": 1.5, "rmse": 0.002, "max_cost": 1e9}
    results = [mlsa.estimate(model, "exceedance", seed=seed, **request) for seed in range(12)]
    assert all(one.cost < 1e8 and not one.converged for one in results)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "ml2r", "adaptive-mlmc", "ansa"])
def test_a_very_heavy_tail_is_named_for_the_es_alone(method):
    model = mlsa.Model(lambda y, z: ndtr(-y[0]) ** (-1 / 1.2) + z[0], 1, 1)
    options = {"alpha": 0.99, "budget": 2e6, "method": method, "seed": 1}
    with pytest.warns(RuntimeWarning, match=r"heavy tail, of index about [01]"):
        result = mlsa.estimate(model, "es", rmse=12, **options)
    assert result.interval[0] < 278.5 and result.interval[1] == math.inf
    assert mlsa.Estimate.from_json(result.to_json()) == result
    assert mlsa.estimate(model, "var", **options).converged


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_quantile_just_below_a_cap_is_not_put_on_it():
    model = mlsa.Model(lambda y, z: np.clip(y[0], -1, 2), 1, 0)
    options = {"alpha": 0.975, "rmse": 0.02, "budget": 2e5}
    assert_seldom_wrong(
        [
            (mlsa.estimate(model, "var", method=method, seed=seed, **options), 1.959964)
            for method, runs in (("tail", 24), ("auto", 4))
            for seed in range(runs)
        ]
    )


@pytest.mark.slow
def test_a_light_tail_of_atoms_is_not_called_heavy():
    model = mlsa.Model(lambda y, z: np.round(y[0]) + 2 * z[0], 1, 1)
    truth = 1 + ndtr(-np.arange(1.5, 9)).sum() / 0.1
    options = {"alpha": 0.9, "rmse": 0.1, "budget": 1e6}
    assert_honest(
        [mlsa.estimate(model, "es", seed=seed, **options) for seed in range(8)], truth, 0.1
    )


@pytest.mark.slow
def test_a_constant_loss_on_the_threshold_is_flagged_on_a_small_budget_too():
    model = mlsa.Model(lambda y, z: 3 + 0.05 * z[0], 1, 1)
    for seed in range(20):
        with pytest.warns(RuntimeWarning):
            result = mlsa.estimate(model, "exceedance", threshold=3, budget=3e3, seed=seed)
        assert not result.converged


@pytest.mark.slow
@pytest.mark.parametrize("name", ["default", "history"])
def test_threads_change_no_bit_on_a_rough_law(name):
    one = NAMED[name]
    first, second = (
        mlsa.estimate(one.model, "es", alpha=one.alpha, budget=2e6, seed=1, threads=threads)
        for threads in (1, 3)
    )
    assert first == second and first.details["rough"]


def test_a_sharp_es_beyond_a_wide_gap_allows_for_its_coarse_cells():
    """Controls remove all the noise here, so the cells of the window are the largest error."""
    model = mlsa.Model(lambda y, z: y[0] + 75 * (y[0] > 2.45) + z[0], 1, 1)
    options = {"alpha": 0.995, "budget": 1e6}
    runs = [mlsa.estimate(model, "es", method="tail", seed=seed, **options) for seed in range(8)]
    runs.append(mlsa.estimate(model, "es", seed=0, **options))
    assert all(abs(result.value - 75 - 2.8919486) < 4 * result.rmse for result in runs)
    assert all(result.converged and result.rmse < 0.005 for result in runs)


def test_a_method_that_cannot_plan_for_atoms_says_so_and_blames_no_limit():
    result, truth = run("history", "var", "adaptive-mlmc", 1, rmse=0.1)
    assert not result.converged and "'auto' does plan" in result.warning
    assert result.interval[0] < truth < result.interval[1]
