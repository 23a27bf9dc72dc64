"""A training round: its samples join the training set, and the proxy is fitted again."""

import math
from dataclasses import replace

import numpy as np

from mlsa.estimation.engine import allocation
from mlsa.estimation.engine.allocation import Allowance
from mlsa.estimation.engine.calls import CostModel, Sequences
from mlsa.estimation.engine.candidates import Candidates
from mlsa.estimation.engine.ledger import Ledger
from mlsa.estimation.engine.pool import CANDIDATE_NUMBERS, Pool, aimed, drawn_pool
from mlsa.estimation.engine.proxy import Proxy, TrainingSet, fit_proxy
from mlsa.estimation.engine.residuals import TINY
from mlsa.estimation.engine.state import Batch, State
from mlsa.estimation.engine.tuning import Tuning
from mlsa.estimation.mixture import Mixture
from mlsa.estimation.task import Task


def ask(task: Task, state: State, allowance: Allowance) -> Batch:
    source, tuning = state.source, state.setting.tuning
    numbers = state.proxy.numbers if state.proxy else task.model.outer_dim
    costs = _with_long_calls(state, allowance.cost)
    if isinstance(source, Mixture) or not state.pool or state.pool.candidates is not source:
        return spread(task, source, costs, allowance, numbers, tuning)
    pool = state.pool
    density = (allocation.everywhere(pool, tuning) + allocation.toward(pool, state.places)) / 2
    return _batch(task, pool, costs, density, allowance, numbers, tuning)


def _with_long_calls(state: State, cost: float) -> CostModel:
    """Sobol points gain with a call's length. But a jump, or a steep loss, needs many scenarios."""
    if not state.costs.gain:
        return state.costs
    tuning, proxy, pool = state.setting.tuning, state.proxy, state.pool
    usual, most = tuning.training_paths
    k: float = usual
    if proxy and pool:
        scale = min(map(pool.law.scale, state.places)) / tuning.scale_over_noise
        by_noise = proxy.median_square / (scale**2 + TINY)
        by_sites = max(cost / tuning.fewest_long_calls, usual)
        k = np.clip(min(by_noise, by_sites), 1, 1 if proxy.jump or proxy.is_wild(tuning) else most)
    return replace(state.costs, least=1 << int(math.log2(k)))


def spread(
    task: Task,
    source: Candidates | Mixture,
    costs: CostModel,
    allowance: Allowance,
    numbers: int,
    tuning: Tuning,
) -> Batch:
    """Scenarios of so many `numbers` each, by the source's own proposal."""
    if isinstance(source, Mixture):
        count = affordable_sites(costs, allowance, numbers, tuning)
        source = Candidates.drawn(task.stage("draw"), source, count, 1)
    pool = Pool.ranked(source, np.zeros(len(source)))
    density = allocation.everywhere(pool, tuning) if pool.is_table else pool.proposal
    return _batch(task, pool, costs, density, allowance, numbers, tuning)


def affordable_sites(costs: CostModel, allowance: Allowance, numbers: int, tuning: Tuning) -> int:
    k = _depth(costs, allowance, numbers, tuning)
    price = k if costs.noiseless else costs.price(*costs.split(np.array([k]), 1))[0]
    return max(int(allowance.cost / (price + costs.entry)), 2)


def tell(task: Task, state: State, batch: Batch, means: np.ndarray) -> State:
    new = training_set(task, batch.pool, Ledger(batch.design, means))
    most = state.setting.tuning.training_weight * np.median(new.k)
    data = replace(new, k=np.minimum(new.k, most)).after(state.training)
    proxy = fit_proxy(data, state.setting.learner, state.on_state, state.proxy, state.places)
    return with_proxy(task, replace(state, training=data), proxy, not state.rounds[1].trains)


def with_proxy(
    task: Task, state: State, proxy: Proxy, is_last: bool, offsets: np.ndarray | float = 0.0
) -> State:
    """With a pool that it ranks. A table's rows may have `offsets` that are added to it."""
    source, setting, tuning = state.source, state.setting, state.setting.tuning
    if isinstance(source, Candidates):
        values = source.read(task.stage("read"), proxy, proxy.inputs.reads_state)
        pool = Pool.ranked(source, values + offsets)
        pool = replace(pool, offsets=pool.values - values[pool.rows])
    else:
        source = aimed(task.stage("aim"), source, proxy, setting.levels, proxy.numbers, tuning)
        # The pool between two fits need only show roughly where the levels are.
        size = tuning.candidates_per_sample * state.horizon if is_last else None
        pool = drawn_pool(task.stage("pool"), source, proxy, size, proxy.numbers, tuning)
    return replace(state, source=source, proxy=proxy, pool=pool)


def training_set(task: Task, pool: Pool, ledger: Ledger) -> TrainingSet:
    scenarios = pool.candidates.scenarios(task, pool.rows[ledger.ranks])
    moments, view = ledger.unbiased, pool.candidates.view(task, scenarios)
    return TrainingSet(view, moments.parts, moments.k, ledger.groups)


def _depth(costs: CostModel, allowance: Allowance, numbers: int, tuning: Tuning) -> float:
    for_memory = allowance.cost * numbers / CANDIDATE_NUMBERS
    k = max(allocation.least_samples(costs, allowance.cost, tuning), costs.least, for_memory)
    return 2.0 ** math.ceil(math.log2(k)) if costs.gain else k


def _batch(
    task: Task,
    pool: Pool,
    costs: CostModel,
    density: np.ndarray,
    allowance: Allowance,
    numbers: int,
    tuning: Tuning,
) -> Batch:
    k = _depth(costs, allowance, numbers, tuning)
    if costs.noiseless and not costs.entry:  # one sample does the work of k
        allowance = replace(allowance, cost=allowance.cost / k)
    depths, rng = np.full(len(pool), k), task.generator("rows")
    design = allocation.draw_rows(pool, costs, density, depths, allowance, 1, rng)
    if not costs.gain:
        return Batch(pool, design)
    # Neighbours take consecutive blocks. But in several dimensions the scenarios are Sobol points
    # too, and in their own order they would be correlated with their inner normals.
    count = len(design.calls)
    order = rng.permutation(count) if len(pool.candidates.y) > 1 else np.arange(count)
    slots = order % max(count // tuning.common_group, tuning.fewest_groups)
    design = replace(design, calls=replace(design.calls, slots=slots))
    return Batch(pool, design, sequences=Sequences(1, task.stream))
