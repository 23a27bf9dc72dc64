"""What a run on rows reports beside its answers."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from mlsa.estimation.error_bar import with_tail_index
from mlsa.estimation.heavy_tail import TailIndex
from mlsa.estimation.outcome import Obstacle, Outcome, WorstRow, only_level
from mlsa.estimation.rows.allocation import WORST_ROWS
from mlsa.estimation.rows.draws import Tables, level_rank
from mlsa.estimation.rows.equal import is_flat
from mlsa.estimation.rows.goals import Goal
from mlsa.estimation.rows.posterior import Posterior
from mlsa.estimation.rows.reading import Answer
from mlsa.estimation.rows.run import Finish
from mlsa.estimation.rows.scenario_set import Rows
from mlsa.estimation.rows.search import smallest_part
from mlsa.estimation.task import Task

_ZONE_ROWS = 4  # at least, for a zone's mean to be drawn with an error bar


def is_cheap_and_exact(task: Task) -> bool:
    """A loss without inner noise needs one sample in each row of a table."""
    table = task.model._table
    return bool(table and not task.model.inner_dim and len(table) * task.price(1) <= task.room)


def outcomes(task: Task, finish: Finish, goals: Sequence[Goal]) -> list[Outcome]:
    rows, tables, ledger = finish.progress.rows, finish.tables, finish.progress.ledger
    cost = ledger.k.sum() + task.model._call_cost * len(ledger)  # a first call for each row
    worst, found = _worst(rows, tables), []
    for index, (goal, answer) in enumerate(zip(goals, finish.answers, strict=True)):
        outcome = Outcome(
            "proxy",
            answer.value,
            answer.rmse,
            0.0,
            only_level(float(ledger.k.mean()), len(ledger), float(cost), answer.rmse),
            tuple((spent, all_[index].value, all_[index].rmse) for spent, all_ in finish.history),
            _details(finish, goal, answer),
            (answer.low, answer.high),
            _obstacle(task, finish, answer),
            _checks(tables.posterior, goal),
            worst,
        )
        has_no_end = goal.kind == "es" and goal.alpha >= 0.5 and not rows.table
        found.append(
            _with_heavy_tail(outcome, tables, goal.alpha, answer.level) if has_no_end else outcome
        )
    heavy = [one for one in found if one.obstacle is Obstacle.HEAVY_TAIL]
    if heavy and goals[0].kind == "mean":  # which holds the same tail
        details = {**found[0].details, "tail_index": heavy[0].details["tail_index"]}
        bounds = (finish.answers[0].low, math.inf)
        found[0] = replace(found[0], details=details, bounds=bounds, obstacle=Obstacle.HEAVY_TAIL)
    return found


def _obstacle(task: Task, finish: Finish, answer: Answer) -> Obstacle | None:
    if is_flat(task, finish.progress.ledger):
        return Obstacle.NO_NOISE
    if answer.on_atom:
        return Obstacle.ATOM
    if answer.is_limited(task.request.rmse):
        return Obstacle.POOL
    return Obstacle.ATOM if finish.has_stalled and answer.rmse > task.request.rmse else None


def _details(finish: Finish, goal: Goal, answer: Answer) -> dict[str, float]:
    tables, posterior = finish.tables, finish.tables.posterior
    details = {
        "controls": finish.progress.fit.proxy.controls is not None,
        "surprises": int(np.count_nonzero(posterior.surprises)),
        "rows_valued": len(posterior.ledger),
    } | ({"table_error": answer.outer} if finish.progress.rows.table else {})
    if goal.kind == "mean":
        return details
    tail = 1 - goal.alpha if goal.has_quantile else answer.value
    side = max(min(tail, 1 - tail), posterior.ranking.weights.min(), 1e-12)
    return details | {
        "misfit": float(posterior.typical[posterior.zone_at(level_rank(posterior, goal))]),
        "smallest_part": smallest_part(tables, answer.level, side),
    }


def _worst(rows: Rows, tables: Tables) -> tuple[WorstRow, ...]:
    posterior, ranking = tables.posterior, tables.posterior.ranking
    top = np.setdiff1d(np.arange(len(ranking))[-WORST_ROWS:], posterior.ranks)
    others = posterior.unsampled(ranking.values[top], ranking.scores(top))
    losses, variances = np.hstack([posterior.sampled(), others])
    ranks, k = np.r_[posterior.ranks, top], np.r_[posterior.ledger.k, np.zeros(top.size)]
    worst = np.argsort(-losses, kind="stable")[:WORST_ROWS]
    errors = np.sqrt(variances[worst])
    return rows.listed(ranking.rows[ranks[worst]], losses[worst], errors, k[worst])


def _checks(posterior: Posterior, goal: Goal) -> tuple[tuple[float, float, float], ...]:
    """The fresh means against the proxy in each zone; and last, the trend at the level."""
    zones, ledger, checks = posterior.knots.zones(posterior.scores), posterior.ledger, []
    for zone in np.flatnonzero(np.bincount(zones) >= _ZONE_ROWS):
        mine = zones == zone
        weights = 1 / (posterior.variances[mine] + posterior.typical[zone] ** 2)
        means = (
            np.average(column[mine], weights=weights) for column in (posterior.values, ledger.mean)
        )
        checks.append((*means, weights.sum() ** -0.5))
    rank = np.array([0 if goal.kind == "mean" else level_rank(posterior, goal)])
    value = posterior.ranking.values[rank]
    trend, variance = posterior.trend.at(value, posterior.ranking.scores(rank))
    checks.append((value[0], value[0] + trend[0], math.sqrt(variance[0])))
    return tuple((float(a), float(b), float(c)) for a, b, c in checks)


def _with_heavy_tail(outcome: Outcome, tables: Tables, alpha: float, level: float) -> Outcome:
    """A pool ends where its draws do, and a very heavy tail goes on."""
    posterior, losses = tables.posterior, tables.expected()[0]
    zone = posterior.knots.zones(np.atleast_1d(ndtri(alpha)))[0]
    breadth = max(posterior.scales[zone], abs(level - posterior.ranking.centre) / 2)
    hits = int(np.count_nonzero(losses[: posterior.ranks.size] > level))
    return with_tail_index(
        outcome, TailIndex.of_law((losses - level) / breadth, tables.masses, hits)
    )
