"""The front door: check the request and the model, run the method, and give the verdict."""

import math
import secrets
import time
import warnings

from mlsa import checks
from mlsa.estimation.methods import METHODS
from mlsa.estimation.model_check import check_model
from mlsa.estimation.outcome import Obstacle
from mlsa.estimation.progress import progress_bar
from mlsa.estimation.request import MAX_COST, Request
from mlsa.estimation.result import Estimate
from mlsa.estimation.task import Task
from mlsa.estimation.verdict import judge
from mlsa.sampling.model import Model, exact_model
from mlsa.sampling.sampler import Sampler
from mlsa.sampling.streams import Stream, as_stream


def estimate(
    model: Model,
    measure: str,
    *,
    alpha: float | None = None,
    threshold: float | None = None,
    rmse: float | None = None,
    budget: float | None = None,
    method: str = "auto",
    seed: int | Stream | None = None,
    threads: int | None = None,
    max_cost: float = MAX_COST,
    progress: bool | None = None,
) -> Estimate:
    """Estimate a risk measure of any model, with an error bar that allows for bias.

    Parameters
    ----------
    measure
        `"var"` or `"es"` at the level `alpha`, or `"exceedance"` for P(L > threshold).
    rmse, budget
        The target error, the most that may be spent (in inner samples), or both.
    method
        `"auto"` fits a proxy and corrects it or, where that is of no use, samples the tail.
    seed
        Drawn and reported if not given. The result does not depend on `threads`.
    max_cost
        A request forecast to cost more is refused with a ValueError.
    progress
        Whether long runs show a bar. By default they do on a terminal.
    """
    request = Request.checked(measure, alpha, threshold, rmse, budget, max_cost)
    checks.one_of("method", method, METHODS)
    stream = as_stream(secrets.randbits(32) if seed is None else seed)
    return run_request(model, request, method, stream, threads, progress)


def run_request(
    model: Model,
    request: Request,
    method: str,
    stream: Stream,
    threads: int | None = None,
    progress: bool | None = False,
    left_out: frozenset[str] = frozenset(),
) -> Estimate:
    """`estimate`, after its checks. The league also uses it to run `tail` with parts left out."""
    began, sampler = time.perf_counter(), Sampler(model, threads)
    if METHODS[method].exact:
        sampler = Sampler(exact_model(model), threads)
    request.check_budget(model.outer_cost)
    with progress_bar(sampler, progress) as on_forecast:
        task = Task(sampler, request, stream, method, on_forecast, left_out)
        check_model(task.stage("check"), "exact_loss" if METHODS[method].exact else "loss")
        outcome = METHODS[method].run(task)
    verdict = judge(request, outcome)
    # Whoever gives lsmc only a budget has missed no target.
    if verdict.warning and (request.rmse or outcome.obstacle is not Obstacle.UNMEASURED_BIAS):
        warnings.warn(verdict.warning, RuntimeWarning, stacklevel=3)

    by_level = request.measure.needs_quantile
    rows = ({key: None if math.isnan(x) else x for key, x in row.items()} for row in outcome.levels)
    return Estimate(
        value=verdict.value,
        interval=verdict.interval,
        rmse=verdict.rmse,
        cost=sampler.cost,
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
        pilot_cost=sampler.cost - sum(row["cost"] for row in outcome.levels),
        warning=verdict.warning,
        details=dict(outcome.details),
        history=tuple((float(c), float(v), float(e)) for c, v, e in outcome.history),
        level_rows=tuple(rows),
        seconds=time.perf_counter() - began,
        checks=outcome.checks,
    )
