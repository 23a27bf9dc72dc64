"""The loop: `ask` for a round's calls, make them, and `tell` their results."""

from dataclasses import replace

import numpy as np

from mlsa.estimation.engine import census, schedule, training, validation
from mlsa.estimation.engine.allocation import Allowance
from mlsa.estimation.engine.calls import evaluate
from mlsa.estimation.engine.state import Batch, Setting, State
from mlsa.estimation.task import Task


def run(task: Task, setting: Setting) -> State:
    """Until the budget is spent, or every goal has the request's `rmse`."""
    if census.is_affordable(task):
        return census.run(task, setting)
    state = schedule.start(task.stage("start"), setting)
    while state.rounds:
        stage = task.stage(state.step).on(state.points)
        batch = ask(stage, state)
        # Parts are fitted apart. With a target, any round's samples may train a later fit.
        is_fitted = state.rounds[0].trains or task.request.rmse > 0
        by_part = setting.by_part or (is_fitted and bool(task.model._parts))
        state = tell(stage, state, batch, make_calls(stage, batch, by_part))
    return state


def ask(task: Task, state: State) -> Batch:
    """A round spends what the ones before it have left over."""
    trains, until = state.rounds[0].trains, state.rounds[0].until
    allowance = Allowance(until, (until + state.horizon) / 2).less(task.sampler.cost)
    return (training if trains else validation).ask(task, state, allowance)


def tell(task: Task, state: State, batch: Batch, means: np.ndarray) -> State:
    """`means` has a column for each call of the `batch`, and a row for each part."""
    trained = state.rounds[0].trains
    if len(batch.design.calls):
        state = (training if trained else validation).tell(task, state, batch, means)
    state = replace(state, rounds=state.rounds[1:], step=state.step + 1)
    is_over = not state.rounds
    if is_over:
        state = schedule.extended(task.stage("extend"), state)
    is_last = len(state.rounds) == 1 and state.sequences is not None
    if state.rounds and not state.rounds[0].trains and (trained or is_over or is_last):
        state = replace(state, pool=validation.refined(task.stage("refine"), state))
    return state


def make_calls(task: Task, batch: Batch, by_part: bool) -> np.ndarray:
    calls, pool = batch.design.calls, batch.pool
    if not len(calls):
        return np.empty((1, 0))
    ranks, which = np.unique(calls.ranks, return_inverse=True)
    scenarios = pool.candidates.scenarios(task.stage("scenarios"), pool.rows[ranks])
    return evaluate(task.stage("calls"), scenarios, which, calls, by_part, batch.sequences)
