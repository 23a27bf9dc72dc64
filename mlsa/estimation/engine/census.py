"""A table without inner noise, whose rows can all be valued, needs no proxy."""

import numpy as np

from mlsa.estimation.engine import validation
from mlsa.estimation.engine.allocation import Band
from mlsa.estimation.engine.calls import CostModel, evaluate
from mlsa.estimation.engine.candidates import Candidates
from mlsa.estimation.engine.ledger import Design, Ledger
from mlsa.estimation.engine.pool import Pool
from mlsa.estimation.engine.state import Setting, State
from mlsa.estimation.task import Task


def is_affordable(task: Task) -> bool:
    table = task.model._table
    return bool(table and not task.model.inner_dim and len(table) * task.price(1) <= task.room)


def run(task: Task, setting: Setting) -> State:
    """The losses themselves rank the pool, so the correction is 0."""
    assert task.model._table is not None
    candidates = Candidates.of_table(task.model._table)
    every, ones = np.arange(len(candidates)), np.ones(len(candidates), np.int64)
    scenarios = candidates.scenarios(task.stage("scenarios"), every)
    costs = CostModel.of(task.model, task.room)
    calls = costs.calls(every, ones, ones)
    means = evaluate(task.stage("calls"), scenarios, every, calls, setting.by_part)
    pool = Pool.ranked(candidates, means.sum(axis=0))
    cost, ledger = (
        task.sampler.cost,
        Ledger(Design(calls, 0.0 * ones, 1.0 * ones), means[:, pool.rows]),
    )
    places = {level: pool.law.place(level) for level in setting.levels}
    bands = {level: Band(x, 0, 0, 0, 0, widths=((1.0, 0),)) for level, x in places.items()}
    fixed = (setting, (), cost, cost, costs, candidates, False)
    return validation.corrected(task, State(*fixed, pool=pool, ledger=ledger, bands=bands))
