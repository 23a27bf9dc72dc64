"""`hedged-annuity`: the loss of delta-hedging a withdrawal guarantee, under two market regimes.

It follows chapter 3 of Xintong Li's thesis (Waterloo), after Dang, Feng and Hardy, without lapses.
A scenario has two normals for each month: the return, and the change of regime. An inner sample is
one risk-neutral path from every month, and gives each month's delta by differentiating that path.
The paths share their normals by calendar month, which leaves the mean as it is.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from mlsa import checks
from mlsa.cases.base import Case, normal_quantile
from mlsa.cases.revaluation import MAX_REFERENCE_SETS, revalued_law
from mlsa.sampling.jit import kernel
from mlsa.sampling.model import Model

MONTHS, PREMIUM = 240, 1000.0
# Monthly rates. The withdrawal is a share of the guarantee base, and the fees are of the fund.
RATE, WITHDRAWAL, GROSS_FEE, NET_FEE = 0.002, 0.00375, 0.002, 0.001
# In the calm regime, and in the volatile one.
MEANS, VOLATILITIES, LEAVING = (0.0085, -0.02), (0.035, 0.08), (0.04, 0.2)
_LEAVE_BELOW = tuple(map(normal_quantile, LEAVING))
_NODES = 161  # of the quadrature over a month's return
_ROOTS = np.linspace(0, 1, 801)  # of the fund over the base, where the exact deltas are tabulated


class Paths(NamedTuple):
    """At the start of each month. The hedge loses `exposure` in it for each unit held in the stock.

    `unhedged` is the discounted sum of the claims less the fees.
    """

    fund: np.ndarray
    base: np.ndarray
    regime: np.ndarray
    exposure: np.ndarray
    unhedged: np.ndarray


@kernel
def _project(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    months, unhedged = np.zeros((4, MONTHS + 1, y.shape[1])), np.zeros(y.shape[1])
    funds, bases, regimes, exposures = months[0], months[1], months[2], months[3]
    funds[0], bases[0] = PREMIUM, PREMIUM
    for t in range(MONTHS):
        today, next_month = math.exp(-RATE * t), math.exp(-RATE * (t + 1))
        for i in range(unhedged.size):
            regime = int(regimes[t, i])
            growth = math.exp(MEANS[regime] + VOLATILITIES[regime] * y[t, i])
            left = max(funds[t, i] - WITHDRAWAL * (t > 0) * bases[t, i], 0.0)
            fund = left * growth * (1 - GROSS_FEE)
            base = max(bases[t, i], fund)
            unhedged[i] += next_month * (max(WITHDRAWAL * base - fund, 0.0) - NET_FEE * fund)
            exposures[t, i] = today - next_month * growth
            funds[t + 1, i], bases[t + 1, i] = fund, base
            regimes[t + 1, i] = regime != (y[MONTHS + t, i] < _LEAVE_BELOW[regime])
    return months[:, :MONTHS], unhedged


def _scenario(y: np.ndarray) -> Paths:
    months, unhedged = _project(np.ascontiguousarray(y[:, :, 0]))
    return Paths._make([*months[..., None], unhedged[:, None]])


@kernel
def _holdings(start: np.ndarray, z: np.ndarray) -> np.ndarray:
    """One sample of the money that the hedge holds in the stock in each month, discounted to 0.

    `start` has the funds, the bases and the regimes. A slope is a derivative by the fund's log.
    """
    # Rows of one array, as the compiler would not vectorise over arrays that might overlap.
    rows = np.concatenate((start.ravel(), start[0], np.zeros(2 * MONTHS)))
    funds, bases, regimes, fund_slopes, base_slopes, sums = (
        0,
        MONTHS,
        2 * MONTHS,
        3 * MONTHS,
        4 * MONTHS,
        5 * MONTHS,
    )
    for month in range(MONTHS):
        calm = math.exp(RATE + VOLATILITIES[0] * (z[month] - VOLATILITIES[0] / 2))
        volatile = math.exp(RATE + VOLATILITIES[1] * (z[month] - VOLATILITIES[1] / 2))
        enters = 1.0 * (z[MONTHS + month] < _LEAVE_BELOW[0])
        stays = 1.0 * (z[MONTHS + month] >= _LEAVE_BELOW[1])
        withdrawal, discount = WITHDRAWAL * (month > 0), math.exp(-RATE * (month + 1))
        for t in range(month + 1):  # the paths that have started; without branches, to vectorise
            base, base_slope, regime = rows[bases + t], rows[base_slopes + t], rows[regimes + t]
            left = rows[funds + t] - withdrawal * base
            growth = (1 - GROSS_FEE) * (calm + regime * (volatile - calm)) * (left > 0)
            fund, slope = growth * left, growth * (rows[fund_slopes + t] - withdrawal * base_slope)
            base, base_slope = max(base, fund), slope if fund > base else base_slope
            claim = (WITHDRAWAL * base_slope - slope) * (fund < WITHDRAWAL * base)
            rows[sums + t] += discount * (claim - NET_FEE * slope)
            rows[funds + t], rows[fund_slopes + t] = fund, slope
            rows[bases + t], rows[base_slopes + t] = base, base_slope
            rows[regimes + t] = enters + regime * (stays - enters)
    return rows[sums:]


@kernel
def _hedge_losses(starts: np.ndarray, exposures: np.ndarray, z: np.ndarray) -> np.ndarray:
    losses = np.empty(z.shape[:2])
    for i in range(z.shape[0]):
        for j in range(z.shape[1]):
            losses[i, j] = (_holdings(starts[i], z[i, j]) * exposures[i]).sum()
    return losses


def _loss(paths: Paths, z: np.ndarray) -> np.ndarray:
    starts = np.array(paths[:3])[..., 0].transpose(2, 0, 1)
    exposures = paths.exposure[..., 0].T * np.exp(RATE * np.arange(MONTHS))
    arrays = map(np.ascontiguousarray, (starts, exposures, z.transpose(1, 2, 0)))
    return paths.unhedged + _hedge_losses(*arrays)


@functools.cache
def _deltas() -> np.ndarray:
    """By month, regime and `_ROOTS`, from backward induction on the value per unit of base."""
    ratios, normals = _ROOTS**2, np.linspace(-5, 5, _NODES)[:, None]
    weights = np.exp(-(normals[:, 0] ** 2) / 2)
    weights *= math.exp(-RATE) / weights.sum()
    transitions = np.array([[1 - LEAVING[0], LEAVING[0]], [LEAVING[1], 1 - LEAVING[1]]])
    values = np.zeros((MONTHS + 1, 2, ratios.size))
    for month in reversed(range(MONTHS)):
        left, later = (ratios - WITHDRAWAL * (month > 0)).clip(0), transitions @ values[month + 1]
        for regime, volatility in enumerate(VOLATILITIES):
            funds = left * (1 - GROSS_FEE) * np.exp(RATE + volatility * (normals - volatility / 2))
            # A fund above 1 becomes the base, so the later value grows in proportion to it.
            value = funds.clip(1) * np.interp(funds, ratios, later[regime])
            values[month, regime] = weights @ (
                value + (WITHDRAWAL - funds).clip(0) - NET_FEE * funds
            )
    return np.asarray(np.gradient(values, ratios, axis=2, edge_order=2))


@kernel
def _exact_hedge_losses(months: np.ndarray, deltas: np.ndarray) -> np.ndarray:
    losses, cells = np.zeros(months.shape[2]), deltas.shape[2] - 1
    for t in range(MONTHS):
        for i in range(losses.size):
            fund, row = months[0, t, i], deltas[t, int(months[2, t, i])]
            place = cells * math.sqrt(fund / months[1, t, i])
            cell = min(int(place), cells - 1)
            delta = row[cell] + (place - cell) * (row[cell + 1] - row[cell])
            losses[i] += fund * delta * months[3, t, i]
    return losses


def _exact_loss(y: np.ndarray) -> np.ndarray:
    months, unhedged = _project(np.ascontiguousarray(y[:, :, 0]))
    return (unhedged + _exact_hedge_losses(months, _deltas()))[:, None]


def build(alpha: float = 0.95, reference_sets: int = 8) -> Case:
    reference_sets = checks.integer("reference_sets", reference_sets, 2, MAX_REFERENCE_SETS)
    model = Model(_loss, 2 * MONTHS, 2 * MONTHS, scenario=_scenario, exact_loss=_exact_loss)
    return Case(model, alpha, revalued_law(_exact_loss, 2 * MONTHS, reference_sets))
