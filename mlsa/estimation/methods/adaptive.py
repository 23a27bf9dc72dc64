"""`adaptive-mlmc` for any model: the paper's driver, with its constants set from the pilot."""

import math

from mlsa.estimation.constants import TailConstants
from mlsa.estimation.methods.multilevel import best_plan
from mlsa.estimation.outcome import Obstacle, Outcome
from mlsa.estimation.piloted import with_pilot
from mlsa.estimation.task import Task
from mlsa.schemes.inner_rule import InnerRule
from mlsa.schemes.measures import OutsideGrid
from mlsa.schemes.mlmc_driver import Driver, MLMCResult

_START_HITS, _FEWEST_SCENARIOS = 20, 256  # of each of the driver's first two levels
_START_WORK = 45  # times n0: the most that a scenario takes on levels 1 and 2 together
_AMBITION = 0.7  # for a budget alone, aim at this share of the error of plain MLMC
_WINDOWS = 3  # each seven times as wide as the last


def run(task: Task) -> Outcome:
    return with_pilot(task, _solve)


def _solve(task: Task, constants: TailConstants) -> Outcome | Obstacle:
    """Inner samples adapt to the pilot's quantile, and the VaR is the root of the one c.d.f."""
    request, room = task.request, task.budget_left
    forecast = best_plan(task, constants, room, ["mlmc"]).allocate(constants, request.rmse, room)
    request.check_forecast(task.sampler.cost + forecast.cost)
    rule, grid = InnerRule(n0=first_samples(constants)), constants.grid
    scenarios = math.ceil(max(_START_HITS / constants.pilot.side, _FEWEST_SCENARIOS))
    start_cost = scenarios * (_START_WORK * rule.n0 + 2 * task.model.outer_cost)
    for attempt in range(_WINDOWS):
        if start_cost > task.room or math.isinf(forecast.rmse):
            break
        driver = Driver(
            task.sampler,
            rule,
            request.measure,
            grid,
            task.stream.child(attempt),
            request.rmse or _AMBITION * forecast.rmse,
            math.sqrt(constants.noise.variance) or constants.scale,
            scenarios,
            budget=task.room,
        )
        try:
            return _outcome(task, driver.run(first=1))
        except OutsideGrid:
            grid = grid.widened()
    return Obstacle.BUDGET


def first_samples(constants: TailConstants) -> int:
    """N0: level 1 is within the bias expansion, and its sample variance has seen a few jumps."""
    noise = constants.noise
    return math.ceil(max(constants.natural_k / 2, 2, noise.jump**2 / (noise.variance or 1) / 2))


def _outcome(task: Task, result: MLMCResult) -> Outcome:
    levels = tuple(
        {
            "inner_samples": level.work - task.model.outer_cost,
            "scenarios": level.scenarios,
            "weight": 1.0,
            "cost": level.work * level.scenarios,
            "mean": level.mean if index else math.nan,
            "variance": level.variance,
            "kurtosis": level.kurtosis,
            "consistency": level.consistency,
        }
        for index, level in enumerate(result.levels)
    )
    history = ((task.sampler.cost, result.value, math.hypot(result.error, result.bias)),)
    return Outcome(task.method, result.value, result.error, result.bias, levels, history)
