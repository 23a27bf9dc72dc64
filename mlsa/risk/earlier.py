"""What a run takes from an earlier report: its fit, and some of its precision."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mlsa import checks
from mlsa.estimation.engine.law import Law
from mlsa.estimation.engine.restart import Start
from mlsa.estimation.engine.state import State
from mlsa.estimation.outcome import Outcome
from mlsa.estimation.result import fit_of
from mlsa.risk.result import RiskReport, losses_of
from mlsa.sampling.columns import Columns
from mlsa.sampling.model import Model


def checked_start(report: RiskReport, model: Model) -> Start | None:
    """A table that was valued whole left no fit, and needs none."""
    checks.instance("start", report, RiskReport)
    if not model.inner_dim and losses_of(report) and not report.checks:
        return None
    try:
        fit = fit_of(report)
    except ValueError as error:
        raise ValueError(f"start: {error}") from None
    own, theirs = Columns.of(model), fit.columns
    if own != theirs:
        raise ValueError(
            f"start was fitted on the risk factors {checks.listed(theirs.flat_titles)}, but the "
            f"model has {checks.listed(own.flat_titles)}; they must be the same, in the same order"
        )
    if model._parts and model._parts != fit.parts:
        raise ValueError(f"start has the parts {fit.parts}, but the model has {model._parts}")
    fit = replace(fit, parts=model._parts)
    if not (rows := losses_of(report)):
        return Start(fit)
    valued = np.isfinite(rows.losses)
    return Start(fit, rows.keys[valued], (rows.losses - rows.fitted)[valued])


def pooled(report: RiskReport, state: State, outcomes: Sequence[Outcome]) -> list[Outcome]:
    """Each value moves toward the earlier one, as far as the two agree. Its interval stays.

    This is the weighted mean of two estimates, where the earlier one's variance is raised by as
    much of their squared distance as chance does not explain. It moves by less than one error.
    """
    assert state.pool is not None
    lines = {(line.measure, line.alpha): line for line in report.lines if not line.warning}
    rows, law, found = losses_of(report), state.pool.law, []
    if bool(rows) != state.pool.is_table:
        return list(outcomes)
    if rows:
        valued = rows.weights > 0
        before = Law.of_rows(rows.losses[valued], rows.weights[valued])
    for goal, outcome in zip(state.setting.goals, outcomes, strict=True):
        line = lines.get((goal.kind, goal.alpha if goal.has_quantile else None))
        if line and outcome.rmse and not outcome.obstacle and outcome.bounds:
            # The rows have the earlier losses, so this is what the new table does to the measure.
            distance = (
                line.value
                + (law.measure(goal) - before.measure(goal) if rows else 0)
                - outcome.value
            )
            share = outcome.rmse**2 / max(outcome.rmse**2 + line.rmse**2, distance**2)
            value = float(np.clip(outcome.value + share * distance, *outcome.bounds))
            outcome = replace(outcome, value=value)
        found.append(outcome)
    return found
