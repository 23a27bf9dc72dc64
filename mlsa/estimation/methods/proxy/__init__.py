"""`proxy`: fit a function of the scenario, read it on a pool, and correct it on fresh samples.

train → look for atoms → try the fit at the quantile → search for surprises → correct it
"""

import math
from collections.abc import Callable
from dataclasses import replace

from mlsa.estimation.methods import tail
from mlsa.estimation.methods.proxy import shift
from mlsa.estimation.methods.proxy.aim import sharpened
from mlsa.estimation.methods.proxy.fit import flexible_fit
from mlsa.estimation.methods.proxy.nested_plan import Findings, plan_nested, recentred
from mlsa.estimation.methods.proxy.nested_run import run_nested
from mlsa.estimation.methods.proxy.search import Search, find_surprises
from mlsa.estimation.methods.proxy.shift import Fresh, Misfit
from mlsa.estimation.methods.proxy.shift_run import run_shift
from mlsa.estimation.methods.proxy.sketch import Sketch
from mlsa.estimation.methods.proxy.ties import find_ties
from mlsa.estimation.methods.proxy.training import train
from mlsa.estimation.outcome import Obstacle, Outcome
from mlsa.estimation.regression.sites import Sites
from mlsa.estimation.task import Task
from mlsa.estimation.verdict import reach

_FEWEST_SCENARIOS = 250  # that the budget must pay for, or no stage has enough
# Shares of the run's cost. A trial counts toward a good proxy's correction, and is otherwise lost.
_TRIAL_SHARE, _TIE_SHARE = 0.06, 0.015
_LEAST_STAGE = 1024  # samples for either of the two, within a trial's share of the budget
_BIAS_SHARE = 0.7  # of the error: below it, no nested plan can do better
_NESTED_PROMISE = 0.7  # of a shift's error: a plan's forecast leaves out the pool and the edges
_LACKING = 3  # times the mean variance of the fit, whose noise is twice that in the tail
_USELESS = 0.8  # of the tail's breadth: with such a misfit, `tail` aims its scenarios as well
# What `tail` needs: samples for each scenario in the tail, in units of (noise / scale)**2, and the
# fewest such units.
_TAIL_SAMPLES, _LEAST_NOISE = 600, 4
_PLENTY = 10  # times the cost so far: with so much left, a new start loses little


def run(task: Task) -> Outcome:
    return run_or_else(task, tail.run)


def run_or_else(task: Task, other: Callable[[Task], Outcome]) -> Outcome:
    """`other` takes over if a proxy is of no use, or cannot reach the target."""
    outcome = _attempt(task)
    if outcome is None:
        return other(task.stage("other"))
    falls_short = outcome.rmse > task.request.rmse > 0
    if falls_short and outcome.obstacle is not Obstacle.HEAVY_TAIL and _has_plenty(task):
        return min(other(task.stage("other")), outcome, key=lambda one: one.rmse)
    return outcome


def _has_plenty(task: Task) -> bool:
    return task.room > _PLENTY * task.sampler.cost


def tail_is_affordable(task: Task, sketch: Sketch, trial: Fresh) -> bool:
    misfit = Misfit.usual(trial, sketch)
    k = misfit.inner_variance / (sketch.scale**2 + max(misfit.variance, 0) / 4)
    return task.room > _TAIL_SAMPLES * task.price(max(k, _LEAST_NOISE)) / sketch.side


def is_useless(sketch: Sketch, trial: Fresh) -> bool:
    """Whether the loss scatters about the proxy, or lies off it, by about the tail's breadth."""
    misfit = Misfit.usual(trial, sketch)
    return max(math.sqrt(misfit.seen), misfit.seen_mean) > _USELESS * sketch.breadth


def _attempt(task: Task) -> Outcome | None:
    if task.room < _FEWEST_SCENARIOS * task.price(1):
        return None
    if not task.request.rmse:
        task.on_forecast(task.request.cap)
    sites, sketch = train(task.stage("fit"))
    if not sketch.is_usable:
        return None
    kind = task.request.measure.kind
    ties = find_ties(task.stage("ties", _allowance(task, sketch, _TIE_SHARE)), sketch)
    if (ties.is_large or (ties.mass and kind == "exceedance")) and _has_plenty(task):
        return None

    sketch, trial = _tried(task.stage("trial"), sketch)
    if trial is None:
        return None
    if lacks_terms(task, sketch, trial):
        sketch, trial = _more_flexible(task.stage("flexible"), sites, sketch, trial)
    if is_useless(sketch, trial) and tail_is_affordable(task, sketch, trial):
        return None

    sketch = sharpened(task.stage("aim"), sketch, trial)
    found = find_surprises(task.stage("search"), sketch, sites)
    outcome = _corrected(task, sketch, trial, found, ties.mass)
    if outcome is None:
        return None
    has_gap = sketch.proxy.smooth.largest_jump > sketch.scale and found.edges.excess > 0
    details = {
        "rough": bool(ties.mass or has_gap),
        "controls": sketch.proxy.controls is not None,
        "surprises": found.values.size,
        "smallest_part": found.smallest_part,
    }
    flagged = Obstacle.ATOM if ties.is_large and kind != "es" else None
    if math.isinf(outcome.rmse):
        flagged = Obstacle.BUDGET
    bias = max(outcome.bias, sketch.beside_peak(outcome.details["misfit"]))
    return replace(
        outcome,
        # No samples tell on which side of a threshold an atom lies that is right on it.
        bias=math.hypot(bias, ties.mass * (kind == "exceedance")),
        details={**outcome.details, **details},
        obstacle=flagged or outcome.obstacle,
        checks=found.checks + (outcome.checks or (trial.check,)),
    )


