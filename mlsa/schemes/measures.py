"""Risk measures, and how each is read from the tallies of a multilevel estimator."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlsa.schemes.tally import CELLS, EXCESS, INDICATOR, Grid, Tally


class OutsideGrid(Exception):
    """The quantile lies outside the window of the tallies."""


@dataclass(frozen=True)
class Measure:
    """`var` or `es` at the level `alpha`; or `exceedance` or `excess`, at the grid's focus."""

    kind: str
    alpha: float = math.nan

    @property
    def payoff(self) -> int:
        return EXCESS if self.kind in ("es", "excess") else INDICATOR

    @property
    def needs_quantile(self) -> bool:
        return self.kind in ("var", "es")


@dataclass(frozen=True)
class Reading:
    """A measure's value and standard error, and how a mean payoff translates into its units.

    To first order the measure moves by `scale` times the mean payoff at `threshold`, which is None
    for the grid's focus.
    """

    value: float
    error: float
    payoff: int
    scale: float = 1.0
    threshold: float | None = None
    density: float = math.nan

    def mean(self, tally: Tally) -> float:
        return self.scale * tally.mean(self.payoff, self.threshold)

    def variance(self, tally: Tally) -> float:
        return self.scale**2 * tally.variance(self.payoff, self.threshold)

    def guarded_variance(self, tally: Tally, event: float) -> float:
        """The variance, one standard error high: a run that stops when it looks small must not
        be fooled by luck.

        If the payoff has moved too seldom even for that, an event unseen in n draws is given the
        probability 3 / n. `event` is its payoff.
        """
        rarity = tally.kurtosis(self.payoff) / tally.units
        if rarity < 0.1:
            return self.variance(tally) * (1 + math.sqrt(rarity))
        return 1.3 * self.variance(tally) + 3 * (self.scale * event) ** 2 / tally.units

    def mean_error(self, tally: Tally) -> float:
        return math.sqrt(self.variance(tally) / tally.units)


def crossing(grid: Grid, survival: np.ndarray, level: float) -> float:
    """Where `survival` falls to `level`, as an offset from the grid's low end.

    A multilevel survival function need not be monotone. The rule is to sort it first: the result
    is the total length over which it lies above `level`. A single crossing stays where it is.
    """
    gap = survival - level * (1 + 1e-12)
    left, right = gap[:-1], gap[1:]
    mixed = (left > 0) != (right > 0)
    parts = np.maximum(left, right)[mixed] / np.abs(left - right)[mixed]
    return grid.cell * float(np.count_nonzero((left > 0) & (right > 0)) + parts.sum())


def read(
    measure: Measure,
    tallies: Sequence[Tally],
    weights: Sequence[float],
    survival: np.ndarray | None = None,
) -> Reading:
    """The measure, from the sum of weight * tally over independent levels.

    A given `survival` function, on the tallies' grid, stands in for their own.
    """
    levels = list(zip(weights, tallies, strict=True))

    def error(payoff: int, x: float | None) -> float:
        return math.sqrt(sum(w * w * t.variance(payoff, x) / t.units for w, t in levels))

    if not measure.needs_quantile:
        value = sum(w * t.mean(measure.payoff) for w, t in levels)
        return Reading(value, error(measure.payoff, None), measure.payoff)

    grid, tail = tallies[0].grid, 1 - measure.alpha
    own, excess = np.sum([w * t.curves() for w, t in levels], axis=0)
    survival = own if survival is None else survival
    offset = crossing(grid, survival, tail)
    if not 0 < offset < grid.cell * CELLS:
        raise OutsideGrid
    quantile = grid.low + offset
    noise = error(INDICATOR, quantile)
    density = _density(grid, survival, tail, noise)
    if measure.kind == "es":  # Rockafellar and Uryasev; the quantile's error is of second order
        value = grid.low + _least(grid, grid.offsets + excess / tail, 1 - survival / tail, offset)
        return Reading(value, error(EXCESS, quantile) / tail, EXCESS, 1 / tail, quantile, density)
    # Inverting the error band catches a gap in the loss distribution, which a density hides.
    band = crossing(grid, survival, tail - 2 * noise) - crossing(grid, survival, tail + 2 * noise)
    if 6 * noise < min(tail, 1 - tail) and band / 6 > noise / density:
        density = 4 * noise / band
    return Reading(quantile, noise / density, INDICATOR, 1 / density, quantile, density)


def _least(grid: Grid, values: np.ndarray, slopes: np.ndarray, offset: float) -> float:
    """A convex function's minimum near `offset`, from its values and slopes at the cell edges.

    The two tangents meet at it exactly if the cell holds an atom, where a chord would lie too high.
    """
    j = min(int(offset / grid.cell), CELLS - 1)
    if not slopes[j] < 0 <= slopes[j + 1]:
        return float(np.interp(offset, grid.offsets, values))
    meeting = (values[j + 1] - values[j] - slopes[j + 1] * grid.cell) / (slopes[j] - slopes[j + 1])
    return float(values[j] + slopes[j] * meeting)


def _density(grid: Grid, survival: np.ndarray, tail: float, noise: float) -> float:
    """The slope of a secant around the quantile: wide against noise, narrow against curvature."""
    side = min(tail, 1 - tail)
    reach = min(max(12 * noise / side, 0.05), 0.5)
    sign = 1 if tail <= 0.5 else -1
    levels = sorted(tail + sign * side * math.expm1(step) for step in (-reach, reach))
    lower, upper = np.clip(levels, survival.min(), survival.max())
    width = crossing(grid, survival, lower) - crossing(grid, survival, upper)
    exact_for_exponential_tails = reach / math.sinh(reach)
    return float(exact_for_exponential_tails * (upper - lower) / max(width, grid.cell))
