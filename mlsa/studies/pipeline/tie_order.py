"""NumPy's fast sorts order equal values differently on each kind of CPU. This imitates another.

Under a digital or mostly flat payoff, means of a few samples tie. A run then picks other scenarios.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

Sort = Callable[..., np.ndarray]

_argsort = np.argsort


def first_come(values: np.ndarray, axis: int = -1) -> np.ndarray:
    return _argsort(values, axis, kind="stable")


def last_come(values: np.ndarray, axis: int = -1) -> np.ndarray:
    return np.shape(values)[axis] - 1 - first_come(np.flip(values, axis), axis)


TIE_ORDERS = (first_come, last_come)  # one of them differs from this CPU's at any tie


@contextlib.contextmanager
def ties_ordered(sort: Sort) -> Iterator[None]:
    """For the whole process. A sort that names its `kind` is the same everywhere, and stays."""

    def argsort(values: np.ndarray, axis: int = -1, **how: Any) -> np.ndarray:
        return _argsort(values, axis, **how) if any(how.values()) else sort(values, axis)

    def argpartition(values: np.ndarray, kth: int, axis: int = -1) -> np.ndarray:
        return sort(values, axis)

    own = {"argsort": np.argsort, "argpartition": np.argpartition}
    vars(np).update(argsort=argsort, argpartition=argpartition)
    try:
        yield
    finally:
        vars(np).update(own)
