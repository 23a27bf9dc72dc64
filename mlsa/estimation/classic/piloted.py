"""What the methods that start from a pilot share: the pilot, and the way out if no plan holds."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mlsa.estimation.classic.constants import TailConstants
from mlsa.estimation.classic.pilot.bracket import bracket
from mlsa.estimation.classic.pilot.record import HITS, Pilot
from mlsa.estimation.classic.pilot.shape import SmoothPlan, find_rough_law
from mlsa.estimation.classic.pilot.survey import run_pilot
from mlsa.estimation.classic.plan import Prepared
from mlsa.estimation.heavy_tail import TailIndex, extremes, with_tail_index
from mlsa.estimation.outcome import Obstacle, Outcome
from mlsa.estimation.request import least_budget
from mlsa.estimation.task import Task

_PILOT_SHARE = 0.3  # of a budget, at most
_DEVIATION_OVER_JITTER = 3  # jitter then adds a ninth to the inner variance
# Noise on an atom makes every scenario dear; without it, a sharp interval is nearly free.
_NOISY_ATOM_HITS, _NOISELESS_ATOM_HITS = 2 * HITS, 100 * HITS

Preparer = Callable[[Task, TailConstants], Prepared]


def with_pilot(task: Task, prepare: Preparer) -> Outcome:
    """Run the pilot and then the method. If either meets an obstacle, bracket the measure."""
    pilot = run_pilot(task.stage("survey", _PILOT_SHARE * task.request.cap))
    if pilot.obstacle is Obstacle.ATOM and pilot.spread:  # the quantile may lie just beside it
        pilot = larger_pilot(task.stage("second survey"), pilot)
    result = pilot.obstacle or _run(task, pilot, prepare)
    if isinstance(result, Outcome):
        return result
    if pilot.obstacle is not Obstacle.ATOM:
        pilot = larger_pilot(task.stage("last"), replace(pilot, obstacle=result))
    return _bracketed(task, replace(pilot, obstacle=result))


def _run(task: Task, pilot: Pilot, prepare: Preparer) -> Outcome | Obstacle:
    """Plan as for a smooth law, which says how closely to look; plan again if it is rough."""
    request, constants = task.request, TailConstants.of(task.request.measure, pilot)
    prepared = prepare(*off_lattice(task, constants))
    request.check_forecast(task.sampler.cost + prepared.goal.cost)
    if math.isinf(prepared.goal.rmse):
        return Obstacle.BUDGET
    goal, k = prepared.goal, prepared.constants.raw_k(prepared.plan.k)
    smooth = SmoothPlan(constants.whole_tail / goal.rmse, goal.cost, k, prepared.plan.steps)
    rough = find_rough_law(task.stage("shape"), [pilot, *prepared.pilots], smooth)
    if rough:
        constants = TailConstants.of(request.measure, rough.pilot, rough.roughness)
        prepared = prepare(*off_lattice(task.stage("rough"), constants))
        if math.isinf(prepared.goal.cost) and math.isfinite(prepared.goal.rmse):
            return Obstacle.ATOM  # no K brings the bias below the target
        request.check_forecast(task.sampler.cost + prepared.goal.cost)
    result = prepared.run()
    if isinstance(result, Outcome):
        return replace(result, details={**result.details, "rough": rough is not None})
    return result


def off_lattice(task: Task, constants: TailConstants) -> tuple[Task, TailConstants]:
    """A lattice breaks the expansion of the bias in 1/K, and a little normal noise mends it."""
    if not constants.pilot.on_lattice:
        return task, constants
    jitter = math.sqrt(constants.noise.variance) / _DEVIATION_OVER_JITTER
    noise = replace(constants.noise, variance=constants.noise.variance + jitter**2)
    return replace(task, sampler=task.sampler.jittered(jitter)), replace(constants, noise=noise)


def larger_pilot(task: Task, pilot: Pilot) -> Pilot:
    """A new pilot to get past the obstacle of this one, if what is left pays for a larger one."""
    if task.room < pilot.sample.samples.sum() + least_budget(task.model.outer_cost):
        return pilot
    if pilot.obstacle is Obstacle.BUDGET:
        return run_pilot(task)
    half = replace(task, limit=task.sampler.cost + task.room / 2)
    return run_pilot(half, _NOISELESS_ATOM_HITS if pilot.noiseless else _NOISY_ATOM_HITS)


def pilot_tail_index(task: Task, pilot: Pilot) -> TailIndex | None:
    """For an ES whose run has no tail sample of its own."""
    if task.request.measure.kind != "es" or pilot.sample.sign < 0:
        return None
    means = pilot.sample.mean
    return TailIndex.of(extremes(means, np.ones(means.size), pilot.centre, pilot.breadth))


def _bracketed(task: Task, pilot: Pilot) -> Outcome:
    value, low, high = bracket(task.request, pilot)
    error = max(value - low, high - value) / 1.96
    level = {
        "inner_samples": float(pilot.sample.samples.mean()),
        "scenarios": pilot.sample.size,
        "weight": 1.0,
        "cost": 0.0,
        "mean": math.nan,
        "variance": math.nan,
    }
    history = ((task.sampler.cost, value, error),)
    details = {"from_interval": True}  # the bracket holds noise and bias, and cannot part them
    outcome = Outcome(
        task.method, value, error, 0.0, (level,), history, details, (low, high), pilot.obstacle
    )
    # Most hits on an atom are the atom itself, and say nothing of the tail.
    on_atom = pilot.obstacle is Obstacle.ATOM
    return outcome if on_atom else with_tail_index(outcome, pilot_tail_index(task, pilot))
