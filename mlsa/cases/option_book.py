"""`option-book`: long and short calls and puts on correlated Black-Scholes assets."""

import math
from typing import Any

import numpy as np

from mlsa import checks
from mlsa.cases.base import Case
from mlsa.cases.basket import Basket
from mlsa.cases.black_scholes import check_horizon
from mlsa.cases.revaluation import MAX_REFERENCE_SETS, revalued_law
from mlsa.sampling.model import Model
from mlsa.sampling.tiles import tile_kernel
from mlsa.sampling.vecmath import exp32, f32

SPOT = 100.0
MAX_ASSETS = 5000  # more than a broad index; each set of the reference then takes half a minute


@tile_kernel
def _kernel(constants: Any, state: Any, z: Any, out: Any, lanes: int) -> None:
    assets, own, shared, today = int(constants[0]), constants[1], constants[2], constants[3]
    # `out` holds the shared normal at first. Each asset's normals give way to its payoffs.
    for i in range(lanes):
        out[i] = f32(0)
    for asset in range(assets):
        for i in range(lanes):
            out[i] += shared * z[asset * lanes + i]
    for asset in range(assets):
        row, first = asset * lanes, 4 + 6 * asset
        trend, spread, calls = constants[first], constants[first + 1], constants[first + 2]
        call_strike, puts, put_strike = (
            constants[first + 3],
            constants[first + 4],
            constants[first + 5],
        )
        for i in range(lanes):
            price = exp32(state[row + i] + trend + spread * (own * z[row + i] + out[i]))
            call, put = max(price - call_strike, f32(0)), max(put_strike - price, f32(0))
            z[row + i] = calls * call + puts * put
    for i in range(lanes):
        out[i] = today
    for asset in range(assets):
        for i in range(lanes):
            out[i] -= z[asset * lanes + i]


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
    basket = Basket.of(assets, correlation)
    check_horizon(horizon, maturity)

    # One call and one put on each asset. A negative holding is a short position.
    index = np.arange(assets)[:, None, None]
    volatility = 0.15 + 0.05 * (index % 5)
    call_strike, put_strike = SPOT + 5.0 * (index % 3), SPOT - 5.0 * (index % 4)
    calls, puts = np.where(index % 4 == 0, 1.0, -1.0), np.where(index % 5 == 2, 1.0, -1.5)
    left, discount = maturity - horizon, math.exp(-rate * maturity)

    def moved(start: Any, normals: np.ndarray, growth: float, time: float) -> np.ndarray:
        """Log prices over the spot."""
        trend, spread = (growth - volatility**2 / 2) * time, volatility * math.sqrt(time)
        return start + trend + spread * basket.correlated(normals)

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
        return moved(0, y, drift, horizon)

    def loss(start: np.ndarray, z: np.ndarray) -> np.ndarray:
        final = SPOT * np.exp(moved(start, z, rate, left))
        owed = calls * np.maximum(final - call_strike, 0) + puts * np.maximum(put_strike - final, 0)
        return today - discount * owed.sum(axis=0)

    def exact_loss(y: np.ndarray) -> np.ndarray:
        return today - math.exp(-rate * horizon) * book_value(SPOT * np.exp(scenario(y)), left)

    # For each asset: its move to maturity, then its options, with prices in units of the spot.
    worth, move = SPOT * discount, [(rate - volatility**2 / 2) * left, volatility * math.sqrt(left)]
    book = np.hstack([*move, worth * calls, call_strike / SPOT, worth * puts, put_strike / SPOT])
    return Case(
        Model(loss, assets, assets, scenario=scenario, exact_loss=exact_loss),
        alpha,
        revalued_law(exact_loss, assets, reference_sets),
        kernel=(_kernel, [assets, basket.own, basket.shared, today, *book.ravel()]),
    )
