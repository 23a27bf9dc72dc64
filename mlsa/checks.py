"""Argument checks whose errors name the argument and the cause."""

import difflib
import math
import numbers
import sys
from collections.abc import Iterable
from decimal import Decimal


def _shown(whole: int) -> str:
    return f"{whole:,}" if abs(whole) < 10**15 else f"{Decimal(whole):.3g}"


def listed(items: Iterable[object], most: int = 8) -> str:
    """For a message."""
    every = list(items)
    more = len(every) - most
    return ", ".join(map(str, every[:most])) + f" and {more:,} more" * (more > 0)


def real(name: str, value: object) -> float:
    """Return `value` as a finite float."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        raise ValueError(f"{name} must be finite, not {_shown(value)}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value}")
    return float(value)


def positive(name: str, value: object) -> float:
    number = real(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be positive, not {number:g}")
    return number


def non_negative(name: str, value: object) -> float:
    number = real(name, value)
    if number < 0:
        raise ValueError(f"{name} must not be negative, but is {number:g}")
    return number


def integer(name: str, value: object, minimum: int = 1, maximum: int | None = None) -> int:
    """Return `value` as an int. Whole floats such as 1e6 are accepted."""
    exact = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not exact and not real(name, value).is_integer():
        raise ValueError(f"{name} must be a whole number, not {value}")
    whole = int(value)  # type: ignore[call-overload]
    if whole < minimum:
        raise ValueError(f"{name} must be at least {minimum}, not {whole}")
    if maximum is not None and whole > maximum:
        raise ValueError(f"{name} must be at most {maximum:,}, not {_shown(whole)}")
    return whole


def probability(name: str, value: object) -> float:
    """Return `value` as a float strictly between 0 and 1."""
    number = real(name, value)
    if not 0 < number < 1:
        hint = f"; for {number:g}% write {number / 100:g}" if 1 < number < 100 else ""
        if name == "alpha" and 1 <= number < 50:  # that would be the other tail
            hint = f"; for the worst {number:g}% of losses write {1 - number / 100:g}"
        raise ValueError(f"{name} must lie strictly between 0 and 1, not {number:g}{hint}")
    return number


def names(name: str, value: object) -> tuple[str, ...]:
    """Return `value` as a tuple of distinct strings."""
    items = tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else ()
    if not items or not all(isinstance(item, str) for item in items):
        raise TypeError(f"{name} must be a list of names, not {value!r}")
    if len(set(items)) < len(items):
        raise ValueError(f"{name} must differ from each other, unlike {items}")
    return items


def instance(name: str, value: object, kind: type) -> None:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be an mlsa.{kind.__name__}, not {value!r}")


def one_of(kind: str, value: object, names: Iterable[str]) -> str:
    """Return `value` if it is one of `names`; otherwise list them."""
    known = list(names)
    if isinstance(value, str) and value in known:
        return value
    close = difflib.get_close_matches(str(value).lower(), known, n=1)
    hint = f" (did you mean {close[0]!r}?)" if close else ""
    raise ValueError(f"unknown {kind} {value!r}{hint}; choose from {', '.join(known)}")
