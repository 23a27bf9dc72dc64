"""The pool: candidates ranked by the proxy, and the proxy's law over many more scenarios."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from mlsa.estimation.engine.candidates import Candidates, stratified
from mlsa.estimation.engine.goals import Level
from mlsa.estimation.engine.law import Law
from mlsa.estimation.engine.tuning import Tuning
from mlsa.estimation.mixture import Mixture, defensive, widened
from mlsa.estimation.mixture_fit import fit_mixture
from mlsa.estimation.regression.blas import one_thread
from mlsa.estimation.regression.inputs import Inputs
from mlsa.estimation.task import Task
from mlsa.sampling.scenarios import Scenarios
from mlsa.sampling.streams import Source

# Limits of memory and time, in scenarios and in the numbers that they hold.
MOST_CANDIDATES, CANDIDATE_NUMBERS = 2**18, 2**23
_FEWEST_CANDIDATES, _ROUGH_CANDIDATES = 2**14, 2**11
_MOST_SCENARIOS, _MOST_NUMBERS, _SET_NUMBERS = 2**24, 2**28, 2**19
_BINS = 2**12
_AIM_ROWS, _AIM_HITS = 2**13, 2**10


class Fitted(Protocol):
    @property
    def inputs(self) -> Inputs: ...

    def __call__(self, scenarios: Scenarios) -> np.ndarray: ...


@dataclass(frozen=True)
class Pool:
    """`rows` are the `candidates` in rising order of the proxy's `values`, with their `weights`.

    The `law` rests on `size` scenarios. If the pool `is_full`, memory allows no more. The `values`
    include the `offsets`, which an earlier run found for a table's rows.
    """

    candidates: Candidates
    rows: np.ndarray
    values: np.ndarray
    weights: np.ndarray
    law: Law
    size: int
    is_full: bool = False
    offsets: np.ndarray | float = 0.0

    @classmethod
    def ranked(cls, candidates: Candidates, values: np.ndarray) -> "Pool":
        rows = np.argsort(values, kind="stable")
        rising, weights = values[rows], candidates.weights[rows]
        if candidates.table:
            law = Law.of_rows(rising, weights)
        else:
            edges = rising[np.linspace(0, rows.size - 1, min(_BINS, rows.size)).astype(int)]
            masses, depths = _binned(edges, values, candidates.weights, candidates.replicates)
            law = Law(edges, masses, depths, weights.max())
        return cls(candidates, rows, rising, weights, law, rows.size)

    @classmethod
    def read(cls, task: Task, candidates: Candidates, fitted: Fitted) -> "Pool":
        return cls.ranked(candidates, candidates.read(task, fitted, fitted.inputs.reads_state))

    def __len__(self) -> int:
        return self.rows.size

    @property
    def is_table(self) -> bool:
        return self.candidates.table is not None

    @property
    def table_rows(self) -> np.ndarray:
        """By rank, the rows' positions in their table, which may also have rows of weight 0."""
        return self.candidates.y[0, self.rows]

    @property
    def proposal(self) -> np.ndarray:
        return self.candidates.proposal[self.rows]

    def refined(
        self,
        task: Task,
        fitted: Fitted,
        design: Mixture,
        cost: float,
        numbers: int,
        is_enough: Callable[[Law], bool],
    ) -> "Pool":
        """With further scenarios in its law until that `is_enough`. They are not kept.

        Their count stays in proportion to the run's `cost`, and to the `numbers` in each.
        """
        law, size, replicates = self.law, self.size, self.candidates.replicates
        limit = min(_MOST_SCENARIOS, _MOST_NUMBERS / numbers)
        most = min(max(MOST_CANDIDATES, 2 * cost), limit)
        while 1.5 * size < most and not is_enough(law):
            more = int(min(3 * size, most - size) / replicates)
            sets = -(-more * numbers // _SET_NUMBERS)
            work = functools.partial(_one_set, task, fitted, design, law.edges, more // sets)
            sums, stream = np.zeros((2, *law.masses.shape)), task.stream.child(size)
            for number, one in enumerate(task.sampler.blocks(work, sets * replicates, 1, stream)):
                sums[:, number % replicates] += one[:, 0] / (sets * replicates)
            added = more // sets * sets * replicates
            # One larger set is more even than several small ones, so it counts for more.
            share = 1 / (1 + (size / added) ** (1.5 if sets == 1 else 1))
            masses, depths = share * sums + (1 - share) * np.array([law.masses, law.depths])
            heaviest = law.heaviest * size / (size + added)
            law, size = Law(law.edges, masses, depths, heaviest), size + added
        return replace(self, law=law, size=size, is_full=1.5 * size >= limit)


def drawn_pool(
    task: Task, design: Mixture, fitted: Fitted, size: float | None, numbers: int, tuning: Tuning
) -> Pool:
    """Of about this `size`, as far as memory allows. Without one, it is only a rough pool."""
    size = min(max(size, _FEWEST_CANDIDATES), MOST_CANDIDATES) if size else _ROUGH_CANDIDATES
    each = max(int(min(size, CANDIDATE_NUMBERS / numbers)) // tuning.replicates, 2)
    candidates = Candidates.drawn(task.stage("draw"), design, each, tuning.replicates)
    return Pool.read(task.stage("read"), candidates, fitted)


def aimed(
    task: Task,
    design: Mixture,
    fitted: Fitted,
    levels: Sequence[Level],
    numbers: int,
    tuning: Tuning,
) -> Mixture:
    """A design for normal scenarios that draws most of them beyond the rarest level.

    This is the cross-entropy method: each step fits a mixture to the most extreme twentieth of the
    scenarios of the step before, until those reach the level.
    """
    count = max(min(_AIM_ROWS, CANDIDATE_NUMBERS // numbers), 2 * tuning.replicates)
    for stage in map(task.stage, range(tuning.aiming_steps)):
        candidates = Candidates.drawn(stage, design, count, 1)
        pool = Pool.read(stage.stage("read"), candidates, fitted)
        if not np.ptp(pool.values):
            return widened(len(candidates.y))
        places = [pool.law.place(level) for level in levels]
        tails = pool.law.survival(np.array(places))
        rarest = int(np.abs(tails - 0.5).argmax())
        below = int(pool.values.searchsorted(places[rarest]))
        rows, hits = (pool.rows[::-1], count - below) if tails[rarest] < 0.5 else (pool.rows, below)
        extreme = max(hits, count // 20)
        rows = rows[: extreme : -(-extreme // _AIM_HITS)]
        masses = candidates.weights[rows] * extreme / rows.size
        with one_thread():
            design = fit_mixture(candidates.y[:, rows], masses, 1.0)[0]
        design = defensive(design, tuning.defensive_share)
        if hits == extreme:
            break
    return design


def _one_set(
    task: Task,
    fitted: Fitted,
    design: Mixture,
    edges: np.ndarray,
    size: int,
    rows: slice,
    source: Source,
) -> np.ndarray:
    y, weights = stratified(design, size, source)
    state = task.sampler.prepare(y, source).state if fitted.inputs.reads_state else ()
    return _binned(edges, fitted(Scenarios(y, state)), weights, 1)


def _binned(
    edges: np.ndarray, values: np.ndarray, weights: np.ndarray, replicates: int
) -> np.ndarray:
    """The masses and depths of a `Law`. Equal values share a bin of no width, and stay an atom."""
    bins = edges.searchsorted(values).clip(1, edges.size - 1) - 1
    following = np.minimum(bins + 2, edges.size - 1)
    bins += (edges[bins + 1] == values) & (edges[following] == values) & (following > bins + 1)
    shape = (replicates, edges.size - 1)
    cells = bins + shape[1] * np.arange(replicates).repeat(values.size // replicates)
    terms = (weights, weights * (values - edges[bins]))
    return np.array([np.bincount(cells, one, math.prod(shape)).reshape(shape) for one in terms])
