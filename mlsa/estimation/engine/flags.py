"""Signs that a run's error bar cannot be trusted yet, or that more samples will not lower it."""

import numpy as np
from scipy.special import ndtr

from mlsa.estimation.engine.goals import Goal
from mlsa.estimation.engine.residuals import TINY
from mlsa.estimation.engine.state import State
from mlsa.estimation.heavy_tail import TailIndex
from mlsa.estimation.task import Task


def any_doubt(task: Task, state: State) -> bool:
    """Whether a larger run may yet change the error bar, or lift a flag."""
    assert state.correction is not None
    for index, goal in enumerate(state.setting.goals):
        tail, answer = tail_index(state, goal), state.correction.answers[index]
        if answer.on_atom or rests_on_one_row(state, index) or (tail and tail.is_heavy):
            return True
    return _is_noise_unsure(task, state)


def has_stalled(state: State) -> bool:
    """As at a gap, where more samples never lower the error.

    An error that has risen is no sign of that: the run has met rare payoffs, and must go on.
    """
    growth, share = state.setting.tuning.stall
    errors = [(cost, max(one.rmse for one in answers)) for cost, answers in state.history]
    earlier = max((error for cost, error in errors if growth * cost <= errors[-1][0]), default=0)
    since = np.median([error for cost, error in errors if growth * cost > errors[-1][0]])
    return bool(share * earlier < min(since, errors[-1][1]) and errors[-1][1] < earlier / share)


def is_still_falling(state: State) -> bool:
    """Whether the last growth of a run lowered its error. Noise can pass for an atom until then."""
    tuning, (last, answers) = state.setting.tuning, state.history[-1]
    earlier = [some for cost, some in state.history if tuning.refit_growth * cost <= last]
    before, now = (max(one.rmse for one in some) for some in ((earlier or [answers])[-1], answers))
    return now < tuning.stall[1] * before


def pool_limits(task: Task, state: State) -> list[bool]:
    """For each goal, whether the largest pool alone would use up most of the target."""
    pool, limit = state.pool, task.request.rmse / state.setting.tuning.margin**2
    assert pool is not None
    return [pool.is_full and pool.law.error(goal) > limit > 0 for goal in state.setting.goals]


def _is_noise_unsure(task: Task, state: State) -> bool:
    """Whether rare payoffs may hold the inner noise: few calls showed any, or next to none."""
    assert state.correction is not None
    rows, tuning = state.correction.rows, state.setting.tuning
    is_slight = rows.variance.max() < task.request.rmse**2
    return not state.costs.noiseless and (rows.events < 2 * tuning.fewest_events or is_slight)


def rests_on_one_row(state: State, index: int) -> bool:
    """Whether, for this goal, a row that the proxy put on the common side holds much of the tail.

    Resampling the rows then says little of the scenarios that were not drawn.
    """
    assert state.correction is not None
    goal, answer = state.setting.goals[index], state.correction.answers[index]
    if goal.level is None:
        return False
    rows, misfit = state.correction.rows, state.correction.misfits[goal.level]
    (losses, errors), x = misfit.posterior(rows), state.bands[goal.level].place
    tail = goal.level.tail if goal.has_quantile else answer.value
    # The row that sets a quantile lies right on it, and counts for half.
    crossings = ndtr((losses - x) / (errors + TINY)) - (rows.g + misfit.shift > x)
    heaviest = np.max(rows.masses * rows.unseen * crossings * (1 if tail <= 0.5 else -1))
    return bool(heaviest > state.setting.tuning.heaviest_share * min(tail, 1 - tail) > 0)


def tail_index(state: State, goal: Goal) -> TailIndex | None:
    """For a goal that a heavy tail would spoil. From the valued rows, as a proxy may flatten it."""
    assert state.correction is not None and state.pool is not None
    level = goal.level or state.setting.levels[-1]
    if goal.kind not in ("es", "mean") or state.pool.is_table or level.tail > 0.5:
        return None
    rows, band = state.correction.rows, state.bands[level]
    losses = state.correction.misfits[level].posterior(rows)[0]
    above_median = abs(band.place - band.shift - state.pool.law.quantile(0.5))
    breadth = max(band.scale(state.pool, state.setting.tuning), above_median / 2, TINY)
    hits = int(np.count_nonzero(losses > band.place))
    return TailIndex.of_law((losses - band.place) / breadth, rows.masses, hits)
