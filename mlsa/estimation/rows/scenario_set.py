"""The rows of a run, and the numbers that a regression reads from them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from mlsa.estimation.mixture import Mixture
from mlsa.estimation.outcome import WorstRow
from mlsa.estimation.regression.inputs import Inputs
from mlsa.estimation.regression.pooling import SETS, Lattice
from mlsa.estimation.task import Task
from mlsa.sampling.pricer import OneByOne
from mlsa.sampling.scenarios import Scenarios, prepare, prepare_rows
from mlsa.sampling.streams import Source
from mlsa.sampling.table import Table

_STATE_SHARE = 0.25  # of the cost, that a call of `scenario` on every row may take
_BLOCK_NUMBERS = 2**19  # of rows that are read at once


@dataclass
class _Made:
    """The scenarios of the rows that were valued: `scenario` may be dear, or random."""

    scenarios: Scenarios | None = None
    places: dict[int, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Rows:
    """`y` holds the numbers of a `table`'s rows, or else normals in independent `sets`.

    `likelihoods` are weights with a mean of about 1.
    """

    y: np.ndarray
    likelihoods: np.ndarray
    table: Table | None = None
    sets: np.ndarray | None = None
    _made: _Made = field(default_factory=_Made)

    @classmethod
    def of_table(cls, table: Table) -> "Rows":
        rows = np.flatnonzero(table.weights)
        return cls(rows[None], table.weights[rows] * rows.size, table)

    @classmethod
    def drawn(cls, task: Task, design: Mixture, count: int) -> "Rows":
        size = max(count // SETS, 1)

        def work(rows: slice, source: Source) -> tuple[np.ndarray, np.ndarray]:
            y = design.draw(size, size, Lattice(source.cursor))
            return y, design.locate(y)[0]

        y, weights = zip(*task.sampler.blocks(work, SETS * size, size, task.stream), strict=True)
        return cls(np.hstack(y), np.concatenate(weights), sets=np.arange(SETS).repeat(size))

    def joined(self, later: "Rows") -> "Rows":
        assert self.sets is not None and later.sets is not None
        likelihoods = np.concatenate([self.likelihoods, later.likelihoods])
        sets = np.concatenate([self.sets, later.sets])
        return Rows(np.hstack([self.y, later.y]), likelihoods, None, sets, self._made)

    def __len__(self) -> int:
        return self.likelihoods.size

    @property
    def weights(self) -> np.ndarray:
        return self.likelihoods / self.likelihoods.sum()

    def scenarios(self, task: Task, rows: np.ndarray) -> Scenarios:
        """What the model values. Each row's `outer_cost` is paid once."""
        made = self._made
        if new := [row for row in np.unique(rows).tolist() if row not in made.places]:

            def work(part: slice, source: Source) -> Scenarios:
                return self._prepared(task, np.array(new[part]), source)

            parts = list(task.sampler.blocks(work, len(new), self._block, task.stream))
            first = len(made.places)
            made.scenarios = Scenarios.join(([made.scenarios] if made.scenarios else []) + parts)
            made.places.update(zip(new, range(first, first + len(new)), strict=True))
        assert made.scenarios is not None
        return made.scenarios[np.array([made.places[row] for row in rows.tolist()])]

    def view(self, task: Task, scenarios: Scenarios) -> Scenarios:
        """For a regression: a table's numbers stand where the normals would."""
        y = self.table.numbers(scenarios.y[0].astype(np.intp)) if self.table else scenarios.y
        return Scenarios(y, scenarios.state if task.model.scenario else ())

    def affords_state(self, task: Task, cost: float) -> bool:
        """Whether a run of this cost can call `scenario` on every row."""
        made = task.model.scenario
        if made is None or isinstance(made, OneByOne):
            return False
        if not self.table:  # a pool is large, and grows
            return not task.model.outer_cost
        return task.model.outer_cost * len(self) <= _STATE_SHARE * cost

    def read(
        self, task: Task, fitted: Callable[[Scenarios], np.ndarray], inputs: Inputs
    ) -> np.ndarray:
        """A fitted function on every row."""
        rows = np.arange(len(self))
        if inputs.reads_state and task.model.outer_cost:
            return fitted(self.view(task, self.scenarios(task, rows)))

        def work(part: slice, source: Source) -> np.ndarray:
            if inputs.reads_state:
                return fitted(self.view(task, self._prepared(task, rows[part], source)))
            return fitted(self.view(task, Scenarios(self.y[:, part], ())))

        return np.hstack(list(task.sampler.blocks(work, len(self), self._block, task.stream)))

    def listed(
        self, rows: np.ndarray, losses: np.ndarray, errors: np.ndarray, k: np.ndarray
    ) -> tuple[WorstRow, ...]:
        """With their labels. A pool's rows have none, and mean nothing to a user."""
        if not self.table:
            return ()
        labels = map(self.table.label, self.y[0, rows].tolist())
        known = ([None if math.isnan(x) else x for x in one.tolist()] for one in (errors, 1.0 * k))
        return tuple(zip(labels, losses.tolist(), *known, strict=True))

    @property
    def _block(self) -> int:
        numbers = self.table.values[..., 0].size if self.table else len(self.y)
        return max(_BLOCK_NUMBERS // (numbers + 8), 2)

    def _prepared(self, task: Task, rows: np.ndarray, source: Source) -> Scenarios:
        source.cost += task.model.outer_cost * rows.size
        y = self.y[:, rows]
        return prepare_rows(task.model, y[0]) if self.table else prepare(task.model, y)
