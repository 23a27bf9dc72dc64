"""The course of a run on rows: epochs of growing cost, each with a fit and passes of samples."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlsa.estimation.regression.blas import one_thread
from mlsa.estimation.rows.draws import Tables
from mlsa.estimation.rows.goals import Goal
from mlsa.estimation.rows.noise import is_measured
from mlsa.estimation.rows.passes import sampled, searched
from mlsa.estimation.rows.progress import Progress, kept_up, started, tables_of
from mlsa.estimation.rows.reading import Answer, answers
from mlsa.estimation.rows.valuation import Tariff
from mlsa.estimation.task import Task

_FIRST_EPOCH, _FIRST_CALLS = 2**13, 200  # for a target: samples, and fixed costs of a call
_GROWTH, _MARGIN = (1.3, 6.0), 1.15  # of the cost from epoch to epoch, and on its forecast
_UNMEASURED = 3.0  # that forecast, while the noise itself is still unsure
_STALL, _STALLED = 200, 0.7  # a growth of the cost, and the share of the error that it left
_LEAST_SHARE = 0.05  # of the largest, for a goal that is met: a new fit must not undo that
_MEAN_SHARE = 0.4  # of a level's: the mean gains from every other goal's samples


@dataclass(frozen=True)
class Finish:
    """`history` has, after each epoch, the cost and every goal's answer."""

    progress: Progress
    tables: Tables
    history: tuple[tuple[float, tuple[Answer, ...]], ...]

    @property
    def answers(self) -> tuple[Answer, ...]:
        return self.history[-1][1]

    @property
    def has_stalled(self) -> bool:
        """As when rows lie right on a threshold: more samples then never lower the error."""
        cost, worst = self.history[-1][0], max(one.rmse for one in self.answers)
        earlier = [found for spent, found in self.history if _STALL * spent <= cost]
        return bool(earlier) and worst > _STALLED * max(one.rmse for one in earlier[-1]) > 0


def run(task: Task, goals: Sequence[Goal]) -> Finish:
    """Until the budget is spent, or every goal has the request's `rmse`."""
    request, model = task.request, task.model
    total = most = task.sampler.cost + task.room
    if request.rmse:
        total = min(max(_FIRST_EPOCH * task.price(1), _FIRST_CALLS * model._call_cost), most)
    shares = np.array([_MEAN_SHARE if goal.kind == "mean" else 1.0 for goal in goals])
    progress, history = None, list[tuple[float, tuple[Answer, ...]]]()
    while True:
        epoch, tariff = task.stage(len(history), total - task.sampler.cost), Tariff.of(model, total)
        if progress is None:
            progress = started(epoch.stage("fit"), goals, tariff, total)
        else:
            progress = kept_up(epoch.stage("fit"), progress, goals, tariff, total)
        progress = sampled(epoch, progress, goals, shares / shares.sum(), tariff)
        if request.rmse and not history:
            progress = searched(task.stage("search"), progress, goals, tariff)
        source = epoch.stream.child("read").source()
        with one_thread():
            tables = tables_of(progress, goals, tariff)
            found = answers(progress.rows, progress.fit, tables, goals, source)
        history.append((task.sampler.cost, found))
        finish, shares = Finish(progress, tables, tuple(history)), _shortfalls(found, request.rmse)
        if request.rmse and not (shares.any() or tariff.noiseless or is_measured(progress.ledger)):
            shares = np.full(len(goals), _UNMEASURED)
        if not shares.any() or total >= most or finish.has_stalled:
            return finish
        needed = _MARGIN * task.sampler.cost * shares.max()
        if len(history) > 1:  # the first fit is too poor to forecast by
            request.check_forecast(needed)
        task.on_forecast(min(needed, most))
        total = min(np.clip(needed, *(max(task.sampler.cost, total) * np.array(_GROWTH))), most)
        shares = np.maximum(shares, _LEAST_SHARE * shares.max())


def _shortfalls(found: Sequence[Answer], rmse: float) -> np.ndarray:
    """Each goal's variance over the target's, or 0 if it is met or samples cannot help."""
    if not rmse:
        return np.zeros(len(found))
    ratios = np.array([0.0 if one.is_limited(rmse) else one.rmse / rmse for one in found])
    return ratios**2 * (ratios > 1)
