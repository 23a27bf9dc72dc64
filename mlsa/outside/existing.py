"""`from_results`."""

import math
import time
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mlsa.estimation.engine.allocation import toward
from mlsa.estimation.engine.answers import Answer
from mlsa.estimation.engine.candidates import Candidates
from mlsa.estimation.engine.goals import Goal
from mlsa.estimation.engine.law import Law
from mlsa.estimation.engine.pool import Pool
from mlsa.estimation.engine.residuals import evenly_drawn
from mlsa.estimation.engine.row_losses import RowLosses
from mlsa.estimation.engine.table_error import table_error
from mlsa.estimation.fit import Fit
from mlsa.estimation.outcome import Obstacle, Outcome
from mlsa.estimation.regression.blas import one_thread
from mlsa.estimation.request import Request
from mlsa.estimation.task import Task
from mlsa.outside import frames
from mlsa.outside.records import Results
from mlsa.outside.validated import RangedProxy, Validated, scenarios_at
from mlsa.outside.validation_set import Near, check_bins, findings, points_near
from mlsa.risk.assembly import checked_levels, direct_report, goals_at, warned
from mlsa.risk.digests import digest
from mlsa.risk.distribution import distribution, other_levels
from mlsa.risk.result import RiskReport
from mlsa.sampling.columns import Columns
from mlsa.sampling.model import Model, never_called
from mlsa.sampling.sampler import Sampler
from mlsa.sampling.streams import Stream
from mlsa.sampling.table import row_keys

_FEWEST_POINTS = 2  # in a validation set
_SAMPLE = 2**9  # rows that set the scale of the regression's terms


def from_results(
    *,
    scenarios: Any,
    fitting: pd.DataFrame,
    validation: pd.DataFrame,
    alphas: Iterable[float] | float,
    weights: Any = None,
) -> RiskReport:
    """The report for a table of real-world `scenarios`, from results that exist already.

    Both frames have the table's risk factors and `loss`, and `validation` also has `stderr`. The
    proxy is fitted to `fitting`, which may be biased. The intervals rest on `validation`, whose
    results must be unbiased and independent. A measure with too few of them nearby is flagged.
    """
    began, levels = time.perf_counter(), checked_levels(alphas)
    model = Model(never_called, inner_dim=1, scenarios=scenarios, weights=weights)
    columns = Columns.of(model)
    given = frames.checked_fitting(fitting, columns, (), 1)
    points = frames.given_results(validation, "validation", columns, (), 1)
    errors = frames.finite_column(validation, "stderr", "validation", 0)
    # A row that stands twice is still one result.
    once = np.sort(np.unique([row_keys(points.values), row_keys(points.means)], True, axis=1)[1])
    points, errors = Results(*(one[..., once] for one in vars(points).values())), errors[once]
    if errors.size < _FEWEST_POINTS:
        raise ValueError(f"validation must have at least {_FEWEST_POINTS} rows")
    request = Request.checked("es", levels[-1], None, None, 1, math.inf)
    task = Task(Sampler(model, 1), request, Stream(0))
    report = _report(task, levels, given, points, errors)
    counts: dict[str, float] = {
        "fitting_points": len(fitting),
        "validation_points": errors.size,
    }
    return warned(replace(report, details=counts, seconds=time.perf_counter() - began))


@one_thread()
def _report(
    task: Task, levels: list[float], given: Results, points: Results, errors: np.ndarray
) -> RiskReport:
    assert task.model._table is not None
    rng, goals, ranged = task.generator("draws"), goals_at(levels), RangedProxy.of(given)
    pool = Pool.read(task, Candidates.of_table(task.model._table), ranged.proxy)
    density = (toward(pool, [pool.law.quantile(1 - alpha) for alpha in levels]) + pool.weights) / 2
    sample = scenarios_at(pool, evenly_drawn(density, _SAMPLE, rng))
    validated = Validated.of(ranged, points, errors, sample, rng)
    rows = validated.row_losses(pool, rng)
    every = [*goals, *(Goal("var", alpha) for alpha in other_levels(levels))]
    answers = dict(zip(every, validated.answers(rows, density, every, rng), strict=True))

    law, places = Law.of_rows(rows.losses, pool.weights), validated.g + validated.smooth.mean(0)
    near = {goal: points_near(law, goal, places) for goal in goals}
    outcomes = [_outcome(task, validated, rows, answers[goal], near[goal]) for goal in goals]
    quantiles = {goal.alpha: one for goal, one in answers.items() if goal.kind == "var"}
    recipe = {
        "call": f"mlsa.from_results(scenarios=, fitting=, validation=, alphas={levels})",
        "model": "Results that were given",
        "results digest": digest(given.values, given.means, points.values, points.means, errors),
    }
    shape = distribution(pool, quantiles, levels)
    tail = np.flatnonzero(rows.losses >= law.quantile(1 - levels[-1]))
    beyond = np.average(ranged.is_beyond(scenarios_at(pool, tail)), weights=pool.weights[tail])
    found = findings(near[goals[-2]], validated.residuals, errors, float(beyond))
    return replace(direct_report(task, goals, outcomes, rows, shape, recipe), findings=found)


def _outcome(
    task: Task, validated: Validated, rows: RowLosses, answer: Answer, near: Near
) -> Outcome:
    return Outcome(
        "proxy",
        answer.value,
        answer.error,
        answer.bias,
        levels=(),
        details={
            "table_error": table_error(near.goal, rows.losses, rows.pool.weights),
            "misfit": float(np.median(validated.model.misfits)),
        },
        bounds=answer.interval,
        obstacle=None if near.suffice else Obstacle.FEW_VALIDATION_POINTS,
        checks=check_bins(validated.g, validated.residuals, validated.errors),
        fit=Fit.of(task.model, validated.ranged.proxy),
    )
