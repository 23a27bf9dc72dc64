"""`swap`: a swap on a lognormal rate, in basis points (Crépey, Frikha and Louzi 2023, §6)."""

import math
from typing import Any

import numpy as np

from mlsa import checks
from mlsa.cases.base import Case, Law, normal_cdf, normal_quantile
from mlsa.cases.swap_schedule import schedule
from mlsa.sampling.model import Model
from mlsa.sampling.tiles import tile_kernel
from mlsa.sampling.vecmath import exp32, f32


@tile_kernel
def _kernel(constants: Any, state: Any, z: Any, out: Any, lanes: int) -> None:
    for i in range(lanes):
        out[i] = 0
    for step in range(int(constants[0])):
        weight, spread = constants[1 + 2 * step], constants[2 + 2 * step]
        shift = f32(-0.5) * spread * spread
        for i in range(lanes):
            z[step * lanes + i] = exp32(shift + spread * z[step * lanes + i])
        if step:  # the first row of z carries the rate forward
            for i in range(lanes):
                z[i] *= z[step * lanes + i]
        else:
            for i in range(lanes):
                z[i] *= state[i]
        for i in range(lanes):
            out[i] += weight * (z[i] - f32(1))


def build(
    rate: float = 0.02,
    drift: float = 0.12,
    volatility: float = 0.2,
    period: float = 0.25,
    periods: int = 4,
    horizon: float = 7 / 360,
    leg_value: float = 10_000.0,
    alpha: float = 0.85,
) -> Case:
    weights, steps = schedule(rate, drift, period, periods, horizon, leg_value)
    spreads = checks.positive("volatility", volatility) * np.sqrt(steps)
    outer, exposure = volatility * math.sqrt(horizon), float(weights.sum())

    def scenario(y: np.ndarray) -> np.ndarray:
        return np.exp(outer * y - outer**2 / 2)

    def loss(growth: np.ndarray, z: np.ndarray) -> np.ndarray:
        spread = spreads[:, None, None]
        path = growth * np.exp(np.cumsum(spread * z - spread**2 / 2, axis=0))
        return np.tensordot(weights, path - 1, 1)

    def cdf(x: float) -> float:
        return normal_cdf(math.log1p(x / exposure) / outer + outer / 2) if x > -exposure else 0.0

    law = Law(  # (6.5) and (6.6)
        var=lambda level: exposure * math.expm1(normal_quantile(level) * outer - outer**2 / 2),
        es=lambda level: exposure * (normal_cdf(outer - normal_quantile(level)) / (1 - level) - 1),
        cdf=cdf,
    )
    model = Model(
        loss, 1, len(steps), scenario=scenario, exact_loss=lambda y: exposure * (scenario(y)[0] - 1)
    )
    constants = [len(steps), *np.column_stack([weights, spreads]).ravel()]
    return Case(model, alpha, law, kernel=(_kernel, constants))
