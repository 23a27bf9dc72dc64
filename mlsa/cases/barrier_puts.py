"""`barrier-puts`: three down-and-out puts on one asset (after Broadie, Du and Moallemi 2015)."""

import math
from typing import Any

import numpy as np

from mlsa import checks
from mlsa.cases.base import Case, normal_pdf
from mlsa.cases.black_scholes import Market, check_horizon
from mlsa.cases.one_factor import one_factor_law, turning_points
from mlsa.sampling.model import Model
from mlsa.sampling.tiles import tile_kernel
from mlsa.sampling.vecmath import exp32, f32

SPOT = 100.0
PUTS = ((101.0, 91.0, 1.0), (110.0, 100.0, 1.0), (114.5, 104.5, -1.0))  # strike, barrier, position
_COUNT = len(PUTS)


@tile_kernel
def _kernel(constants: Any, state: Any, z: Any, out: Any, lanes: int) -> None:
    trend, spread, bridge, today = constants[0], constants[1], constants[2], constants[3]
    # `z` becomes the log return to maturity, and `out` the final price over the spot.
    for i in range(lanes):
        z[i] = state[i] + trend + spread * z[i]
        out[i] = exp32(z[i])
    for i in range(lanes):
        loss = today
        for put in range(_COUNT):
            strike, floor = constants[4 + 3 * put], constants[5 + 3 * put]
            room = max(state[i] - floor, f32(0)) * max(z[i] - floor, f32(0))
            survival = f32(1) - exp32(-bridge * room)
            loss -= constants[6 + 3 * put] * survival * max(strike - out[i], f32(0))
        out[i] = loss


def build(
    rate: float = 0.03,
    drift: float = 0.08,
    volatility: float = 0.2,
    horizon: float = 1 / 52,
    maturity: float = 1 / 12,
    alpha: float = 0.95,
) -> Case:
    from scipy.integrate import quad

    rate, volatility = checks.real("rate", rate), checks.positive("volatility", volatility)
    check_horizon(horizon, maturity)
    before = Market(checks.real("drift", drift), volatility, horizon)
    after = Market(rate, volatility, maturity - horizon)
    bridge = 2 / after.spread**2
    # Strikes in units of the spot, barriers as log returns, and positions in horizon money.
    book = [(k / SPOT, math.log(h / SPOT), SPOT * after.discount * n) for k, h, n in PUTS]

    def value(log_return: Any) -> Any:
        spot = SPOT * np.exp(log_return)
        return sum(n * after.down_and_out_put(spot, k, h) for k, h, n in PUTS)

    # The barriers are live only from the horizon on, so today's value takes a quadrature.
    neutral = Market(rate, volatility, horizon)
    kinks = [(floor - neutral.trend) / neutral.spread for _, floor, _ in book]
    mean = quad(
        lambda y: value(neutral.trend + neutral.spread * y) * normal_pdf(y),
        -12,
        12,
        points=np.clip(kinks, -11, 11),
    )[0]
    today = neutral.discount * mean

    def scenario(y: np.ndarray) -> np.ndarray:
        return before.trend + before.spread * y

    def loss(start: np.ndarray, z: np.ndarray) -> np.ndarray:
        end = start[0] + after.trend + after.spread * z[0]
        final, losses = np.exp(end), np.full(end.shape, today)
        for strike, floor, position in book:
            room = np.maximum(start[0] - floor, 0) * np.maximum(end - floor, 0)
            losses += position * np.expm1(-bridge * room) * np.maximum(strike - final, 0)
        return losses

    def exact_loss(y: np.ndarray) -> np.ndarray:
        return today - value(scenario(y)[0])

    return Case(
        Model(loss, 1, 1, scenario=scenario, exact_loss=exact_loss),
        alpha,
        one_factor_law(exact_loss, turning_points(exact_loss)),
        kernel=(_kernel, [after.trend, after.spread, bridge, today, *np.ravel(book)]),
    )
