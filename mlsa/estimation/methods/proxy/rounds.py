"""What the rounds of the two corrections share."""

from collections.abc import Sequence

import numpy as np

from mlsa.estimation.error_bar import with_tail_index
from mlsa.estimation.heavy_tail import TailIndex, extremes
from mlsa.estimation.methods.proxy.sketch import Sketch
from mlsa.estimation.outcome import Outcome
from mlsa.estimation.task import Task

MOST_ROUNDS = 10
LEFTOVER = 0.03  # of a budget, which is not worth another round
_MARGIN = 1.15  # on the samples that a target needs, so that one more round is seldom needed
_LEAST_GROWTH, _MOST_GROWTH = 0.25, 16  # of the samples so far, in one round
# A round has too few scenarios to outgrow a rare jump. But if its few largest log losses lie this
# close, they are a jump or a cap: a tail of index 2 bunches so less than once in 1,000 times.
_FEW, _BUNCHED = 4, 0.05


def next_cost(task: Task, spent: float, needed: float) -> float:
    """Of a round toward `needed` samples in all. A forecast from few is not followed to its end."""
    more = min(max(_MARGIN * needed - spent, _LEAST_GROWTH * spent), _MOST_GROWTH * spent)
    return task.room if more > (1 - LEFTOVER) * task.room or not task.request.rmse else more


def is_spent(task: Task) -> bool:
    return task.room <= LEFTOVER * task.request.cap


def has_stalled(history: Sequence[tuple[float, float, float]], growth: float, left: float) -> bool:
    """Whether `growth` times the cost has `left` so much error that it has another source."""
    cost, _, rmse = history[-1]
    earlier = [then for paid, _, then in history[1:] if paid < cost / growth]
    return bool(earlier) and rmse > left * earlier[-1]


def with_heavy_tail(
    outcome: Outcome, sketch: Sketch, means: np.ndarray, masses: np.ndarray
) -> Outcome:
    """A proxy cannot follow a heavy tail to its end, so the index comes from the fresh `means`."""
    if sketch.request.measure.kind != "es" or sketch.tail > 0.5:
        return outcome
    breadth = max(sketch.breadth, abs(sketch.centre - sketch.pool.quantile(0.5)) / 2)
    centre = sketch.centre + sketch.shift
    logs = np.log1p((np.sort(means[means > centre])[-_FEW - 1 :] - centre) / (2 * breadth))
    if logs.size <= _FEW or logs[1:].mean() - logs[0] < _BUNCHED:
        return outcome
    return with_tail_index(outcome, TailIndex.of(extremes(means, masses, centre, breadth)))
