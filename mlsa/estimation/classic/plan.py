"""A plan is a method with its inner sample counts fixed. Only its scenario counts stay open."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mlsa.estimation.classic.allocation import Allocation, LevelStatistics
from mlsa.estimation.classic.constants import TailConstants
from mlsa.estimation.classic.pilot.record import Pilot
from mlsa.estimation.outcome import Obstacle, Outcome
from mlsa.estimation.task import Task
from mlsa.schemes.levels import Level
from mlsa.schemes.measures import Measure, Reading, read


@dataclass(frozen=True)
class Prepared:
    """A method that is ready to `run`, where it should get to, and any `pilots` that it added.

    It starts with `plan`, and with `constants` that may differ from those that it was given.
    """

    plan: "RunPlan"
    constants: TailConstants
    goal: Allocation
    run: Callable[[], Outcome | Obstacle]
    pilots: tuple[Pilot, ...] = ()


@dataclass(frozen=True)
class RunPlan(ABC):
    """The estimate is the sum of `weights` times the levels' main tallies.

    The finest level takes `k` inner samples, and `steps` of extrapolation start from there.
    """

    method: str
    weights: tuple[float, ...]
    forecast: LevelStatistics
    k: int
    steps: int

    @abstractmethod
    def smooth_bias(self, constants: TailConstants) -> float:
        """What is left of the expansion in 1/K."""

    @abstractmethod
    def levels(self, task: Task, constants: TailConstants) -> Sequence[Level]:
        """New levels, still empty."""

    @abstractmethod
    def variances(
        self, levels: Sequence[Level], reading: Reading, constants: TailConstants
    ) -> list[float]:
        """The measured variance of a scenario on each level, in the units of the measure."""

    def bias(self, constants: TailConstants) -> float:
        return max(self.smooth_bias(constants), constants.rough_bias(self.k, self.steps))

    def read(
        self, levels: Sequence[Level], measure: Measure, survival: np.ndarray | None = None
    ) -> Reading:
        return read(measure, [level.main for level in levels], self.weights, survival)

    def details(self, levels: Sequence[Level]) -> dict[str, float]:
        return {}

    def allocate(self, constants: TailConstants, rmse: float, room: float) -> Allocation:
        """Where the plan should get to from a cold start."""
        return self.forecast.allocate(self.bias(constants), rmse, room)
