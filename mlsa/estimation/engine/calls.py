"""Calls of the model: their cost, how a scenario's samples are cut into them, and making them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mlsa.estimation.request import MOST_FIXED
from mlsa.estimation.task import Task
from mlsa.sampling import inner
from mlsa.sampling.faults import require_finite
from mlsa.sampling.model import Model
from mlsa.sampling.scenarios import Scenarios
from mlsa.sampling.sobol import inner_blocks
from mlsa.sampling.streams import Source, Stream

# A run makes about this many calls for the root of its cost over one call's: 200 when half of
# the cost is paths, and 1,000 when nine tenths is.
_CALLS_PER_ROOT = 10
_LEAST_FIXED = 0.25  # paths, taken for a call that is said to be free: Python's own time is not
_LARGEST_CALL = 2**17  # paths, for the pricer's memory, unless its fixed cost asks for more
_PIECES = 4  # calls for a scenario, where they are free: their spread shows the inner noise
SHORT_CALL = 4  # paths, up to which Sobol points are taken to gain nothing
_JOBS, _SMALLEST_JOB = 8, 2**11  # so that workers can share a batch, unless it has few samples


@dataclass(frozen=True)
class Calls:
    """Call i takes the mean of `paths[i]` inner samples at the pool's row of rank `ranks[i]`.

    Its `worth` is the number of random samples that would be as precise. It is a `follow_up` if
    that row's own earlier samples led to it. If it shares a Sobol sequence, its `slot` is its
    number among the calls of its length that do; otherwise that is −1.
    """

    ranks: np.ndarray
    paths: np.ndarray
    worth: np.ndarray
    follow_up: np.ndarray
    slots: np.ndarray

    @classmethod
    def joined(cls, *parts: "Calls") -> "Calls":
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*map(np.concatenate, columns))

    @classmethod
    def none(cls) -> "Calls":
        return cls(*(np.empty(0, kind) for kind in (np.intp, np.int64, float, bool, np.int64)))

    def in_sequence(self, earlier: "Calls") -> "Calls":
        """With the slots that follow those of the `earlier` calls."""
        slots, taken = self.slots.copy(), earlier.paths[earlier.slots >= 0]
        for k in np.unique(self.paths):
            same = self.paths == k
            slots[same] = np.count_nonzero(taken == k) + np.arange(np.count_nonzero(same))
        return replace(self, slots=slots)

    def __len__(self) -> int:
        return self.ranks.size


@dataclass(frozen=True)
class CostModel:
    """A call costs its paths plus `call`, and has at least `least` paths.

    The first call on a scenario also costs `entry`. A `noiseless` loss needs a single sample.
    The variance of a long call of k paths falls as 1 / k^(1 + `gain`).
    """

    call: float
    entry: float
    least: int
    noiseless: bool
    gain: float = 0.0

    @classmethod
    def of(cls, model: Model, cost: float, gain: float = 0.0) -> "CostModel":
        """For a run of this total cost."""
        if not model._price:
            return cls(0.0, model.outer_cost, 1, model.inner_dim == 0, gain)
        fixed = max(model._call_cost, _LEAST_FIXED)
        calls = min(_CALLS_PER_ROOT * math.sqrt(cost / fixed), MOST_FIXED * cost / fixed)
        least = max(int(cost / calls - model._call_cost), model._min_paths, 2)
        return cls(model._call_cost, 0.0, least, False)

    def split(self, k: np.ndarray, fewest: int = 2) -> tuple[np.ndarray, np.ndarray]:
        """About `k` samples for each scenario, as a number of calls and the paths of each."""
        if self.noiseless:
            return np.ones(k.size, np.int64), np.ones(k.size, np.int64)
        if self.call:
            return np.full(k.size, fewest), np.maximum(k // fewest, self.least).astype(np.int64)
        # Powers of 2, as a vector model takes all the calls of one size together.
        pieces = fewest if self.gain else _PIECES
        paths = np.ldexp(0.5, np.frexp(k / pieces)[1]).clip(self.least, _LARGEST_CALL)
        counts = np.maximum(k // paths, fewest).astype(np.int64)
        return counts - counts % fewest if self.gain else counts, paths.astype(np.int64)

    def price(self, counts: np.ndarray, paths: np.ndarray) -> np.ndarray:
        return counts * (paths + self.call)

    def worth(self, paths: Any) -> Any:
        """The random samples that are as precise as one call."""
        return paths * np.maximum(paths / SHORT_CALL, 1) ** self.gain

    def samples(self, worth: Any) -> Any:
        """The paths of two calls that have this `worth` together."""
        return worth / np.maximum(worth / (2 * SHORT_CALL), 1) ** (self.gain / (1 + self.gain))

    def calls(
        self, ranks: np.ndarray, counts: np.ndarray, paths: np.ndarray, follow_up: bool = False
    ) -> Calls:
        """So many calls on each of these ranks."""
        ranks, paths = ranks.repeat(counts), paths.repeat(counts)
        flags, slots = np.full(ranks.size, follow_up), np.full(ranks.size, -1)
        return Calls(ranks, paths, self.worth(paths), flags, slots)


@dataclass(frozen=True)
class Sequences:
    """Calls of one length take consecutive blocks of so many Sobol sequences in turn."""

    count: int
    stream: Stream


def evaluate(
    task: Task,
    scenarios: Scenarios,
    which: np.ndarray,
    calls: Calls,
    by_part: bool,
    sequences: Sequences | None = None,
) -> np.ndarray:
    """The means of `calls` on the scenarios `which`: a row for each part, or one for their sum."""
    paths = calls.paths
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
        kinds = 2 * paths + (calls.slots >= 0)
        order = np.argsort(-kinds, kind="stable")
        for group in np.split(order, np.flatnonzero(np.diff(kinds[order])) + 1):
            k = int(paths[group[0]])
            width = max(min(size // k, sampler.block_size(k)), 1)
            jobs += [(group[first : first + width], k) for first in range(0, group.size, width)]

        def sampled(job: slice, source: Source) -> np.ndarray:
            (some, k), points = jobs[job.start], sampler.points
            if sequences and calls.slots[some[0]] >= 0:
                rng = sequences.stream.child(k).source().generator()
                points = points.in_slots(k, calls.slots[some], sequences.count, rng)
            if by_part:
                return _part_means(task.on(points), scenarios[which[some]], k, source)
            return sampler.on(points).means(scenarios[which[some]], k, source)[None]

        blocks = sampler.blocks(sampled, len(jobs), 1, task.stream)
    means = np.hstack(list(blocks))
    means[:, order] = means.copy()
    return means


def sample_normals(task: Task, count: int, k: int, source: Source) -> Iterator[np.ndarray]:
    """`k` samples' inner normals for each of `count` scenarios, in blocks that fit in memory."""
    depth = max(inner.tile_samples(task.model) // count, 1)
    return inner_blocks(task.sampler.points, task.model.inner_dim, count, k, depth, source)


def part_losses(task: Task, scenarios: Scenarios, z: np.ndarray) -> np.ndarray:
    """Of shape (parts, scenarios, samples)."""
    losses = task.sampler.runner.one(inner.evaluate_parts, scenarios, z).reshape(-1, *z.shape[1:])
    require_finite(losses.sum(axis=2).T, scenarios.y)
    return losses


def _part_means(task: Task, scenarios: Scenarios, k: int, source: Source) -> np.ndarray:
    source.cost += len(scenarios) * k
    normals = sample_normals(task, len(scenarios), k, source)
    return np.sum([part_losses(task, scenarios, z).sum(axis=2) for z in normals], axis=0) / k
