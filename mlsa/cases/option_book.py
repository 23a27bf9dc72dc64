"""`option-book`: long and short calls and puts on correlated Black-Scholes assets.

It uses only the public `Model` interface, as a user's own model would: NumPy, with Numba for the
two loops around the exponential.
"""

import math

import numpy as np

from mlsa import checks
from mlsa.cases.base import Case
from mlsa.cases.revaluation import revalued_law
from mlsa.sampling.jit import kernel
from mlsa.sampling.model import Model

SPOT = 100.0
MAX_ASSETS = 5000  # more than a broad index; each set of the reference then takes half a minute
MAX_REFERENCE_SETS = 1024  # each keeps 1 MB


@kernel
def _log_prices(
    start: np.ndarray, z: np.ndarray, own: np.ndarray, shared: np.ndarray
) -> np.ndarray:
    """start + own * z + shared * (the sum of z over the assets), for z of shape (assets, n, k)."""
    assets, count, k = z.shape
    normals, market, out = z.reshape(assets, -1), np.zeros(count * k), np.empty(z.shape)
    for asset in range(assets):
        for j in range(market.size):
            market[j] += normals[asset, j]
    for asset in range(assets):
        a, b = own[asset], shared[asset]
        for i in range(count):
            level, common, row, target = (
                start[asset, i, 0],
                market[i * k :],
                z[asset, i],
                out[asset, i],
            )
            for j in range(k):
                target[j] = level + a * row[j] + b * common[j]
    return out


@kernel
def _payoff(prices: np.ndarray, book: np.ndarray) -> np.ndarray:
    out = np.zeros(prices.shape[1])
    for asset in range(len(prices)):
        calls, call_strike, puts, put_strike = book[asset]
        for j in range(out.size):
            price = prices[asset, j]
            out[j] += calls * max(price - call_strike, 0.0) + puts * max(put_strike - price, 0.0)
    return out


def build(
    assets: int = 20,
    correlation: float = 0.3,
    rate: float = 0.03,
    drift: float = 0.06,
    horizon: float = 1 / 12,
    maturity: float = 0.5,
    alpha: float = 0.99,
    reference_sets: int = 16,
) -> Case:
    assets = checks.integer("assets", assets, maximum=MAX_ASSETS)
    reference_sets = checks.integer("reference_sets", reference_sets, 2, MAX_REFERENCE_SETS)
    rate, drift = checks.real("rate", rate), checks.real("drift", drift)
    if checks.non_negative("correlation", correlation) >= 1:
        raise ValueError(f"correlation must be below 1, not {correlation}")
    if checks.positive("horizon", horizon) >= checks.positive("maturity", maturity):
        raise ValueError(f"horizon must come before the maturity, {maturity:g}")

    # One call and one put on each asset. A negative holding is a short position.
    index = np.arange(assets)[:, None, None]
    volatility = 0.15 + 0.05 * (index % 5)
    call_strike, put_strike = SPOT + 5.0 * (index % 3), SPOT - 5.0 * (index % 4)
    calls, puts = np.where(index % 4 == 0, 1.0, -1.0), np.where(index % 5 == 2, 1.0, -1.5)
    book = np.hstack([calls, call_strike, puts, put_strike])[:, :, 0].copy()
    left = maturity - horizon

    # The symmetric square root of the correlation matrix.
    own = math.sqrt(1 - correlation)
    shared = (math.sqrt(1 + (assets - 1) * correlation) - own) / assets

    def moved(
        log_prices: np.ndarray, normals: np.ndarray, growth: float, time: float
    ) -> np.ndarray:
        start, spread = (
            log_prices + (growth - volatility**2 / 2) * time,
            volatility.ravel() * math.sqrt(time),
        )
        return _log_prices(start, np.ascontiguousarray(normals), own * spread, shared * spread)

    def book_value(prices: np.ndarray, time: float) -> np.ndarray:
        from scipy.special import ndtr

        def call(strike: np.ndarray) -> np.ndarray:
            spread, discounted = volatility * math.sqrt(time), strike * math.exp(-rate * time)
            d = np.log(prices / discounted) / spread + spread / 2
            return prices * ndtr(d) - discounted * ndtr(d - spread)

        put = call(put_strike) - prices + put_strike * math.exp(-rate * time)
        return (calls * call(call_strike) + puts * put).sum(axis=0)

    today = book_value(np.full(index.shape, SPOT), maturity).item()

    def scenario(y: np.ndarray) -> np.ndarray:
        return moved(np.full(y.shape, math.log(SPOT)), y, drift, horizon)

    def loss(log_prices: np.ndarray, z: np.ndarray) -> np.ndarray:
        final = moved(log_prices, z, rate, left)
        payoff = _payoff(np.exp(final, out=final).reshape(assets, -1), book)
        return today - math.exp(-rate * maturity) * payoff.reshape(z.shape[1:])

    def exact_loss(y: np.ndarray) -> np.ndarray:
        return today - math.exp(-rate * horizon) * book_value(np.exp(scenario(y)), left)

    model = Model(loss, assets, assets, scenario=scenario, exact_loss=exact_loss)
    return Case(model, alpha, revalued_law(exact_loss, assets, reference_sets))
