"""The rounds of fresh samples that correct a good proxy."""

import math
from dataclasses import replace

from mlsa.estimation.methods.proxy import fallen, rounds, shift
from mlsa.estimation.methods.proxy.search import Search
from mlsa.estimation.methods.proxy.shift import Fresh, Misfit
from mlsa.estimation.methods.proxy.sketch import Sketch
from mlsa.estimation.outcome import Outcome, only_level
from mlsa.estimation.regression.pooling import SKETCH
from mlsa.estimation.task import Task

_FEWEST_SAMPLES = 2**13  # in a run with a target, so as to meet inner jumps of 1 in 2,000
_UNSEEN_NOISE = 2**20  # the same, if the model takes inner normals and yet has shown no noise
_NO_NOISE = 0.01  # of the tail's scale; controls that were fitted to rounding add a little
_HOPELESS = 0.8  # of the target: an error that no samples remove leaves too little for the noise
# Times the cost, and the error: noise alone would give 0.35, but few scenarios measure it.
_STALLED = (8, 0.7)


def run_shift(task: Task, sketch: Sketch, trial: Fresh, found: Search) -> tuple[Sketch, Outcome]:
    """It stops early if more samples cannot reach the target, and there is room for another way."""
    batches, history = [trial], []
    for number in range(rounds.MOST_ROUNDS):
        misfit = fallen.misfit_of(batches, sketch)
        spent = sum(task.price(batch.k) * batch.values.size for batch in batches)
        sketch = sketch.moved(misfit.mean)
        value, error, bias = shift.corrected(sketch, misfit)
        bias = math.hypot(bias, found.effect(sketch), found.far_tail.doubt(sketch))
        bias, last = math.hypot(bias, shift.astray(batches, sketch)), batches[-1]
        history.append((task.sampler.cost, value, math.hypot(error, bias)))
        levels = only_level(last.k, sum(batch.values.size for batch in batches), spent, error)
        checks = (last.check,)
        outcome = Outcome("proxy", value, error, bias, levels, tuple(history), checks=checks)
        outcome = rounds.with_heavy_tail(outcome, sketch, last.means, last.masses)

        short = _fewest_samples(task, sketch, trial, misfit) - spent
        is_last = number == rounds.MOST_ROUNDS - 1 or not task.request.rmse
        if number and (is_last or rounds.is_spent(task)):
            break
        if number and short <= 0 and _is_settled(task, sketch, misfit, found, outcome):
            break
        needed = spent * (outcome.rmse / task.request.rmse) ** 2 if task.request.rmse else math.inf
        cost = min(max(rounds.next_cost(task, spent, needed), short + shift.FEWEST), task.room)
        task.on_forecast(task.sampler.cost + cost)
        sketch, fresh = _more(task.stage(number), sketch, misfit, cost)
        if fresh is None:
            break
        batches.append(fresh)
    return sketch, replace(outcome, details={**outcome.details, "misfit": misfit.deviation})


def _fewest_samples(task: Task, sketch: Sketch, trial: Fresh, misfit: Misfit) -> float:
    dim = task.model.inner_dim
    if not dim:
        return 0
    unseen = misfit.inner_variance + trial.removed <= (_NO_NOISE * sketch.scale) ** 2
    return _UNSEEN_NOISE / math.sqrt(dim) if unseen else _FEWEST_SAMPLES


def _is_settled(
    task: Task, sketch: Sketch, misfit: Misfit, found: Search, outcome: Outcome
) -> bool:
    """Whether the target is met, or out of reach."""
    if outcome.rmse <= task.request.rmse or outcome.obstacle:
        return True
    full = not sketch.pool_wanted(task, misfit.inner_variance)
    bias = sketch.unit * math.hypot(shift.expected_bias(sketch, misfit), sketch.disorder_bias)
    lasting = math.hypot(bias, found.effect(sketch), sketch.pool_error * full)
    is_stuck = rounds.has_stalled(outcome.history, *_STALLED)
    return (is_stuck or lasting > _HOPELESS * task.request.rmse) and task.room > task.sampler.cost


def _more(task: Task, sketch: Sketch, misfit: Misfit, cost: float) -> tuple[Sketch, Fresh | None]:
    wanted = sketch.pool_wanted(task, misfit.inner_variance)
    if wanted > 2 * SKETCH:  # half of it first, so that the band is in the right place
        sketch, wanted = sketch.with_pool(task.stage("pool"), wanted // 2), wanted // 2
    count = shift.scenarios_for(sketch, cost, misfit.inner_variance, misfit.seen_overall)
    cost = min(cost, task.room)
    return shift.draw_fresh(task, sketch, count, cost, wanted, misfit.crossing_reach)
