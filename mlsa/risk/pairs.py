"""Two models as one, whose every sample values both on the same random numbers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlsa.sampling.columns import Columns
from mlsa.sampling.inner import shaped
from mlsa.sampling.model import Model, with_table
from mlsa.sampling.pricer import priced_parts
from mlsa.sampling.states import OneByOne, map_arrays

CHANGE = 0  # the part that holds the other model's loss less this one's


def require_comparable(base: Model, changed: Model) -> None:
    if bool(base._price) != bool(changed._price):
        raise ValueError(
            "a pricer and a model that takes normals cannot share their random numbers; make both "
            "with Model, or both with Model.from_pricer"
        )
    a, b = base._table, changed._table
    same = Columns.of(base) == Columns.of(changed) and bool(a) == bool(b)
    if same and a and b:
        same = np.array_equal(a.values, b.values) and np.array_equal(a.weights, b.weights)
    if not same:
        raise ValueError(
            "base and changed must have the same scenarios: one table, down to its weights and "
            "the order of its columns, or the same outer_dim"
        )


def paired(own: Model, other: Model) -> Model:
    """It has the loss of `own`. Its first two parts are the change and its negative, which cancel.

    A sample of it counts for two, so its other costs are the means of the two models'.
    """
    pair = _Pair(with_table(own, None), with_table(other, None))
    parts = [f"part {number}" for number in range(2 + max(len(own._parts), 1))]
    scenario: Any = pair.states if pair.has_two_states else own.scenario
    if pair.has_two_states and any(isinstance(one.scenario, OneByOne) for one in (own, other)):
        scenario = _SlowStates(pair.states)
    if own._price:
        costs = (own._call_cost + other._call_cost) / 2, max(own._min_paths, other._min_paths)
        model = Model.from_pricer(
            pair.price, outer_dim=own.outer_dim, parts=parts, call_cost=costs[0], min_paths=costs[1]
        )
    else:
        dims = own.outer_dim, max(own.inner_dim, other.inner_dim)
        outer_cost = (own.outer_cost + other.outer_cost) / 2
        model = Model(pair.loss, *dims, outer_cost=outer_cost, parts=parts)
    model.scenario = scenario
    return with_table(model, own._table) if own._table else model


class _SlowStates(OneByOne):
    """Both states of a batch. By the base class, the engine knows that this is slow."""

    def __call__(self, y: Any) -> Any:
        return self.function(y)


@dataclass(frozen=True)
class _Pair:
    own: Model
    other: Model

    @property
    def has_two_states(self) -> bool:
        return bool(self.own.scenario != self.other.scenario)

    def states(self, y: Any) -> Any:
        return tuple(
            one.scenario(_copied(y)) if one.scenario else y for one in (self.own, self.other)
        )

    def loss(self, state: Any, z: np.ndarray) -> np.ndarray:
        def losses(model: Model, mine: Any) -> np.ndarray:
            found = model.loss(mine, z[: model.inner_dim].copy())
            return shaped(model, found, z).reshape(-1, *z.shape[1:])

        return self._parts(losses, state)

    def price(self, state: Any, paths: int, seed: int) -> np.ndarray:
        def losses(model: Model, mine: Any) -> np.ndarray:
            return priced_parts(model, mine, paths, seed).mean(axis=1)

        return self._parts(losses, state)

    def _parts(self, losses: Callable[[Model, Any], np.ndarray], state: Any) -> np.ndarray:
        """A model may write to its arguments, so each gets its own."""
        states = state if self.has_two_states else (_copied(state), state)
        own, other = losses(self.own, states[0]), losses(self.other, states[1])
        change = other.sum(axis=0) - own.sum(axis=0)
        return np.concatenate([[change, -change], own])


def _copied(state: Any) -> Any:
    return map_arrays(lambda part: part.copy() if isinstance(part, np.ndarray) else part, state)
