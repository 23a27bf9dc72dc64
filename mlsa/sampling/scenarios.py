"""A batch of scenarios, and what the model's `scenario` made of them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mlsa.sampling.faults import ModelError, call_or_blame, unmasked
from mlsa.sampling.model import Model
from mlsa.sampling.states import map_arrays


@dataclass(frozen=True)
class Scenarios:
    """Outer normals, of shape (outer_dim, n), and what the model's `scenario` made of them.

    For a table, y holds the numbers of the rows.
    `slopes`, of shape (2 * inner_dim, n), are coefficients of the control variates z and z**2 - 1.
    """

    y: np.ndarray
    state: Any
    slopes: np.ndarray | None = None

    def __len__(self) -> int:
        return self.y.shape[1]

    def __getitem__(self, index: slice | np.ndarray) -> "Scenarios":
        def pick(array: np.ndarray, axis: int = -2) -> np.ndarray:
            if isinstance(index, slice):
                return array[..., index, :] if axis == -2 else array[..., index]
            return array.take(index, axis)

        slopes = None if self.slopes is None else pick(self.slopes, -1)
        y = pick(self.y, -1)
        return Scenarios(
            y, y[:, :, None] if self._is_bare else map_arrays(pick, self.state), slopes
        )

    @property
    def _is_bare(self) -> bool:
        """Whether the state is only a view of y. It stays one, which halves the memory."""
        return isinstance(self.state, np.ndarray) and np.may_share_memory(self.state, self.y)

    @staticmethod
    def join(parts: "list[Scenarios]") -> "Scenarios":
        """Put plain scenarios end to end."""
        y = np.concatenate([part.y for part in parts], 1)
        if any(part._is_bare for part in parts):
            return Scenarios(y, y[:, :, None])
        state = map_arrays(lambda *arrays: np.concatenate(arrays, -2), *(p.state for p in parts))
        return Scenarios(y, state)


def state_tables(scenarios: Scenarios) -> list[np.ndarray]:
    """Each numeric array of the state, with one column per scenario."""
    arrays: list[np.ndarray] = []

    def collect(array: np.ndarray) -> np.ndarray:
        arrays.append(array)
        return array

    map_arrays(collect, scenarios.state)
    return [
        np.moveaxis(array, -2, -1).reshape(-1, len(scenarios)).astype(float, copy=False)
        for array in arrays
        if array.dtype.kind in "fiub"
    ]


def prepare(model: Model, y: np.ndarray) -> Scenarios:
    """Run the model's `scenario` on the outer normals `y`."""
    if model._table:
        return prepare_rows(model, model._table.rows_at(y[0]))
    return _prepared(model, y, y[:, :, None])


def prepare_rows(model: Model, rows: np.ndarray) -> Scenarios:
    """The same on rows of the model's table."""
    assert model._table is not None
    return _prepared(model, rows[None].astype(float), model._table.take(rows))


def _prepared(model: Model, y: np.ndarray, columns: Any) -> Scenarios:
    if model.scenario is None:
        return Scenarios(y, columns)

    def checked(part: Any) -> np.ndarray:
        array = unmasked(part, "scenario")
        if array.ndim < 2 or array.shape[-2] != y.shape[1]:
            raise ModelError(
                f"scenario returned shape {array.shape} for {y.shape[1]} scenarios; keep the "
                f"scenarios on the last axis but one, as in (..., {y.shape[1]}, 1)"
            )
        return array

    def call(rows: slice) -> Any:
        assert model.scenario is not None
        return model.scenario(map_arrays(lambda array: array[..., rows, :].copy(), columns))

    return Scenarios(y, map_arrays(checked, call_or_blame(call, y, "scenario")))
