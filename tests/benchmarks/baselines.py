"""The baseline: each case as a careful scalar Numba loop on numpy.random.Generator.

Constants are hoisted, nothing is allocated in a loop, and fastmath is on.
"""

import math

import numba
import numpy as np

scalar = numba.njit(fastmath=True, error_model="numpy")


@scalar
def option(rng, c, k, out):
    for i in range(out.size):
        y, total = c[0] * rng.standard_normal(), 0.0
        for _ in range(k):
            total += (y + c[1] * rng.standard_normal()) ** 2
        out[i] = total / k - 1


@scalar
def hedged_option(rng, c, k, out):
    for i in range(out.size):
        y, total = rng.standard_normal(), 0.0
        cross = c[1] * y
        for _ in range(k):
            total += cross * rng.standard_normal() - c[0] * rng.standard_normal() ** 2
        out[i] = c[0] * y * y + total / k


@scalar
def bachelier_swap(rng, c, k, out):
    for i in range(out.size):
        y, total = rng.standard_normal(), 0.0
        for _ in range(k):
            for step in range(int(c[0])):
                total += c[2 + step] * rng.standard_normal()
        out[i] = c[1] * y + total / k


@scalar
def swap(rng, c, k, out):
    outer = 0.2 * math.sqrt(7 / 360)
    weights, spreads = c[1::2].copy(), c[2::2].copy()
    shifts = -0.5 * spreads**2
    for i in range(out.size):
        y, total = math.exp(outer * rng.standard_normal() - outer**2 / 2), 0.0
        for _ in range(k):
            rate = y
            for step in range(weights.size):
                rate *= math.exp(shifts[step] + spreads[step] * rng.standard_normal())
                total += weights[step] * (rate - 1)
        out[i] = total / k


@scalar
def life_insurance(rng, c, k, out):
    years, trend, volatility, guarantee, sharing, exits, own_funds, discount = c
    for i in range(out.size):
        x = 0.08 - volatility**2 / 2 + volatility * rng.standard_normal()
        owed = 1000 * (1 + max(guarantee, sharing * x))
        first_assets, first_reserve, total = (
            1000 * math.exp(x) - exits * owed,
            (1 - exits) * owed,
            0.0,
        )
        for _ in range(k):
            assets, reserve = first_assets, first_reserve
            for _ in range(int(years)):
                x = trend + volatility * rng.standard_normal()
                owed = reserve * (1 + max(guarantee, sharing * x))
                assets, reserve = assets * math.exp(x) - exits * owed, (1 - exits) * owed
            total += assets - reserve
        out[i] = own_funds - discount * total / k


LOOPS = {
    "option": option,
    "hedged-option": hedged_option,
    "bachelier-swap": bachelier_swap,
    "swap": swap,
    "life-insurance": life_insurance,
}


def baseline_means(case, count, k, seed=0):
    out = np.empty(count)
    LOOPS[case.name](np.random.default_rng(seed), case._kernel.constants.astype(float), k, out)
    return out
