"""How many scenarios each level of a plan should get."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

_HEADROOM = 1.02  # aim this far below the variance allowed, so that one more round is seldom needed
_FIRST_ROUND = 1 / 8  # of the goal: it may show that the plan is wrong
_MOST_GROWTH = 5  # per round, since a variance from few scenarios is rough
_LEAST_GROWTH = 0.01  # a smaller round would not be worth reading
_LOG_RANGE, _BISECTIONS = 100.0, 16  # counts up to 2**100, to a thousandth


@dataclass(frozen=True, order=True)
class Allocation:
    """Where a plan can get to. Lower is better: first the error, down to the target, then cost."""

    rmse: float
    cost: float
    scenarios: tuple[float, ...]


@dataclass(frozen=True)
class LevelStatistics:
    """For each level, the `variances` and the `work` of a scenario: forecast, or measured.

    `counts` scenarios have been drawn. The `fewest` give a variance that can be trusted, and no
    scenario costs over `most_work`.
    """

    variances: np.ndarray
    work: np.ndarray
    most_work: np.ndarray
    fewest: np.ndarray
    counts: np.ndarray

    @classmethod
    def forecast(
        cls, variances: np.ndarray, work: np.ndarray, most_work: np.ndarray, fewest: np.ndarray
    ) -> "LevelStatistics":
        return cls(variances, work, most_work, fewest, np.zeros(len(work)))

    def scaled(self, factor: float) -> "LevelStatistics":
        return replace(self, variances=self.variances * factor)

    @property
    def effort(self) -> float:
        """Cost times variance, at the best split between the levels."""
        return float(np.sqrt(self.variances * self.work).sum() ** 2)

    @property
    def error(self) -> float:
        return math.sqrt((self.variances / self.counts).sum())

    def allocate(self, bias: float, rmse: float, room: float) -> Allocation:
        """The cheapest way to reach `rmse` or, failing that, the best use of the `room` left."""
        counts, floor = self.counts, np.maximum(self.counts, self.fewest)
        if (floor - counts) @ self.most_work > room:
            return Allocation(math.inf, math.inf, tuple(counts))
        shape, allowed = np.sqrt(self.variances / self.work), rmse**2 - bias**2
        needed = _filled(floor, shape, lambda n: (self.variances / n).sum() > allowed / _HEADROOM)
        if allowed > 0 and (needed - counts) @ self.work <= room:
            return Allocation(rmse, float((needed - counts) @ self.work), tuple(needed))
        if math.isinf(room):
            return Allocation(bias, math.inf, tuple(counts))
        best = _filled(floor, shape, lambda n: (n - counts) @ self.work < room)
        error = math.sqrt((self.variances / best).sum())
        return Allocation(math.hypot(error, bias), room, tuple(best))

    def next_round(self, goal: np.ndarray, units: np.ndarray, room: float) -> np.ndarray:
        """The further scenarios of one round toward `goal`, in multiples of `units`."""
        counts = self.counts
        if counts.any():
            step = np.minimum(goal, _MOST_GROWTH * counts)
        else:
            step = np.maximum(_FIRST_ROUND * goal, self.fewest)
        extra = np.ceil((step - counts).clip(0) / units) * units
        if extra @ self.most_work <= room:
            return extra
        floor = (self.fewest - counts).clip(0)
        share = (room - floor @ self.most_work) / ((extra - floor) @ self.most_work)
        extra = floor + np.floor((extra - floor) * share / units) * units
        return extra * (extra @ self.work >= _LEAST_GROWTH * (counts @ self.work))


def _filled(
    floor: np.ndarray, shape: np.ndarray, wants_more: Callable[[np.ndarray], bool]
) -> np.ndarray:
    """Raise the counts from `floor`, in proportion to `shape`, while more is wanted."""
    if not shape.any() or not wants_more(floor):
        return floor
    shape, low, high = shape / shape.max(), 0.0, _LOG_RANGE
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (
            (middle, high) if wants_more(np.maximum(floor, shape * 2**middle)) else (low, middle)
        )
    return np.maximum(floor, shape * 2**high)
