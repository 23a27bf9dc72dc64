"""The law of a function over weighted scenarios: its quantiles, tail and mean excess."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mlsa.estimation.engine.goals import Goal, Level

RULE_OF_THREE = 3  # a region that expects so many draws gets one with 95% probability
# Of the rare side. At 99% of 100 rows the tail must hold exactly one of them, also if their weights
# were once in single precision.
_ROUNDING = 2e-7


@dataclass(frozen=True)
class Law:
    """Bin i runs from `edges[i]` to `edges[i + 1]`.

    `masses` and `depths` have a row for each independent replicate, and their rows add up to the
    law. A depth is the bin's mass times the mean height of its values above its lower edge. If the
    law `is_discrete`, each bin's mass sits on its upper edge. If it is a sample's, `heaviest` is
    the largest mass of one scenario.
    """

    edges: np.ndarray
    masses: np.ndarray
    depths: np.ndarray
    heaviest: float = 0.0
    is_discrete: bool = False

    @classmethod
    def of_rows(cls, values: np.ndarray, weights: np.ndarray) -> "Law":
        order = np.argsort(values, kind="stable")
        edges, masses = values[np.r_[order[0], order]], weights[order][None]
        return cls(edges, masses, masses * np.diff(edges), is_discrete=True)

    @cached_property
    def _above(self) -> np.ndarray:
        return _sums_above(self.masses.sum(axis=0))

    @cached_property
    def _excess(self) -> np.ndarray:
        return _sums_above(self.depths.sum(axis=0) + np.diff(self.edges) * self._above[1:])

    def quantile(self, tail: Any) -> Any:
        """The least value with at most `tail` above it. Outside 0 to 1 it is infinite."""
        if not self.is_discrete:
            return np.interp(tail, self._above[::-1], self.edges[::-1], np.inf, -np.inf)
        slack = _ROUNDING * np.minimum(tail, 1 - tail).clip(0)
        slack = slack + np.finfo(float).eps * (16 + np.abs(tail) * self.edges.size)
        count = self._above[::-1].searchsorted(tail + slack, "right")
        found = self.edges[np.clip(self.edges.size - count, 0, self.edges.size - 1)]
        return np.where(count == 0, np.inf, np.where(tail >= 1, -np.inf, found))

    def survival(self, x: Any) -> Any:
        if not self.is_discrete:
            return np.interp(x, self.edges, self._above, 1.0, 0.0)
        return self._above[self.edges[1:].searchsorted(x, "right")]

    def excess(self, x: Any) -> Any:
        """The mean of the part of a value that lies above x."""
        return np.interp(x, self.edges, self._excess) + np.maximum(self.edges[0] - x, 0)

    @property
    def mean(self) -> float:
        return float(self.edges[0] + self._excess[0])

    def place(self, level: Level) -> float:
        return float(self.quantile(level.tail) if level.threshold is None else level.threshold)

    def measure(self, goal: Goal) -> float:
        if goal.level is None:
            return self.mean
        x = self.place(goal.level)
        if goal.kind == "es":
            return x + float(self.excess(x)) / (1 - goal.alpha)
        return x if goal.kind == "var" else float(self.survival(x))

    def scale(self, x: float) -> float:
        """The distance over which the rarer side of x thins by a factor of e."""
        tail = float(self.survival(x))
        side = np.clip(min(tail, 1 - tail), 1e-9, 0.4) * np.exp([-0.5, 0.5])
        return float(np.ptp(self.quantile(side if tail < 0.5 else 1 - side)))

    def is_rough(self, x: float) -> bool:
        """Whether the quantiles around x are far from evenly spaced, as at a gap or an atom."""
        tail = float(self.survival(x))
        side = np.clip(min(tail, 1 - tail), 1e-9, 0.3) * np.exp(np.linspace(-1, 1, 9))
        steps = np.abs(np.diff(self.quantile(side if tail < 0.5 else 1 - side)))
        return bool(steps.max() >= 10 * steps.min())

    def errors(self, x: float) -> tuple[float, float]:
        """The standard errors of `survival` and of `excess`, from the replicates' spread."""
        if len(self.masses) == 1:
            return 0.0, 0.0
        first = min(int(self.edges.searchsorted(x)), self.masses.shape[1] - 1)
        masses = self.masses[:, first:]
        excess = self.depths[:, first:].sum(axis=1) + masses @ (self.edges[first:-1] - x)
        spreads = np.std([masses.sum(axis=1), excess], axis=1, ddof=1) * np.sqrt(len(masses))
        if not self.edges[0] <= x < self.edges[-1]:
            # No scenario crossed x, which bounds its probability but does not make it 0.
            spreads[0] = RULE_OF_THREE / 2 * self.heaviest
        return float(spreads[0]), float(spreads[1])

    def error(self, goal: Goal) -> float:
        """The standard error of `measure`, as a probability's is seen from a quantile."""
        x = self.place(goal.level) if goal.level else self.edges[0]
        survival, excess = self.errors(x)
        if goal.kind == "var":
            tails = np.clip(1 - goal.alpha + np.array([-2, 2]) * survival, 1e-15, 1 - 1e-12)
            return float(np.ptp(self.quantile(tails))) / 4
        if goal.kind == "exceedance":
            return survival
        return excess / (1 - goal.alpha) if goal.kind == "es" else excess


@dataclass(frozen=True)
class CorrectedLaw:
    """S(x) = S_g(x − shift) + Σ mass × (1{loss > x} − 1{control > x}), with a row for each draw."""

    law: Law
    shifts: np.ndarray
    losses: np.ndarray
    controls: np.ndarray
    masses: np.ndarray

    def survival(self, x: float) -> np.ndarray:
        crossings = 1.0 * (self.losses > x) - (self.controls > x)
        return self.law.survival(x - self.shifts) + _sums(self.masses * crossings)

    def quantile(self, tails: np.ndarray) -> np.ndarray:
        """S need not fall everywhere, so this adds up the stretches on which it exceeds the tail.

        That is the monotone rearrangement of Chernozhukov, Fernández-Val and Galichon (2010).
        """
        points = np.hstack([self.losses, self.controls])
        order = np.argsort(points, axis=1, kind="stable")
        points = np.take_along_axis(points, order, 1)
        above = np.take_along_axis(np.hstack([-self.masses, self.masses]), order, 1).cumsum(axis=1)
        plain = self.shifts + self.law.quantile(tails)
        roots = self.shifts + self.law.quantile(tails - above[:, :-1])
        ends = points[:, :-1], points[:, 1:]
        return plain + _sums(roots.clip(*ends) - plain.clip(*ends))

    def excess(self, x: np.ndarray, measured: np.ndarray) -> np.ndarray:
        """The mean excess over x, less the residuals of the rows whose own are `measured` apart."""
        terms = (self.losses - x).clip(0) - (self.controls - x).clip(0)
        terms -= measured * (self.losses - self.controls)
        return self.law.excess(x - self.shifts) + _sums(self.masses * terms)


def _sums(terms: np.ndarray) -> np.ndarray:
    return terms.sum(axis=1, keepdims=True)


def _sums_above(terms: np.ndarray) -> np.ndarray:
    """At each edge, the sum over the bins above it."""
    return np.append(terms[::-1].cumsum()[::-1], 0)
