"""`risk_report`."""

import math
import os
import time
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from mlsa.estimation.engine import census
from mlsa.estimation.engine.summary import summarise
from mlsa.estimation.learners.regressor import as_learner
from mlsa.estimation.methods.proxy import run_engine
from mlsa.estimation.model_check import check_model
from mlsa.estimation.request import MAX_COST, Request, least_call_budget
from mlsa.estimation.session import Setup, checked_inner
from mlsa.estimation.task import Task
from mlsa.remote.placement import Placement
from mlsa.risk.assembly import checked_levels, goals_at, run_report, warned
from mlsa.risk.digests import digest, model_digest
from mlsa.risk.earlier import checked_start, pooled
from mlsa.risk.result import RiskReport
from mlsa.sampling.model import Model
from mlsa.sampling.sampler import checked_model
from mlsa.sampling.streams import Stream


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
    start: RiskReport | None = None,
) -> RiskReport:
    """The mean, and the VaR and the ES at each level in `alphas`, from one run.

    A model with `parts` also gets each one's contribution to each ES. `rmse` is a target for every
    measure. With `start`, an earlier report's fit takes the place of a new one; the intervals still
    rest on this run's samples. The other arguments are those of `estimate`.
    """
    began, levels = time.perf_counter(), checked_levels(alphas)
    request = Request.checked("es", levels[-1], None, rmse, budget, max_cost)
    request.check_budget(least_call_budget(checked_model(model)) * math.sqrt(len(levels)))
    placement = Placement.checked(workers, executor, checkpoint)
    inner = checked_inner(inner, "proxy", model)
    setup = Setup(threads, progress, placement, as_learner(learner), inner)
    stream, earlier = setup.stream(seed), None if start is None else checked_start(start, model)
    recipe = _recipe(model, levels, request, stream, {"learner": learner, "inner": inner})
    if start is not None:
        recipe["call"] = recipe["call"].removesuffix(")") + ", start=earlier)"
        recipe["earlier report"] = f"results digest {start.recipe.get('results digest')}"

    def work(task: Task) -> RiskReport:
        check_model(task.stage("check"))
        # A table that is valued whole has its losses for a digest, and no budget to spare.
        probed = None if census.is_affordable(task) else model_digest(task)
        state = run_engine(task, goals_at(levels), bool(model._parts), earlier)
        assert state.pool is not None
        whole = {"model digest": probed or digest(state.pool.values.astype("<f4"))}
        outcomes = summarise(task, state)
        if start is not None and earlier and state.proxy is earlier.fit.proxy:
            outcomes = pooled(start, state, outcomes)
        return run_report(task, state, outcomes, recipe | whole)

    report = setup.run(work, model, request, stream, "proxy")
    return warned(replace(report, seconds=time.perf_counter() - began))


def _recipe(
    model: Model, levels: list[float], request: Request, stream: Stream, options: dict[str, Any]
) -> dict[str, str]:
    sizes = {"budget": request.budget, "rmse": request.rmse or math.inf}
    sizes["max_cost"] = math.inf if request.max_cost == MAX_COST else request.max_cost
    given = "".join(f", {name}={size!r}" for name, size in sizes.items() if size < math.inf)
    given += "".join(f", {name}={one!r}" for name, one in options.items() if one is not None)
    seed = stream.seed if stream == Stream(stream.seed) else f"mlsa.{stream!r}"
    call = f"mlsa.risk_report(model, alphas={levels}{given}, seed={seed})"
    return {"call": call, "model": repr(model)}
