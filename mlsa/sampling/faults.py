"""Checking what a model returned, and finding the scenario in which it failed."""

from collections.abc import Callable
from typing import Any

import numpy as np

_ONE_VALUE_HINT = (
    "; if it averages random paths of its own, return one path for each of the k samples instead, "
    "and only if it has no randomness at all, declare inner_dim=0"
)


class ModelError(ValueError):
    """A model returned something that is not a finite loss of the right shape."""


def blame(error: Exception, y: np.ndarray, call: str = "") -> None:
    """Mark an error with its scenario. Only the front door can name a table's row."""
    vars(error).setdefault("mlsa_scenario", (np.array(y), call))


def call_or_blame(call: Callable[[slice], Any], y: np.ndarray, name: str) -> Any:
    """`call` on all the scenarios. If it raises, halving them finds one that makes it do so."""
    try:
        return call(slice(None))
    except Exception as error:
        if isinstance(error, KeyError) and isinstance(next(iter(error.args), None), int):
            error.add_note('On a table with named columns, y is a dict: write y["name"], not y[0].')
        first, last = 0, y.shape[1]
        while last - first > 1:
            middle = (first + last) // 2
            if _raises(call, slice(first, middle)):
                last = middle
            else:
                first = middle
        if _raises(call, slice(first, last)):
            blame(error, y[:, first], name)
        raise


def _raises(call: Callable[[slice], Any], rows: slice) -> bool:
    try:
        call(rows)
    except Exception:
        return True
    return False


def unmasked(result: Any, name: str) -> np.ndarray:
    """A plain array would keep the values under a mask, and drop the mask."""
    if isinstance(result, np.ndarray) and np.any(getattr(result, "mask", False)):
        raise ModelError(
            f"{name} returned masked values, which stand for no loss at all; return the real loss "
            "of every sample, as leaving some out or filling them in would change the answer"
        )
    return np.asarray(result)


def real_numbers(result: Any, name: str) -> np.ndarray:
    array = unmasked(result, name)
    if array.dtype.kind not in "fiub":
        found = "None" if result is None else array.dtype
        raise ModelError(f"{name} must return an array of real numbers, not {found}")
    return array


def as_losses(result: Any, shape: tuple[int, ...], name: str = "loss") -> np.ndarray:
    """Check what a model returned, and give it as a contiguous float64 array."""
    array = real_numbers(result, name)
    if array.shape != shape:
        hint = _ONE_VALUE_HINT if array.shape == (*shape[:-1], 1) else ""
        if array.shape[1:] == shape:
            hint = "; if its first axis holds the parts of the loss, name them with parts="
        axes = "(n, k)" if len(shape) == 2 else "(parts, n, k)"
        raise ModelError(f"{name} returned shape {array.shape}, expected {axes} = {shape}{hint}")
    return np.ascontiguousarray(array, dtype=np.float64)


class NotFinite(ModelError):
    """The model returned NaN or infinity in a scenario, which is its `mlsa_scenario`."""


def describe(y: np.ndarray) -> str:
    return f"the scenario y = {np.array2string(y, precision=6, separator=', ', threshold=40)}"


def require_finite(values: np.ndarray, y: np.ndarray) -> None:
    """Name the first scenario whose entry of `values`, on the first axis, is NaN or infinite."""
    finite = np.isfinite(values)
    if not finite.all():
        scenario = y[:, np.argwhere(~finite)[0][0]]
        error = NotFinite(f"the model returned NaN or infinity in {describe(scenario)}")
        blame(error, scenario)
        raise error
