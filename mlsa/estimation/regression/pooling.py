"""Drawing a pool: where, how large, and which of its scenarios to keep for inner samples."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol, TypeVar

import numpy as np
from scipy import linalg

from mlsa.estimation.mixture import Mixture
from mlsa.estimation.mixture_fit import fit_mixture
from mlsa.estimation.regression.blas import one_thread
from mlsa.estimation.regression.inputs import Inputs
from mlsa.estimation.regression.pool import Pool, PoolSet
from mlsa.estimation.regression.thinning import Picked
from mlsa.estimation.task import Task
from mlsa.sampling.scenarios import Scenarios
from mlsa.sampling.streams import Source
from mlsa.sampling.vecmath import to_normals

SETS = 16  # at least, in each pass: their spread is the pool's error
SKETCH = 2**14  # scenarios: the quantile to about 1% of the tail's scale
_LARGEST_SET, _SET_NUMBERS = 2**17, 2**19  # strata gain by size; a block must stay in cache
# Beyond these, a pool takes more time or memory than the inner samples that it serves.
MOST_SCENARIOS, _MOST_NUMBERS, _ALWAYS_AFFORDABLE = 2**22, 2**27, 2**18
_STEP, _STEP_HITS, _MOST_STEPS = 2**12, 400, 8  # of the search for the tail: each is 10 times rarer
_SMALLEST_STEP = 128  # scenarios: fewer would aim worse than a wide design does
_SETTLED = 1.3  # a step's level within this factor of the one asked for is as good
_COMMONEST_TAIL = 0.3  # beyond this, there is no rare side to shift to
_NARROWEST = 0.8  # a part's width along its axis: a blurred reading needs some of the body too
_KRONECKER = np.sqrt([2, 3, 5, 7, 11, 13]) % 1  # in more dimensions it gains next to nothing
_PER_DIMENSION, _PASSES = 8, 3  # scenarios in a regression on ranks; each pass respaces the ranks
_ASTRAY = 0.5  # deviations: one scenario so far from that fit may be of a second part of the tail
_WIDEST = 1.6  # so that a first look meets few scenarios beyond 6 deviations

T = TypeVar("T")
Priority = Callable[[np.ndarray], np.ndarray]


class Fitted(Protocol):
    @property
    def inputs(self) -> Inputs: ...

    def __call__(self, scenarios: Scenarios) -> np.ndarray: ...


class Lattice(Source):
    """Its first few rows of normals come from a Kronecker sequence, shifted at random.

    Each point is still normal, but together they leave no holes for a narrow part to fall in.
    """

    def normals(self, dim: int, count: int) -> np.ndarray:
        steps = _KRONECKER[:dim, None]
        even = steps * np.arange(count) + self.uniforms(len(steps))[:, None]
        even = (even - np.floor(even)).clip(2.0**-54).ravel()
        to_normals(even)
        return np.vstack([even.reshape(-1, count), super().normals(dim - len(steps), count)])


@dataclass(frozen=True)
class Pooling:
    """How to draw pools of a `fitted` function, whose scenarios take `width` numbers each."""

    fitted: Fitted
    mixture: Mixture
    width: int
    lower: bool = False

    def price(self, task: Task) -> float:
        """A function of the normals alone needs no call of the model."""
        return task.model.outer_cost * self.fitted.inputs.reads_state

    def largest(self, task: Task, samples: float) -> int:
        """The most scenarios in the pool of a run with so many inner samples."""
        most = min(max(_ALWAYS_AFFORDABLE, samples), MOST_SCENARIOS)
        return self.affordable(task, min(most, _MOST_NUMBERS / self.width))

    def affordable(self, task: Task, count: float) -> int:
        price = self.price(task)
        return int(min(count, task.room / price) if price else count)

    def draw(self, task: Task, count: int) -> Pool:
        sets = self._sets(task, count, lambda scenarios, values, weights, source: None)
        return Pool([one for one, _ in sets], self.lower)

    def grown(self, task: Task, pool: Pool, count: int) -> Pool:
        return Pool([*pool.sets, *self.draw(task, count).sets], self.lower)

    def pick(
        self, task: Task, pool: Pool, count: int, priority: Priority, most: int
    ) -> tuple[Pool, Picked]:
        """`count` more scenarios for the pool, and at most `most` of them to value.

        Those are drawn by their probability times the `priority` of their fitted value.
        """

        def keep(
            scenarios: Scenarios, values: np.ndarray, weights: np.ndarray, source: Source
        ) -> Picked:
            share = math.ceil(2 * most * values.size / count)
            return Picked(scenarios, values, weights).thinned(priority(values), share, source)

        sets, parts = zip(*self._sets(task, count, keep), strict=True)
        picked = Picked(
            Scenarios.join([part.scenarios for part in parts]),
            np.concatenate([part.values for part in parts]),
            np.concatenate([part.masses for part in parts]) / Pool(sets).size,
        )
        picked = picked[
            np.argsort(picked.values, kind="stable")
        ]  # so that thinning spreads them evenly
        picked = picked.thinned(priority(picked.values), most, task.stream.child("thin").source())
        if not self.fitted.inputs.reads_state:
            picked = replace(picked, scenarios=prepared(task, picked.scenarios.y))
        grown = [*pool.sets, *sets] if pool.size < MOST_SCENARIOS else None
        return (Pool(grown, self.lower) if grown else pool), picked

    def _sets(self, task: Task, count: int, keep: Callable[..., T]) -> list[tuple[PoolSet, T]]:
        size = max(min(count // SETS, _LARGEST_SET, _SET_NUMBERS // self.width), 1)

        def work(rows: slice, source: Source) -> tuple[PoolSet, T]:
            y = self.mixture.draw(size, size, Lattice(source.cursor))
            scenarios = Scenarios(y, y[:, :, None])
            if self.fitted.inputs.reads_state:
                scenarios = task.sampler.prepare(y, source)
            values, weights = self.fitted(scenarios), self.mixture.locate(y)[0]
            return (values, weights), keep(scenarios, values, weights, source)

        return list(task.sampler.blocks(work, max(count // size, 1) * size, size, task.stream))

    def aimed(self, task: Task) -> "Pooling":
        """With a mixture on the rare side of the request, found in steps toward it."""
        request = task.request
        pooling = replace(self, lower=request.measure.kind == "var" and request.measure.alpha < 0.5)
        affordable = self.affordable(task, min(_STEP * _MOST_STEPS, _MOST_NUMBERS / 4 / self.width))
        count = max(affordable // _MOST_STEPS, _SMALLEST_STEP)
        for step in range(min(affordable // count, _MOST_STEPS)):
            found = pooling._sets(task.stage(step), count, lambda scenarios, *_: scenarios.y)
            y, pool = np.hstack([y for _, y in found]), Pool([one for one, _ in found])
            values, weights = (np.concatenate(column) for column in zip(*pool.sets, strict=True))
            if not (step or request.measure.needs_quantile):
                pooling = replace(pooling, lower=pool.survival(request.threshold) > 0.5)
            sign = -1 if pooling.lower else 1
            order = np.argsort(-sign * values, kind="stable")
            if request.measure.needs_quantile:
                hits = int(np.searchsorted(weights[order].cumsum(), request.side * order.size))
            else:
                hits = int(np.count_nonzero(sign * values > sign * request.threshold))
            fewest = max(min(_STEP_HITS, order.size // 10), 1)
            rare = order[: max(hits, fewest)]
            some = rare[:: -(-rare.size // _STEP_HITS)]
            is_common = weights[order[:hits]].sum() > _COMMONEST_TAIL * order.size
            if is_common or (request.measure.kind == "es" and request.measure.alpha < 0.5):
                return replace(pooling, mixture=_plain_toward(y[:, some] @ weights[some]))
            masses = weights[some] / order.size
            pooling = pooling._toward(y[:, some], masses, only_direction(y, values))
            if _SETTLED * hits >= fewest:
                break
        return pooling

    def aimed_beyond(self, task: Task, pool: Pool, centre: float, hits: int) -> "Pooling":
        """One more step, on up to `hits` scenarios from the rare side of a known `centre`."""

        def priority(values: np.ndarray) -> np.ndarray:
            return 1.0 * (values <= centre if self.lower else values >= centre)

        picked = self.pick(task, pool, 2 * SKETCH, priority, hits)[1]
        return self._toward(picked.scenarios.y, picked.masses, None) if picked.values.size else self

    @one_thread()
    def _toward(self, y: np.ndarray, masses: np.ndarray, axis: np.ndarray | None) -> "Pooling":
        """With a mixture that is fitted to these scenarios, along one `axis` if it is given."""
        if axis is None:
            return replace(self, mixture=fit_mixture(y, masses, _NARROWEST)[0])
        mixture = fit_mixture(axis[None] @ y, masses, _NARROWEST)[0]
        return replace(self, mixture=replace(mixture, axes=mixture.axes * axis))


@one_thread()
def only_direction(y: np.ndarray, values: np.ndarray) -> np.ndarray | None:
    """The unit vector along which the values rise, if there are many dimensions and one will do.

    There the mean of the tail gives only a rough axis, and strata need a fine one.
    """
    dim, count = y.shape
    if not _KRONECKER.size < dim <= count / _PER_DIMENSION:
        return None
    centred, ranks = (
        y - y.mean(axis=1, keepdims=True),
        values.argsort(kind="stable").argsort(kind="stable"),
    )
    gram, places = linalg.cho_factor(centred @ centred.T), np.linspace(-1, 1, count)
    for _ in range(_PASSES):
        scores = places[ranks]
        slopes = linalg.cho_solve(gram, centred @ scores)
        fitted = slopes @ centred
        places = np.sort(fitted)
    is_enough = np.abs(scores - fitted).max() < _ASTRAY * scores.std()
    return slopes / np.linalg.norm(slopes) if is_enough else None


def _plain_toward(axis: np.ndarray) -> Mixture:
    """Strata along that axis still help."""
    length = np.linalg.norm(axis)
    return Mixture.plain(axis / length if length else np.eye(1, axis.size)[0])


def widened(dim: int) -> Mixture:
    """Half plain and half wider, by less in more dimensions so that the weights stay even."""
    widths = np.array([1, math.sqrt(1 + (_WIDEST**2 - 1) / math.sqrt(dim))])
    return Mixture(np.full(2, 0.5), np.eye(1, dim).repeat(2, 0), np.zeros(2), widths, widths)


def prepared(task: Task, y: np.ndarray) -> Scenarios:
    """Scenarios for these normals, at their cost."""
    if not y.size:
        return Scenarios(y, y[:, :, None])

    def work(rows: slice, source: Source) -> Scenarios:
        return task.sampler.prepare(y[:, rows], source)

    size = task.sampler.block_size(1)
    return Scenarios.join(list(task.sampler.blocks(work, y.shape[1], size, task.stream)))
