"""`nested-mc` on a table: every row gets the same number of inner samples."""

import math
from dataclasses import replace

from mlsa.estimation.outcome import Outcome
from mlsa.estimation.rows.equal import read_equal, visit_all
from mlsa.estimation.rows.goals import Goal
from mlsa.estimation.rows.noise import is_measured
from mlsa.estimation.rows.scenario_set import Rows
from mlsa.estimation.rows.valuation import Ledger
from mlsa.estimation.task import Task

_FIRST_SAMPLES = 16  # in each row, for a target
_GROWTH = (1.5, 4.0)  # of the samples: the bias falls faster than the forecast assumes
_LEAST_CALLS = 2  # of a pricer for each row: one mean shows no noise


def run(task: Task) -> Outcome:
    request, model, goal = task.request, task.model, Goal.of(task.request)
    assert model._table is not None
    rows, ledger = Rows.of_table(model._table), Ledger.empty()
    history: tuple[tuple[float, float, float], ...] = ()
    calls = _LEAST_CALLS if model._price else 1
    fixed = calls * model._call_cost
    least, left = 2 if model.inner_dim else 1, task.room / len(rows) - model.outer_cost
    if left - fixed < least:
        needed = task.sampler.cost + len(rows) * (least + fixed + model.outer_cost)
        raise ValueError(
            f"nested-mc values each of the table's {len(rows):,} rows, which takes a budget of at "
            f"least {needed:.3g}; the method 'auto' needs far less"
        )
    k = max(_FIRST_SAMPLES, fixed) if request.rmse else left
    while True:
        stage, k = task.stage(len(history)), int(min(k, left - fixed)) if model.inner_dim else 1
        for call in range(calls):
            ledger = ledger.merged(visit_all(stage.stage(call), rows, k // calls))
        outcome = read_equal(stage.stage("read"), rows, ledger, goal)
        history, left = history + outcome.history, task.room / len(rows)
        is_met = outcome.rmse <= request.rmse and (not model.inner_dim or is_measured(ledger))
        if is_met or not request.rmse or left - fixed < least:
            return replace(outcome, history=history)
        if not model.inner_dim:
            return outcome
        factor = (outcome.rmse / request.rmse) ** 2 if is_measured(ledger) else _GROWTH[1]
        request.check_forecast(task.sampler.cost * math.sqrt(factor))  # at best, all is bias
        task.on_forecast(min(task.sampler.cost * factor, request.cap))
        k = ledger.k[0] * (min(max(factor, _GROWTH[0]), _GROWTH[1]) - 1)
