"""From what is known of the loss to a report. A run, a campaign and given results share this."""

import datetime
import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from importlib import metadata
from typing import Any

import numpy as np

import mlsa
from mlsa import checks
from mlsa.estimation.engine.goals import Goal, Level
from mlsa.estimation.engine.row_losses import RowLosses
from mlsa.estimation.engine.state import State
from mlsa.estimation.fit import Fit
from mlsa.estimation.outcome import Outcome
from mlsa.estimation.task import Task
from mlsa.estimation.verdict import judge
from mlsa.risk.contributions import contributions, part_fits, part_losses
from mlsa.risk.digests import digest
from mlsa.risk.distribution import Distribution, run_distribution
from mlsa.risk.drivers import explained
from mlsa.risk.records import Contribution, Line, TableLosses
from mlsa.risk.result import RiskReport
from mlsa.sampling.columns import Columns
from mlsa.sampling.table import row_keys

MOST_LEVELS = 20
_DETAILS = ("rows_valued", "surprises", "path_bias", "call_paths")  # that all goals share


def checked_levels(alphas: Any) -> list[float]:
    given = alphas if isinstance(alphas, Iterable) and not isinstance(alphas, str) else [alphas]
    levels = sorted({checks.probability("alpha", alpha) for alpha in given})
    if not 1 <= len(levels) <= MOST_LEVELS:
        raise ValueError(f"alphas must hold from 1 to {MOST_LEVELS} levels, not {len(levels)}")
    return levels


def goals_at(levels: Sequence[float]) -> tuple[Goal, ...]:
    return (Goal("mean"), *(Goal(kind, alpha) for alpha in levels for kind in ("var", "es")))


def run_report(
    task: Task, state: State, outcomes: Sequence[Outcome], recipe: dict[str, str]
) -> RiskReport:
    """Of a run of the engine, with one outcome for each of its goals."""
    assert state.ledger is not None
    goals, last, rows = state.setting.goals, outcomes[-1], RowLosses.of(state)
    lines = _lines(task, goals, outcomes)
    fits = part_fits(task.stage("parts"), state) if task.model._parts else None
    report = assembled(
        task,
        lines,
        rows,
        run_distribution(state, task.generator("distribution")),
        last.fit,
        recipe | {"results digest": digest(state.ledger.means)},
        None if fits is None else part_losses(state, fits, rows),
    )
    shared = {key: last.details[key] for key in _DETAILS if key in last.details}
    pricing, names = task.sampler.pricing, task.model._parts
    return replace(
        report,
        parts=() if fits is None else tuple(_contributions(state, names, fits, lines)),
        details=shared | ({"calls": pricing.calls} if pricing else {}),
        checks=last.checks[:-1],
    )


def direct_report(
    task: Task,
    goals: Sequence[Goal],
    outcomes: Sequence[Outcome],
    rows: RowLosses,
    distribution: Distribution,
    recipe: dict[str, str],
) -> RiskReport:
    """Of outcomes that rest on no ledger, and so have no contributions."""
    lines, last = _lines(task, goals, outcomes), outcomes[-1]
    return replace(assembled(task, lines, rows, distribution, last.fit, recipe), checks=last.checks)


def assembled(
    task: Task,
    lines: tuple[Line, ...],
    rows: RowLosses,
    distribution: Distribution,
    fit: Fit | None,
    recipe: dict[str, str],
    parts: np.ndarray | None = None,
) -> RiskReport:
    table, var = task.model._table, lines[-2]
    titles = Columns.of(task.model).titles if table else None
    titles = titles or [f"y[{number}]" for number in range(task.model.outer_dim)]
    drivers, critical = explained(rows, titles, var.alpha or math.nan, var.value, parts)
    if table:
        size = f"{len(table):,} rows, {len(table.values):,} columns"
        recipe = recipe | {"scenarios": f"{size}; digest {digest(table.values, table.weights)}"}
    libraries = (f"{name} {metadata.version(name)}" for name in ("numpy", "scipy", "numba"))
    return RiskReport(
        lines=lines,
        parts=(),
        cost=float(task.sampler.cost),
        seed=task.stream.seed,
        distribution=distribution,
        details={},
        checks=(),
        worst_rows=rows.worst,
        recipe=recipe | {"versions": f"mlsa {mlsa.__version__}, {', '.join(libraries)}"},
        seconds=0.0,
        drivers=drivers,
        critical=critical,
        date=datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%d %H:%M UTC"),
        _fit=fit,
        _losses=_table_losses(rows, fit),
    )


def warned(report: RiskReport) -> RiskReport:
    """For a public function to return."""
    for warning in dict.fromkeys(line.warning for line in report.lines if line.warning):
        warnings.warn(warning, RuntimeWarning, stacklevel=3)
    return report


def _table_losses(rows: RowLosses, fit: Fit | None) -> TableLosses | None:
    pool = rows.pool
    if not (table := pool.candidates.table):
        return None
    columns, places = np.full((3, len(table)), np.nan), pool.table_rows
    columns[:, places] = rows.losses, rows.errors, pool.values - pool.offsets
    return TableLosses(table.labels, row_keys(table.values), table.weights, *columns)


def _contributions(
    state: State, names: Sequence[str], fits: np.ndarray, lines: Sequence[Line]
) -> Iterator[Contribution]:
    for line in (line for line in lines if line.measure == "es"):
        split = contributions(state, fits, Level(line.alpha), line.value)
        columns = (names, split.values.tolist(), split.reaches.tolist())
        for part, value, reach in zip(*columns, strict=True):
            if line.warning:  # the cause may lie in any part
                reach = max(reach, line.high - line.value, line.value - line.low)
            yield Contribution(part, line.alpha or math.nan, value, value - reach, value + reach)


def _lines(task: Task, goals: Sequence[Goal], outcomes: Sequence[Outcome]) -> tuple[Line, ...]:
    lines = []
    for goal, outcome in zip(goals, outcomes, strict=True):
        verdict, alpha = judge(task.request, outcome), goal.alpha if goal.has_quantile else None
        figures = (verdict.value, *verdict.interval, verdict.rmse, verdict.warning)
        details = map(outcome.details.get, ("table_error", "misfit", "smallest_part"))
        lines.append(Line(goal.kind, alpha, *figures, *details))
    return _ordered(lines)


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
