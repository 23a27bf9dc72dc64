import tracemalloc

import numpy as np
import pytest
import stages

import mlsa
from mlsa import Model
from mlsa.estimation.classic.pilot.survey import run_pilot

OPTION = mlsa.case("option")


@pytest.mark.slow
@pytest.mark.parametrize("budget", [100, 3e3, 1e5, 2e6])
@pytest.mark.parametrize("method", ["auto", "ml2r", "nsa", "adaptive-mlmc"])
@pytest.mark.parametrize("measure", ["var", "es"])
def test_a_budget_is_a_cap_and_the_interval_stays_honest(measure, method, budget):
    truth, covered = getattr(OPTION, f"exact_{measure}")(), 0
    method = "tail" if (method, budget) == ("auto", 2e6) else method  # a pool that large is slow
    for seed in range(5):
        with pytest.warns(RuntimeWarning, match="budget"):
            result = mlsa.estimate(
                OPTION, measure, alpha=0.975, rmse=1e-6, budget=budget, method=method, seed=seed
            )
        assert result.cost <= budget and not result.converged and "budget" in result.warning
        covered += result.interval[0] <= truth <= result.interval[1]
    assert covered >= 3


def test_a_run_that_ends_in_its_pilot_does_not_claim_to_have_no_bias():
    with pytest.warns(RuntimeWarning, match="before the pilot"):
        result = mlsa.estimate(OPTION, "var", alpha=0.975, budget=1e3, method="ml2r", seed=1)
    assert "inferred from the interval" in str(result) and "bias 0" not in str(result)


def test_a_budget_alone_is_spent():
    result = mlsa.estimate(OPTION, "var", alpha=0.975, budget=3e6, seed=1)
    assert result.converged and 2.5e6 < result.cost <= 3e6


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, 0.3])
@pytest.mark.parametrize(
    ("loss", "var"), [(lambda y: np.minimum(y, 1.5), 1.5), (lambda y: np.round(2 * y) / 2, 2)]
)
def test_a_quantile_on_an_atom(loss, var, noise):
    model = Model(lambda y, z: loss(y[0]) + noise * z[0], 1, 1)
    with pytest.warns(RuntimeWarning, match="atom"):
        bracket = mlsa.estimate(model, "var", alpha=0.975, rmse=0.02, method="tail", seed=1)
    assert not bracket.converged and bracket.interval[0] <= var <= bracket.interval[1]
    # The engine plans by no density, so an atom does not stop it.
    result = mlsa.estimate(model, "var", alpha=0.975, rmse=0.02, max_cost=1e6, seed=1)
    assert result.converged and abs(result.value - var) <= 4 * result.rmse


@pytest.mark.parametrize("method", ["auto", "tail", "ml2r", "nsa", "adaptive-mlmc"])
@pytest.mark.parametrize(("threshold", "truth"), [(1000, 0), (-5, 1)])
def test_a_threshold_that_no_scenario_crosses(method, threshold, truth):
    result = mlsa.estimate(
        OPTION, "exceedance", threshold=threshold, rmse=1e-4, method=method, seed=1
    )
    assert result.converged and result.value == pytest.approx(truth, abs=1e-12)
    assert 0 < result.interval[1] - result.interval[0] < 4e-4


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"alpha": 99.5}, "write 0.995"),
        ({"alpha": 0}, "between 0 and 1"),
        ({"alpha": 1}, "between 0 and 1"),
        ({"alpha": None}, "takes alpha"),
        ({"alpha": "high"}, "must be a number"),
        ({"threshold": 1}, "no threshold"),
        ({"measure": "exceedance"}, "takes threshold"),
        ({"measure": "cvar"}, "var, es, exceedance"),
        ({"method": "mlr2"}, "did you mean 'ml2r'.*adaptive-mlmc"),
        ({"rmse": 0}, "positive"),
        ({"rmse": -1}, "positive"),
        ({"rmse": 1e200}, "between"),
        ({"rmse": np.nan}, "finite"),
        ({"rmse": None}, "rmse, budget or both"),
        ({"budget": 3}, "at least"),
        ({"seed": -1}, "seed"),
        ({"threads": 0}, "threads"),
        ({"rmse": 1e-9}, r"forecast cost is \d.*1e\+11.*max_cost"),
        ({"rmse": 1e-5, "method": "nsa"}, "forecast cost"),
        ({"rmse": 1e-5, "method": "adaptive-mlmc"}, "forecast cost"),
        ({"rmse": 0.01, "method": "ml2r", "max_cost": 1e6}, r"limit of 1e\+06"),
        ({"rmse": None, "budget": 1e15}, r"forecast cost is 1e\+15"),
        ({"model": OPTION.loss}, "mlsa.Model"),
        ({"model": Model(OPTION.loss, 1, 1), "method": "sa"}, "exact_loss"),
        ({"model": Model(lambda y, z: y + z, 1, 1)}, r"shape \(1, \d+, \d\), expected"),
        ({"model": Model(lambda y, z: y[0], 1, 1)}, "inner_dim=0"),
        ({"model": Model(lambda y, z: None, 1, 1)}, "not None"),
        ({"model": Model(lambda y, z: 1j * z[0], 1, 1)}, "real numbers"),
        ({"model": Model(OPTION.loss, 1, 1, scenario=np.ravel)}, "scenario returned shape"),
        (
            {"model": Model(lambda y, z: np.where(y[0] > 3, np.nan, z[0] + y[0]), 1, 1)},
            r"NaN.*y = \[[3-6]\.",
        ),
        (
            {"model": Model(lambda y, z: np.where(y[0] < -3, np.inf, z[0] + y[0]), 1, 1)},
            r"infinity.*y = \[-[3-6]\.",
        ),
    ],
)
def test_errors_name_their_cause(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mlsa.estimate(
            **{"model": OPTION, "measure": "var", "alpha": 0.975, "rmse": 0.1, "seed": 1} | changes
        )


@pytest.mark.parametrize("arguments", [(None, 1, 1), (abs, 0, 1), (abs, 1, -1), (abs, 1.5, 1)])
def test_bad_models(arguments):
    with pytest.raises((ValueError, TypeError), match=r"loss|_dim"):
        Model(*arguments)


def test_large_scenarios_fit_in_bounded_memory():
    """All 20,000 of the pilot's scenarios would take 576 MB."""
    model = Model(lambda y, z: y[0], 3600, 0)
    tracemalloc.start()
    try:
        pilot = run_pilot(stages.task(model, alpha=0.995))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 400e6 and pilot.centre == pytest.approx(2.576, abs=4 * 0.035)
