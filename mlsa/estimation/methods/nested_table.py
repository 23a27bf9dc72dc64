"""`nested-mc` on a table: every row gets the same number of inner samples."""

import math
from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from mlsa.estimation.engine.answers import DIGITS
from mlsa.estimation.engine.calls import CostModel, evaluate
from mlsa.estimation.engine.candidates import WORST_ROWS, Candidates
from mlsa.estimation.engine.goals import Goal
from mlsa.estimation.engine.inner_points import choose_inner_samples
from mlsa.estimation.engine.law import Law
from mlsa.estimation.engine.ledger import Design, Ledger
from mlsa.estimation.engine.table_error import table_error
from mlsa.estimation.engine.tuning import TUNING
from mlsa.estimation.outcome import Obstacle, Outcome, only_level
from mlsa.estimation.task import Task

_FIRST_SAMPLES = 16  # in each row, for a target
_GROWTH = (1.5, 4.0)  # of the samples: the bias falls faster than the forecast assumes
# A row's samples are cut into calls, whose spread shows its noise. A pricer's calls have a cost.
_CALLS, _PRICER_CALLS = 8, 2
_FEWEST_EVENTS, _PATIENCE = 30, 2**20  # calls that show noise, and the samples to wait for them
_REDRAWS, _REDRAWN_NUMBERS = (16, 200), 2**22  # of the noise: few will do for a large table
# Doubling the noise moves a measure by its bias if the law is smooth, and by 0.41 of it on an atom.
# With this factor, an interval of two RMSEs covers both.
_BIAS_PER_SHIFT = 1.5
_ERROR_MARGIN = 1.3  # the redraws add noise to rows that noise has already ordered
_POOLED = 17  # rows that share their variances, as each has few degrees of freedom


def run(task: Task) -> Outcome:
    request, model = task.request, task.model
    assert model._table is not None
    rows, ledger = Candidates.of_table(model._table), None
    history: tuple[tuple[float, float, float], ...] = ()
    # A trial of Sobol points must leave each row its first samples.
    fewest = _FIRST_SAMPLES * len(rows)
    spare = min(fewest, task.room - fewest) if request.rmse else task.room - fewest
    task = task.on(choose_inner_samples(task.stage("inner"), max(spare, 1), TUNING).points)
    fixed = _PRICER_CALLS * model._call_cost
    least = 2 * model._min_paths if model.inner_dim else 1
    if task.room < len(rows) * (least + fixed + model.outer_cost):
        task = replace(task, reserve=0.0)  # the rows come first
    left = task.room / len(rows) - model.outer_cost
    if left - fixed < least:
        needed = task.sampler.cost + len(rows) * (least + fixed + model.outer_cost)
        raise ValueError(
            f"nested-mc values each of the table's {len(rows):,} rows, which takes a budget of at "
            f"least {needed:.3g}; the method 'auto' needs far less"
        )
    k = max(_FIRST_SAMPLES, fixed) if request.rmse else left
    while True:
        stage, k = task.stage(len(history)), int(np.clip(k, least, left - fixed))
        k = k if model.inner_dim else 1
        ledger = _visit_all(stage, rows, k).after(ledger)
        outcome = _read(stage.stage("read"), rows, ledger)
        history, left = history + outcome.history, task.room / len(rows)
        is_measured = ledger.events >= _FEWEST_EVENTS or task.sampler.cost >= _PATIENCE
        is_met = outcome.rmse <= request.rmse and is_measured
        if is_met or not (request.rmse and model.inner_dim) or left - fixed < least:
            return replace(outcome, history=history)
        factor = (outcome.rmse / request.rmse) ** 2 if is_measured else _GROWTH[1]
        request.check_forecast(task.sampler.cost * math.sqrt(factor))  # at best, all is bias
        task.on_forecast(min(task.sampler.cost * factor, request.cap))
        k = ledger.moments.k[0] * (min(max(factor, _GROWTH[0]), _GROWTH[1]) - 1)


def _visit_all(task: Task, rows: Candidates, k: int) -> Ledger:
    every, count = np.arange(len(rows)), min(_PRICER_CALLS if task.model._price else _CALLS, k)
    ranks, paths = every.repeat(count), np.tile((k + np.arange(count)) // count, len(rows))
    scenarios = rows.scenarios(task.stage("scenarios"), every)
    calls = CostModel.of(task.model, task.room).calls(ranks, np.ones(ranks.size, int), paths)
    means = evaluate(task.stage("calls"), scenarios, ranks, calls, by_part=False)
    return Ledger(Design(calls, np.zeros(len(rows)), np.full(len(rows), k)), means)


def _read(task: Task, rows: Candidates, ledger: Ledger) -> Outcome:
    """The measure of the rows' means. Adding their noise once more shows its error and its bias."""
    goal, found = Goal.of(task.request), ledger.moments
    order, variances = np.argsort(found.mean, kind="stable"), found.squares / found.freedom.clip(1)
    variances[order] = np.maximum(variances[order], uniform_filter1d(variances[order], _POOLED))
    errors = np.sqrt(variances / found.k)
    value, error, bias = Law.of_rows(found.mean, rows.weights).measure(goal), 0.0, 0.0
    if errors.any():
        rng, count = task.generator("noise"), np.clip(_REDRAWN_NUMBERS // len(rows), *_REDRAWS)
        noisier = (rng.normal(found.mean, errors) for _ in range(count))
        again = np.array([Law.of_rows(one, rows.weights).measure(goal) for one in noisier])
        error, bias = _ERROR_MARGIN * again.std(ddof=1), _BIAS_PER_SHIFT * abs(again.mean() - value)
    error, worst = math.hypot(error, DIGITS * value), order[::-1][:WORST_ROWS]
    is_flat = task.model.inner_dim and not (errors.any() or np.ptp(found.mean))
    return Outcome(
        "nested-mc",
        value,
        error,
        bias,
        only_level(float(found.k.mean()), len(rows), float(found.k.sum()), error),
        ((task.sampler.cost, value, math.hypot(error, bias)),),
        {"table_error": table_error(goal, found.mean, rows.weights)},
        obstacle=Obstacle.NO_NOISE if is_flat else None,
        worst=rows.listed(worst, found.mean[worst], errors[worst], found.k[worst]),
    )
