"""`book300`: 300 European, Asian and barrier options on ten stocks (Feng and Song 2025, §7.2).

Each stock has 110 inner normals: its 100 weekly steps, and then one for each barrier, which decides
a knock-out between two dates. As in the source, the stocks' inner paths are independent.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mlsa import checks
from mlsa.cases.base import Case
from mlsa.cases.black_scholes import Market
from mlsa.cases.revaluation import MAX_REFERENCE_SETS, revalued_law
from mlsa.sampling.model import Model
from mlsa.sampling.tiles import tile_kernel
from mlsa.sampling.vecmath import exp32, f32, normal_cdf32

SPOT, RATE, WEEK, HORIZON = 100.0, 0.02, 1 / 52, 4 / 52
STOCKS, STEPS, OPTIONS = 10, 100, 10  # the options of each kind on a stock
DRIFTS, VOLATILITIES = np.linspace(0.05, 0.14, STOCKS), np.linspace(0.3, 0.48, STOCKS)
STRIKES = np.linspace(85, 130, OPTIONS)
BARRIERS = STRIKES - 10
SIGNS = np.where(STRIKES < 110, -1.0, 1.0)  # the lower European and Asian strikes are puts
DISCOUNT = math.exp(-RATE * STEPS * WEEK)
# Below the diagonal of the correlation matrix, rebuilt from the seed in INFORMSJoC/2022.0392.
# fmt: off
_CORRELATIONS = (
    (0.033206,),
    (0.387415, 0.101145),
    (0.705603, -0.101337, 0.340216),
    (0.073770, 0.045373, -0.467851, -0.029875),
    (0.250719, -0.203749, 0.386484, -0.087286, -0.362009),
    (-0.428928, -0.202149, -0.166641, -0.051198, -0.195553, -0.123537),
    (-0.394642, -0.475452, 0.011357, -0.178401, -0.113910, -0.077262, 0.273255),
    (0.158179, -0.174211, 0.218006, 0.162736, 0.166643, 0.155217, -0.362168, 0.410460),
    (0.185420, 0.301001, -0.094689, 0.283847, -0.124146, 0.166371, 0.422394, -0.305397, -0.419694),
)
# fmt: on
_NORMALS = STEPS + OPTIONS
_GRID = np.linspace(-1.5, 1.5, 121)  # of log returns to the horizon: eleven deviations each way


@tile_kernel
def _kernel(constants: Any, state: Any, z: Any, out: Any, lanes: int) -> None:
    for i in range(lanes):
        out[i] = 0
    for stock in range(STOCKS):
        trend, spread = constants[stock], constants[STOCKS + stock]
        bridge, first = f32(2) / (spread * spread), stock * _NORMALS * lanes
        last = first + (STEPS - 1) * lanes
        # Each step's normals give way to the log price.
        for i in range(lanes):
            z[first + i] = state[stock * lanes + i] + trend + spread * z[first + i]
        for row in range(first, last, lanes):
            for i in range(lanes):
                z[row + lanes + i] = z[row + i] + trend + spread * z[row + lanes + i]
        # A barrier's own row becomes its chance of survival over its uniform.
        for option in range(OPTIONS):
            barrier, odds = constants[2 * STOCKS + option], last + (1 + option) * lanes
            for i in range(lanes):
                z[odds + i] = f32(1) / normal_cdf32(z[odds + i])
            for row in range(first, last, lanes):
                for i in range(lanes):
                    start, end = z[row + i] - barrier, z[row + lanes + i] - barrier
                    room = max(start, f32(0)) * max(end, f32(0))
                    z[odds + i] *= f32(1) - exp32(-bridge * room)
        for row in range(first + lanes, last + lanes, lanes):
            for i in range(lanes):
                z[first + i] += z[row + i]
        for i in range(lanes):
            z[first + i], z[last + i] = exp32(z[first + i] / f32(STEPS)), exp32(z[last + i])
        for option in range(OPTIONS):
            strike, odds = constants[2 * STOCKS + OPTIONS + option], last + (1 + option) * lanes
            sign = constants[2 * STOCKS + 2 * OPTIONS + option]
            for i in range(lanes):
                final, average = z[last + i] - strike, z[first + i] - strike
                payoff = max(sign * final, f32(0)) + max(sign * average, f32(0))
                payoff += max(-final, f32(0)) if z[odds + i] > f32(1) else f32(0)
                out[i] += f32(SPOT * DISCOUNT) * payoff


def _payoffs(stock: int, start: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Of one stock's options, from the log return to the horizon."""
    from scipy.special import ndtr

    week = Market(RATE, VOLATILITIES[stock], WEEK)
    path = math.log(SPOT) + start + np.cumsum(week.trend + week.spread * z[:STEPS], axis=0)
    final, average, lowest = np.exp(path[-1]), np.exp(path.mean(axis=0)), path.min(axis=0)
    total = np.zeros(final.shape)
    for strike, barrier, sign, normals in zip(
        STRIKES, np.log(BARRIERS), SIGNS, z[STEPS:], strict=True
    ):
        total += (sign * (final - strike)).clip(0) + (sign * (average - strike)).clip(0)
        may_pay = (final < strike) & (lowest > barrier)
        rooms = path[:, may_pay] - barrier
        survival = (1 - np.exp(-2 * rooms[:-1] * rooms[1:] / week.spread**2)).prod(axis=0)
        total[may_pay] += (strike - final[may_pay]) * (ndtr(normals[may_pay]) < survival)
    return DISCOUNT * total


