"""`life-insurance`: a savings contract's yearly loss of own funds (Boumezoued et al. 2025, §5)."""

import math
from typing import Any

import numpy as np

from mlsa import checks
from mlsa.cases.base import Case, normal_cdf, normal_pdf
from mlsa.cases.one_factor import one_factor_law
from mlsa.sampling.model import Model
from mlsa.sampling.tiles import tile_kernel
from mlsa.sampling.vecmath import exp32, f32

MAX_YEARS = 1000  # ten lifetimes; at the default rate, float32 assets overflow before 2,000


@tile_kernel
def _kernel(constants: Any, state: Any, z: Any, out: Any, lanes: int) -> None:
    years, trend, volatility = int(constants[0]), constants[1], constants[2]
    guarantee, sharing, death_rate = constants[3], constants[4], constants[5]
    own_funds, discount = constants[6], constants[7]
    # `out` carries the assets. The reserve takes the place of the first year's normals.
    exits = death_rate if years > 1 else f32(1)
    for i in range(lanes):
        x = trend + volatility * z[i]
        owed = state[lanes + i] * (f32(1) + max(guarantee, sharing * x))
        out[i] = state[i] * exp32(x) - exits * owed
        z[i] = (f32(1) - exits) * owed
    for year in range(1, years):
        exits = death_rate if year < years - 1 else f32(1)
        for i in range(lanes):
            x = trend + volatility * z[year * lanes + i]
            owed = z[i] * (f32(1) + max(guarantee, sharing * x))
            out[i] = out[i] * exp32(x) - exits * owed
            z[i] = (f32(1) - exits) * owed
    for i in range(lanes):
        out[i] = own_funds - discount * out[i]


def build(
    rate: float = 0.05,
    volatility: float = 0.15,
    drift: float = 0.08,
    years: int = 10,
    guarantee: float = 0.0,
    sharing: float = 0.85,
    death_rate: float = 0.02,
    reserve: float = 1000.0,
    alpha: float = 0.995,
) -> Case:
    rate, drift = checks.real("rate", rate), checks.real("drift", drift)
    volatility = checks.positive("volatility", volatility)
    years = checks.integer("years", years, 2, MAX_YEARS)
    reserve = checks.positive("reserve", reserve)
    if checks.real("guarantee", guarantee) <= -1:
        raise ValueError(f"guarantee must be above -1, not {guarantee}")
    if checks.positive("sharing", sharing) > 1:
        raise ValueError(f"sharing must be at most 1, not {sharing}")
    if checks.non_negative("death_rate", death_rate) >= 1:
        raise ValueError(f"death_rate must be below 1, not {death_rate}")

    trend, discount = rate - volatility**2 / 2, math.exp(-rate * (years - 1))
    moneyness = (trend - guarantee / sharing) / volatility
    bonus = sharing * volatility * (normal_pdf(moneyness) + moneyness * normal_cdf(moneyness))
    yearly = (1 + guarantee + bonus) * math.exp(-rate)

    def liability(left: int) -> float:
        """The value of a unit of reserve with `left` years to run (Proposition 10)."""
        exits = [death_rate] * (left - 1) + [1.0]
        return sum(d * (1 - death_rate) ** j * yearly ** (j + 1) for j, d in enumerate(exits))

    own_funds = reserve * (1 - liability(years))

    def year(assets: Any, owed: Any, x: np.ndarray, exits: float) -> tuple[Any, Any]:
        owed = owed * (1 + np.maximum(guarantee, sharing * x))
        return assets * np.exp(x) - exits * owed, (1 - exits) * owed

    def scenario(y: np.ndarray) -> np.ndarray:
        x = drift - volatility**2 / 2 + volatility * y[0]
        return np.array(year(reserve, reserve, x, death_rate))

    def loss(state: np.ndarray, z: np.ndarray) -> np.ndarray:
        assets, owed = state
        for left, normals in zip(range(years - 1, 0, -1), z, strict=True):
            assets, owed = year(
                assets, owed, trend + volatility * normals, death_rate if left > 1 else 1
            )
        return own_funds - discount * assets

    later = liability(years - 1)

    def exact_loss(y: np.ndarray) -> np.ndarray:
        assets, owed = scenario(y)
        return own_funds - assets + later * owed

    # The loss falls as the stock rises, except between the guarantee's kink and a turning point.
    kink = guarantee / sharing
    turn = math.log(sharing * (death_rate + (1 - death_rate) * later))
    bends = [(x - drift + volatility**2 / 2) / volatility for x in (kink, max(kink, turn))]
    constants = [years - 1, trend, volatility, guarantee, sharing, death_rate, own_funds, discount]
    return Case(
        Model(loss, 1, years - 1, scenario=scenario, exact_loss=exact_loss),
        alpha,
        one_factor_law(exact_loss, bends),
        kernel=(_kernel, constants),
    )
