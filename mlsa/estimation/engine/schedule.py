"""The rounds of a run: one plan for a budget, and ever larger ones until a target is met."""

import warnings
from dataclasses import replace

import numpy as np

from mlsa.estimation.engine.calls import CostModel, Sequences
from mlsa.estimation.engine.candidates import Candidates
from mlsa.estimation.engine.flags import any_doubt, has_stalled, is_still_falling, pool_limits
from mlsa.estimation.engine.inner_points import choose_inner_samples
from mlsa.estimation.engine.pool import CANDIDATE_NUMBERS, MOST_CANDIDATES
from mlsa.estimation.engine.restart import Start
from mlsa.estimation.engine.state import Round, Setting, State
from mlsa.estimation.engine.training import training_set, with_proxy
from mlsa.estimation.engine.tuning import Tuning
from mlsa.estimation.engine.validation import refined
from mlsa.estimation.mixture import Mixture, widened
from mlsa.estimation.request import first_calls_cost
from mlsa.estimation.task import Task
from mlsa.sampling.states import OneByOne


def start(task: Task, setting: Setting) -> State:
    model, horizon = task.model, task.sampler.cost + task.room
    if task.request.rmse:
        first = max(setting.tuning.first_horizon, first_calls_cost(model))
        horizon = min(task.sampler.cost + first * (1 + model.outer_cost), horizon)
    costs, source = CostModel.of(model, horizon), first_source(task)
    state = _with_training(task, State(setting, (), horizon, horizon, costs, source, False))
    return _restarted(task, state, setting.start) if setting.start else state


def _restarted(task: Task, state: State, start: Start) -> State:
    """The earlier fit takes the place of the training rounds, unless this run cannot read it."""
    proxy, tuning = start.fit.proxy, state.setting.tuning
    if proxy.inputs.reads_state and not state.on_state:
        warnings.warn(
            "start is not used: its proxy reads what `scenario` returns, and this run cannot "
            "compute that for every scenario",
            stacklevel=2,
        )
        return state
    if proxy.inputs.reads_state:
        some = state.source
        some = some if isinstance(some, Candidates) else Candidates.drawn(task, some, 2, 1)
        start.fit.check_state(some.view(task, some.scenarios(task, np.arange(2))))
    state = with_proxy(task, state, proxy, True, start.offsets(task.model._table))
    return replace(
        state,
        rounds=validation_rounds(task, state),
        pool=refined(task.stage("refine"), state),
        fitted_for=max(state.horizon, proxy.samples / sum(tuning.training)),
    )


def validation_rounds(task: Task, state: State) -> tuple[Round, ...]:
    """For what is left up to the horizon, with no further fit."""
    return _rounds(task.sampler.cost, state.horizon, 0, state.setting.tuning)


def first_source(task: Task) -> Candidates | Mixture:
    model = task.model
    return Candidates.of_table(model._table) if model._table else widened(model.outer_dim)


def extended(task: Task, state: State) -> State:
    """With further rounds, if a target is missed and more samples can help."""
    request, tuning, cost = task.request, state.setting.tuning, task.sampler.cost
    most = cost + task.room
    if not request.rmse or state.horizon >= most or has_stalled(state):
        return state
    assert state.correction is not None
    pairs = zip(state.correction.answers, pool_limits(task, state), strict=True)
    errors = [answer.rmse for answer, limited in pairs if not (limited or answer.on_atom)]
    # Sobol points speed up the fall of the inner noise, which is only a part of the error.
    growth = (max(errors, default=0) / request.rmse) ** (2 / (1 + state.costs.gain / 2))
    on_atom = any(one.on_atom and one.rmse > request.rmse for one in state.correction.answers)
    if (cost < tuning.patience and any_doubt(task, state)) or (on_atom and is_still_falling(state)):
        growth = max(growth, tuning.refit_growth)
    elif growth <= 1:
        return state
    elif len(state.history) > len(tuning.validation):  # the first fit is too poor to forecast by
        request.check_forecast(growth * cost)
    task.on_forecast(min(growth * cost, most))
    low, high = tuning.horizon_growth
    horizon = min(state.horizon * np.clip(low * growth, low, high), most)
    state = replace(
        state, horizon=horizon, costs=CostModel.of(task.model, horizon, state.costs.gain)
    )
    if horizon < tuning.refit_growth * state.fitted_for:
        return replace(state, rounds=validation_rounds(task, state))
    assert state.pool is not None and state.ledger is not None
    # Long Sobol calls are so precise that, at their worth, a few of them would dictate the fit.
    data = replace(training_set(task, state.pool, state.ledger), k=state.ledger.drawn_weights(1))
    data = data.after(state.training)
    return _with_training(
        task, replace(state, training=data, ledger=None, bands={}, correction=None)
    )


def _with_training(task: Task, state: State) -> State:
    tuning = state.setting.tuning
    source, on_state = choose_source(task, state.source, state.horizon, tuning)
    inner = choose_inner_samples(task.stage("inner"), state.horizon - task.sampler.cost, tuning)
    costs, cost = replace(state.costs, gain=inner.gain), task.sampler.cost
    if on_state:
        costs = replace(costs, entry=0.0)
    needed = tuning.fewest_sites * (costs.least + costs.call + costs.entry) / (state.horizon - cost)
    share = max(sum(tuning.training), min(needed, tuning.most_training))
    rounds = _rounds(cost, state.horizon, share, tuning)
    state = replace(state, source=source, on_state=on_state, costs=costs, points=inner.points)
    sequences = Sequences(2 * tuning.inner_replicates, task.stream) if inner.gain else None
    return replace(state, rounds=rounds, fitted_for=state.horizon, sequences=sequences)


def choose_source(
    task: Task, source: Candidates | Mixture, horizon: float, tuning: Tuning
) -> tuple[Candidates | Mixture, bool]:
    """The scenarios on offer, and whether a fit may read their state.

    A dear state must be paid for in every scenario of the pool, which is then drawn only once.
    """
    model = task.model
    if model.scenario is None or isinstance(model.scenario, OneByOne):
        return source, False
    if not model.outer_cost:
        return source, True
    rows = tuning.dear_pool_share * (horizon - task.sampler.cost) / model.outer_cost
    if isinstance(source, Candidates) and source.table:
        if source.unprepared(np.arange(len(source))).sum() > rows:
            return source, False
    elif rows < tuning.fewest_dear_rows[model.outer_dim > tuning.many_normals]:
        return widened(model.outer_dim), False
    else:
        size = int(min(rows, MOST_CANDIDATES, 4 * CANDIDATE_NUMBERS / model.outer_dim))
        design, replicates = widened(model.outer_dim), tuning.replicates
        source = Candidates.drawn(task.stage("draw"), design, size // replicates, replicates)
    source.scenarios(task.stage("state"), np.arange(len(source)))
    return source, True


def _rounds(cost: float, horizon: float, training: float, tuning: Tuning) -> tuple[Round, ...]:
    """From the `cost` so far to the `horizon`, with this share of `training`."""
    trains = np.array(tuning.training if training else ())
    validates = np.array(tuning.validation) / sum(tuning.validation)
    shares = np.r_[training * trains / trains.sum(), (1 - training) * validates]
    # The search comes in the first validation round, so that the later ones can follow it up.
    search = tuning.search_share(horizon - cost)
    shares[trains.size :] *= 1 - search / (1 - training)
    shares[trains.size] += search
    ends = np.minimum(cost + (horizon - cost) * shares.cumsum(), horizon)
    search /= shares[trains.size]
    return tuple(
        Round(number < trains.size, end, search * (number == trains.size))
        for number, end in enumerate(ends)
    )
