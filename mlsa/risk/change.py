"""`what_if`."""

import math
import time
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

from mlsa.estimation import path_bias
from mlsa.estimation.engine.answers import DIGITS
from mlsa.estimation.engine.goals import Goal
from mlsa.estimation.engine.summary import summarise
from mlsa.estimation.estimate import as_estimate
from mlsa.estimation.learners.regressor import as_learner
from mlsa.estimation.methods.proxy import run_engine
from mlsa.estimation.model_check import check_model
from mlsa.estimation.outcome import Outcome, only_level
from mlsa.estimation.request import Request, least_call_budget
from mlsa.estimation.result import Estimate
from mlsa.estimation.session import Setup, checked_inner
from mlsa.estimation.task import Task
from mlsa.estimation.verdict import Verdict, judge
from mlsa.remote.placement import Placement
from mlsa.risk.contributions import part_fits
from mlsa.risk.local_change import LocalChange, drawn_change, shortfall_slope
from mlsa.risk.pairs import CHANGE, paired, require_comparable
from mlsa.sampling.model import Model
from mlsa.sampling.sampler import checked_model
from mlsa.sampling.streams import Stream


@dataclass(frozen=True)
class _Side:
    """A run that aims at one model's tail. `bias` is what few paths do to a pricer's change."""

    outcome: Outcome
    change: LocalChange
    bias: path_bias.PathBias | None
    cost: float


def what_if(
    base: Model,
    changed: Model,
    measure: str,
    *,
    alpha: float | None = None,
    threshold: float | None = None,
    budget: float,
    seed: int | Stream | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    learner: Any = None,
    inner: str | None = None,
) -> Estimate:
    """The measure of `changed` less that of `base`, with an interval for that difference.

    The two models have the same scenarios, and get the same inner normals or the same seeds. The
    `budget` counts the samples of both. The other arguments are those of `estimate`.
    """
    began = time.perf_counter()
    request = Request.checked(measure, alpha, threshold, None, budget, math.inf)
    require_comparable(checked_model(base), checked_model(changed))
    pairs = paired(base, changed), paired(changed, base)
    each = request.in_units(4)  # there are two runs, and each sample values two models
    each.check_budget(least_call_budget(pairs[0]))
    placement, inner = (
        Placement.checked(workers, executor, None),
        checked_inner(inner, "proxy", base),
    )
    setup = Setup(threads, progress, placement, as_learner(learner), inner)
    stream = setup.stream(seed)
    first, second = (
        setup.run(_run, pair, each, stream.child(name), "proxy")
        for pair, name in zip(pairs, ("base", "changed"), strict=True)
    )
    outcome, cost = _combined(request, first, second), 2 * (first.cost + second.cost)
    rows = int(outcome.details["rows_valued"])
    levels = only_level(cost / rows, rows, cost, outcome.error)
    outcome = replace(outcome, levels=levels, history=((cost, outcome.value, outcome.rmse),))
    return as_estimate(request, outcome, cost, stream, began, True)


def _run(task: Task) -> _Side:
    goal = Goal.of(task.request)
    check_model(task.stage("check"))
    state = run_engine(task, [goal], by_part=True)
    (outcome,), fits = summarise(replace(task, reserve=0.0), state), part_fits(task, state)
    if goal.kind == "es":
        change = shortfall_slope(state, fits)
    else:
        change = drawn_change(state, fits, task.generator("change"))
    bias = None
    if task.reserve:
        level = state.bands[state.setting.levels[0]].place
        bias = path_bias.measured(task.stage("long calls"), level, CHANGE)
    return _Side(outcome, change, bias, task.sampler.cost)


def _combined(request: Request, first: _Side, second: _Side) -> Outcome:
    """The mean of the two runs' views of the change, or the difference of their measures.

    The first is the sharper for a small change, and the second once the tail has moved elsewhere.
    """
    a, b = first.outcome, second.outcome
    apart = Outcome("proxy", b.value - a.value, math.hypot(a.error, b.error), a.bias + b.bias, ())
    up, down = first.change, second.change
    reordering = min(max(up.reordering, down.reordering), 1)
    together = Outcome(
        "proxy",
        (up.value - down.value) / 2,
        max(math.hypot(up.error, down.error) / 2, DIGITS * abs(a.value)),
        math.hypot((up.value + down.value) / 2, reordering * apart.rmse),
        (),
    )
    obstacle, verdicts = a.obstacle or b.obstacle, [judge(request, one) for one in (a, b)]
    outcome = together
    if obstacle or apart.rmse < together.rmse:
        outcome = replace(apart, bounds=_difference(*verdicts), obstacle=obstacle)
    details = {key: x for one in (a, b) for key, x in one.details.items() if key == "tail_index"}
    details["base"] = verdicts[0].value
    details["rows_valued"] = a.details["rows_valued"] + b.details["rows_valued"]
    bias = path_bias.averaged(first.bias, second.bias and second.bias.negated)
    outcome = replace(outcome, details=details)
    return path_bias.applied_without_law(bias, outcome, request.measure.needs_quantile)


def _difference(a: Verdict, b: Verdict) -> tuple[float, float]:
    """The interval of b less a, which are independent."""
    below = math.hypot(b.value - b.interval[0], a.interval[1] - a.value)
    above = math.hypot(b.interval[1] - b.value, a.value - a.interval[0])
    return b.value - a.value - below, b.value - a.value + above
