"""`risk_report`."""

import hashlib
import math
import os
import time
import warnings
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from importlib import metadata
from typing import Any

import numpy as np

import mlsa
from mlsa import checks
from mlsa.estimation.model_check import check_model
from mlsa.estimation.outcome import Outcome
from mlsa.estimation.regression.blas import one_thread
from mlsa.estimation.request import MAX_COST, Request
from mlsa.estimation.rows import run as rows_run
from mlsa.estimation.rows.equal import read_equal, visit_all
from mlsa.estimation.rows.goals import DIGITS, Goal
from mlsa.estimation.rows.outcomes import is_cheap_and_exact, outcomes
from mlsa.estimation.rows.scenario_set import Rows
from mlsa.estimation.rows.valuation import Ledger, least_budget, part_means
from mlsa.estimation.session import Setup
from mlsa.estimation.task import Task
from mlsa.estimation.verdict import judge
from mlsa.remote.dispatch import Placement
from mlsa.risk.contributions import Shortfall, contributions, exact_contributions
from mlsa.risk.distribution import DRAWS, Distribution
from mlsa.risk.result import Contribution, Line, RiskReport
from mlsa.sampling.model import Model
from mlsa.sampling.sampler import checked_model
from mlsa.sampling.streams import Stream

MOST_LEVELS = 20
_PARTS_SHARE = 0.3  # of the cost, for a model with parts


@dataclass(frozen=True)
class _Found:
    """`parts` is as `contributions` gives it."""

    outcomes: list[Outcome]
    parts: np.ndarray
    distribution: Distribution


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
) -> RiskReport:
    """The mean, and the VaR and the ES at each level in `alphas`, from one run.

    A model with `parts` also gets each one's contribution to each ES. `rmse` is a target for every
    measure. The other arguments are those of `estimate`.
    """
    began, levels = time.perf_counter(), _checked_levels(alphas)
    request = Request.checked("es", levels[-1], None, rmse, budget, max_cost)
    shares = 1 + bool(checked_model(model)._parts)
    request.check_budget(least_budget(model) * shares * math.sqrt(len(levels)))
    setup = Setup(threads, progress, Placement.checked(workers, executor, checkpoint))
    goals = [Goal("mean"), *(Goal(kind, alpha) for alpha in levels for kind in ("var", "es"))]
    stream = setup.stream(model, seed)
    with setup.task(model, request, stream, "proxy") as task:
        check_model(task.stage("check"))
        found = (_exactly if is_cheap_and_exact(task) else _by_sampling)(task, goals, levels)
    lines = _ordered([_line(request, *pair) for pair in zip(goals, found.outcomes, strict=True)])
    for warning in dict.fromkeys(line.warning for line in lines if line.warning):
        warnings.warn(warning, RuntimeWarning, stacklevel=2)
    pricing, last = task.sampler.pricing, found.outcomes[-1]
    shared = {key: last.details[key] for key in ("rows_valued", "surprises") if key in last.details}
    return RiskReport(
        lines=lines,
        parts=tuple(
            Contribution(part, alpha, value, value - reach, value + reach)
            for alpha, columns in zip(levels, found.parts.tolist(), strict=False)
            for part, value, reach in zip(model._parts, *columns, strict=True)
        ),
        cost=float(task.sampler.cost),
        seed=stream.seed,
        distribution=found.distribution,
        details=shared | ({"calls": pricing.calls} if pricing else {}),
        checks=last.checks[:-1],
        worst_rows=last.worst,
        recipe=_recipe(model, levels, request, stream),
        seconds=time.perf_counter() - began,
    )


def _checked_levels(alphas: Any) -> list[float]:
    given = alphas if isinstance(alphas, Iterable) and not isinstance(alphas, str) else [alphas]
    levels = sorted({checks.probability("alpha", alpha) for alpha in given})
    if not 1 <= len(levels) <= MOST_LEVELS:
        raise ValueError(f"alphas must hold from 1 to {MOST_LEVELS} levels, not {len(levels)}")
    return levels


def _by_sampling(task: Task, goals: Sequence[Goal], levels: list[float]) -> _Found:
    share = _PARTS_SHARE * bool(task.model._parts)
    finish = rows_run.run(task.stage("measures", (1 - share) * task.room), goals)
    found, parts = outcomes(task, finish, goals), np.empty(0)
    if share:
        pairs = zip(goals, finish.answers, strict=True)
        shortfalls = [Shortfall(g.alpha, one.value, one.rmse) for g, one in pairs if g.kind == "es"]
        allowance = task.sampler.cost * share / (1 - share) if task.request.rmse else math.inf
        parts = contributions(task.stage("parts", allowance), finish, shortfalls)
    with one_thread():
        (draws,) = finish.tables.draw(DRAWS, task.stream.child("law").source(), [True])
    return _Found(found, parts, Distribution.of(draws, finish.tables.masses, levels))


def _exactly(task: Task, goals: Sequence[Goal], levels: list[float]) -> _Found:
    assert task.model._table is not None
    rows, split = Rows.of_table(task.model._table), np.empty(0)
    if task.model._parts:
        every, zeros = np.arange(len(rows)), np.zeros(len(rows))
        parts = part_means(task, rows.scenarios(task.stage("scenarios"), every), 1)
        ledger = Ledger.of_visits(every, zeros + 1, parts.sum(axis=0), zeros, zeros)
    else:
        ledger = visit_all(task, rows, 1)
    found = [read_equal(task, rows, ledger, goal) for goal in goals]
    if task.model._parts:
        pairs = zip(levels, found[1::2], strict=True)
        values = [exact_contributions(parts, rows.weights, a, var.value) for a, var in pairs]
        split = np.stack([values, DIGITS * np.abs(values)], axis=1)
    return _Found(found, split, Distribution.of(ledger.mean[None], rows.weights, levels))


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
    """Every draw of the table is ordered, and so are the values. The ends are widened to be so."""
    for first in (1, 2):
        lows = np.minimum.accumulate([line.low for line in lines[first::2]][::-1])[::-1].tolist()
        highs = np.maximum.accumulate([line.high for line in lines[first::2]]).tolist()
        ends = zip(lines[first::2], lows, highs, strict=True)
        lines[first::2] = [replace(line, low=low, high=high) for line, low, high in ends]
    return tuple(lines)


def _recipe(model: Model, levels: list[float], request: Request, stream: Stream) -> dict[str, str]:
    sizes = {"budget": request.budget, "rmse": request.rmse or math.inf}
    sizes["max_cost"] = math.inf if request.max_cost == MAX_COST else request.max_cost
    given = "".join(f", {name}={size!r}" for name, size in sizes.items() if size < math.inf)
    seed = stream.seed if stream == Stream(stream.seed) else f"mlsa.{stream!r}"
    recipe = {"call": f"mlsa.risk_report(model, alphas={levels}{given}, seed={seed})"}
    recipe["model"] = repr(model)
    if table := model._table:
        digest = hashlib.sha256(table.values.tobytes() + table.weights.tobytes()).hexdigest()[:16]
        recipe["scenarios"] = f"{len(table):,} rows, {len(table.values)} columns; digest {digest}"
    libraries = (f"{name} {metadata.version(name)}" for name in ("numpy", "scipy", "numba"))
    return recipe | {"versions": f"mlsa {mlsa.__version__}, {', '.join(libraries)}"}
