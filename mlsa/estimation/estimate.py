"""The front door: check the request and the model, run the method, and give the verdict."""

import math
import os
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from mlsa.estimation.learners.regressor import as_learner
from mlsa.estimation.methods import METHODS, RIVALS, Method, find_method
from mlsa.estimation.model_check import check_model
from mlsa.estimation.outcome import Obstacle, Outcome
from mlsa.estimation.path_bias import with_path_bias
from mlsa.estimation.request import MAX_COST, Request, least_budget, least_call_budget
from mlsa.estimation.result import Estimate
from mlsa.estimation.session import Setup, checked_inner
from mlsa.estimation.task import Task
from mlsa.estimation.verdict import judge
from mlsa.remote.placement import Placement
from mlsa.sampling.model import Model, exact_model
from mlsa.sampling.pricer import bundle_of
from mlsa.sampling.sampler import Sampler, checked_model
from mlsa.sampling.streams import Stream


def estimate(
    model: Model,
    measure: str,
    *,
    alpha: float | None = None,
    threshold: float | None = None,
    rmse: float | None = None,
    budget: float | None = None,
    method: str | Callable[..., Any] = "auto",
    seed: int | Stream | None = None,
    threads: int | None = None,
    max_cost: float = MAX_COST,
    progress: bool | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    learner: Any = None,
    inner: str | None = None,
) -> Estimate:
    """Estimate a risk measure of any model, with an error bar that allows for bias.

    Parameters
    ----------
    measure
        `"var"` or `"es"` at the level `alpha`, or `"exceedance"` for P(L > threshold).
    rmse, budget
        The target error, the most that may be spent (in inner samples), or both.
    method
        `"auto"` fits a proxy, and corrects it on fresh samples. It may also be a function of your
        own, which takes a `Problem` and returns a value or (value, low, high).
    seed
        Drawn and reported if not given. The result does not depend on `threads`.
    max_cost
        A request forecast to cost more is refused with a ValueError.
    progress
        Whether long runs show a bar. By default they do on a terminal.
    workers, executor
        Make the model's calls in so many local processes, or on any executor, such as Dask's. The
        result stays the same.
    checkpoint
        A folder in which to record each finished call. The same request then resumes from there.
    learner
        A regressor with scikit-learn's `fit` and `predict`, to fit the proxy in place of splines.
    inner
        `"sobol"` or `"random"` inner normals. The first is the default of `auto` and `proxy`, and
        `lsmc` and `nested-mc` also take it.
    """
    request = Request.checked(measure, alpha, threshold, rmse, budget, max_cost)
    name, entry = find_method(method)
    if learner is not None and entry.module != "proxy":
        raise ValueError(f"learner is for the methods auto and proxy; {name} does not take one")
    placement = Placement.checked(workers, executor, checkpoint)
    inner = checked_inner(inner, method, model)
    setup = Setup(threads, progress, placement, as_learner(learner), inner)
    return run_request(model, request, method, setup.stream(seed), setup)


def run_request(
    model: Model,
    request: Request,
    method: str | Callable[..., Any],
    stream: Stream,
    setup: Setup,
    left_out: frozenset[str] = frozenset(),
) -> Estimate:
    """`estimate`, after its checks. The studies also use it to run a method with parts left out."""
    began, (name, entry) = time.perf_counter(), find_method(method)
    _check_method(checked_model(model), request, name, entry)
    model, planned, bundle = exact_model(model) if entry.exact else model, request, 0
    if entry.counts_calls(model):
        request.check_budget(least_call_budget(model))
    else:
        if model._price:
            bundle, left_out = bundle_of(model), left_out | {"controls"}
            planned = request.in_units(bundle + model._call_cost)
        planned.check_budget(least_budget(model.outer_cost))

    def work(task: Task) -> tuple[Outcome, float]:
        if not callable(method):  # a user's function gets the whole budget
            check_model(task.stage("check"), "exact_loss" if entry.exact else "loss")
        outcome = entry.run(replace(task, left_out=left_out))
        if task.reserve and entry.module != "proxy" and task.sampler.cost:
            outcome = with_path_bias(task.stage("long calls"), outcome)
        return _in_paths(outcome, task.sampler)

    setup = replace(setup, inner=setup.inner or entry.inner[0])
    outcome, cost = setup.run(work, model, planned, stream, name, bundle)
    return as_estimate(request, outcome, cost, stream, began)


def as_estimate(
    request: Request,
    outcome: Outcome,
    cost: float,
    stream: Stream,
    began: float,
    is_change: bool = False,
) -> Estimate:
    """A flag is also a warning, at the user's own call. `began` is by the performance counter."""
    verdict = judge(request, outcome, is_change)
    # Whoever gives only a budget to a method without a full error bar has missed no target.
    is_expected = outcome.obstacle in (Obstacle.UNMEASURED_BIAS, Obstacle.NO_INTERVAL)
    if verdict.warning and (request.rmse or not is_expected):
        warnings.warn(verdict.warning, RuntimeWarning, stacklevel=3 if is_change else 4)

    by_level = request.measure.needs_quantile
    rows = ({key: None if math.isnan(x) else x for key, x in row.items()} for row in outcome.levels)
    return Estimate(
        value=verdict.value,
        interval=verdict.interval,
        rmse=verdict.rmse,
        cost=cost,
        converged=verdict.warning is None,
        method=outcome.method,
        seed=stream.seed,
        measure=request.measure.kind,
        alpha=request.measure.alpha if by_level else None,
        threshold=None if by_level else request.threshold,
        target_rmse=request.rmse or None,
        budget=None if math.isinf(request.budget) else request.budget,
        standard_error=float(outcome.error),
        bias=float(outcome.bias),
        pilot_cost=cost - sum(row["cost"] for row in outcome.levels),
        warning=verdict.warning,
        details=dict(outcome.details),
        history=tuple((float(c), float(v), float(e)) for c, v, e in outcome.history),
        level_rows=tuple(rows),
        seconds=time.perf_counter() - began,
        checks=outcome.checks,
        worst_rows=outcome.worst,
        _fit=outcome.fit,
    )


def _check_method(model: Model, request: Request, method: str, entry: Method) -> None:
    if entry.function and (request.rmse or math.isinf(request.budget)):
        raise ValueError(f"{method} spends a budget, and cannot aim at an rmse; give only budget")
    if model._table and not entry.on_tables:
        others = ", ".join(name for name, one in (METHODS | RIVALS).items() if one.on_tables)
        raise ValueError(
            f"{method} does not work on a table of scenarios: it draws ever new ones, and plans by "
            f"the density of the loss, which a finite table lacks; choose from {others}"
        )


def _in_paths(outcome: Outcome, sampler: Sampler) -> tuple[Outcome, float]:
    """With a pricer's real cost, which bundles overstate."""
    if not (pricing := sampler.pricing):
        return outcome, sampler.cost
    ratio, bundle = pricing.spent / (sampler.cost or 1), max(pricing.bundle, 1)
    levels = tuple(
        {**row, "cost": ratio * row["cost"], "inner_samples": bundle * row["inner_samples"]}
        for row in outcome.levels
    )
    history = tuple((ratio * cost, value, rmse) for cost, value, rmse in outcome.history)
    details = {**outcome.details, "calls": pricing.calls}
    return replace(outcome, levels=levels, history=history, details=details), float(pricing.spent)
