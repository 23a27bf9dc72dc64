"""`maturity-guarantee`: a fund with a guaranteed final value (Feng, Cui and Li 2016, §5.8)."""

import math
from typing import Any

import numpy as np

from mlsa import checks
from mlsa.cases.base import Case
from mlsa.cases.black_scholes import Market, check_horizon
from mlsa.cases.one_factor import one_factor_law
from mlsa.sampling.model import Model
from mlsa.sampling.tiles import tile_kernel
from mlsa.sampling.vecmath import exp32, f32

FUND = 100.0


@tile_kernel
def _kernel(constants: Any, state: Any, z: Any, out: Any, lanes: int) -> None:
    trend, spread, guarantee, discount = constants[0], constants[1], constants[2], constants[3]
    for i in range(lanes):
        out[i] = discount * max(guarantee - state[i] * exp32(trend + spread * z[i]), f32(0))


def build(
    guarantee: float = 110.0,
    rate: float = 0.05,
    drift: float = 0.09,
    volatility: float = 0.2,
    later_volatility: float = 0.3,
    horizon: float = 1.0,
    maturity: float = 5.0,
    alpha: float = 0.95,
) -> Case:
    guarantee, rate = checks.positive("guarantee", guarantee), checks.real("rate", rate)
    check_horizon(horizon, maturity)
    before = Market(checks.real("drift", drift), checks.positive("volatility", volatility), horizon)
    after = Market(rate, checks.positive("later_volatility", later_volatility), maturity - horizon)
    discount = math.exp(-rate * maturity)

    def scenario(y: np.ndarray) -> np.ndarray:
        return FUND * np.exp(before.trend + before.spread * y)

    def loss(fund: np.ndarray, z: np.ndarray) -> np.ndarray:
        final = fund[0] * np.exp(after.trend + after.spread * z[0])
        return discount * np.maximum(guarantee - final, 0)

    def exact_loss(y: np.ndarray) -> np.ndarray:
        return math.exp(-rate * horizon) * after.put(scenario(y)[0], guarantee)

    return Case(
        Model(loss, 1, 1, scenario=scenario, exact_loss=exact_loss),
        alpha,
        one_factor_law(exact_loss),
        kernel=(_kernel, [after.trend, after.spread, guarantee, discount]),
    )
