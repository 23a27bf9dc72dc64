"""A pricer's long calls against what the run's own calls say of the same scenarios."""

import math
from functools import partial

import numpy as np

from mlsa.estimation import path_bias
from mlsa.estimation.engine.goals import Goal, Level
from mlsa.estimation.engine.residuals import normalised
from mlsa.estimation.engine.state import State
from mlsa.estimation.outcome import Outcome
from mlsa.estimation.path_bias import PathBias
from mlsa.estimation.regression.blas import one_thread
from mlsa.estimation.task import Task

_SHORTENING = (3, 16)  # of the shortest calls against the run's own: at least, and if allowed
_SHORT_SHARE, _SHORT_CALLS = 0.3, (8, 400)  # of the check's cost; and their number's limits


def with_path_bias(task: Task, state: State, outcomes: list[Outcome]) -> list[Outcome]:
    """One measurement serves all the goals."""
    found = _measured(task, state)
    if found is None:
        return outcomes
    return [
        found.applied(outcome, partial(_effect, state, goal))
        for goal, outcome in zip(state.setting.goals, outcomes, strict=True)
    ]


def _measured(task: Task, state: State) -> PathBias | None:
    assert state.correction is not None and state.pool is not None
    rows, pool = state.correction.rows, state.pool
    views = [_view(state, goal.kind, goal.level) for goal in state.setting.goals if goal.level]
    weights, own, shift, square = (np.mean(one, axis=0) for one in zip(*views, strict=True))
    few = float((weights * rows.ledger.paths / (rows.freedom + 1)).sum())
    by_run, cost = own * rows.mean + (1 - own) * (rows.g + shift), path_bias.allowance(task)

    def compared(task: Task, count: int, paths: int) -> tuple[float, float]:
        """The run's losses less those of new calls: their mean, and its error."""
        marks = (np.arange(count) + task.generator("rows").random()) / count
        some = weights.cumsum()[:-1].searchsorted(marks, "right")
        scenarios = pool.candidates.scenarios(task.stage("scenarios"), pool.rows[rows.ranks[some]])
        differences = by_run[some] - path_bias.means(task.stage("calls"), scenarios, paths)
        # A row that is taken several times brings the same error each time.
        repeats = np.bincount(some)[some]
        variances = rows.variance[some] * (1 / paths + repeats * (own / rows.k)[some])
        by_shift = math.sqrt(square * max(1 - own[some].mean() ** 2, 0))
        error = math.hypot(path_bias.mean_error(by_run[some], differences, variances), by_shift)
        return float(differences.mean()), error

    # Very short calls cost little and magnify a bias, though they cannot tell its size.
    fewest, is_suspect = max(int(few / _SHORTENING[1]), task.model._min_paths), False
    price = fewest + task.model._call_cost
    count = min(int(_SHORT_SHARE * cost / price), _SHORT_CALLS[1])
    if fewest * _SHORTENING[0] <= few and count >= _SHORT_CALLS[0]:
        difference, error = compared(task.stage("short"), count, fewest)
        is_suspect, cost = abs(difference) > path_bias.SUSPECT_ERRORS * error, cost - count * price
    count, many = path_bias.long_calls(task, cost, few)
    if not count:
        return None
    return PathBias(*compared(task.stage("long"), count, many), few, many, is_suspect)


@one_thread()
def _view(state: State, kind: str, level: Level) -> tuple[np.ndarray, np.ndarray, float, float]:
    """The rows' weights in a goal, and their λ. Also their mean residual, with its variance."""
    assert state.correction is not None
    rows, misfit = state.correction.rows, state.correction.misfits[level]
    own = misfit.own_weights(rows, misfit.spread)
    weights = rows.linear_weights * (rows.g + misfit.shift > state.bands[level].place)
    if kind != "es" or not weights.any():
        return misfit.weights, own, misfit.shift, misfit.shift_error**2
    weights = normalised(weights)
    shift = weights @ rows.first
    return weights, own, shift, rows.sum_error(weights, shift)[0] ** 2


def _effect(state: State, goal: Goal, bias: float) -> float:
    """Of a bias of the loss, on this goal's measure."""
    if goal.kind != "exceedance":
        return bias
    assert state.pool is not None and goal.level is not None
    band, law = state.bands[goal.level], state.pool.law
    return float(
        law.survival(band.place - band.shift) - law.survival(band.place - band.shift + bias)
    )
