"""Calls of the model: their cost, how a scenario's samples are cut into them, and making them."""

import math
from dataclasses import dataclass

import numpy as np

from mlsa.estimation.request import MOST_FIXED
from mlsa.estimation.task import Task
from mlsa.sampling import inner
from mlsa.sampling.faults import require_finite
from mlsa.sampling.model import Model
from mlsa.sampling.scenarios import Scenarios
from mlsa.sampling.streams import Source

# A run makes about this many calls for the root of its cost over one call's: 200 when half of
# the cost is paths, and 1,000 when nine tenths is.
_CALLS_PER_ROOT = 10
_LEAST_FIXED = 0.25  # paths, taken for a call that is said to be free: Python's own time is not
_LARGEST_CALL = 2**17  # paths, for the pricer's memory, unless its fixed cost asks for more
_PIECES = 4  # calls for a scenario, where they are free: their spread shows the inner noise
_JOBS, _SMALLEST_JOB = 8, 2**11  # so that workers can share a batch, unless it has few samples


@dataclass(frozen=True)
class Calls:
    """Call i takes the mean of `paths[i]` inner samples at the pool's row of rank `ranks[i]`.

    A call is a `follow_up` if that row's own earlier samples led to it.
    """

    ranks: np.ndarray
    paths: np.ndarray
    follow_up: np.ndarray

    @classmethod
    def on(
        cls, ranks: np.ndarray, counts: np.ndarray, paths: np.ndarray, follow_up: bool
    ) -> "Calls":
        """So many calls on each of these ranks."""
        return cls(ranks.repeat(counts), paths.repeat(counts), np.full(counts.sum(), follow_up))

    @classmethod
    def joined(cls, *parts: "Calls") -> "Calls":
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*map(np.concatenate, columns))

    @classmethod
    def none(cls) -> "Calls":
        return cls(np.empty(0, np.intp), np.empty(0, np.int64), np.empty(0, bool))

    def __len__(self) -> int:
        return self.ranks.size


@dataclass(frozen=True)
class CostModel:
    """A call costs its paths plus `call`, and has at least `least` paths.

    The first call on a scenario also costs `entry`. A `noiseless` loss needs a single sample.
    """

    call: float
    entry: float
    least: int
    noiseless: bool

    @classmethod
    def of(cls, model: Model, cost: float) -> "CostModel":
        """For a run of this total cost."""
        if not model._price:
            return cls(0.0, model.outer_cost, 1, model.inner_dim == 0)
        fixed = max(model._call_cost, _LEAST_FIXED)
        calls = min(_CALLS_PER_ROOT * math.sqrt(cost / fixed), MOST_FIXED * cost / fixed)
        return cls(model._call_cost, 0.0, max(int(cost / calls - model._call_cost), 2), False)

    def split(self, k: np.ndarray, fewest: int = 2) -> tuple[np.ndarray, np.ndarray]:
        """About `k` samples for each scenario, as a number of calls and the paths of each."""
        if self.noiseless:
            return np.ones(k.size, np.int64), np.ones(k.size, np.int64)
        if self.call:
            return np.full(k.size, fewest), np.maximum(k // fewest, self.least).astype(np.int64)
        # Powers of 2, as a vector model takes all the calls of one size together.
        paths = np.ldexp(0.5, np.frexp(k / _PIECES)[1]).clip(self.least, _LARGEST_CALL)
        return np.maximum(k // paths, fewest).astype(np.int64), paths.astype(np.int64)

    def price(self, counts: np.ndarray, paths: np.ndarray) -> np.ndarray:
        return counts * (paths + self.call)


def evaluate(
    task: Task, scenarios: Scenarios, which: np.ndarray, paths: np.ndarray, by_part: bool
) -> np.ndarray:
    """The means of calls on the scenarios `which`: a row for each part, or one for their sum."""
    sampler, model = task.sampler, task.model
    order = np.argsort(-paths, kind="stable")  # long calls start first
    if pricing := sampler.pricing:

        def priced(rows: slice, source: Source) -> np.ndarray:
            source.cost += paths.sum() + paths.size * model._call_cost
            found = pricing.prices(scenarios[which[order]], paths[order], source)
            return found.parts if by_part else found.mean[None]

        blocks = sampler.blocks(priced, 1, 1, task.stream)
    else:
        jobs, size = [], max(paths.sum() // _JOBS, _SMALLEST_JOB)
        for group in np.split(order, np.flatnonzero(np.diff(paths[order])) + 1):
            k = int(paths[group[0]])
            width = max(min(size // k, sampler.block_size(k)), 1)
            jobs += [(group[first : first + width], k) for first in range(0, group.size, width)]

        def sampled(job: slice, source: Source) -> np.ndarray:
            calls, k = jobs[job.start]
            some = scenarios[which[calls]]
            if by_part:
                return _part_means(task, some, k, source)
            return sampler.means(some, k, source)[None]

        blocks = sampler.blocks(sampled, len(jobs), 1, task.stream)
    means = np.hstack(list(blocks))
    means[:, order] = means.copy()
    return means


def _part_means(task: Task, scenarios: Scenarios, k: int, source: Source) -> np.ndarray:
    model, count = task.model, len(scenarios)
    total, depth = np.zeros(1), max(inner.tile_samples(model) // count, 1)
    for done in range(0, k, depth):
        z = source.inner_normals(model.inner_dim, count, min(depth, k - done))
        total = total + task.sampler.runner.one(inner.evaluate_parts, scenarios, z).sum(axis=2)
    source.cost += count * k
    require_finite(total.T, scenarios.y)
    return total / k
