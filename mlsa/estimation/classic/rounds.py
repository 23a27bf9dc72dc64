"""The run: sample in growing rounds, learn from each, and change the plan if another is better."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mlsa.estimation.classic.allocation import Allocation
from mlsa.estimation.classic.constants import TailConstants
from mlsa.estimation.classic.error_bar import quantile_range, with_band
from mlsa.estimation.classic.pilot.record import PLAUSIBLE_ERRORS
from mlsa.estimation.classic.plan import Prepared, RunPlan
from mlsa.estimation.classic.run import Run
from mlsa.estimation.heavy_tail import SURE_HITS, TailIndex, with_tail_index
from mlsa.estimation.outcome import Obstacle, Outcome
from mlsa.estimation.task import Task
from mlsa.schemes.measures import OutsideGrid, Reading

_MOST_PLANS = 12  # a run that changes its plan more often is chasing an atom
# A new plan throws samples away and rests on a forecast, so it must promise clearly more.
_CHEAPER, _SHARPER = 0.8, 0.85
_WIDENING = 3  # of the scale, when the quantile falls outside the window
_PEAK = 2.5  # times the density expected: more than the pilot's error can explain
_ATOM = 1 / 8  # of the pilot's scale: a peak that has narrowed this far will go on narrowing
_COARSE, _ZOOM = 1 / 3, 3  # cells that blur by a third of the error give way to much finer ones
# A run that has met its target but for a gap, or a tail that looks heavy, grows until that is
# settled. A level right on the step of a gap never is, so growth stops once the tail's
# probability is known to 0.5%, and three times as well as the target needs.
_DOUBT_GROWTH, _STEP_NOISE, _STEP_PRECISION = 2, 0.005, 3

Planner = Callable[[TailConstants, float], RunPlan]


@dataclass(frozen=True)
class _Round:
    """The state after a round. There is no `outcome` if the quantile has left the window."""

    run: Run
    constants: TailConstants
    outcome: Outcome | None
    must_restart: bool
    is_last: bool = False


def prepare_rounds(task: Task, constants: TailConstants, planner: Planner) -> Prepared:
    """`planner(constants, room)` gives the best plan for what is known and what is left."""
    plan = planner(constants, task.budget_left)
    goal = plan.allocate(constants, task.request.rmse, task.budget_left)
    return Prepared(
        plan, constants, goal, functools.partial(_sample_in_rounds, task, constants, planner)
    )


def _sample_in_rounds(task: Task, constants: TailConstants, planner: Planner) -> Outcome | Obstacle:
    request, rmse = task.request, task.request.rmse
    plan = planner(constants, task.budget_left)
    if math.isinf(plan.allocate(constants, rmse, task.room).rmse):
        return Obstacle.BUDGET
    run, outcome, history, in_doubt = Run.start(task, 0, plan, constants), None, [], False
    while grown := _next_round(task, run, constants, in_doubt):
        state = _learn(task, grown, constants)
        run, constants = state.run, state.constants
        if constants.scale < _ATOM * constants.pilot.scale and not constants.roughness:
            return Obstacle.ATOM
        if state.outcome:
            outcome = state.outcome
            history.append((task.sampler.cost, outcome.value, outcome.rmse))
            if state.is_last:
                break
            in_doubt = outcome.bounds is not None

        plan = planner(constants, task.room)
        old = run.allocate(task, constants)
        new = plan.forecast.scaled(run.optimism).allocate(plan.bias(constants), rmse, task.room)
        zoom = needs_zoom(run, constants, new)
        if state.must_restart or zoom or is_better(new, old, rmse):
            if run.attempt >= _MOST_PLANS or math.isinf(new.rmse):
                return Obstacle.ATOM if run.attempt >= _MOST_PLANS else Obstacle.BUDGET
            run = Run.start(task, run.attempt + 1, plan, constants, run.optimism)
        elif old.rmse > rmse and request.budget > request.max_cost:
            break  # out of reach within the limit: spending up to it would surprise the user
    return Obstacle.BUDGET if outcome is None else replace(outcome, history=tuple(history))


def _next_round(task: Task, run: Run, constants: TailConstants, in_doubt: bool) -> Run | None:
    goal = run.allocate(task, constants)
    task.on_forecast(task.sampler.cost + goal.cost)
    least = run.statistics.counts * (_DOUBT_GROWTH if in_doubt else 1)
    return run.grown(task, np.maximum(goal.scenarios, least))


def _learn(task: Task, run: Run, constants: TailConstants) -> _Round:
    try:
        reading, band = run.read(constants)
    except OutsideGrid:
        return _Round(run, constants.widened(_WIDENING), None, must_restart=True)
    run, peak = run.measured(reading, constants), shows_peak(constants, reading)
    if peak:
        constants = replace(constants, scale=constants.pilot.side / reading.density)
    constants = constants.with_bias_from(run.attempt, run.levels[-1], reading)
    constants = constants.with_quantile_from(reading)
    outcome, k, steps = run.outcome(reading, constants), run.plan.k, run.plan.steps
    rmse, stuck = task.request.rmse, False
    if band:
        outcome = with_band(outcome, band, constants, k, steps)
        low, high = quantile_range(band, constants, k, steps, PLAUSIBLE_ERRORS)
        constants = replace(constants, plausible=(low - run.grid.cell, high + run.grid.cell))
        if outcome.bounds and outcome.rmse > rmse:
            stuck = is_on_step(band.noise / constants.pilot.side, constants.pilot.scale, rmse)
            outcome = replace(outcome, obstacle=Obstacle.GAP) if stuck else outcome
    outcome = with_tail_index(outcome, tail := run.tail_index)
    is_last = not peak and (stuck or is_settled(outcome, rmse, tail))
    return _Round(run, constants, outcome, peak, is_last)


def is_settled(outcome: Outcome, rmse: float, tail: TailIndex | None) -> bool:
    """Whether the target is met, or the tail is so surely heavy that it cannot be."""
    if outcome.obstacle is Obstacle.HEAVY_TAIL:
        return bool(rmse and tail and tail.hits >= SURE_HITS)
    return outcome.rmse <= rmse


def is_on_step(relative_noise: float, scale: float, rmse: float) -> bool:
    """Whether a c.d.f. this sharp would have settled any gap that the level is not right on."""
    return relative_noise < min(_STEP_NOISE, rmse / scale / _STEP_PRECISION)


def shows_peak(constants: TailConstants, reading: Reading) -> bool:
    """Whether the run finds a peak of density that the pilot blurred. On an atom it always does."""
    unplanned = constants.measure.kind == "var" and constants.roughness is None
    return unplanned and reading.density > _PEAK * constants.density


def is_better(new: Allocation, old: Allocation, rmse: float) -> bool:
    """Whether a new plan is worth starting afresh for."""
    cheaper = new.rmse <= rmse and (old.rmse > rmse or new.cost < _CHEAPER * old.cost)
    return cheaper or new.rmse < _SHARPER * old.rmse


def needs_zoom(run: Run, constants: TailConstants, new: Allocation) -> bool:
    """Whether a window that spanned a gap is now too coarse, and no longer has to."""
    coarse = constants.grid_error(run.grid) > _COARSE * new.rmse
    return coarse and run.grid.cell > _ZOOM * constants.grid.cell
