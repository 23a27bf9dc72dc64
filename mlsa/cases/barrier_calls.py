"""`barrier-calls`: up-and-out calls on correlated assets (Liang, Luo and Zhang 2024).

The source draws each step's maximum from a uniform of its own. Given the path, an asset then
survives with the product of the steps' probabilities, so one uniform gives the same law.
"""

import math
from typing import Any

import numpy as np

from mlsa import checks
from mlsa.cases.base import Case
from mlsa.cases.basket import Basket
from mlsa.cases.black_scholes import Market, check_horizon
from mlsa.cases.one_factor import one_factor_law, turning_points
from mlsa.cases.revaluation import MAX_REFERENCE_SETS, revalued_law
from mlsa.sampling.model import Model
from mlsa.sampling.tiles import tile_kernel
from mlsa.sampling.vecmath import exp32, f32

SPOT, STRIKES, BARRIER = 100.0, (90.0, 100.0, 110.0), 120.0
MAX_ASSETS, MAX_STEPS = 200, 250  # together, 77 MB of normals for each thread
_STRIKES = tuple(map(f32, STRIKES))


@tile_kernel
def _kernel(constants: Any, state: Any, z: Any, out: Any, lanes: int) -> None:
    assets, steps, trend = int(constants[0]), int(constants[1]), constants[2]
    own, shared, bridge = constants[3], constants[4], constants[5]
    today, discount = constants[6], constants[7]
    # Each step's normals give way to the log distances below the barrier. The two rows of each
    # asset that follow the steps become its uniform and its probability of survival.
    block = assets * lanes
    uniforms, survival = steps * block, (steps + 1) * block
    for i in range(block):
        a, b = z[uniforms + i], z[survival + i]
        z[uniforms + i], z[survival + i] = exp32(f32(-0.5) * (a * a + b * b)), f32(1)
    for step in range(steps):
        earlier, before = (z, (step - 1) * block) if step else (state, 0)
        for i in range(lanes):
            out[i] = trend
        for asset in range(assets):
            for i in range(lanes):
                out[i] += shared * z[step * block + asset * lanes + i]
        for asset in range(assets):
            row = asset * lanes
            for i in range(lanes):
                start = earlier[before + row + i]
                end = start - out[i] - own * z[step * block + row + i]
                z[step * block + row + i] = end
                room = max(start, f32(0)) * max(end, f32(0))
                z[survival + row + i] *= f32(1) - exp32(-bridge * room)
    for i in range(lanes):
        out[i] = today
    for asset in range(assets):
        row = asset * lanes
        for i in range(lanes):
            final, payoff = f32(BARRIER) * exp32(-z[uniforms - block + row + i]), f32(0)
            for strike in _STRIKES:
                payoff += max(final - strike, f32(0))
            alive = z[uniforms + row + i] < z[survival + row + i]
            out[i] -= discount * payoff if alive else f32(0)


def build(
    assets: int = 10,
    correlation: float = 0.3,
    rate: float = 0.05,
    drift: float = 0.08,
    volatility: float = 0.2,
    horizon: float = 1 / 52,
    maturity: float = 1 / 12,
    steps: int = 40,
    alpha: float = 0.9,
    reference_sets: int = 16,
) -> Case:
    assets = checks.integer("assets", assets, maximum=MAX_ASSETS)
    steps = checks.integer("steps", steps, maximum=MAX_STEPS)
    reference_sets = checks.integer("reference_sets", reference_sets, 2, MAX_REFERENCE_SETS)
    rate, volatility = checks.real("rate", rate), checks.positive("volatility", volatility)
    check_horizon(horizon, maturity)
    basket = Basket.of(assets, correlation)
    before = Market(checks.real("drift", drift), volatility, horizon)
    after = Market(rate, volatility, maturity - horizon)
    step = Market(rate, volatility, after.time / steps)
    bridge = 2 / step.spread**2

    def value(spot: np.ndarray) -> np.ndarray:
        return np.sum([after.up_and_out_call(spot, k, BARRIER) for k in STRIKES], axis=(0, 1))

    today = float(value(np.full(assets, SPOT)))  # with the horizon's time left, as in the source

    def scenario(y: np.ndarray) -> np.ndarray:
        """Each asset's log distance below the barrier."""
        return math.log(BARRIER / SPOT) - before.trend - before.spread * basket.correlated(y)

    def loss(start: np.ndarray, z: np.ndarray) -> np.ndarray:
        *moves, a, b = z.reshape(steps + 2, assets, *z.shape[1:])
        survival = np.ones(a.shape)
        for normals in moves:
            end = start - step.trend - step.spread * basket.correlated(normals)
            survival *= -np.expm1(-bridge * np.maximum(start, 0) * np.maximum(end, 0))
            start = end
        final = BARRIER * np.exp(-start)
        payoff = sum(np.maximum(final - strike, 0) for strike in STRIKES)
        alive = np.exp(-(a * a + b * b) / 2) < survival  # two normals make an exact uniform
        return today - after.discount * (payoff * alive).sum(axis=0)

    def exact_loss(y: np.ndarray) -> np.ndarray:
        return today - value(BARRIER * np.exp(-scenario(y)))

    if assets == 1:
        law = one_factor_law(exact_loss, turning_points(exact_loss))
    else:
        law = revalued_law(exact_loss, assets, reference_sets)
    moves = [step.trend, step.spread * basket.own, step.spread * basket.shared]
    return Case(
        Model(loss, assets, (steps + 2) * assets, scenario=scenario, exact_loss=exact_loss),
        alpha,
        law,
        kernel=(_kernel, [assets, steps, *moves, bridge, today, after.discount]),
    )
