"""`adaptive-mlmc` for any model: the paper's driver, with its constants set from the pilot."""

import functools
import math
from dataclasses import replace

from mlsa.estimation.classic.allocation import Allocation
from mlsa.estimation.classic.band import Band
from mlsa.estimation.classic.constants import TailConstants
from mlsa.estimation.classic.error_bar import with_band
from mlsa.estimation.classic.piloted import pilot_tail_index, with_pilot
from mlsa.estimation.classic.plan import Prepared
from mlsa.estimation.heavy_tail import with_tail_index
from mlsa.estimation.methods import multilevel
from mlsa.estimation.outcome import Obstacle, Outcome
from mlsa.estimation.task import Task
from mlsa.schemes.inner_rule import InnerRule
from mlsa.schemes.measures import OutsideGrid
from mlsa.schemes.mlmc_driver import Driver, MLMCResult

_START_HITS, _FEWEST_SCENARIOS = 20, 256  # of each of the driver's first two levels
_START_WORK = 45  # times n0: the most that a scenario takes on levels 1 and 2 together
_AMBITION = 0.7  # for a budget alone, aim at this share of the error of plain MLMC
_MOST_ON_ROUGH = 30  # times the forecast: on the step of a gap, the driver would never stop
_WINDOWS = 3  # each seven times as wide as the last


def run(task: Task) -> Outcome:
    return with_pilot(task, _prepare)


def _prepare(task: Task, constants: TailConstants) -> Prepared:
    """The forecast is that of plain MLMC."""
    plain = multilevel.prepare(task, constants, ["mlmc"])
    return replace(plain, run=functools.partial(_drive, task, constants, plain.goal))


def _drive(task: Task, constants: TailConstants, forecast: Allocation) -> Outcome | Obstacle:
    """Inner samples adapt to the pilot's quantile, and the VaR is the root of the one c.d.f."""
    request = task.request
    rmse = request.rmse or _AMBITION * forecast.rmse
    rule, grid = InnerRule(n0=first_samples(constants)), constants.grid
    scenarios = math.ceil(max(_START_HITS / constants.pilot.side, _FEWEST_SCENARIOS))
    start_cost = scenarios * (_START_WORK * rule.n0 + 2 * task.model.outer_cost)
    most = _MOST_ON_ROUGH * max(forecast.cost, start_cost) if constants.roughness else math.inf
    for attempt in range(_WINDOWS):
        if start_cost > task.room or math.isinf(forecast.rmse):
            break
        driver = Driver(
            task.sampler,
            rule,
            request.measure,
            grid,
            task.stream.child(attempt),
            rmse,
            math.sqrt(constants.noise.variance) or constants.scale,
            scenarios,
            budget=min(task.room, most),
        )
        try:
            result = driver.run(first=1)
        except OutsideGrid:
            grid = grid.widened()
        else:
            stuck = Obstacle.GAP if result.warning and driver.budget == most else None
            outcome = replace(_outcome(task, result), obstacle=stuck)
            return _with_doubts(task, constants, driver, outcome)
    return Obstacle.BUDGET


def first_samples(constants: TailConstants) -> int:
    """N0: level 1 is within the bias expansion, and its sample variance has seen a few jumps."""
    noise = constants.noise
    return math.ceil(max(constants.natural_k / 2, 2, noise.jump**2 / (noise.variance or 1) / 2))


def _with_doubts(task: Task, constants: TailConstants, driver: Driver, outcome: Outcome) -> Outcome:
    """The driver knows nothing of rough laws, gaps and heavy tails: add them afterwards."""
    k, tallies = driver.levels[-1].k, [level.main for level in driver.levels]
    bias = max(outcome.bias, constants.rough_bias(k, 0))
    if bias > outcome.bias and outcome.rmse <= task.request.rmse:
        outcome = replace(outcome, obstacle=outcome.obstacle or Obstacle.ROUGH)
    outcome = replace(outcome, bias=math.hypot(bias, constants.grid_error(driver.grid)))
    if constants.measure.needs_quantile:
        band = Band.of(constants.measure, tallies, [1.0] * len(tallies))
        outcome = with_band(outcome, band, constants, k, 0)
    outcome = with_tail_index(outcome, pilot_tail_index(task, constants.pilot))
    return replace(outcome, history=((task.sampler.cost, outcome.value, outcome.rmse),))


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
    return Outcome(task.method, result.value, result.error, result.bias, levels)
