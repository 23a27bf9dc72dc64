import subprocess
import sys

import numpy as np
import pytest
from bounds import assert_mean, assert_share
from hypothesis import given
from hypothesis import strategies as st

import mlsa
from mlsa.sampling.sampler import Sampler
from mlsa.schemes.measures import crossing
from mlsa.schemes.multilevel import level_weights
from mlsa.schemes.tally import EXCESS, INDICATOR, Grid, Tally

OPTION = mlsa.case("option")


def test_published_weights():
    assert level_weights("ml2r", 3) == pytest.approx((1, 2 / 3, 8 / 3))


@given(st.integers(1, 6), st.sampled_from([0.5, 1.0, 2.0]))
def test_weights_cancel_the_bias(levels, alpha):
    w = -np.diff([*level_weights("ml2r", levels, alpha), 0])
    moments = [w @ 2.0 ** (-alpha * k * np.arange(levels)) for k in range(levels)]
    assert moments == pytest.approx([1] + [0] * (levels - 1), abs=1e-9)


@pytest.mark.parametrize(("unit", "shared"), [(1, True), (1, False), (8, False), (1024, False)])
def test_a_tally_matches_plain_numpy(unit, shared):
    rng, grid = np.random.default_rng(0), Grid(-0.5, 1.5, -0.7)
    values, weights = (
        rng.standard_normal((3, 4096)),
        rng.standard_normal((3, 1 if shared else 4096)),
    )
    tally = Tally(grid).add(values, weights, unit)
    for payoff, f in ((INDICATOR, lambda d: d > 0), (EXCESS, lambda d: d.clip(0))):
        terms = (weights * f(values - grid.focus)).sum(axis=0).reshape(-1, unit).sum(axis=1)
        assert (tally.mean(payoff), tally.variance(payoff)) == pytest.approx(
            (terms.mean(), terms.var(ddof=1))
        )
        assert tally.mean(payoff, 0.5) == pytest.approx(
            (weights * f(values - 0.5)).sum() / terms.size
        )


def test_several_crossings_are_sorted_into_one():
    grid = Grid(0, 2048, 0)
    survival = np.r_[np.ones(100), np.zeros(50), np.ones(20), np.zeros(1879)]
    assert crossing(grid, survival, 0.5) == pytest.approx(119.5)


def test_nested_monte_carlo_is_the_order_statistic():
    sampler = Sampler(OPTION)
    x = np.sort(
        np.concatenate(
            list(
                sampler.draw(lambda s, source: sampler.means(s, 8, source), 4010, 8, mlsa.Stream(5))
            )
        )
    )
    result = mlsa.multilevel_mc(OPTION, mlsa.Plan(4010, 8), alpha=0.975, threshold=2.0, seed=5)
    var = x[int(np.ceil(4010 * 0.975)) - 1]
    assert result.cdf.value == pytest.approx(np.mean(x <= 2.0))
    assert result.var.value == pytest.approx(var, abs=2e-3)  # one cell
    assert result.es.value == pytest.approx(var + 40 * (x - var).clip(0).mean(), abs=1e-4)
    assert result.cost == 4010 * 8


@pytest.mark.slow
@pytest.mark.parametrize("antithetic", [True, False])
@pytest.mark.parametrize("method", ["mlmc", "ml2r"])
def test_estimates_and_errors_against_the_exact_biased_law(method, antithetic):
    plan = mlsa.Plan(30_000, 10, (0.6, 0.4), method)
    options = {"alpha": 0.975, "threshold": 2.0, "antithetic": antithetic}
    results = [mlsa.multilevel_mc(OPTION, plan, seed=seed, **options) for seed in range(200)]
    w = plan.weights[1]
    cdf = (1 - w) * OPTION.exact_cdf(2.0, 10) + w * OPTION.exact_cdf(2.0, 20)
    assert_mean([r.cdf.value for r in results], cdf)
    assert_share([abs(r.cdf.value - cdf) < 1.645 * r.cdf.error for r in results], 0.9)
    k = 20 if method == "mlmc" else None  # what ML2R leaves is a tenth of a standard error
    for name, truth in (("var", OPTION.exact_var(k=k)), ("es", OPTION.exact_es(k=k))):
        values = [getattr(r, name) for r in results]
        assert_share([abs(value - truth) < 1.645 * error for value, error in values], 0.9)


def test_the_mean_of_a_function():
    """E[X**2] is exactly linear in 1/K, so two ML2R levels leave no bias."""
    value, error = mlsa.multilevel_mean(
        OPTION, mlsa.Plan(400_000, 2, (0.5, 0.5)), np.square, seed=1
    )
    assert abs(value - 0.5) < 4 * error < 0.1
    with pytest.raises(ValueError, match="one finite number"):
        mlsa.multilevel_mean(OPTION, mlsa.Plan(10, 2), np.sum, seed=1)


def test_a_sample_that_misses_the_tail_claims_no_precision():
    result = mlsa.multilevel_mc(OPTION, mlsa.Plan(10, 4), alpha=0.99, threshold=50, seed=1)
    assert result.var.error == np.inf and result.cdf == pytest.approx((1, 3**0.5 / 10))
    with pytest.raises(ValueError, match="never crosses"):
        mlsa.multilevel_mc(OPTION, mlsa.Plan(10, 4), alpha=1e-14, seed=1)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_5e8_samples_on_three_levels_stay_under_500_mb():
    script = (
        "import mlsa\n"
        "plan = mlsa.calibrate(mlsa.Constants(0.025, 2, 0.01, 0.005), budget=5e8)\n"
        "mlsa.multilevel_mc(mlsa.case('option'), plan, alpha=0.5, seed=1)\n"
        "print(plan.R, open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    levels, kilobytes = subprocess.check_output([sys.executable, "-c", script]).split()
    assert int(levels) == 3 and int(kilobytes) < 500_000
