"""The rounds of a nested correction, which starts afresh if it learns of a better plan."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mlsa.estimation.methods.proxy import rounds
from mlsa.estimation.methods.proxy.nested import BLURS, Nested, read_nested
from mlsa.estimation.methods.proxy.nested_plan import (
    MOST_VALUED,
    Findings,
    NestedPlan,
    aligned,
    plan_nested,
)
from mlsa.estimation.methods.proxy.noise_shape import NoiseShape
from mlsa.estimation.methods.proxy.screening import Screened, screen_scenarios
from mlsa.estimation.methods.proxy.sketch import Sketch
from mlsa.estimation.outcome import Obstacle, Outcome, only_level
from mlsa.estimation.regression.pooling import SKETCH
from mlsa.estimation.regression.sites import with_plain_share
from mlsa.estimation.regression.thinning import Picked
from mlsa.estimation.task import Task

_TRIAL_SHARE = 0.2  # of a plan, after which it is checked
_PLAIN_SHARE = 0.3  # of the pool, from which the surprises must come
_CANDIDATES, _BATCH_NUMBERS = 4, 2**23  # pool scenarios for each one picked; and in memory at once
# Screening's cost is only a forecast. So spare scenarios are picked, and each batch takes only this
# share of those that the money left should pay for.
_SPARE, _FIRST_BATCH, _NEXT_BATCH = 1.3, 0.2, 0.6
_FEWEST_IN_BATCH = 4  # scenarios' worth of k
_FULL = 4  # times the scenarios that a plan may have: a forecast that far off ends the run
_STALLED = (2, 0.95)  # times the cost, and the error: noise alone would give 0.71
_NEW_PLAN = 0.8  # of the old plan's error or cost, that a new one must promise
_MOST_OPTIMISM = 100  # times the forecast variance: beyond it, the first round has only met a gap


def run_nested(task: Task, sketch: Sketch, findings: Findings) -> Outcome | None:
    """None, if no plan is affordable."""
    mixture = with_plain_share(sketch.pooling.mixture, _PLAIN_SHARE)
    sketch = replace(sketch, pooling=replace(sketch.pooling, mixture=mixture))
    request, plan = task.request, plan_nested(task, sketch, findings, task.room)
    outcome, history, parts, spent, optimism = None, [], list[Screened](), 0.0, 1.0
    for number in range(rounds.MOST_ROUNDS):
        needed = plan.scaled(optimism).cost(request.rmse) if request.rmse else math.inf
        if min(task.sampler.cost + needed - spent, request.budget) > request.max_cost:
            break
        task.on_forecast(task.sampler.cost + min(needed - spent, task.room))
        trial = _TRIAL_SHARE * min(needed, task.room)
        cost, began = rounds.next_cost(task, spent, needed) if parts else trial, task.sampler.cost
        sketch, new = _sample(task.stage(number), sketch, plan, findings, cost)
        if not new:
            break
        was_trial, parts, spent = not parts, parts + new, spent + task.sampler.cost - began
        sample = Screened.join(parts)
        found = read_nested(sketch, sample, findings.misfit, findings.search)
        if not request.measure.needs_quantile:  # the bias must be judged at the real probability
            sketch = aligned(sketch, found.value, findings.misfit)
            found = read_nested(sketch, sample, findings.misfit, findings.search)
        shape = NoiseShape.of(sample, plan.screen)
        findings = replace(findings, shape=shape or findings.shape)
        latest = _outcome(sketch, sample, found, findings, plan, spent)
        outcome = outcome if outcome and was_trial and math.isinf(latest.rmse) else latest
        history.append((task.sampler.cost, outcome.value, outcome.rmse))
        settled = latest.rmse <= request.rmse or latest.obstacle is Obstacle.HEAVY_TAIL
        is_full = sample.values.size > _FULL * MOST_VALUED
        is_stuck = bool(request.rmse) and not was_trial and rounds.has_stalled(history, *_STALLED)
        if (
            rounds.is_spent(task)
            or is_full
            or is_stuck
            or (settled and request.rmse and not was_trial)
        ):
            break

        optimism = min(found.error**2 * spent / plan.effort, _MOST_OPTIMISM) if plan.effort else 1
        moved, findings = _learned(sketch, findings, plan, found)
        screen = replace(plan.screen, centre=found.centre, shift=moved.shift)
        old = replace(plan, bias=latest.bias, screen=screen)
        other = plan_nested(task, moved, findings, task.room)
        if is_better(task, other, old, optimism, spent):
            sketch, plan, parts, spent = moved, other, [], 0.0
        else:
            plan = old
    return outcome and replace(outcome, history=tuple(history))


def _outcome(
    sketch: Sketch,
    sample: Screened,
    found: Nested,
    findings: Findings,
    plan: NestedPlan,
    cost: float,
) -> Outcome:
    bias = math.hypot(found.bias, findings.bias(sketch, found.noise, plan.screen.k))
    outcome = Outcome(
        "proxy",
        found.value,
        found.error,
        bias,
        only_level(plan.screen.k, sample.values.size, cost, found.error),
        details={"misfit": math.sqrt(findings.misfit)},
        bounds=found.bounds,
        obstacle=Obstacle.GAP if found.bounds else None,
    )
    finished = ~np.isnan(sample.noise[sample.owners]) & (sample.weights > 0)
    return rounds.with_heavy_tail(outcome, sketch, sample.means[finished], sample.weights[finished])


def _learned(
    sketch: Sketch, findings: Findings, plan: NestedPlan, found: Nested
) -> tuple[Sketch, Findings]:
    blur = sketch.blurred(findings.misfit).unit * math.sqrt(BLURS[0] * found.noise)
    findings = replace(
        findings,
        inner_variance=found.noise * plan.screen.k or findings.inner_variance,
        roughness=max(findings.roughness, found.bias / blur if blur else 0),
    )
    if sketch.request.measure.needs_quantile:
        sketch = sketch.moved(plan.screen.shift + found.centre - plan.screen.centre)
    return sketch, findings


def is_better(task: Task, new: NestedPlan, old: NestedPlan, optimism: float, spent: float) -> bool:
    """Whether a new plan is worth starting afresh for. Both forecasts have the same `optimism`."""
    new, old = new.scaled(optimism), old.scaled(optimism)
    rmse = task.request.rmse
    if rmse and new.cost(rmse) <= task.room:
        return new.cost(rmse) < _NEW_PLAN * (old.cost(rmse) - spent)
    return new.rmse(task.room) < _NEW_PLAN * old.rmse(spent + task.room)


def _sample(
    task: Task, sketch: Sketch, plan: NestedPlan, findings: Findings, cost: float
) -> tuple[Sketch, list[Screened]]:
    """Spend about `cost`, on as many scenarios at a time as fit in memory."""
    parts, began = list[Screened](), task.sampler.cost
    least = max(rounds.LEFTOVER * cost, _FEWEST_IN_BATCH * task.price(plan.screen.k))

    def affordable() -> int:
        """Scenarios, at the price of those so far."""
        spent, count = task.sampler.cost - began, sum(part.values.size for part in parts)
        left = min(cost - spent, task.room)
        return math.ceil(left * (count / spent if count else plan.density)) if left > least else 0

    def batches(stage: Task, picked: Picked) -> Iterator[Picked]:
        count, first = picked.values.size, 0
        order = np.argsort(stage.stream.child("order").source().uniforms(count), kind="stable")
        while first < count and affordable():
            size = math.ceil(affordable() * (_NEXT_BATCH if parts else _FIRST_BATCH))
            some, first = picked[order[first : first + size]], first + size
            yield replace(some, masses=some.masses * count / some.values.size)

    for stage in map(task.stage, itertools.count()):
        most = min(
            _BATCH_NUMBERS / sketch.pooling.width, task.room / 3 / task.price(plan.screen.first)
        )
        left = _FULL * MOST_VALUED - sum(part.values.size for part in parts)
        count = int(min(_SPARE * affordable(), most, left + 1))
        wanted = sketch.pool_wanted(stage, plan.effort / sketch.blurred(findings.misfit).unit ** 2)
        paid = stage.stage("", min(cost, task.room) / 3)
        wanted = max(_CANDIDATES * count, SKETCH, wanted)
        candidates = min(wanted, sketch.pooling.largest(paid, math.inf))
        if min(count, candidates) < _FEWEST_IN_BATCH:
            break
        pool, picked = sketch.pooling.pick(stage, sketch.pool, candidates, plan.priority, count)
        sketch = replace(sketch, pool=pool)
        for some in batches(stage, picked):
            part = screen_scenarios(stage.stage(len(parts)), sketch.proxy, some, plan.screen)
            if part is None:
                return sketch, parts
            parts.append(part)
    return sketch, parts
