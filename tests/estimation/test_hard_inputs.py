"""Ordinary models on which an interval easily misses, for `estimate` and `risk_report` alike."""

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

import mlsa
from mlsa.studies.stress.problem import from_survival, over_a_normal
from mlsa.studies.stress.tables import measures

pytestmark = pytest.mark.filterwarnings("ignore:the inner noise rests:RuntimeWarning")


def call(spot, strike, volatility):
    d = np.log(np.maximum(spot, 1e-9) / strike) / volatility + volatility / 2
    return spot * ndtr(d) - strike * ndtr(d - volatility)


def year_losses(count, perils):
    rng = np.random.default_rng(count)
    return np.column_stack(
        [(rng.random(count) < q) * rng.pareto(1.4, count) * s for q, s in perils]
    )


def smooth_pocket():
    """The squared distance from the pocket's centre is a non-central chi-square."""
    from scipy.stats import ncx2

    def loss(y, z):
        return y[0] + 4 * np.exp(-((y[1] - 1) ** 2 + y[2] ** 2) / 0.1) + 1.5 * z[0] * z[1]

    edges = np.r_[np.linspace(0, 2, 4001), 1e3]
    masses, heights = np.diff(ncx2.cdf(edges, 2, 1)), 4 * np.exp(-(edges[1:] + edges[:-1]) / 0.2)
    truth = from_survival(lambda x: masses @ ndtr(heights - x), high=20.0)
    return mlsa.Model(loss, 3, 2), 0.975, truth(0.975), 3e4


def rare_inner_jumps():
    model = mlsa.Model(lambda y, z: y[0] + 100 * (z[0] > -ndtri(0.002)), 1, 1)
    return model, 0.95, (1.6448536 + 0.2, 2.0627128 + 0.2), 1e5


def short_history():
    """Its 99% VaR is the third worst of 250 days, and the noise is several times the losses."""
    days = np.random.default_rng(5).standard_t(4, (250, 3)) / 3

    def loss(y, z):
        return 10 * np.maximum(np.exp(0.1 * y + 0.3 * z - 0.045) - 1, 0).sum(axis=0)

    exact = 10 * call(np.exp(0.1 * days), 1, 0.3).sum(axis=1)
    return mlsa.Model(loss, inner_dim=3, scenarios=days), 0.99, measures(exact, 0.99), 1e4


def reinsurance_layer():
    years = year_losses(20_000, [(0.3, 5), (0.04, 12), (0.5, 2)])

    def loss(y, z):
        return np.clip(y.sum(axis=0) * np.exp(0.5 * z[0] - 0.125) - 140, 0, 80)

    exact = call(years.sum(axis=1), 140, 0.5) - call(years.sum(axis=1), 220, 0.5)
    return mlsa.Model(loss, inner_dim=1, scenarios=years), 0.995, measures(exact, 0.995), 3e4


def heavy_excess_losses():
    years = year_losses(30_000, [(0.3, 4), (0.02, 20), (0.002, 90)])

    def loss(y, z):
        return np.maximum(y * np.exp(0.5 * z - 0.125) - 25, 0).sum(axis=0)

    exact = call(years, 25, 0.5).sum(axis=1)
    return mlsa.Model(loss, inner_dim=3, scenarios=years), 0.99, measures(exact, 0.99), 1e4


def rare_payoff():
    rows = np.random.default_rng(3).standard_normal(4000)

    def price(x, paths, seed):
        z = np.random.default_rng(seed).standard_normal(paths)
        return 1e3 * np.maximum(np.exp(0.03 * x[0] + 0.2 * z - 0.02) - 2, 0)

    model = mlsa.Model.from_pricer(price, scenarios=rows, call_cost=20)
    return model, 0.99, measures(1e3 * call(np.exp(0.03 * rows), 2, 0.2), 0.99), 1e4


def dear_path():
    """The loss sums a product over 60 dates, which no fit on the path's normals can follow."""

    def scenario(y):
        return (y[:60] * y[60:]).sum(axis=0, keepdims=True) / np.sqrt(60)

    from scipy.stats import chi2

    def survival(x, v):
        return ndtr(-x * np.sqrt(60 / chi2.ppf(ndtr(v).clip(1e-15, 1 - 1e-15), 60)))

    model = mlsa.Model(lambda s, z: s[0] + z[0] * z[1], 120, 2, scenario=scenario, outer_cost=0.2)
    grid = np.linspace(0, 8, 401)
    tails = [over_a_normal(survival)(x) for x in grid[::8]]
    curve = from_survival(lambda x: np.exp(np.interp(x, grid[::8], np.log(tails))), 0.0, 8.0)
    return model, 0.95, curve(0.95), 1e4


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:every inner sample:RuntimeWarning")
@pytest.mark.parametrize(
    "problem",
    [
        smooth_pocket,
        rare_inner_jumps,
        short_history,
        reinsurance_layer,
        heavy_excess_losses,
        rare_payoff,
        dear_path,
    ],
)
def test_the_intervals_hold_whether_flagged_or_not(problem):
    (model, alpha, truths, budget), ends = problem(), []
    for seed in range(6):
        options = {"budget": budget, "seed": seed, "threads": 1}
        lines = mlsa.risk_report(model, alpha, **options).lines[1:]
        alone = [mlsa.estimate(model, kind, alpha=alpha, **options) for kind in ("var", "es")]
        ends += [[(x.low, x.value, x.high) for x in lines]]
        ends += [[(x.interval[0], x.value, x.interval[1]) for x in alone]]
    low, value, high = np.moveaxis(ends, 2, 0)
    missed = (truths < low) | (high < truths)
    assert missed.mean() <= 0.05 + 4 * np.sqrt(0.05 * 0.95 / missed.size)
    assert ((2 * low - value <= truths) & (truths <= 2 * high - value)).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_at_1000_samples_the_value_is_about_as_good_as_that_of_lsmc():
    case, errors = mlsa.case("maturity-guarantee"), {}
    for method in ("auto", "lsmc"):
        options = {"alpha": case.alpha, "budget": 1000, "method": method}
        values = [mlsa.estimate(case, "var", seed=seed, **options).value for seed in range(30)]
        errors[method] = np.sqrt(np.mean((np.array(values) - case.exact_var()) ** 2))
    assert np.log(errors["auto"] / errors["lsmc"]) < 4 / np.sqrt(30)
