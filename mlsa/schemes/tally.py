"""A bounded summary of signed, weighted inner means, from which any scheme reads its risk measure.

Every Monte Carlo scheme here estimates P(L > x) as a sum of weight * 1{value > x} over its samples.
A tally keeps that sum, and the same for (value - x)+, on a fine grid of x. Its size never grows,
and tallies of separate blocks simply add.
"""

import functools
from dataclasses import dataclass

import numpy as np

from mlsa.sampling.jit import kernel

CELLS = 2048
INDICATOR, EXCESS = 0, 1


@dataclass(frozen=True)
class Grid:
    """The window [low, high], and thresholds at which variances are kept too.

    Those `anchors` are the `focus`, at which sums are exact, and seven more across the window.
    """

    low: float
    high: float
    focus: float

    @classmethod
    def around(cls, centre: float, half_width: float) -> "Grid":
        half_width = max(half_width, 1e-11 * abs(centre), 1e-290)
        return cls(centre - half_width, centre + half_width, centre)

    @property
    def cell(self) -> float:
        return (self.high - self.low) / CELLS

    @functools.cached_property
    def offsets(self) -> np.ndarray:
        """The cell edges, measured from `low` so that a large offset costs no precision."""
        return self.cell * np.arange(CELLS + 1)

    @functools.cached_property
    def anchors(self) -> np.ndarray:
        return np.r_[self.focus, self.low + (self.high - self.low) * (np.arange(7) + 0.5) / 7]

    def widened(self) -> "Grid":
        margin = 3 * (self.high - self.low)
        return Grid(self.low - margin, self.high + margin, self.focus)


@kernel
def _add(
    values: np.ndarray,
    weights: np.ndarray,
    unit: int,
    low: float,
    cell: float,
    anchors: np.ndarray,
    cells: np.ndarray,
    powers: np.ndarray,
) -> None:
    floor, per_cell, shared = min(low, anchors[0]), 1 / cell, weights.shape[1] == 1
    highest = values[0].copy()
    for row in range(1, len(values)):
        for i in range(highest.size):
            highest[i] = max(highest[i], values[row, i])
    payoffs = np.zeros(16)  # this unit's indicators, then its excesses, at the eight anchors
    for first in range(0, highest.size, unit):
        touched = False
        for i in range(first, first + unit):
            if highest[i] <= floor:
                continue
            touched = True
            for row in range(len(values)):
                value, weight = values[row, i], weights[row, 0 if shared else i]
                if weight == 0:
                    continue
                if value > low:
                    index = int(min((value - low) * per_cell, CELLS))
                    cells[0, index] += weight
                    cells[1, index] += weight * (value - low)
                for a in range(8):
                    gap = value - anchors[a]
                    hit = weight if gap > 0 else 0.0
                    payoffs[a] += hit
                    payoffs[8 + a] += hit * gap
        if touched:
            for a in range(16):
                payoff, payoffs[a] = payoffs[a], 0.0
                powers[0, a] += payoff
                powers[1, a] += payoff**2
                powers[2, a] += payoff**3
                powers[3, a] += payoff**4


class Tally:
    """Sums over independent units. A unit is one scenario, or one set of stratified scenarios."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.units = grid, 0
        self._cells = np.zeros((2, CELLS + 1))
        self._powers = np.zeros((4, 16))

    def add(self, values: np.ndarray, weights: np.ndarray | list[float], unit: int = 1) -> "Tally":
        """Add scenarios: one column of `values` each, and a weight for each row or each entry."""
        grid = self.grid
        values = np.ascontiguousarray(values)
        table = np.array(weights, dtype=float, order="C").reshape(len(values), -1)
        _add(values, table, unit, grid.low, grid.cell, grid.anchors, self._cells, self._powers)
        self.units += values.shape[1] // unit
        return self

    def merge(self, other: "Tally") -> None:
        self.units += other.units
        self._cells += other._cells
        self._powers += other._powers

    def curves(self) -> np.ndarray:
        """The mean indicator and the mean excess at every cell edge."""
        above, moment = self._cells[:, ::-1].cumsum(axis=1)[:, ::-1] / self.units
        return np.array([above, moment - above * self.grid.offsets])

    def _moments(self, payoff: int) -> np.ndarray:
        return self._powers[:, 8 * payoff : 8 * payoff + 8] / self.units

    def mean(self, payoff: int, x: float | None = None) -> float:
        """The mean payoff at the threshold `x`, or exactly at the focus."""
        if x is None:
            return float(self._moments(payoff)[0, 0])
        return float(np.interp(x - self.grid.low, self.grid.offsets, self.curves()[payoff]))

    def variance(self, payoff: int, x: float | None = None) -> float:
        """The variance of one unit's payoff. Between anchors, its logarithm is interpolated."""
        first, second = self._moments(payoff)[:2]
        variances = (second - first**2).clip(0) * self.units / max(self.units - 1, 1)
        if x is None:
            return float(variances[0])
        order = self.grid.anchors.argsort()
        anchors, variances = self.grid.anchors[order], variances[order]
        linear = float(np.interp(x, anchors, variances))
        if linear == 0:
            return 0.0
        return float(np.exp(np.interp(x, anchors, np.log(np.maximum(variances, linear / 8)))))

    def kurtosis(self, payoff: int) -> float:
        """At the focus. NaN if the payoff never varied."""
        m1, m2, m3, m4 = self._moments(payoff)[:, 0]
        spread = (m2 - m1**2) ** 2
        return float((m4 - 4 * m3 * m1 + 6 * m2 * m1**2 - 3 * m1**4) / spread) if spread else np.nan
