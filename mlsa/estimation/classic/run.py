"""One plan at work: its levels, and what they show so far."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlsa.estimation.classic.allocation import Allocation, LevelStatistics
from mlsa.estimation.classic.band import Band, with_typical_density
from mlsa.estimation.classic.constants import TailConstants
from mlsa.estimation.classic.plan import RunPlan
from mlsa.estimation.heavy_tail import TailIndex
from mlsa.estimation.outcome import Outcome
from mlsa.estimation.task import Task
from mlsa.schemes.levels import Level
from mlsa.schemes.measures import Reading
from mlsa.schemes.tally import Grid


@dataclass(frozen=True)
class Run:
    """`attempt` counts the plans before this one."""

    attempt: int
    plan: RunPlan
    levels: Sequence[Level]
    grid: Grid
    statistics: LevelStatistics

    @classmethod
    def start(
        cls, task: Task, attempt: int, plan: RunPlan, constants: TailConstants, optimism: float = 1
    ) -> "Run":
        levels = plan.levels(task.stage(attempt), constants)
        return cls(attempt, plan, levels, constants.grid, plan.forecast.scaled(optimism))

    @property
    def optimism(self) -> float:
        """The factor by which the forecast was too low. That of a new plan has the same source."""
        return max(self.statistics.effort / self.plan.forecast.effort, 1)

    @property
    def tail_index(self) -> TailIndex | None:
        return TailIndex.of(self.levels[0].tallies)

    def allocate(self, task: Task, constants: TailConstants) -> Allocation:
        return self.statistics.allocate(self.plan.bias(constants), task.request.rmse, task.room)

    def grown(self, task: Task, goal: np.ndarray) -> "Run | None":
        """After one more round toward `goal` scenarios, or None if none is needed or affordable."""
        units = np.array([level.unit for level in self.levels])
        extra = self.statistics.next_round(goal, units, task.room)
        if not extra.any():
            return None
        for level, more in zip(self.levels, extra, strict=True):
            level.grow_to(level.scenarios + more)
        counts = np.array([level.scenarios for level in self.levels])
        return replace(self, statistics=replace(self.statistics, counts=counts))

    def read(self, constants: TailConstants) -> tuple[Reading, Band | None]:
        """An exceedance needs no band. Raises OutsideGrid if the quantile has left the window."""
        plan, measure = self.plan, constants.measure
        if not measure.needs_quantile:
            return plan.read(self.levels, measure), None
        band = Band.of(measure, [level.main for level in self.levels], plan.weights)
        if constants.roughness is None:
            return plan.read(self.levels, measure), band
        if plan.steps:
            plain = [level.tallies.get("unextrapolated", level.main) for level in self.levels]
            band = band.tamed(plain, constants.rough_blur(plan.k))
        return with_typical_density(plan.read(self.levels, measure, band.survival), band), band

    def measured(self, reading: Reading, constants: TailConstants) -> "Run":
        variances = np.array(self.plan.variances(self.levels, reading, constants))
        work = np.array([level.work for level in self.levels])
        return replace(self, statistics=replace(self.statistics, variances=variances, work=work))

    def outcome(self, reading: Reading, constants: TailConstants) -> Outcome:
        rows = tuple(
            {
                "inner_samples": level.k,
                "scenarios": level.scenarios,
                "weight": self.plan.weights[index],
                "cost": level.cost,
                "mean": reading.mean(level.main) if index else math.nan,
                "variance": float(self.statistics.variances[index]),
            }
            for index, level in enumerate(self.levels)
        )
        bias = math.hypot(self.plan.bias(constants), constants.grid_error(self.grid))
        details = self.plan.details(self.levels)
        return Outcome(
            self.plan.method, reading.value, self.statistics.error, bias, rows, details=details
        )