def _vanillas(means: np.ndarray, deviation: float) -> np.ndarray:
    """The mean payoff of the puts and calls on a lognormal price, whose log has these `means`."""
    from scipy.special import ndtr

    d = (means[:, None] - np.log(STRIKES)) / deviation
    forwards = np.exp(means[:, None] + deviation**2 / 2)
    return (forwards * ndtr(SIGNS * (d + deviation)) - STRIKES * ndtr(SIGNS * d)) @ SIGNS


@functools.cache
def _value(stock: int) -> Callable[[np.ndarray], np.ndarray]:
    """A spline through closed forms. The barriers start after a week, which is integrated over."""
    from scipy.interpolate import CubicSpline

    week, rest = (Market(RATE, VOLATILITIES[stock], weeks * WEEK) for weeks in (1, STEPS - 1))
    logs, shares = math.log(SPOT) + _GRID, np.arange(1, STEPS + 1) / STEPS
    europeans = _vanillas(logs + STEPS * week.trend, math.sqrt(STEPS) * week.spread)
    asians = _vanillas(logs + shares.sum() * week.trend, math.hypot(*shares) * week.spread)
    later = np.linspace(logs[0] - 0.5, logs[-1] + 0.5, 8001)
    puts = sum(
        rest.down_and_out_put(np.exp(later), *pair) for pair in zip(STRIKES, BARRIERS, strict=True)
    )
    weights = np.exp(-(((later - logs[:, None] - week.trend) / week.spread) ** 2) / 2)
    barriers = week.discount * (weights @ puts) / weights.sum(axis=1)
    return CubicSpline(_GRID, DISCOUNT * (europeans + asians) + barriers)


def build(parts: bool = False, alpha: float = 0.995, reference_sets: int = 16) -> Case:
    if not isinstance(parts, bool):
        raise TypeError(f"parts must be True or False, not {parts!r}")
    reference_sets = checks.integer("reference_sets", reference_sets, 2, MAX_REFERENCE_SETS)
    lower = np.eye(STOCKS)
    lower[np.tril_indices(STOCKS, -1)] = np.concatenate(_CORRELATIONS)
    root = np.linalg.cholesky(lower) * (VOLATILITIES * math.sqrt(HORIZON))[:, None]
    trends = (DRIFTS - VOLATILITIES**2 / 2) * HORIZON

    def scenario(y: np.ndarray) -> np.ndarray:
        """Each stock's log return to the horizon."""
        return trends[:, None, None] + np.einsum("sf,fnk->snk", root, y)

    def loss(returns: np.ndarray, z: np.ndarray) -> np.ndarray:
        pairs = zip(returns, np.split(z, STOCKS), strict=True)
        stocks = np.array([_payoffs(stock, *pair) for stock, pair in enumerate(pairs)])
        return stocks if parts else stocks.sum(axis=0)

    def exact_loss(y: np.ndarray) -> np.ndarray:
        return np.sum([_value(stock)(one) for stock, one in enumerate(scenario(y))], axis=0)

    names = [f"stock {stock + 1}" for stock in range(STOCKS)] if parts else None
    weeks = [Market(RATE, volatility, WEEK) for volatility in VOLATILITIES]
    steps = [*(week.trend for week in weeks), *(week.spread for week in weeks)]
    return Case(
        Model(
            loss, STOCKS, STOCKS * _NORMALS, scenario=scenario, exact_loss=exact_loss, parts=names
        ),
        alpha,
        revalued_law(exact_loss, STOCKS, reference_sets),
        kernel=(_kernel, [*steps, *np.log(BARRIERS / SPOT), *STRIKES / SPOT, *SIGNS]),
    )
