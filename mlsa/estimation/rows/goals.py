"""The measures that a run is after, and their values under weighted losses."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlsa.estimation.request import Request

DIGITS = 1e-12  # of a value without noise: sums in another order differ by so much
_ROUNDING = (
    1e-9  # of the rare side, in a sum of weights: at 99% of 100 rows, the tail holds exactly one
)


@dataclass(frozen=True)
class Goal:
    """`kind` is `mean`, `var` or `es` at `alpha`, or `exceedance` of `threshold`."""

    kind: str
    alpha: float = math.nan
    threshold: float = math.nan

    @classmethod
    def of(cls, request: Request) -> "Goal":
        return cls(request.measure.kind, request.measure.alpha, request.threshold)

    @property
    def has_quantile(self) -> bool:
        return self.kind in ("var", "es")


def rarest(goals: Sequence[Goal]) -> Goal:
    levels = [goal for goal in goals if goal.kind != "mean"]
    return max(levels, key=lambda goal: abs(goal.alpha - 0.5) if goal.has_quantile else 0)


@dataclass(frozen=True)
class Laws:
    """Discrete laws, one in each row: falling `losses`, and the mass so far."""

    losses: np.ndarray
    above: np.ndarray

    @classmethod
    def of(cls, losses: np.ndarray, masses: np.ndarray) -> "Laws":
        """`losses` has a row for each law. They all have the same `masses`."""
        losses = np.atleast_2d(losses)
        order = np.argsort(-losses, kind="stable")
        ranked, starts = masses.take(order), losses.shape[1] * np.arange(len(losses))[:, None]
        return cls(losses.take(order + starts), ranked.cumsum(axis=1))

    def quantile(self, tail: float, taken: float = 0.0) -> np.ndarray:
        """The least loss with at most `tail` above it: the ⌈αn⌉-th smallest of n.

        A mass of `taken` lies above all these losses.
        """
        slack = _ROUNDING * min(tail, 1 - tail) + np.finfo(float).eps * (
            1 + tail * self.above.shape[1]
        )
        places = [row.searchsorted(tail - taken + slack, "right") for row in self.above]
        return self.losses[np.arange(len(places)), np.minimum(places, self.above.shape[1] - 1)]


def read(losses: np.ndarray, masses: np.ndarray, goal: Goal) -> tuple[float, float]:
    """One law's value, and its level: the quantile, the threshold or the mean."""
    level = Laws.of(losses, masses).quantile(1 - goal.alpha) if goal.has_quantile else None
    value, level = _read(losses[None], masses, goal, level)
    return float(value[0]), float(level[0])


def read_all(losses: np.ndarray, masses: np.ndarray, goals: Sequence[Goal]) -> np.ndarray:
    """`read` for each goal and each row of `losses`, of shape (2, goals, laws).

    It sorts only the atoms that can be at a quantile: the others are on one side in every law.
    """
    ends = np.array([losses.min(axis=0), losses.max(axis=0)])
    bounds, quantiles = Laws.of(ends, masses), {}
    for alpha in {goal.alpha for goal in goals if goal.has_quantile}:
        low, high = bounds.quantile(1 - alpha)
        some = (ends[1] >= low) & (ends[0] <= high)
        laws = Laws.of(losses.compress(some, 1), masses[some])
        quantiles[alpha] = laws.quantile(1 - alpha, masses[ends[0] > high].sum())
    found = [_read(losses, masses, goal, quantiles.get(goal.alpha)) for goal in goals]
    return np.array(found).swapaxes(0, 1)


def _read(
    losses: np.ndarray, masses: np.ndarray, goal: Goal, quantile: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    def mean(terms: np.ndarray) -> np.ndarray:
        return np.einsum("dn,n->d", terms, masses)

    if quantile is None:
        if goal.kind == "mean":
            return mean(losses), mean(losses)
        return mean(losses > goal.threshold), np.full(len(losses), goal.threshold)
    if goal.kind == "var":
        return quantile, quantile
    return quantile + mean((losses - quantile[:, None]).clip(0)) / (1 - goal.alpha), quantile
