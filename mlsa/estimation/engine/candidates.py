"""The scenarios from which a run may choose: a table's rows, or normals drawn toward the tail."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtr, softmax

from mlsa.estimation.mixture import Mixture
from mlsa.estimation.outcome import WorstRow
from mlsa.estimation.task import Task
from mlsa.sampling.scenarios import Scenarios, prepare, prepare_rows
from mlsa.sampling.sobol import Points, inner_blocks
from mlsa.sampling.streams import Source
from mlsa.sampling.table import Table

WORST_ROWS = 10  # that a result lists
_BLOCK_NUMBERS = 2**19  # of rows that are read at once, so that they stay in the processor's cache


@dataclass
class _Cache:
    """What `scenario` returned so far, as it may be dear or random, and each row's place in it."""

    places: np.ndarray | None = None
    scenarios: Scenarios | None = None


@dataclass(frozen=True)
class Candidates:
    """`y` holds normals, in `replicates` independent runs of equal length, or a `table`'s rows.

    The `weights` are probabilities. The `proposal` also sums to 1, and favours unusual scenarios.
    """

    y: np.ndarray
    weights: np.ndarray
    proposal: np.ndarray
    table: Table | None = None
    replicates: int = 1
    _cache: _Cache = field(default_factory=_Cache)

    @classmethod
    def of_table(cls, table: Table) -> "Candidates":
        """A row is unusual if one of its numbers lies many deviations from that column's mean."""
        rows = np.flatnonzero(table.weights)
        weights, farthest = table.weights[rows], np.zeros(len(table))
        for column in table.values.reshape(-1, len(table)):
            np.maximum(farthest, np.abs(column - column.mean()) / (column.std() or 1), out=farthest)
        order, proposal = np.argsort(-farthest[rows], kind="stable"), np.empty(rows.size)
        proposal[order] = weights[order] / weights[order].cumsum()
        return cls(rows[None], weights, proposal / proposal.sum(), table)

    @classmethod
    def drawn(cls, task: Task, design: Mixture, size: int, replicates: int) -> "Candidates":
        """So many `replicates`, of `size` stratified normal scenarios each."""

        def work(rows: slice, source: Source) -> tuple[np.ndarray, np.ndarray]:
            return stratified(design, size, source)

        count = replicates * size
        y, weights = zip(*task.sampler.blocks(work, count, size, task.stream), strict=True)
        masses = np.concatenate(weights) / replicates
        return cls(np.hstack(y), masses, np.full(count, 1 / count), None, replicates)

    @classmethod
    def in_cube(cls, task: Task, reach: float, size: int) -> "Candidates":
        """Sobol points that spread each normal evenly from −`reach` to `reach`."""
        normals = _SobolSource(task.stream.source().cursor).normals(task.model.outer_dim, size)
        y = reach * (2 * ndtr(normals) - 1)
        return cls(y, softmax(-(y**2).sum(axis=0) / 2), np.full(size, 1 / size))

    def __len__(self) -> int:
        return self.weights.size

    def unprepared(self, rows: np.ndarray) -> np.ndarray:
        """Whether `scenario` has yet to run on each of these rows."""
        return self._places[rows] < 0

    def scenarios(self, task: Task, rows: np.ndarray) -> Scenarios:
        """What the model values in these distinct rows. Each row's `outer_cost` is paid once."""
        cache, new = self._cache, rows[self.unprepared(rows)]
        if new.size:

            def work(part: slice, source: Source) -> Scenarios:
                return self._prepared(task, new[part], source)

            made = list(task.sampler.blocks(work, new.size, self._block, task.stream))
            self._places[new] = len(cache.scenarios or ()) + np.arange(new.size)
            cache.scenarios = Scenarios.join([cache.scenarios, *made] if cache.scenarios else made)
        assert cache.scenarios is not None
        return cache.scenarios[self._places[rows]]

    def view(self, task: Task, scenarios: Scenarios) -> Scenarios:
        """For a regression: a table's numbers stand where the normals would."""
        y = self.table.numbers(scenarios.y[0].astype(np.intp)) if self.table else scenarios.y
        return Scenarios(y, scenarios.state if task.model.scenario else ())

    def read(
        self, task: Task, function: Callable[[Scenarios], np.ndarray], on_state: bool
    ) -> np.ndarray:
        """A `function` of the view of every row. A table's state is kept only if it is dear."""
        rows, keep = np.arange(len(self)), not self.table or task.model.outer_cost > 0
        kept = self.scenarios(task, rows) if on_state and keep else None

        def work(part: slice, source: Source) -> np.ndarray:
            if kept:
                return function(self.view(task, kept[part]))
            if on_state:
                return function(self.view(task, self._prepared(task, rows[part], source)))
            return function(self.view(task, Scenarios(self.y[:, part], ())))

        return np.hstack(list(task.sampler.blocks(work, len(self), self._block, task.stream)))

    def listed(
        self, rows: np.ndarray, losses: np.ndarray, errors: np.ndarray, k: np.ndarray
    ) -> tuple[WorstRow, ...]:
        """With their labels. Normal scenarios have none, and mean nothing to a user."""
        if not self.table:
            return ()
        labels = map(self.table.label, self.y[0, rows].tolist())
        known = ([None if math.isnan(x) else x for x in one.tolist()] for one in (errors, 1.0 * k))
        return tuple(zip(labels, losses.tolist(), *known, strict=True))

    @property
    def _places(self) -> np.ndarray:
        if self._cache.places is None:
            self._cache.places = np.full(len(self), -1)
        return self._cache.places

    @property
    def _block(self) -> int:
        numbers = self.table.values[..., 0].size if self.table else len(self.y)
        return max(_BLOCK_NUMBERS // (numbers + 8), 2)

    def _prepared(self, task: Task, rows: np.ndarray, source: Source) -> Scenarios:
        source.cost += task.model.outer_cost * rows.size
        y = self.y[:, rows]
        return prepare_rows(task.model, y[0]) if self.table else prepare(task.model, y)


class _SobolSource(Source):
    """Its normals are scrambled Sobol points, which leave no hole for a small region."""

    def normals(self, dim: int, count: int) -> np.ndarray:
        points = Points.scrambled(dim, 2 * count, self.generator())
        return np.hstack([z[:, 0] for z in inner_blocks(points, dim, 1, count, count, self)])


def stratified(design: Mixture, size: int, source: Source) -> tuple[np.ndarray, np.ndarray]:
    """One evenly spread set of normal scenarios from the `design`, and their probabilities."""
    y = design.draw(size, size, _SobolSource(source.cursor))
    ratios = design.locate(y)[0]
    # The weights must sum to 1. The largest, far from the tail, make up the difference.
    ratios *= np.exp(ratios * (1 - ratios.mean()) / np.mean(ratios**2))
    return y, ratios / ratios.sum()
