"""`bachelier-swap`: a swap on a normal rate (Crépey, Frikha, Louzi and Pagès 2023, §7)."""

import math
from typing import Any

import numpy as np

from mlsa import checks
from mlsa.cases.base import Case, normal_law
from mlsa.cases.swap_schedule import schedule
from mlsa.sampling.model import Model
from mlsa.sampling.tiles import tile_kernel


@tile_kernel
def _kernel(constants: Any, state: Any, z: Any, out: Any, lanes: int) -> None:
    outer = constants[1]
    for i in range(lanes):
        out[i] = outer * state[i]
    for step in range(int(constants[0])):
        loading = constants[2 + step]
        for i in range(lanes):
            out[i] += loading * z[step * lanes + i]


def build(
    rate: float = 0.02,
    drift: float = 0.12,
    volatility: float = 0.2,
    spot: float = 1.0,
    period: float = 0.25,
    periods: int = 4,
    horizon: float = 7 / 360,
    leg_value: float = 100.0,
    alpha: float = 0.85,
) -> Case:
    weights, steps = schedule(rate, drift, period, periods, horizon, leg_value)
    scale = checks.positive("volatility", volatility) / checks.positive("spot", spot)

    def spread(time: float) -> float:
        return scale * math.sqrt(-math.expm1(-2 * drift * time) / (2 * drift) if drift else time)

    # Each step's normal moves every later coupon.
    loadings = np.cumsum(weights[::-1])[::-1] * [spread(step) for step in steps]
    outer = float(weights.sum()) * spread(horizon)

    def loss(y: np.ndarray, z: np.ndarray) -> np.ndarray:
        return outer * y[0] + np.tensordot(loadings, z, 1)

    return Case(
        Model(loss, 1, len(steps), exact_loss=lambda y: outer * y[0]),
        alpha,
        normal_law(outer),
        kernel=(_kernel, [len(steps), outer, *loadings]),
        nested_law=lambda k: normal_law(math.sqrt(outer**2 + loadings @ loadings / k)),
    )
