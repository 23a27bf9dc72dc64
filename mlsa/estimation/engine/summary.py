"""What a finished run reports for each goal: its answer, its flag and its diagnostics."""

import math
from dataclasses import replace

import numpy as np

from mlsa.estimation.engine import flags
from mlsa.estimation.engine.answers import Answer
from mlsa.estimation.engine.goals import Goal, Level
from mlsa.estimation.engine.law import RULE_OF_THREE
from mlsa.estimation.engine.long_calls import with_path_bias
from mlsa.estimation.engine.pool import Pool
from mlsa.estimation.engine.residuals import TINY, weighted_median
from mlsa.estimation.engine.row_losses import RowLosses
from mlsa.estimation.engine.state import State
from mlsa.estimation.engine.table_error import table_error
from mlsa.estimation.fit import Fit
from mlsa.estimation.heavy_tail import with_tail_index
from mlsa.estimation.outcome import Obstacle, Outcome, only_level
from mlsa.estimation.task import Task

_CHECK_BINS, _FEWEST_IN_BIN = 8, 4


def summarise(task: Task, state: State) -> list[Outcome]:
    """One outcome for each goal. A pricer gets its long calls here."""
    pool, ledger, correction = state.pool, state.ledger, state.correction
    assert pool is not None and ledger is not None and correction is not None
    rows, goals, last = correction.rows, state.setting.goals, state.setting.levels[-1]
    cost = float((ledger.calls.paths + state.costs.call).sum())
    table = RowLosses.of(state) if pool.is_table else None
    worst = table.worst if table else ()
    fit = Fit.of(task.model, state.proxy) if state.proxy else None
    unseen_mass = _detection_limit(pool, ledger.design.missed)
    limits, found = flags.pool_limits(task, state), []
    for index, (goal, answer) in enumerate(zip(goals, correction.answers, strict=True)):
        details = _details(state, goal, answer, unseen_mass)
        if table:
            details["table_error"] = table_error(goal, table.losses, pool.weights)
        outcome = Outcome(
            "proxy" if state.proxy else "nested-mc",
            answer.value,
            answer.error,
            answer.bias,
            only_level(float(ledger.paths.mean()), len(rows), cost, answer.error),
            tuple((spent, all_[index].value, all_[index].rmse) for spent, all_ in state.history),
            details,
            answer.interval,
            _obstacle(task, state, answer, limits[index]),
            _checks(state, goal.level or last) if state.proxy else (),
            worst,
            fit,
        )
        if outcome.obstacle in (Obstacle.NO_NOISE, Obstacle.RARE_NOISE):
            outcome = replace(outcome, bounds=(-math.inf, math.inf))
        elif goal.level and not outcome.obstacle and flags.rests_on_one_row(state, index):
            low, high = answer.interval
            is_upper = (goal.level.tail if goal.has_quantile else answer.value) <= 0.5
            bounds = (low, math.inf) if is_upper else (-math.inf, high)
            outcome = replace(outcome, bounds=bounds, obstacle=Obstacle.FEW_SCENARIOS)
        else:
            outcome = with_tail_index(outcome, flags.tail_index(state, goal))
        found.append(outcome)
    return with_path_bias(task.stage("long calls"), state, found) if task.reserve else found


def _obstacle(task: Task, state: State, answer: Answer, is_pool_limited: bool) -> Obstacle | None:
    assert state.correction is not None
    rows, is_missed = state.correction.rows, answer.rmse > task.request.rmse > 0
    if not (state.costs.noiseless or rows.events or np.ptp(rows.mean)):
        return Obstacle.NO_NOISE
    if 0 < rows.events < state.setting.tuning.fewest_events:
        return Obstacle.RARE_NOISE
    if answer.on_atom:
        return Obstacle.ATOM
    if is_missed and is_pool_limited:
        return Obstacle.POOL
    if is_missed and flags.has_stalled(state):
        return Obstacle.GAP if task.request.measure.needs_quantile else Obstacle.ATOM
    return None


def _details(state: State, goal: Goal, answer: Answer, unseen_mass: float) -> dict[str, float]:
    assert state.correction is not None and state.pool is not None
    rows, level = state.correction.rows, goal.level or state.setting.levels[-1]
    misfit, band, law = state.correction.misfits[level], state.bands[level], state.pool.law
    has_crossed = (rows.mean > band.place) != (rows.g + misfit.shift > band.place)
    details: dict[str, float] = {
        "controls": False,
        "surprises": int(np.count_nonzero(misfit.outliers & has_crossed)),
        "rows_valued": len(rows),
    }
    if goal.level is None:
        return details
    tail = level.tail if goal.has_quantile else answer.value
    side = max(min(tail, 1 - tail), state.pool.weights.min(), TINY)
    return details | {
        "misfit": misfit.spread,
        "smallest_part": float(unseen_mass / side),
        "nested": misfit.own_share(rows) > 0.5,
        "rough": answer.on_atom or law.is_rough(band.centre(state.pool.values)),
    }


def _detection_limit(pool: Pool, missed: np.ndarray) -> float:
    """The probability that a region of typical scenarios needs for one of them to be drawn.

    If most rows were sure to be drawn, a region can still hide among the others.
    """
    with np.errstate(divide="ignore"):
        masses = pool.weights / np.maximum(-np.log(missed), TINY)
    typical, unsure = weighted_median(masses, pool.weights), missed > 0
    if not typical and unsure.any():
        typical = weighted_median(masses[unsure], pool.weights[unsure])
    return min(RULE_OF_THREE * typical, 1.0)


def _checks(state: State, level: Level) -> tuple[tuple[float, float, float], ...]:
    """The fresh means against the proxy, in bins of its value; and last, the shift at the level."""
    assert state.correction is not None
    rows, misfit, checks = state.correction.rows, state.correction.misfits[level], []
    count = int(np.clip(len(rows) // _FEWEST_IN_BIN, 1, _CHECK_BINS))
    bins = np.linspace(rows.g[0], rows.g[-1], count + 1)[1:-1].searchsorted(rows.g)
    for mine in (bins == one for one in np.flatnonzero(np.bincount(bins) >= _FEWEST_IN_BIN)):
        weights = rows.first_k * mine / (rows.first_k @ mine)
        shift = weights @ rows.first
        error = rows.sum_error(weights, shift)[0]
        checks.append((weights @ rows.g, weights @ rows.g + shift, error))
    centre = misfit.weights @ rows.g
    checks.append((centre, centre + misfit.shift, misfit.shift_error))
    return tuple((float(a), float(b), float(c)) for a, b, c in checks)
