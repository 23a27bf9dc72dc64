import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import mlsa
from mlsa.calibration.plans import nested_inner_samples
from mlsa.studies.ml2r.published import ESTIMATORS

TABLE_4 = mlsa.Constants(c1=0.025, a=2, v1=0.01, sigma1_sq=0.005)
constants = st.builds(
    mlsa.Constants,
    st.floats(0.005, 0.1),
    st.floats(0.5, 5),
    st.floats(1e-3, 0.1),
    st.floats(1e-3, 0.1),
    st.just(1.0),
    st.sampled_from([0.5, 1.0, 1.5]),
)
accuracies, taus = st.floats(1e-4, 1e-2), st.sampled_from([0, 1, 25, 1000])
methods, rules = (
    st.sampled_from(["nested-mc", "mlmc", "ml2r"]),
    st.sampled_from(["optimized", "closed"]),
)


def formulas(c, method, k, levels):
    """The bias, the deviations and the inner samples, written out afresh."""
    ks = np.multiply.outer(k, 2.0 ** np.arange(levels))
    weights, bias = np.ones(levels), c.c1 / ks[..., -1]
    if method == "ml2r":
        w = np.linalg.solve(
            np.vander(0.5 ** np.arange(levels), increasing=True).T, np.eye(levels)[0]
        )
        weights, bias = w[::-1].cumsum()[::-1], c.c1 * c.a ** (levels - 1) / ks.prod(axis=-1)
    deviations = np.abs(weights) * np.sqrt(c.v1 / ks**c.beta)
    deviations[..., 0] = np.sqrt(c.sigma1_sq)
    return bias, deviations, ks


def nominal(c, plan):
    """The cost and the RMSE before the counts are rounded up."""
    bias, deviations, ks = formulas(c, plan.method, plan.K, plan.R)
    return plan.J * (plan.tau + ks) @ plan.q, np.sqrt(
        bias**2 + (deviations**2 / plan.q).sum() / plan.J
    )


@pytest.mark.parametrize(("method", "rule"), ESTIMATORS)
def test_the_authors_plans(method, rule):
    plan = mlsa.calibrate(TABLE_4, rmse=7.8125e-5, method=method, rule=rule)
    assert pytest.approx(ESTIMATORS[method, rule][:3], abs=0.06) == (plan.J, plan.K, plan.R)


@pytest.mark.parametrize(
    ("tau", "expected"),
    [
        (0, (2.23e7, 10, 3)),
        (25, (6.30e6, 38, 2)),
        (50, (4.71e6, 39, 2)),
        (75, (3.72e6, 41, 2)),
        (100, (3.08e6, 43, 2)),
    ],
)
def test_table_6(tau, expected):
    plan = mlsa.calibrate(TABLE_4, budget=5e8, tau=tau)
    assert (float(f"{plan.J:.3g}"), plan.K, plan.R) == expected


def test_table_5_stops_where_the_cost_jumps():
    plan = mlsa.calibrate(TABLE_4, budget=5e8, rule="closed")
    assert (f"{plan.J:.3g}", plan.K, plan.R, f"{plan.cost:.3g}") == ("1.37e+07", 10, 4, "4.22e+08")


@given(constants, accuracies, methods, taus)
def test_the_optimiser_equals_brute_force(c, eps, method, tau):
    best = np.inf
    for levels in range(1, {"nested-mc": 1, "ml2r": 7, "mlmc": 14}[method] + 1):
        bias, deviations, ks = formulas(c, method, np.arange(1, 4000), levels)
        effort = (deviations * np.sqrt(tau + ks)).sum(axis=1) ** 2
        best = min(
            best, (effort[bias < eps] / (eps**2 - bias[bias < eps] ** 2)).min(initial=np.inf)
        )
    assert nominal(c, mlsa.calibrate(c, eps, method=method, tau=tau)) == pytest.approx((best, eps))


@given(constants, st.floats(2e3, 1e12), methods, rules, taus)
def test_a_plan_keeps_within_its_budget(c, budget, method, rule, tau):
    plan = mlsa.calibrate(c, budget=budget, method=method, rule=rule, tau=tau)
    assert (
        sum(np.ceil(plan.J * q) * (tau + plan.K * 2**r) for r, q in enumerate(plan.q))
        == plan.cost
        <= budget
    )
    assert rule == "closed" or budget < 1e6 or plan.cost > 0.98 * budget


@given(constants, accuracies, methods, taus)
def test_never_dearer_than_a_closed_form_that_meets_the_target(c, eps, method, tau):
    cost, rmse = nominal(c, mlsa.calibrate(c, eps, method=method, rule="closed", tau=tau))
    assume(rmse <= eps * (1 + 1e-9))
    assert nominal(c, mlsa.calibrate(c, eps, method=method, tau=tau))[0] <= cost * (1 + 1e-9)


def test_proposition_9():
    assert nested_inner_samples(0.025, 1e-4, 0) == pytest.approx(3**0.5 * 250)
    assert nested_inner_samples(0.025, 1e-4, 250) == pytest.approx(500)
    for tau in (10, 250, 1e5):
        closed, optimised = (
            mlsa.calibrate(TABLE_4, 1e-4, method="nested-mc", rule=rule, tau=tau)
            for rule in ("closed", "optimized")
        )
        assert closed == optimised


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"rmse": 1e-3, "budget": 1e6},
        {"rmse": 0},
        {"rmse": np.nan},
        {"budget": 5, "tau": 10},
        {"rmse": 1, "tau": -1},
        {"rmse": 1, "rule": "best"},
    ],
)
def test_bad_arguments(arguments):
    with pytest.raises(ValueError, match=r"rmse|budget|tau|rule"):
        mlsa.calibrate(TABLE_4, **arguments)
