"""A plan is a method with its inner sample counts fixed. Only its scenario counts stay open."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from mlsa.estimation.allocation import Allocation, LevelStatistics
from mlsa.estimation.constants import TailConstants
from mlsa.estimation.task import Task
from mlsa.schemes.levels import Level
from mlsa.schemes.measures import Measure, Reading, read


@dataclass(frozen=True)
class RunPlan(ABC):
    """The estimate is the sum of `weights` times the levels' main tallies."""

    method: str
    weights: tuple[float, ...]
    forecast: LevelStatistics

    @abstractmethod
    def bias(self, constants: TailConstants) -> float: ...

    @abstractmethod
    def levels(self, task: Task, constants: TailConstants) -> Sequence[Level]:
        """New levels, still empty."""

    @abstractmethod
    def variances(
        self, levels: Sequence[Level], reading: Reading, constants: TailConstants
    ) -> list[float]:
        """The measured variance of a scenario on each level, in the units of the measure."""

    def read(self, levels: Sequence[Level], measure: Measure) -> Reading:
        return read(measure, [level.main for level in levels], self.weights)

    def details(self, levels: Sequence[Level]) -> dict[str, float]:
        return {}

    def allocate(self, constants: TailConstants, rmse: float, room: float) -> Allocation:
        """Where the plan should get to from a cold start."""
        return self.forecast.allocate(self.bias(constants), rmse, room)
