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


@scalar
def option_book(rng, c, k, out):
    assets, own, shared, today = int(c[0]), c[1], c[2], c[3]
    book, z, start = c[4:].reshape(assets, 6), np.empty(assets), np.empty(assets)
    volatility = book[:, 1] / math.sqrt(5 / 12)
    for i in range(out.size):
        for a in range(assets):
            z[a] = rng.standard_normal()
        market, total = shared * z.sum(), 0.0
        for a in range(assets):
            move = volatility[a] * math.sqrt(1 / 12) * (own * z[a] + market)
            start[a] = (0.06 - volatility[a] ** 2 / 2) / 12 + move + book[a, 0]
        for _ in range(k):
            market = 0.0
            for a in range(assets):
                z[a] = rng.standard_normal()
                market += shared * z[a]
            for a in range(assets):
                price = math.exp(start[a] + book[a, 1] * (own * z[a] + market))
                total += book[a, 2] * max(price - book[a, 3], 0.0)
                total += book[a, 4] * max(book[a, 5] - price, 0.0)
        out[i] = today - total / k


@scalar
def maturity_guarantee(rng, c, k, out):
    trend, spread, guarantee, discount = c
    for i in range(out.size):
        fund, total = 100 * math.exp(0.07 + 0.2 * rng.standard_normal()), 0.0
        for _ in range(k):
            total += max(guarantee - fund * math.exp(trend + spread * rng.standard_normal()), 0.0)
        out[i] = discount * total / k


@scalar
def barrier_puts(rng, c, k, out):
    trend, spread, bridge, today = c[:4]
    for i in range(out.size):
        start, total = 0.06 / 52 + 0.2 / math.sqrt(52) * rng.standard_normal(), 0.0
        for _ in range(k):
            end = start + trend + spread * rng.standard_normal()
            final = math.exp(end)
            for first in range(4, 13, 3):
                strike, floor = c[first], c[first + 1]
                if start > floor and end > floor and final < strike:
                    survival = 1 - math.exp(-bridge * (start - floor) * (end - floor))
                    total += c[first + 2] * survival * (strike - final)
        out[i] = today - total / k


@scalar
def barrier_calls(rng, c, k, out):
    """As published, with a uniform for each step's maximum; but none where it cannot matter."""
    assets, steps, trend, own, shared, bridge, today, discount = c
    z, start, below = np.empty(int(assets)), np.empty(int(assets)), np.empty(int(assets))
    for i in range(out.size):
        for a in range(z.size):
            z[a] = rng.standard_normal()
        market, total = shared * z.sum(), 0.0
        for a in range(z.size):  # the horizon is 12 steps away
            start[a] = math.log(1.2) - 0.06 / 52 - math.sqrt(12) * (own * z[a] + market)
        for _ in range(k):
            below[:] = start
            for _ in range(int(steps)):
                market = trend
                for a in range(z.size):
                    z[a] = rng.standard_normal()
                    market += shared * z[a]
                for a in range(z.size):
                    if below[a] > 0:
                        end = below[a] - market - own * z[a]
                        power = bridge * below[a] * end
                        below[a] = 0 if power < 20 and rng.random() < math.exp(-power) else end
            for a in range(z.size):
                if below[a] > 0:
                    final = 120 * math.exp(-below[a])
                    total += max(final - 90, 0.0) + max(final - 100, 0.0) + max(final - 110, 0.0)
        out[i] = today - discount * total / k


LOOPS = {
    "option": option,
    "hedged-option": hedged_option,
    "bachelier-swap": bachelier_swap,
    "swap": swap,
    "life-insurance": life_insurance,
    "option-book": option_book,
    "maturity-guarantee": maturity_guarantee,
    "barrier-puts": barrier_puts,
    "barrier-calls": barrier_calls,
}


def baseline_means(case, count, k, seed=0):
    out = np.empty(count)
    LOOPS[case.name](np.random.default_rng(seed), case._kernel.constants.astype(float), k, out)
    return out
