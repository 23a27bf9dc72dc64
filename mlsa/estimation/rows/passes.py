"""Spending an epoch's samples in passes, each planned from those before it."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from mlsa.estimation.regression.blas import one_thread
from mlsa.estimation.rows.allocation import Bearings, Visits, allocate
from mlsa.estimation.rows.goals import Goal
from mlsa.estimation.rows.progress import Progress, level_masses, tables_of, visited
from mlsa.estimation.rows.search import search
from mlsa.estimation.rows.valuation import Tariff
from mlsa.estimation.task import Task

_SEARCH_SHARE = 0.25  # of a pass
_FAR_END = (0.7, 1.7)  # in the normal score beyond its level: few rows, which can move an ES
_OPENING, _OPENING_ROWS = 0.08, 24  # the share of the first look, and its rows at each level
# Shares of an epoch's passes. Early ones are small, as they are aimed worst; so are late ones,
# which settle the rows that entered before them.
_PASSES = np.array([4, 8, 14, 18, 18, 16, 12, 10])
_VISITS_PER_PASS = 12  # at least, or passes are merged
_SEARCHED = 10  # rows in the tail that a run with a target must have had the chance to meet
_MOST_SEARCHES = 8  # each adds half to the cost


def sampled(
    task: Task, progress: Progress, goals: Sequence[Goal], shares: np.ndarray, tariff: Tariff
) -> Progress:
    if not progress.ledger:
        progress = visited(task.stage("opening"), progress, _opening(task, progress, goals, tariff))
    count = int(np.clip(task.room / tariff.first_visit / _VISITS_PER_PASS, 1, _PASSES.size))
    passes = np.array([part.sum() for part in np.array_split(_PASSES, count)])
    for number in range(count):
        allowance = task.room * passes[number] / passes[number:].sum()
        source, is_early = task.stream.child("plan").source(number), number < count / 2
        with one_thread():
            tables = tables_of(progress, goals, tariff)
            bearings = Bearings.of(tables, goals, shares, source)
            looks = search(tables, bearings.rarest, tariff, _SEARCH_SHARE * allowance, source)
            left = allowance - looks.cost(tariff, tables.posterior.ranks)
            is_table = progress.rows.table is not None
            visits = allocate(tables, bearings, tariff, left, is_early, is_table, source)
        progress = visited(task.stage(number), progress, Visits.join([looks, visits]))
    return progress


def _opening(task: Task, progress: Progress, goals: Sequence[Goal], tariff: Tariff) -> Visits:
    """Rows about each level, and a few across the ranking. Each is visited twice, as that is the
    only way to see the noise of a pricer that returns means."""
    ranking, times = progress.fit.ranking, 1 if tariff.noiseless else 2
    levels = level_masses(progress.fit, goals)
    affordable = int(task.room / 4 / times / tariff.first_visit / (len(levels) + 0.5))
    count = max(min(_OPENING_ROWS, affordable), 2)
    scores = [ndtri(level) + np.linspace(-0.5, 0.5, count) for level in levels]
    scores.append(np.linspace(-2, 2, count // 2))
    if shortfalls := [goal.alpha for goal in goals if goal.kind == "es"]:
        scores.append(ndtri(max(shortfalls)) + np.linspace(*_FAR_END, max(count // 3, 2)))
    ranks = np.unique(ranking.rank_at(ndtr(np.concatenate(scores)))).repeat(times)
    k = max(_OPENING * task.room / ranks.size - tariff.call - tariff.entry, tariff.least)
    return Visits(ranks, np.full(ranks.size, 1 if tariff.noiseless else k))


def searched(task: Task, progress: Progress, goals: Sequence[Goal], tariff: Tariff) -> Progress:
    """A loose target is met at once, before a part that the proxy misses could have shown."""
    if task.model._call_cost:  # there, each row that is cleared takes a dear call
        return progress
    masses = level_masses(progress.fit, goals)
    wanted = min(_SEARCHED / min(min(mass, 1 - mass) for mass in masses), len(progress.rows))
    for number in range(_MOST_SEARCHES):
        if len(progress.ledger) >= wanted:
            break
        source, even = task.stream.child("plan").source(number), np.full(len(goals), 1 / len(goals))
        with one_thread():
            tables = tables_of(progress, goals, tariff)
            level = Bearings.of(tables, goals, even, source).rarest
            visits = search(tables, level, tariff, min(task.sampler.cost, task.room) / 2, source)
        if not visits.ranks.size:
            break
        progress = visited(task.stage(number), progress, visits)
    return progress
