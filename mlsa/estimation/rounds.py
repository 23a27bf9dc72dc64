"""The run: sample in growing rounds, learn from each, and change the plan if another is better."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlsa.estimation.allocation import Allocation, LevelStatistics
from mlsa.estimation.constants import TailConstants
from mlsa.estimation.outcome import Obstacle, Outcome
from mlsa.estimation.plan import RunPlan
from mlsa.estimation.task import Task
from mlsa.schemes.levels import Level
from mlsa.schemes.measures import OutsideGrid, Reading

_MOST_PLANS = 12  # a run that changes its plan more often is chasing an atom
# A new plan throws samples away and rests on a forecast, so it must promise clearly more.
_CHEAPER, _SHARPER = 0.8, 0.85
_WIDENING = 3  # of the scale, when the quantile falls outside the window
_PEAK = 2.5  # times the density expected: more than the pilot's error can explain
_ATOM = 1 / 8  # of the pilot's scale: a peak that has narrowed this far will go on narrowing

Planner = Callable[[TailConstants, float], RunPlan]


@dataclass(frozen=True)
class _Run:
    """A plan at work. `attempt` counts the plans before it."""

    attempt: int
    plan: RunPlan
    levels: Sequence[Level]
    statistics: LevelStatistics

    @classmethod
    def start(
        cls, task: Task, attempt: int, plan: RunPlan, constants: TailConstants, optimism: float = 1
    ) -> "_Run":
        levels = plan.levels(task.stage(attempt), constants)
        return cls(attempt, plan, levels, _corrected(plan, optimism))

    @property
    def optimism(self) -> float:
        """The factor by which the forecast was too low. That of a new plan has the same source."""
        return max(self.statistics.effort / self.plan.forecast.effort, 1)

    def allocate(self, task: Task, constants: TailConstants) -> Allocation:
        return self.statistics.allocate(self.plan.bias(constants), task.request.rmse, task.room)

    def grown(self, task: Task, goal: Allocation) -> "_Run | None":
        """After one more round, or None if none is needed or affordable."""
        units = np.array([level.unit for level in self.levels])
        extra = self.statistics.next_round(np.array(goal.scenarios), units, task.room)
        if not extra.any():
            return None
        for level, more in zip(self.levels, extra, strict=True):
            level.grow_to(level.scenarios + more)
        counts = np.array([level.scenarios for level in self.levels])
        return replace(self, statistics=replace(self.statistics, counts=counts))

    def measured(self, reading: Reading, constants: TailConstants) -> "_Run":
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
        error, bias = self.statistics.error, self.plan.bias(constants)
        details = self.plan.details(self.levels)
        return Outcome(self.plan.method, reading.value, error, bias, rows, details=details)


def sample_in_rounds(task: Task, constants: TailConstants, planner: Planner) -> Outcome | Obstacle:
    """Run plans from `planner(constants, room)` until the target is met or the money is spent."""
    request, rmse = task.request, task.request.rmse
    plan = planner(constants, task.budget_left)
    request.check_forecast(
        task.sampler.cost + plan.allocate(constants, rmse, task.budget_left).cost
    )
    if math.isinf(plan.allocate(constants, rmse, task.room).rmse):
        return Obstacle.BUDGET
    run, outcome, history = _Run.start(task, 0, plan, constants), None, []
    while True:
        goal = run.allocate(task, constants)
        task.on_forecast(task.sampler.cost + goal.cost)
        if (grown := run.grown(task, goal)) is None:
            break
        try:
            reading = grown.plan.read(grown.levels, request.measure)
        except OutsideGrid:
            run, must_restart = grown, True
            constants = replace(constants, scale=_WIDENING * constants.scale)
        else:
            run, must_restart = grown.measured(reading, constants), shows_peak(constants, reading)
            if must_restart:
                constants = replace(constants, scale=constants.pilot.side / reading.density)
                if constants.scale < _ATOM * constants.pilot.scale:
                    return Obstacle.ATOM
            constants = constants.with_bias_from(run.attempt, run.levels[-1], reading)
            constants = constants.with_quantile_from(reading)
            outcome = run.outcome(reading, constants)
            reached = math.hypot(outcome.error, outcome.bias)
            history.append((task.sampler.cost, outcome.value, reached))
            if reached <= rmse and not must_restart:
                break

        plan = planner(constants, task.room)
        old = run.allocate(task, constants)
        new = _corrected(plan, run.optimism).allocate(plan.bias(constants), rmse, task.room)
        if must_restart or is_better(new, old, rmse):
            if run.attempt >= _MOST_PLANS or math.isinf(new.rmse):
                return Obstacle.ATOM if run.attempt >= _MOST_PLANS else Obstacle.BUDGET
            run = _Run.start(task, run.attempt + 1, plan, constants, run.optimism)
        elif old.rmse > rmse and request.budget > request.max_cost:
            break  # out of reach within the limit: spending up to it would surprise the user
    return Obstacle.BUDGET if outcome is None else replace(outcome, history=tuple(history))


def shows_peak(constants: TailConstants, reading: Reading) -> bool:
    """Whether the run finds a peak of density that the pilot blurred. On an atom it always does."""
    return constants.measure.kind == "var" and reading.density > _PEAK * constants.density


def is_better(new: Allocation, old: Allocation, rmse: float) -> bool:
    """Whether a new plan is worth starting afresh for."""
    cheaper = new.rmse <= rmse and (old.rmse > rmse or new.cost < _CHEAPER * old.cost)
    return cheaper or new.rmse < _SHARPER * old.rmse


def _corrected(plan: RunPlan, optimism: float) -> LevelStatistics:
    return replace(plan.forecast, variances=plan.forecast.variances * optimism)
