"""A design is a method with its inner sample counts fixed. Only its scenario counts stay open."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mlsa.estimation.beliefs import Beliefs
from mlsa.sampling.streams import Stream
from mlsa.schemes.levels import Level
from mlsa.schemes.measures import Reading, read


@dataclass(frozen=True, order=True)
class Outlook:
    """Where a design can get to.

    Lower is better: first the error, down to the target, then cost.
    """

    rmse: float
    cost: float
    scenarios: tuple[float, ...]


class Design(ABC):
    """Per level: the `variances` and `work` of a scenario, forecast at first and then measured.

    `fewest` scenarios give a variance that can be trusted, and no scenario costs over `most_work`.
    """

    method: str
    beliefs: Beliefs
    weights: tuple[float, ...]
    variances: np.ndarray
    work: np.ndarray
    most_work: np.ndarray
    fewest: np.ndarray
    levels: tuple[Level, ...] = ()

    @abstractmethod
    def bias(self) -> float: ...

    @abstractmethod
    def start(self, stream: Stream) -> None:
        """Make the `levels`, still empty."""

    @abstractmethod
    def level_variance(self, index: int, reading: Reading) -> float: ...

    def details(self) -> dict[str, float]:
        return {}

    def read(self) -> Reading:
        reading = read(self.beliefs.measure, [level.main for level in self.levels], self.weights)
        self.variances = np.array(
            [self.level_variance(i, reading) for i in range(len(self.levels))]
        )
        self.work = np.array([level.work for level in self.levels])
        return reading

    @property
    def counts(self) -> np.ndarray:
        return np.array([level.scenarios for level in self.levels] or np.zeros(len(self.work)))

    @property
    def effort(self) -> float:
        """Cost times variance, at the best split between the levels."""
        return float(np.sqrt(self.variances * self.work).sum() ** 2)

    @property
    def error(self) -> float:
        return math.sqrt((self.variances / self.counts).sum())

    def outlook(self, rmse: float, room: float) -> Outlook:
        """The cheapest way to reach `rmse` or, failing that, the best use of the `room` left."""
        counts, bias = self.counts, self.bias()
        floor = np.maximum(counts, self.fewest)
        if (floor - counts) @ self.most_work > room:
            return Outlook(math.inf, math.inf, tuple(counts))
        shape, allowed = np.sqrt(self.variances / self.work), rmse**2 - bias**2
        needed = _filled(floor, shape, lambda n: (self.variances / n).sum() > allowed / 1.02)
        if allowed > 0 and (needed - counts) @ self.work <= room:
            return Outlook(rmse, float((needed - counts) @ self.work), tuple(needed))
        if math.isinf(room):
            return Outlook(bias, math.inf, tuple(counts))
        best = _filled(floor, shape, lambda n: (n - counts) @ self.work < room)
        return Outlook(
            math.hypot(math.sqrt((self.variances / best).sum()), bias), room, tuple(best)
        )


def _filled(
    floor: np.ndarray, shape: np.ndarray, wants_more: Callable[[np.ndarray], bool]
) -> np.ndarray:
    """Raise the counts from `floor`, in proportion to `shape`, while more is wanted."""
    if not shape.any() or not wants_more(floor):
        return floor
    shape, low, high = shape / shape.max(), 0.0, 100.0
    for _ in range(16):
        middle = (low + high) / 2
        low, high = (
            (middle, high) if wants_more(np.maximum(floor, shape * 2**middle)) else (low, middle)
        )
    return np.maximum(floor, shape * 2**high)
