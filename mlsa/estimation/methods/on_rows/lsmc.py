"""`lsmc` on rows: a polynomial is fitted on some of them, and read on all."""

import math

import numpy as np

from mlsa.estimation.methods.lsmc import fit_sites, in_rounds, near_level
from mlsa.estimation.outcome import Obstacle, Outcome, only_level
from mlsa.estimation.regression.blas import one_thread
from mlsa.estimation.regression.sites import Sites
from mlsa.estimation.rows import outer_error, pools
from mlsa.estimation.rows.allocation import WORST_ROWS
from mlsa.estimation.rows.goals import Goal, read
from mlsa.estimation.rows.scenario_set import Rows
from mlsa.estimation.rows.training import more_sites
from mlsa.estimation.rows.valuation import Tariff
from mlsa.estimation.task import Task

_FIRST_SITES = 100  # for a target, with a pricer


def run(task: Task) -> Outcome:
    request, model, rows = task.request, task.model, pools.first_rows(task.stage("rows"))
    first = task.room
    if request.rmse:
        first = min(first, max(2**12 * task.price(1), 2 * _FIRST_SITES * model._call_cost))
    in_state = rows.affords_state(task, first)
    if in_state and model.outer_cost:
        rows.scenarios(task.stage("state"), np.arange(len(rows)))

    def more(number: int, cost: float, earlier: Sites | None) -> Sites:
        tariff, cost = Tariff.of(model, max(cost, first)), min(cost, task.room)
        sites = more_sites(task.stage(number), rows, cost, tariff, controlled=False)
        return earlier.joined(sites) if earlier else sites

    def read_round(number: int, sites: Sites) -> Outcome:
        return _read(task.stage(f"read{number}"), rows, sites, in_state)

    return in_rounds(task, more(0, first, None), more, read_round)


def _read(task: Task, rows: Rows, sites: Sites, in_state: bool) -> Outcome:
    goal = Goal.of(task.request)
    with one_thread():
        fitted, x = fit_sites(sites, in_state)
    rows = pools.aimed(task.stage("aim"), rows, fitted, [goal], task.sampler.cost)[0]
    values, weights = rows.read(task.stage("all"), fitted, fitted.inputs), rows.weights
    value, level = read(values, weights, goal)
    near = near_level(fitted.at(x), level, goal.kind == "es")
    with one_thread():
        shift = fitted.error(x[:, near], sites.masses()[near])
    ends = [read(values + sign * 2 * shift, weights, goal)[0] for sign in (1, -1)]
    error = abs(ends[0] - ends[1]) / 4
    by_size = outer_error.of_table if rows.table else outer_error.as_independent
    outer = by_size(goal, values, weights, weights**2)
    details, worst = (
        {"bias_measured": False, "terms": len(fitted.terms)},
        np.argsort(-values, kind="stable"),
    )
    worst, unknown = worst[:WORST_ROWS], np.full(min(WORST_ROWS, len(rows)), np.nan)
    return Outcome(
        "lsmc",
        value,
        error if rows.table else math.hypot(error, outer),
        0.0,
        only_level(float(sites.k.mean()), len(sites), float(sites.k.sum()), error),
        details=details | ({"table_error": outer} if rows.table else {}),
        obstacle=Obstacle.UNMEASURED_BIAS,
        worst=rows.listed(worst, values[worst], unknown, unknown),
    )
