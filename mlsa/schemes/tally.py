"""A bounded summary of signed, weighted inner means, from which any scheme reads its risk measure.

Every Monte Carlo scheme here estimates P(L > x) as a sum of weight * 1{value > x} over its samples.
A tally keeps that sum, and the same for (value - x)+, on a fine grid of x. Its size never grows,
and tallies of separate blocks simply add.
"""

import functools
from dataclasses import dataclass

import numpy as np

from mlsa.sampling.jit import inline, kernel, reduction

CELLS = 2048
INDICATOR, EXCESS = 0, 1


@dataclass(frozen=True)
class Grid:
    """The window [low, high] that should hold a quantile, and a `focus` where sums are exact."""

    low: float
    high: float
    focus: float

    @classmethod
    def around(cls, centre: float, half_width: float) -> "Grid":
        half_width = max(half_width, 1e-11 * abs(centre), 1e-290)
        return cls(centre - half_width, centre + half_width, centre)

    @classmethod
    def at(cls, focus: float) -> "Grid":
        """No window: one fixed threshold, which is much quicker to tally."""
        return cls(focus, focus, focus)

    @property
    def cell(self) -> float:
        return (self.high - self.low) / CELLS

    @functools.cached_property
    def offsets(self) -> np.ndarray:
        """The cell edges, measured from `low` so that a large offset costs no precision."""
        return self.cell * np.arange(CELLS + 1)

    @functools.cached_property
    def anchors(self) -> np.ndarray:
        """The thresholds at which variances are kept: the focus, then six across the window."""
        steps = np.arange(6 if self.cell else 0) + 0.5
        return np.array([self.focus, *(self.low + (self.high - self.low) * steps / 6)])

    def widened(self) -> "Grid":
        margin = 3 * (self.high - self.low)
        return Grid(self.low - margin, self.high + margin, self.focus)


@kernel
def _reaching(values: np.ndarray, floor: float) -> np.ndarray:
    """The columns with a value above `floor`. The others add nothing."""
    highest = values[0].copy()
    for row in range(1, len(values)):
        for i in range(highest.size):
            highest[i] = max(highest[i], values[row, i])
    kept, count = np.empty(highest.size, np.uint64), 0
    for i in range(highest.size):
        kept[count] = i
        count += highest[i] > floor
    out = np.empty((len(values), count))
    for row in range(len(values)):
        for i in range(count):
            out[row, i] = values[row, kept[i]]
    return out


@kernel
def _add_cells(
    values: np.ndarray, weights: np.ndarray, low: float, cell: float, cells: np.ndarray
) -> None:
    """Entry 0 takes what lies below the window, and the last what lies above."""
    per_cell, step = 1 / cell, weights.shape[1] > 1
    for row in range(len(values)):
        for i in range(values.shape[1]):
            offset, weight = values[row, i] - low, weights[row, i * step]
            index = np.uint64(max(min(offset * per_cell, CELLS) + 1, 0.0))
            cells[index, 0] += weight
            cells[index, 1] += weight * offset


@inline
def _add_row(values: np.ndarray, weights: np.ndarray, anchor: float, payoffs: np.ndarray) -> None:
    hits, excesses, shared = payoffs[0], payoffs[1], weights[0]
    if weights.size == 1:
        for i in range(values.size):
            hit = shared if values[i] > anchor else 0.0
            hits[i] += hit
            excesses[i] += hit * (values[i] - anchor)
    else:
        for i in range(values.size):
            weight = weights[i]
            hit = weight if values[i] > anchor else 0.0
            hits[i] += hit
            excesses[i] += hit * (values[i] - anchor)


@reduction
def _add_powers(payoffs: np.ndarray, unit: int, powers: np.ndarray) -> None:
    if unit > 1:
        for i in range(payoffs.size // unit):
            payoffs[i] = payoffs[i * unit : (i + 1) * unit].sum()
    first = second = third = fourth = 0.0
    for i in range(payoffs.size // unit):
        square = payoffs[i] ** 2
        first, second = first + payoffs[i], second + square
        third, fourth = third + square * payoffs[i], fourth + square**2
    for order, total in enumerate((first, second, third, fourth)):
        powers[order] += total


@kernel
def _add_anchors(
    values: np.ndarray, weights: np.ndarray, unit: int, anchors: np.ndarray, powers: np.ndarray
) -> None:
    chunk, shared = max(unit, 512), weights.shape[1] == 1
    payoffs = np.empty((2, chunk))
    for first in range(0, values.shape[1], chunk):
        last = min(first + chunk, values.shape[1])
        for a in range(anchors.size):
            payoffs[:] = 0
            for row in range(len(values)):
                own = weights[row, :1] if shared else weights[row, first:last]
                _add_row(values[row, first:last], own, anchors[a], payoffs)
            for payoff in range(2):
                _add_powers(payoffs[payoff, : last - first], unit, powers[payoff, a])


class Tally:
    """Sums over independent units. A unit is one scenario, or one set of stratified scenarios."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.units = grid, 0
        self._cells = np.zeros((CELLS + 2 if grid.cell else 0, 2))
        self._powers = np.zeros((2, grid.anchors.size, 4))

    def add(self, values: np.ndarray, weights: np.ndarray | list[float], unit: int = 1) -> "Tally":
        """Add scenarios: one column of `values` each, and a weight for each row or each entry.

        `unit`, a power of 2, is the number of neighbouring columns that belong together.
        """
        grid, values = self.grid, np.ascontiguousarray(values)
        table = np.ascontiguousarray(weights, dtype=float).reshape(len(values), -1)
        self.units += values.shape[1] // unit
        if grid.cell:
            if table.shape[1] == unit == 1:
                values = _reaching(values, min(grid.low, grid.focus))
            _add_cells(values, table, grid.low, grid.cell, self._cells)
        _add_anchors(values, table, unit, grid.anchors, self._powers)
        return self

    def merge(self, other: "Tally") -> None:
        self.units += other.units
        self._cells += other._cells
        self._powers += other._powers

    def curves(self) -> np.ndarray:
        """The mean indicator and the mean excess at every cell edge."""
        above, moment = self._cells[:0:-1].cumsum(axis=0)[::-1].T / self.units
        return np.array([above, moment - above * self.grid.offsets])

    def mean(self, payoff: int, x: float | None = None) -> float:
        """The mean payoff at the threshold `x`. Without an `x` or a window, at the focus."""
        if x is None or not self.grid.cell:
            return float(self._powers[payoff, 0, 0] / self.units)
        return float(np.interp(x - self.grid.low, self.grid.offsets, self.curves()[payoff]))

    def variance(self, payoff: int, x: float | None = None) -> float:
        """The variance of one unit's payoff. Between anchors, its logarithm is interpolated."""
        first, second = self._powers[payoff, :, :2].T / self.units
        variances = (second - first**2).clip(0) * self.units / max(self.units - 1, 1)
        if x is None or not self.grid.cell:
            return float(variances[0])
        order = self.grid.anchors.argsort(kind="stable")
        anchors, variances = self.grid.anchors[order], variances[order]
        linear = float(np.interp(x, anchors, variances))
        if linear == 0:
            return 0.0
        return float(np.exp(np.interp(x, anchors, np.log(np.maximum(variances, linear / 8)))))

    def kurtosis(self, payoff: int) -> float:
        """At the focus. NaN if the payoff never varied."""
        m1, m2, m3, m4 = self._powers[payoff, 0] / self.units
        spread = (m2 - m1**2) ** 2
        return float((m4 - 4 * m3 * m1 + 6 * m2 * m1**2 - 3 * m1**4) / spread) if spread else np.nan
