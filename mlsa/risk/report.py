"""`risk_report`."""

import hashlib
import math
import os
import time
import warnings
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from importlib import metadata
from typing import Any

import numpy as np

import mlsa
from mlsa import checks
from mlsa.estimation.engine.goals import Goal, Level
from mlsa.estimation.engine.state import State
from mlsa.estimation.engine.summary import summarise
from mlsa.estimation.learners.regressor import as_learner
from mlsa.estimation.methods.proxy import run_engine
from mlsa.estimation.model_check import check_model
from mlsa.estimation.outcome import Outcome
from mlsa.estimation.request import MAX_COST, Request, least_call_budget
from mlsa.estimation.session import Setup, checked_inner
from mlsa.estimation.task import Task
from mlsa.estimation.verdict import judge
from mlsa.remote.placement import Placement
from mlsa.risk.contributions import contributions, part_fits
from mlsa.risk.distribution import distribution
from mlsa.risk.result import Contribution, Line, RiskReport
from mlsa.sampling.model import Model
from mlsa.sampling.sampler import checked_model
from mlsa.sampling.streams import Stream

MOST_LEVELS = 20


def risk_report(
    model: Model,
    alphas: Iterable[float] | float,
    *,
    budget: float | None = None,
    rmse: float | None = None,
    seed: int | Stream | None = None,
    threads: int | None = None,
    max_cost: float = MAX_COST,
    progress: bool | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    learner: Any = None,
    inner: str | None = None,
) -> RiskReport:
    """The mean, and the VaR and the ES at each level in `alphas`, from one run.

    A model with `parts` also gets each one's contribution to each ES. `rmse` is a target for every
    measure. The other arguments are those of `estimate`.
    """
    began, levels = time.perf_counter(), _checked_levels(alphas)
    request = Request.checked("es", levels[-1], None, rmse, budget, max_cost)
    request.check_budget(least_call_budget(checked_model(model)) * math.sqrt(len(levels)))
    placement = Placement.checked(workers, executor, checkpoint)
    inner = checked_inner(inner, "proxy", model)
    setup = Setup(threads, progress, placement, as_learner(learner), inner)
    goals = [Goal("mean"), *(Goal(kind, alpha) for alpha in levels for kind in ("var", "es"))]
    stream = setup.stream(seed)

    def work(task: Task) -> tuple[Task, State, list[Outcome]]:
        check_model(task.stage("check"))
        state = run_engine(task, goals, by_part=bool(model._parts))
        return task, state, summarise(task, state)

    task, state, outcomes = setup.run(work, model, request, stream, "proxy")
    lines = _ordered([_line(request, *pair) for pair in zip(goals, outcomes, strict=True)])
    parts = tuple(_contributions(task.stage("parts"), state, lines)) if model._parts else ()
    for warning in dict.fromkeys(line.warning for line in lines if line.warning):
        warnings.warn(warning, RuntimeWarning, stacklevel=2)
    pricing, last = task.sampler.pricing, outcomes[-1]
    shared = {key: last.details[key] for key in ("rows_valued", "surprises") if key in last.details}
    return RiskReport(
        lines=lines,
        parts=parts,
        cost=float(task.sampler.cost),
        seed=stream.seed,
        distribution=distribution(state, levels, task.generator("distribution")),
        details=shared | ({"calls": pricing.calls} if pricing else {}),
        checks=last.checks[:-1],
        worst_rows=last.worst,
        recipe=_recipe(model, levels, request, stream, {"learner": learner, "inner": inner}),
        seconds=time.perf_counter() - began,
    )


def _checked_levels(alphas: Any) -> list[float]:
    given = alphas if isinstance(alphas, Iterable) and not isinstance(alphas, str) else [alphas]
    levels = sorted({checks.probability("alpha", alpha) for alpha in given})
    if not 1 <= len(levels) <= MOST_LEVELS:
        raise ValueError(f"alphas must hold from 1 to {MOST_LEVELS} levels, not {len(levels)}")
    return levels


def _contributions(task: Task, state: State, lines: Sequence[Line]) -> Iterator[Contribution]:
    fits = part_fits(task, state)
    for line in (line for line in lines if line.measure == "es"):
        split = contributions(state, fits, Level(line.alpha), line.value)
        columns = (task.model._parts, split.values.tolist(), split.reaches.tolist())
        for part, value, reach in zip(*columns, strict=True):
            if line.warning:  # the cause may lie in any part
                reach = max(reach, line.high - line.value, line.value - line.low)
            yield Contribution(part, line.alpha or math.nan, value, value - reach, value + reach)


def _line(request: Request, goal: Goal, outcome: Outcome) -> Line:
    verdict, details = judge(request, outcome), outcome.details
    return Line(
        goal.kind,
        goal.alpha if goal.has_quantile else None,
        verdict.value,
        *verdict.interval,
        verdict.rmse,
        verdict.warning,
        *(details.get(name) for name in ("table_error", "misfit", "smallest_part")),
    )


def _ordered(lines: list[Line]) -> tuple[Line, ...]:
    """The true VaRs and ESs rise with the level, and no ES is below its VaR.

    Estimates at close levels may cross by chance. They are sorted, and the intervals only widen.
    """
    values, lows, highs = (
        np.reshape([getattr(line, name) for line in lines[1:]], (-1, 2))
        for name in ("value", "low", "high")
    )
    values = np.sort(np.sort(values, axis=0), axis=1)
    lows = np.minimum.accumulate(np.minimum(lows, values)[::-1])[::-1]
    highs = np.maximum.accumulate(np.maximum(highs, values))
    columns = zip(lines[1:], *(one.ravel().tolist() for one in (values, lows, highs)), strict=True)
    return (lines[0], *(replace(line, value=x, low=a, high=b) for line, x, a, b in columns))


def _recipe(
    model: Model, levels: list[float], request: Request, stream: Stream, options: dict[str, Any]
) -> dict[str, str]:
    sizes = {"budget": request.budget, "rmse": request.rmse or math.inf}
    sizes["max_cost"] = math.inf if request.max_cost == MAX_COST else request.max_cost
    given = "".join(f", {name}={size!r}" for name, size in sizes.items() if size < math.inf)
    given += "".join(f", {name}={one!r}" for name, one in options.items() if one is not None)
    seed = stream.seed if stream == Stream(stream.seed) else f"mlsa.{stream!r}"
    recipe = {"call": f"mlsa.risk_report(model, alphas={levels}{given}, seed={seed})"}
    recipe["model"] = repr(model)
    if table := model._table:
        digest = hashlib.sha256(table.values.tobytes() + table.weights.tobytes()).hexdigest()[:16]
        recipe["scenarios"] = f"{len(table):,} rows, {len(table.values)} columns; digest {digest}"
    libraries = (f"{name} {metadata.version(name)}" for name in ("numpy", "scipy", "numba"))
    return recipe | {"versions": f"mlsa {mlsa.__version__}, {', '.join(libraries)}"}