def _tried(task: Task, sketch: Sketch) -> tuple[Sketch, Fresh | None]:
    cost = _allowance(task, sketch, _TRIAL_SHARE)
    count = shift.scenarios_for(sketch, cost, sketch.scatter, 0)
    return shift.draw_fresh(task, sketch, count, cost, 0)


def lacks_terms(task: Task, sketch: Sketch, trial: Fresh) -> bool:
    """Whether the misfit matters, and is more than the noise of the fit explains."""
    misfit = Misfit.usual(trial, sketch)
    matters = shift.expected_bias(sketch, misfit) > _BIAS_SHARE * sketch.accuracy(
        misfit.inner_variance
    )
    return task.model.outer_dim > 1 and matters and misfit.seen > _LACKING * sketch.fit_variance


def _more_flexible(task: Task, sites: Sites, sketch: Sketch, trial: Fresh) -> tuple[Sketch, Fresh]:
    """The flexible proxy with a trial of its own, if that shows it to be the closer one."""
    proxy = flexible_fit(sites, sketch.proxy, sketch.centre)
    if proxy is None:
        return sketch, trial
    new = Sketch.draw(task.stage("sketch"), proxy, sketch.pooling, sketch.samples)
    new, again = _tried(task.stage("trial"), new) if new.is_usable else (new, None)
    if again is None:
        return sketch, trial
    pairs = (new, again), (sketch, trial)
    return min(pairs, key=lambda pair: Misfit.usual(pair[1], pair[0]).overall)


def _allowance(task: Task, sketch: Sketch, share: float) -> float:
    least = min(_LEAST_STAGE * task.price(1), _TRIAL_SHARE * task.request.cap)
    return max(share * sketch.run_cost(sketch.scatter), least)


def _corrected(
    task: Task, sketch: Sketch, trial: Fresh, found: Search, atom: float
) -> Outcome | None:
    """By a shift if that will do, and otherwise by nested samples."""
    findings, outcome = Findings.of(sketch, trial, found, atom), None
    if not needs_nesting(task, sketch, trial, findings):
        sketch, outcome = run_shift(task.stage("shift"), sketch, trial, found)
        outcome = replace(outcome, details={**outcome.details, "nested": False})
        falls_short = outcome.rmse > task.request.rmse > 0 and not outcome.obstacle
        if not falls_short or task.room <= task.sampler.cost:
            return outcome
        findings = replace(findings, misfit=max(findings.misfit, outcome.details["misfit"] ** 2))
    # `tail` measures the bias from atoms. An ES has so little that a bound on it costs less.
    if atom and task.request.measure.kind != "es" and tail_is_affordable(task, sketch, trial):
        return outcome
    nested = run_nested(task.stage("nested"), recentred(sketch, trial, found), findings)
    if nested is None or (outcome and _is_confirmed(outcome, nested)):
        return outcome
    return replace(nested, details={**nested.details, "nested": True})


def _is_confirmed(shifted: Outcome, nested: Outcome) -> bool:
    """Whether the shift is the sharper of the two, and lies in the other's interval."""
    apart = abs(shifted.value - nested.value)
    return shifted.rmse < nested.rmse and apart <= reach(nested.error, nested.bias)


def needs_nesting(task: Task, sketch: Sketch, trial: Fresh, findings: Findings) -> bool:
    """Whether a shift would leave a bias that matters, and a nested plan promises less."""
    misfit, found = Misfit.of(trial, sketch), findings.search
    error = sketch.unit * sketch.accuracy(misfit.inner_variance)
    bias = math.hypot(sketch.unit * shift.expected_bias(sketch, misfit), found.effect(sketch))
    if bias <= _BIAS_SHARE * error:
        return False
    plan = plan_nested(task, recentred(sketch, trial, found), findings, task.room)
    return plan.rmse(task.room) < _NESTED_PROMISE * math.hypot(bias, error)
