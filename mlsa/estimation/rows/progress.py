"""A run so far: its rows, its fit and its fresh samples, and the steps that add to them."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlsa.estimation.mixture import Mixture
from mlsa.estimation.rows import pools, training
from mlsa.estimation.rows.allocation import Visits
from mlsa.estimation.rows.draws import Tables
from mlsa.estimation.rows.goals import Goal
from mlsa.estimation.rows.posterior import infer
from mlsa.estimation.rows.scenario_set import Rows
from mlsa.estimation.rows.training import Fit
from mlsa.estimation.rows.valuation import Ledger, Tariff, rounded, value
from mlsa.estimation.task import Task

_FIT_SHARE, _FIRST_FIT_SHARE = 0.22, 0.3  # of an epoch's total cost; and of that, for its start
_FIRST_SITES = 2**13  # at most: they only aim the others
_FEWEST_SITES = 20  # in each round of the fit, if that takes at most a fifth of the cost
_WORTH_A_REFIT = 3  # times the fit's cost so far
_STRESS_SHARE, _EDGE_SHARE = 0.03, 0.06  # at most: of the cost, and of what is left after a fit


@dataclass(frozen=True)
class Progress:
    """A run so far. `design` is the law that a pool is drawn from. `stresses` has the
    samples of a table's most extreme rows, which are part of the fit."""

    rows: Rows
    fit: Fit
    ledger: Ledger
    design: Mixture | None
    stresses: Ledger


def started(task: Task, goals: Sequence[Goal], tariff: Tariff, total: float) -> Progress:
    """With a fit, and a pool, that suit a run of this `total` cost."""
    least, wanted = min(_FEWEST_SITES * tariff.first_visit, total / 5), _FIT_SHARE * total
    first = min(max(_FIRST_FIT_SHARE * wanted, least), _FIRST_SITES * tariff.first_visit)
    rows = pools.first_rows(task.stage("rows"))
    sites = training.more_sites(task.stage("first"), rows, first, tariff)
    proxy = training.fitted(sites, None, rows.affords_state(task, total))
    rows, design = pools.aimed(task.stage("aim"), rows, proxy, goals)
    stresses = training.stresses(task.stage("stresses", _STRESS_SHARE * total), rows, tariff)
    fit = training.ranked(task.stage("rank"), rows, sites, proxy, stresses)
    progress = Progress(rows, fit, Ledger.empty(), design, stresses)
    return _improved(task, progress, goals, tariff, total, max(wanted - first, least))


def kept_up(
    task: Task, earlier: Progress, goals: Sequence[Goal], tariff: Tariff, total: float
) -> Progress:
    """The same for a run that has grown. Its fresh samples stay valid."""
    spent = earlier.fit.sites.k.sum() + tariff.call * len(earlier.fit.sites)
    wanted = _FIT_SHARE * total
    cost = (wanted - spent) * (wanted > _WORTH_A_REFIT * spent)
    return _improved(task, earlier, goals, tariff, total, cost)


def _improved(
    task: Task, earlier: Progress, goals: Sequence[Goal], tariff: Tariff, total: float, cost: float
) -> Progress:
    """`cost` is for further sites."""
    rows, fit, sites, proxy = earlier.rows, earlier.fit, earlier.fit.sites, earlier.fit.proxy
    if cost := min(cost, task.room / 2):
        levels = level_masses(fit, goals)
        sites = training.more_sites(
            task.stage("sites"), rows, cost, tariff, sites, proxy, fit.ranking, levels
        )
        proxy = training.fitted(sites, proxy, proxy.inputs.reads_state)
    rows = pools.grown(task.stage("grow"), rows, earlier.design, total)
    if cost:
        stage = task.stage("edges", _EDGE_SHARE * task.room)
        sites, proxy = training.with_edges(stage, rows, sites, proxy, tariff)
    if proxy is fit.proxy and rows is earlier.rows:
        return earlier
    fit = training.ranked(task.stage("again"), rows, sites, proxy, earlier.stresses)
    return replace(earlier, rows=rows, fit=fit)


def level_masses(fit: Fit, goals: Sequence[Goal]) -> list[float]:
    """Below each level, as the proxy has it."""
    ranking, masses = fit.ranking, {goal.alpha for goal in goals if goal.has_quantile}
    for goal in (goal for goal in goals if goal.kind == "exceedance"):
        rank = np.clip(ranking.values.searchsorted(goal.threshold), 1, len(ranking) - 1)
        masses.add(float(ranking.below[rank]))
    return sorted(masses)


def tables_of(progress: Progress, goals: Sequence[Goal], tariff: Tariff) -> Tables:
    return Tables.of(infer(progress.fit, progress.ledger, tariff.noiseless), goals)


def visited(task: Task, progress: Progress, visits: Visits) -> Progress:
    if not visits.ranks.size:
        return progress
    rows, fit = progress.fit.ranking.rows[visits.ranks], progress.fit
    scenarios = progress.rows.scenarios(task.stage("scenarios"), rows)
    slopes = functools.partial(training.slopes, task, progress.rows, fit.proxy)
    found = value(task, rows, scenarios, rounded(visits.k, task.model), slopes)
    return replace(progress, ledger=progress.ledger.merged(found))
