"""The pilot of method `tail`: it learns a mixture, tries it, and keeps the ingredients that pay."""

import math
from dataclasses import replace

from mlsa.estimation.classic.allocation import Allocation
from mlsa.estimation.classic.constants import TailConstants
from mlsa.estimation.classic.pilot.record import HITS, Pilot
from mlsa.estimation.classic.pilot.survey import run_pilot
from mlsa.estimation.methods.tail import controls
from mlsa.estimation.methods.tail.evidence import Evidence, plain_mixture, shifted_mixture
from mlsa.estimation.methods.tail.level import TailSampling
from mlsa.estimation.methods.tail.plan import TailPilot, best_plan, lowest_k
from mlsa.estimation.methods.tail.trial import forecast, run_trial
from mlsa.estimation.task import Task

_COMMONEST_TAIL, _FEWEST_HITS = 0.4, 10  # beyond these, there is no rare tail to shift to

# A part that holds 1 / hits of the tail may stay unseen: make that two thirds of the error.
_HITS_PER_ERROR, _MOST_HITS = 1.5, 3000
_SEARCH_SHARE = 0.1  # of the room, as forecast; the search may take twice that
_GAIN = 10  # the factor by which `tail` is taken to beat the error of a plain scheme

_FIRST_TRIAL, _SMALLEST_TRIAL, _LARGEST_TRIAL = 512, 64, 2**13  # scenarios
_TRIAL_GROWTH, _TRIAL_NORMALS = 8, 2**20  # at most, per trial
_MOST_TRIALS, _FEW_DIMENSIONS = 4, 4  # in fewer dimensions, two trials learn all there is
_TRIAL_SHARE = 0.05  # of the run's forecast cost
_HOPELESS = 100  # times max_cost: no better fit will bring a forecast down from there


def least_cost(task: Task, constants: TailConstants) -> float:
    """Of this pilot: its first trial, and a fit of the controls."""
    k = lowest_k(constants, constants.pilot.plain_variance)
    return _FIRST_TRIAL * task.price(k) + controls.SCENARIOS * task.price(controls.DEPTH)


def run_tail_pilot(
    task: Task, constants: TailConstants, plain: Allocation
) -> tuple[TailPilot, tuple[Pilot, ...]]:
    """Also gives any further plain pilot. `plain` is where the papers' best would get to."""
    request = task.request
    further: tuple[Pilot, ...] = ()
    if min(plain.cost, request.budget) > request.max_cost and not constants.roughness:
        # Refuse before the longer search.
        quick = _learn(task.stage("quick"), constants, Evidence.of(constants))
        request.check_forecast(_run_cost(task, quick, math.inf))
    hits = further_hits(task, constants, plain)
    if can_shift(task, constants.pilot) and hits > HITS / 2 and not constants.roughness:
        pilot = run_pilot(task.stage("survey", 2 * _SEARCH_SHARE * task.room), hits)
        usable = not pilot.obstacle and pilot.sample.sign == constants.pilot.sample.sign
        further = (pilot,) * usable
    return _learn(task, constants, Evidence.of(constants, *further)), further


def can_shift(task: Task, pilot: Pilot) -> bool:
    """Importance sampling needs a rare upper tail, and some scenarios in it."""
    rare = pilot.tail < _COMMONEST_TAIL and pilot.hits >= _FEWEST_HITS
    return rare and "importance" not in task.left_out


def further_hits(task: Task, constants: TailConstants, plain: Allocation) -> float:
    """How many more tail scenarios to search for, so that what stays unseen cannot matter."""
    pilot, rmse = constants.pilot, task.request.rmse
    if plain.rmse > rmse:
        rmse = max(rmse, plain.rmse / _GAIN)
    wanted = min(_HITS_PER_ERROR * constants.whole_tail / rmse, _MOST_HITS) - pilot.hits
    price = task.sampler.cost / max(pilot.hits, 1)
    return min(wanted, _SEARCH_SHARE * task.room / price)


def _learn(task: Task, constants: TailConstants, evidence: Evidence) -> TailPilot:
    """Fit and try; then again on a larger scale, while that costs little beside the run."""
    size = _FIRST_TRIAL
    for attempt in range(_MOST_TRIALS):
        pilot, evidence = _fit_and_try(task, attempt, constants, evidence, size)
        if attempt and task.model.outer_dim < _FEW_DIMENSIONS:
            break
        k = lowest_k(pilot.constants, pilot.plain_variance)
        size = next_trial_size(task, size, k, _run_cost(task, pilot, task.budget_left))
        if not size:
            break
    return pilot


def next_trial_size(task: Task, size: int, k: int, run_cost: float) -> int:
    """A power of 2, or 0 if a further trial would not pay."""
    price = task.price(k)
    fit = controls.SCENARIOS * (price + controls.DEPTH)
    affordable = (_TRIAL_SHARE * min(run_cost, task.room) - fit) / price
    if affordable < _FIRST_TRIAL or run_cost > _HOPELESS * task.request.max_cost:
        return 0
    most = min(_TRIAL_GROWTH * size, _TRIAL_NORMALS / task.model.outer_dim, _LARGEST_TRIAL)
    return max(2 ** int(math.log2(min(affordable, most))), _FIRST_TRIAL)


def _fit_and_try(
    task: Task, attempt: int, constants: TailConstants, evidence: Evidence, size: int
) -> tuple[TailPilot, Evidence]:
    if can_shift(task, constants.pilot):
        mixture, unseen = shifted_mixture(evidence, constants)
    else:
        mixture, unseen = plain_mixture(evidence), 0.0
    fit = controls.useful_controls(task.stage(f"controls{attempt}"), constants, mixture)
    constants = replace(constants, noise=fit.noise)
    k = lowest_k(constants, fit.plain_variance)
    while size > _SMALLEST_TRIAL and size * task.price(k) > task.room / 2:
        size //= 2
    sampling = TailSampling(mixture, k, size, fit.controls)
    trial = run_trial(task.stage(f"trial{attempt}"), constants, sampling)
    if fit.controls:
        measured = float(trial.variances[trial.near].mean()) * k / (k - 1)
        constants = replace(constants, noise=replace(constants.noise, variance=measured))
    seen = forecast(trial, constants, unseen, stratified="strata" not in task.left_out)
    pilot = TailPilot(sampling, constants, fit.plain_variance, seen)
    return pilot, evidence.with_trial(trial, mixture, constants.pilot.sample.sign)


def _run_cost(task: Task, pilot: TailPilot, room: float) -> float:
    plan = best_plan(task, pilot, pilot.constants, room)
    return plan.allocate(pilot.constants, task.request.rmse, room).cost
