"""What a model's `scenario` returns: an array, or a tuple or dict of arrays, for a batch."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlsa.sampling.table import Table


def map_arrays(function: Callable[..., Any], *states: Any) -> Any:
    """Apply `function` to the matching arrays of scenario states that have the same structure."""
    first = states[0]
    if isinstance(first, dict):
        return {key: map_arrays(function, *(state[key] for state in states)) for key in first}
    if isinstance(first, tuple | list):
        parts = [map_arrays(function, *members) for members in zip(*states, strict=True)]
        return type(first)(*parts) if hasattr(first, "_fields") else type(first)(parts)
    return function(*states)


def one_scenario(state: Any, index: int) -> Any:
    """Without the axis of the samples, a number or an array of its own."""

    def one(array: np.ndarray) -> Any:
        part = array[..., index, 0] if array.shape[-1] == 1 else array[..., index, :]
        return part.copy() if part.ndim else part.item()

    return map_arrays(one, state)


@dataclass(frozen=True)
class OneByOne:
    """A pricer's `scenario` that takes one scenario, as one that takes a batch."""

    function: Callable[[Any], Any]

    def __call__(self, y: Any) -> Any:
        count = next(iter(y.values()) if isinstance(y, dict) else iter([y])).shape[-2]
        states = [self.function(one_scenario(y, index)) for index in range(count)]
        return map_arrays(lambda *parts: np.stack(parts, -1)[..., None], *states)


def for_batches(
    function: Callable[[Any], Any], table: Table | None, outer_dim: int
) -> Callable[[Any], Any]:
    """The function itself, if it takes a batch and then does to each scenario what it does to one.

    The trial batch has a size unlike any other axis, or a product of matrices could run along it.
    """
    sizes = table.values.shape[:-1] if table else (outer_dim,)
    count = next(size for size in (5, 7, 11) if size not in sizes)
    y: Any = np.sin(np.arange(outer_dim * count)).reshape(-1, count, 1)
    if table:
        y = table.take(np.arange(count) % len(table))
    try:
        batch = _leaves(function(map_arrays(np.copy, y)))
    except Exception:  # a real fault shows again on one scenario
        return OneByOne(function)
    if any(part.shape[-2:] != (count, 1) for part in batch):
        return OneByOne(function)
    try:
        pairs = list(zip(batch, _leaves(OneByOne(function)(y)), strict=True))
    except Exception:
        return function
    differs = any(a.shape == b.shape and not np.allclose(a, b, equal_nan=True) for a, b in pairs)
    return OneByOne(function) if differs else function


def _leaves(state: Any) -> list[np.ndarray]:
    leaves: list[np.ndarray] = []
    map_arrays(lambda part: leaves.append(np.asarray(part)), state)
    return leaves
