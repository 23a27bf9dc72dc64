"""What the methods that start from a pilot share: the pilot, and the way out if no plan holds."""

import math
from collections.abc import Callable
from dataclasses import replace

from mlsa.estimation.constants import TailConstants
from mlsa.estimation.outcome import Obstacle, Outcome
from mlsa.estimation.pilot.bracket import bracket
from mlsa.estimation.pilot.record import HITS, Pilot
from mlsa.estimation.pilot.survey import run_pilot
from mlsa.estimation.request import least_budget
from mlsa.estimation.task import Task

_PILOT_SHARE = 0.3  # of a budget, at most
_DEVIATION_OVER_JITTER = 3  # jitter then adds a ninth to the inner variance
# Noise on an atom makes every scenario dear; without it, a sharp interval is nearly free.
_NOISY_ATOM_HITS, _NOISELESS_ATOM_HITS = 2 * HITS, 100 * HITS

Solver = Callable[[Task, TailConstants], Outcome | Obstacle]


def with_pilot(task: Task, solve: Solver) -> Outcome:
    """Run the pilot and then `solve`. If either meets an obstacle, bracket the measure instead."""
    pilot = run_pilot(task.stage("survey", _PILOT_SHARE * task.request.cap))
    if pilot.obstacle is Obstacle.ATOM and pilot.spread:  # the quantile may lie just beside it
        pilot = larger_pilot(task.stage("second survey"), pilot)
    result = pilot.obstacle or solve(*off_lattice(task, pilot))
    if isinstance(result, Outcome):
        return result
    if pilot.obstacle is not Obstacle.ATOM:
        pilot = larger_pilot(task.stage("last"), replace(pilot, obstacle=result))
    return _bracketed(task, replace(pilot, obstacle=result))


def off_lattice(task: Task, pilot: Pilot) -> tuple[Task, TailConstants]:
    """A lattice breaks the expansion of the bias in 1/K, and a little normal noise mends it."""
    constants = TailConstants.of(task.request.measure, pilot)
    if not pilot.on_lattice:
        return task, constants
    jitter = math.sqrt(pilot.noise.variance) / _DEVIATION_OVER_JITTER
    noise = replace(pilot.noise, variance=pilot.noise.variance + jitter**2)
    return replace(task, sampler=task.sampler.jittered(jitter)), replace(constants, noise=noise)


def larger_pilot(task: Task, pilot: Pilot) -> Pilot:
    """A new pilot to get past the obstacle of this one, if what is left pays for a larger one."""
    if task.room < pilot.sample.samples.sum() + least_budget(task.model.outer_cost):
        return pilot
    if pilot.obstacle is Obstacle.BUDGET:
        return run_pilot(task)
    half = replace(task, limit=task.sampler.cost + task.room / 2)
    return run_pilot(half, _NOISELESS_ATOM_HITS if pilot.noiseless else _NOISY_ATOM_HITS)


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
    return Outcome(
        task.method, value, error, 0.0, (level,), history, {}, (low, high), pilot.obstacle
    )
