"""A pricer's long calls against what the run's own calls say of the same scenarios."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from mlsa.estimation import path_bias
from mlsa.estimation.engine.goals import Goal, Level
from mlsa.estimation.engine.residuals import evenly_drawn, normalised
from mlsa.estimation.engine.state import State
from mlsa.estimation.outcome import Outcome
from mlsa.estimation.path_bias import PathBias
from mlsa.estimation.regression.blas import one_thread
from mlsa.estimation.task import Task

_SHORTENING = (3, 16)  # of the shortest calls against the run's own: at least, and if allowed
_SHORT_SHARE, _SHORT_CALLS = 0.3, (8, 400)  # of the check's cost; and their number's limits


def with_path_bias(task: Task, state: State, outcomes: list[Outcome]) -> list[Outcome]:
    return applied(_measured(task, state), state, outcomes)


def applied(found: PathBias | None, state: State, outcomes: list[Outcome]) -> list[Outcome]:
    """One measurement serves all the goals."""
    if found is None:
        return outcomes
    return [
        found.applied(outcome, partial(_effect, state, goal))
        for goal, outcome in zip(state.setting.goals, outcomes, strict=True)
    ]


def planned(task: Task, cost: float, few: float) -> tuple[tuple[int, int], tuple[int, int]]:
    """The number and the paths of short calls, and of long ones, beside the run's calls of `few`.

    Very short calls cost little and magnify a bias, though they cannot tell its size.
    """
    fewest = max(int(few / _SHORTENING[1]), task.model._min_paths)
    price = fewest + task.model._call_cost
    count = min(int(_SHORT_SHARE * cost / price), _SHORT_CALLS[1])
    count *= fewest * _SHORTENING[0] <= few and count >= _SHORT_CALLS[0]
    return (count, fewest), path_bias.long_calls(task, cost - count * price, few)


class Probe(NamedTuple):
    """The `means` of calls of so many `paths`, on `some` of the valued rows."""

    some: np.ndarray
    paths: int
    means: np.ndarray


def compared(state: State, short: Probe | None, long: Probe) -> PathBias:
    assert state.correction is not None
    rows, (_, own, shift, square, few) = state.correction.rows, _mean_view(state)
    by_run = own * rows.mean + (1 - own) * (rows.g + shift)

    def excess(some: np.ndarray, paths: int, means: np.ndarray) -> tuple[float, float]:
        """The run's losses less those of the new calls: their mean, and its error."""
        differences = by_run[some] - means
        # A row that is taken several times brings the same error each time.
        repeats = np.bincount(some)[some]
        variances = rows.variance[some] * (1 / paths + repeats * (own / rows.k)[some])
        by_shift = math.sqrt(square * max(1 - own[some].mean() ** 2, 0))
        error = math.hypot(path_bias.mean_error(by_run[some], differences, variances), by_shift)
        return float(differences.mean()), error

    difference, error = excess(*short) if short else (0.0, 0.0)
    is_suspect = abs(difference) > path_bias.SUSPECT_ERRORS * error
    return PathBias(*excess(*long), few, long.paths, is_suspect)


def _measured(task: Task, state: State) -> PathBias | None:
    assert state.correction is not None and state.pool is not None
    rows, pool, (weights, *_, few) = state.correction.rows, state.pool, _mean_view(state)

    def probe(task: Task, count: int, paths: int) -> Probe:
        some = evenly_drawn(weights, count, task.generator("rows"))
        scenarios = pool.candidates.scenarios(task.stage("scenarios"), pool.rows[rows.ranks[some]])
        return Probe(some, paths, path_bias.means(task.stage("calls"), scenarios, paths))

    short, long = planned(task, path_bias.allowance(task), few)
    if not long[0]:
        return None
    first = probe(task.stage("short"), *short) if short[0] else None
    return compared(state, first, probe(task.stage("long"), *long))


def _mean_view(state: State) -> tuple[np.ndarray, np.ndarray, float, float, float]:
    """The mean of `_view` over the goals, and then the paths of a typical call."""
    assert state.correction is not None
    rows = state.correction.rows
    views = [_view(state, goal.kind, goal.level) for goal in state.setting.goals if goal.level]
    weights, own, shift, square = (np.mean(one, axis=0) for one in zip(*views, strict=True))
    few = float((weights * rows.ledger.paths / (rows.freedom + 1)).sum())
    return weights, own, shift, square, few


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
