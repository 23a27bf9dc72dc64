"""The rows of a run: a model's table, or a pool of normals that is drawn toward the levels."""

from collections.abc import Sequence
from dataclasses import replace

from mlsa.estimation.mixture import Mixture
from mlsa.estimation.regression.pooling import SKETCH, Fitted, Pooling, widened
from mlsa.estimation.regression.sites import with_plain_share
from mlsa.estimation.rows.goals import Goal, rarest
from mlsa.estimation.rows.scenario_set import Rows
from mlsa.estimation.task import Task
from mlsa.schemes.measures import Measure

_PLAIN_SHARE = 0.4  # of a pool: it serves the mean, the lower levels and the search
_SMALLEST, _LARGEST, _MOST_NUMBERS = 2**16, 2**21, 2**25  # rows, and normals, for time and memory
_WORTH_GROWING = 1.5  # times the rows so far


def first_rows(task: Task) -> Rows:
    model = task.model
    if model._table:
        return Rows.of_table(model._table)
    return Rows.drawn(task, widened(model.outer_dim), min(SKETCH, largest(model.outer_dim)))


def largest(dim: int) -> int:
    return min(_LARGEST, _MOST_NUMBERS // dim)


def _size(task: Task, cost: float) -> int:
    """With a row for each sample, the pool's error is small beside the inner noise's."""
    return int(min(max(cost, _SMALLEST), largest(task.model.outer_dim)))


def aimed(
    task: Task, rows: Rows, fitted: Fitted, goals: Sequence[Goal], cost: float = 0.0
) -> tuple[Rows, Mixture | None]:
    """A pool for a run of this cost, on the rare side of its rarest goal; and its design."""
    if rows.table:
        return rows, None
    goal = rarest(goals)
    request = replace(task.request, measure=Measure(goal.kind, goal.alpha))
    dim = task.model.outer_dim
    pooling = Pooling(fitted, widened(dim), dim).aimed(replace(task, request=request))
    design = with_plain_share(pooling.mixture, _PLAIN_SHARE)
    return Rows.drawn(task.stage("pool"), design, _size(task, cost)), design


def grown(task: Task, rows: Rows, design: Mixture | None, cost: float) -> Rows:
    wanted = _size(task, cost)
    if (
        design is None
        or wanted < min(_WORTH_GROWING * len(rows), largest(len(rows.y)))
        or is_full(rows)
    ):
        return rows
    return rows.joined(Rows.drawn(task, design, wanted - len(rows)))


def is_full(rows: Rows) -> bool:
    return len(rows) > 0.9 * largest(len(rows.y))
