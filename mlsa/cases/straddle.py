"""`straddle`: the value of a call and a put at one strike (Feng and Song 2025, §7.1)."""

from typing import Any

import numpy as np

from mlsa import checks
from mlsa.cases.base import Case
from mlsa.cases.black_scholes import Market, check_horizon
from mlsa.cases.one_factor import one_factor_law, turning_points
from mlsa.sampling.model import Model
from mlsa.sampling.tiles import tile_kernel
from mlsa.sampling.vecmath import exp32

SPOT = 100.0


@tile_kernel
def _kernel(constants: Any, state: Any, z: Any, out: Any, lanes: int) -> None:
    trend, spread, strike, discount = constants[0], constants[1], constants[2], constants[3]
    for i in range(lanes):
        out[i] = discount * abs(state[i] * exp32(trend + spread * z[i]) - strike)


def build(
    strike: float = 110.0,
    rate: float = 0.02,
    drift: float = 0.05,
    volatility: float = 0.3,
    horizon: float = 0.25,
    maturity: float = 2.0,
    alpha: float = 0.99,
) -> Case:
    strike, volatility = (
        checks.positive("strike", strike),
        checks.positive("volatility", volatility),
    )
    check_horizon(horizon, maturity)
    before = Market(checks.real("drift", drift), volatility, horizon)
    after = Market(checks.real("rate", rate), volatility, maturity - horizon)

    def scenario(y: np.ndarray) -> np.ndarray:
        return SPOT * np.exp(before.trend + before.spread * y)

    def loss(spot: np.ndarray, z: np.ndarray) -> np.ndarray:
        return after.discount * np.abs(spot[0] * np.exp(after.trend + after.spread * z[0]) - strike)

    def exact_loss(y: np.ndarray) -> np.ndarray:
        spot = scenario(y)[0]
        return 2 * after.put(spot, strike) + spot - after.discount * strike  # by put-call parity

    return Case(
        Model(loss, 1, 1, scenario=scenario, exact_loss=exact_loss),
        alpha,
        one_factor_law(exact_loss, turning_points(exact_loss)),
        kernel=(_kernel, [after.trend, after.spread, strike, after.discount]),
    )
