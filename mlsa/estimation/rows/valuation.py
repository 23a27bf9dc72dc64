"""Inner samples for chosen rows, each with a count of its own, and the account that holds them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mlsa.estimation.task import Task
from mlsa.sampling import inner
from mlsa.sampling.faults import require_finite
from mlsa.sampling.model import Model
from mlsa.sampling.scenarios import Scenarios
from mlsa.sampling.streams import Source

FEWEST_CALLS = 48  # of a pricer: with fewer, neither the fit nor its check has enough
# A run makes about this many calls for the root of its cost over one call's: 200 when half of
# the cost is paths, and 1,000 when nine tenths is.
_CALLS_PER_ROOT = 10
_LEAST_FIXED = 0.25  # paths, taken for a call that is said to be free: Python's own time is not
_MOST_FIXED = 0.7  # the share of a small budget that the calls themselves may take
_PIECES = 8  # at least, in a batch, so that workers can share it
_LARGEST_CALL = 2**17  # paths, for the pricer's memory, unless its fixed cost asks for more
_SMALLEST_JOB = 2**11  # samples of a vector model: below it, the call's own time shows

Slopes = Callable[[Scenarios], np.ndarray | None]


@dataclass(frozen=True)
class Tariff:
    """What a visit to a row costs beside its samples, and the `least` samples worth a visit.

    `entry` is paid on the first visit only. A `noiseless` row needs one sample.
    """

    call: float
    entry: float
    least: int
    noiseless: bool

    @classmethod
    def of(cls, model: Model, cost: float) -> "Tariff":
        """For a run of this total cost."""
        if not model._price:
            return cls(0.0, model.outer_cost, 1, model.inner_dim == 0)
        fixed = max(model._call_cost, _LEAST_FIXED)
        calls = min(_CALLS_PER_ROOT * math.sqrt(cost / fixed), _MOST_FIXED * cost / fixed)
        return cls(model._call_cost, 0.0, max(int(cost / calls - model._call_cost), 2), False)

    @property
    def first_visit(self) -> float:
        return self.least + self.call + self.entry


def least_budget(model: Model) -> float:
    return FEWEST_CALLS * (model._call_cost / _MOST_FIXED + 2 * (2 + model.outer_cost))


@dataclass(frozen=True)
class Ledger:
    """For each of the rising `rows`: the `mean` of `k` samples, and their sum of `squares` about
    it, with its degrees of `freedom`. A pricer that returns only means shows fewer of those.

    `lumps` shows how unevenly the squares came: for each row, the sums over its visits of
    squares², squares × freedom and freedom².
    """

    rows: np.ndarray
    k: np.ndarray
    mean: np.ndarray
    squares: np.ndarray
    freedom: np.ndarray
    lumps: np.ndarray

    @classmethod
    def of_visits(
        cls,
        rows: np.ndarray,
        k: np.ndarray,
        mean: np.ndarray,
        squares: np.ndarray,
        freedom: np.ndarray,
    ) -> "Ledger":
        lumps = np.column_stack([squares**2, squares * freedom, freedom**2])
        return cls(rows, k, mean, squares, freedom, lumps)

    @classmethod
    def empty(cls) -> "Ledger":
        return cls.of_visits(np.zeros(0, np.intp), *np.zeros((4, 0)))

    def __len__(self) -> int:
        return self.rows.size

    def __getitem__(self, some: np.ndarray) -> "Ledger":
        return Ledger(*(column[some] for column in vars(self).values()))

    def merged(self, later: "Ledger") -> "Ledger":
        """Visits to one row become one entry."""
        columns = zip(vars(self).values(), vars(later).values(), strict=True)
        both = Ledger(*map(np.concatenate, columns))
        rows, first, place = np.unique(both.rows, return_index=True, return_inverse=True)
        k, origin = np.bincount(place, both.k), both.mean[first]
        mean = origin + np.bincount(place, both.k * (both.mean - origin[place])) / k
        between, extra = (
            np.bincount(place, both.k * (both.mean - mean[place]) ** 2),
            np.bincount(place) - 1.0,
        )
        lumps = Ledger.of_visits(rows, k, mean, between, extra).lumps
        np.add.at(lumps, place, both.lumps)
        squares, freedom = np.bincount(place, both.squares), np.bincount(place, both.freedom)
        return Ledger(rows, k, mean, squares + between, freedom + extra, lumps)


def value(
    task: Task, rows: np.ndarray, scenarios: Scenarios, k: np.ndarray, slopes: Slopes | None = None
) -> Ledger:
    """An entry for each visit, to be merged. `scenarios` are those of the `rows`."""
    visits, k = _pieces(task.model, k.astype(np.int64))
    if task.model._price:
        parts, variance = _priced(task, scenarios[visits], k)
        known = ~np.isnan(variance)
        squares, freedom = np.where(known, variance * (k - 1), 0), known * (k - 1.0)
        return Ledger.of_visits(rows[visits], k * 1.0, parts.sum(axis=0), squares, freedom)

    def moments(some: Scenarios, count: int, source: Source) -> np.ndarray:
        some = replace(some, slopes=slopes(some)) if slopes else some
        return np.array(task.sampler.moments(some, count, source))

    mean, variance = _in_jobs(task, scenarios, visits, k, moments)
    return Ledger.of_visits(rows[visits], k * 1.0, mean, variance * k, k - 1.0)


def part_means(task: Task, scenarios: Scenarios, k: int) -> np.ndarray:
    """Of shape (parts, scenarios)."""
    model, counts = task.model, np.full(len(scenarios), k)
    if model._price:
        return _priced(task, scenarios, counts)[0]

    def means(some: Scenarios, count: int, source: Source) -> np.ndarray:
        total, depth = np.zeros(1), max(inner.tile_samples(model) // len(some), 1)
        for done in range(0, count, depth):
            z = source.inner_normals(model.inner_dim, len(some), min(depth, count - done))
            total = total + task.sampler.runner.one(inner.evaluate_parts, some, z).sum(axis=2)
        source.cost += len(some) * count
        require_finite(total.T, some.y)
        return total / count

    return _in_jobs(task, scenarios, np.arange(len(scenarios)), counts, means)


def rounded(k: np.ndarray, model: Model) -> np.ndarray:
    """Down to three significant bits, as a vector model takes one call for each count."""
    k = np.floor(k)
    if model._price:
        return k
    unit = 2.0 ** (np.frexp(k)[1] - 3).clip(0)
    return k // unit * unit


def _pieces(model: Model, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A deep visit is split where that costs nothing. Gives the visit of each piece, and its k."""
    largest = min(max(k.sum() // _PIECES, _SMALLEST_JOB), _LARGEST_CALL)
    counts = np.ones(k.size, int) if model._call_cost else -(-k // largest)
    visits = np.arange(k.size).repeat(counts)
    return visits, (k // counts)[visits]


def _priced(task: Task, scenarios: Scenarios, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    pricing, order = task.sampler.pricing, np.argsort(-k, kind="stable")  # long calls start first
    assert pricing is not None

    def work(rows: slice, source: Source) -> tuple[np.ndarray, np.ndarray]:
        source.cost += k.sum() + k.size * task.model._call_cost
        found, back = (
            pricing.prices(scenarios[order], k[order], source),
            np.argsort(order, kind="stable"),
        )
        return found.parts[:, back], found.variance[back]

    (found,) = task.sampler.blocks(work, 1, 1, task.stream)
    return found


def _in_jobs(
    task: Task,
    scenarios: Scenarios,
    visits: np.ndarray,
    k: np.ndarray,
    sample: Callable[[Scenarios, int, Source], np.ndarray],
) -> np.ndarray:
    """`sample` on groups with one k. Its columns come back in the order of the visits."""
    order, size = np.argsort(-k, kind="stable"), max(k.sum() // _PIECES, _SMALLEST_JOB)
    jobs = []
    for group in np.split(order, np.flatnonzero(np.diff(k[order])) + 1):
        count = int(k[group[0]])
        width = max(min(size // count, task.sampler.block_size(count)), 1)
        jobs += [(group[first : first + width], count) for first in range(0, group.size, width)]

    def work(job: slice, source: Source) -> np.ndarray:
        some, count = jobs[job.start]
        return sample(scenarios[visits[some]], count, source)

    return np.hstack(list(task.sampler.blocks(work, len(jobs), 1, task.stream)))[
        :, order.argsort(kind="stable")
    ]
