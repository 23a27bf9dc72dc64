"""Which columns hold dates and ids, and which are risk factors."""

import re
from typing import Any

import numpy as np
import pandas as pd

from mlsa.scenario_files.numbers import is_missing, is_number

_DATE_WORDS = {"date", "datum", "asof", "asofdate", "timestamp", "datetime", "fecha"}
_ID_WORDS = {"id", "scen", "scn", "scenario", "szenario", "scénario", "sim", "simulation", "trial"}
_ID_WORDS |= {"sample", "path", "run", "no", "nr", "row", "iteration", "scenarioid", "key"}
_ID_WORDS |= {"name", "label", "unnamed"}
_TIME_WORDS = {"t", "time", "step", "timestep", "day", "month", "year", "period", "quarter"}
_IDLE_WORDS = {"number", "num", "index", "of"}
_COUNTED, _RISING = 3, 8  # rows, from which a column that counts, or only rises, is no coincidence
_GRID = 0.9  # the share of a full grid of ids and times that makes a file long
_MONTH = re.compile(r"(0[1-9]|1[0-2])\.(19|20|21)\d\d")
_NUMBERED, _MOSTLY = (
    re.compile(r"\d[\d /.:TZ+-]*"),
    0.7,
)  # a count or a date; and a share of the rows
_AMOUNT = re.compile(r"(?:\D{1,4}\s|[^\w\s])?[+-]?\d+[.,]\d+\D{0,5}|true|false", re.I)
_SUMMARY = re.compile(
    r"(grand )?totals?|sum(me)?|mean|average|avg|median|m(ax|in)(imum)?|st(d)?[ .]?dev|gesamt", re.I
)


def _words(name: object) -> set[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)).lower()
    found = re.findall(r"[^\W\d_]+", spaced)
    return {word.removesuffix("s") if len(word) > 3 else word for word in found} - _IDLE_WORDS


def names_labels(name: str) -> bool:
    """Whether a header would call a column of labels so."""
    return bool(_words(name) & (_DATE_WORDS | _ID_WORDS | _TIME_WORDS)) and not re.search(
        r"\d", name
    )


def are_months(cells: Any) -> bool:
    """Such as 01.2020, which would pass for numbers."""
    return all(isinstance(cell, str) and _MONTH.fullmatch(cell) for cell in cells if cell)


def is_dated(name: object) -> bool:
    return bool(_words(name) & _DATE_WORDS) and "to" not in _words(name)  # as in "year to date"


def holds_labels(name: Any, cells: pd.Series, numbers: np.ndarray, place: int) -> bool:
    """`numbers` is NaN for a cell that is none. `place` counts the columns from 0."""
    known = np.isfinite(numbers)
    if known.any() and _are_labels(name, numbers[known], place):
        return True
    if known.mean() >= (0.5 if place == 0 else 1e-12):
        return False
    # Text is a label, unless it was meant as a number. Then the cell must be reported.
    texts = [str(cell) for cell in cells[~known].dropna()[:100]]
    meant = [is_missing(text) or is_number(text) or bool(_AMOUNT.fullmatch(text)) for text in texts]
    return bool(texts) and (2 * sum(meant) <= len(texts) or are_months(texts))


def _are_labels(name: Any, numbers: np.ndarray, place: int) -> bool:
    """By the column's name, or because it counts the rows or the days."""
    words, distinct = _words(name), np.unique(numbers)
    if is_dated(name):
        return True
    whole = numbers == np.round(numbers)
    if not whole.all():
        if whole[:-1].all() and numbers.size > _COUNTED and words and words <= _ID_WORDS:
            raise ValueError(f"the last row has no whole {name!r}, and seems to be no scenario")
        return False
    could_name = place < 2 or distinct.size in (1, numbers.size) or (np.diff(distinct) == 1).all()
    if could_name and ("id" in words or (words and words <= _ID_WORDS)):
        return True
    if place == 0 and name in ("", "#"):
        return True
    if numbers.size < _COUNTED:
        return False
    rises = (np.diff(numbers) > 0).all()
    counts = distinct.size == numbers.size and distinct[-1] - distinct[0] == numbers.size - 1
    if place == 0 and ((counts and distinct[0] in (0, 1)) or (rises and words & _TIME_WORDS)):
        return True
    if _are_days(numbers):
        return True
    if place == 0 and rises and numbers.size >= _RISING:
        raise ValueError(
            f"column {name!r} holds rising whole numbers, which may be ids or a risk factor; pass "
            f"labels=[{name!r}] or labels=[]"
        )
    return False


def _are_days(numbers: np.ndarray) -> bool:
    """As yyyymmdd or yyyymm."""
    for form, unit in (("%Y%m%d", 10_000), ("%Y%m", 100)):
        if 1900 * unit < numbers.min() and numbers.max() < 2200 * unit:
            days = pd.to_datetime(numbers.astype(int).astype(str), format=form, errors="coerce")
            return bool(days.notna().all())
    return False


def refuse_long(factors: pd.DataFrame, labels: list[pd.Series]) -> None:
    """Read as wide, each time step would silently count as a scenario."""
    rows = len(factors)
    named = [column.reset_index(drop=True) for column in labels]
    columns = [(column, column.nunique()) for column in named]
    columns += [(factors[name], factors[name].nunique()) for name in factors.columns[:3]]
    repeating = [(column, count) for column, count in columns if 1 < count <= rows / 2]
    # An id is the likelier owner of a path, and a date its time.
    repeating.sort(key=lambda pair: bool(_words(pair[0].name) & (_DATE_WORDS | _TIME_WORDS)))
    for index, (owner, owners) in enumerate(repeating):
        for steps, count in reversed(repeating[index + 1 :]):
            is_timed = bool(_words(steps.name) & _TIME_WORDS)
            is_grid = _GRID * owners * count <= rows <= owners * count or is_timed
            is_named = any(column is owner or column is steps for column in named)
            is_named |= (owner.name, steps.name) == (0, 1)  # without a header
            if (
                is_grid
                and (is_named or is_timed)
                and len({*zip(owner, steps, strict=True)}) >= _GRID * rows
            ):
                kept = [column.name for column in labels]
                raise ValueError(
                    f"it seems to have a row for each time step; pass by={owner.name!r}, "
                    f"time={steps.name!r}, or labels={kept} if each row is a scenario"
                )


def refuse_summaries(column: pd.Series) -> None:
    """A row of totals or of maxima would go straight into the tail. `column` is by line."""
    some = column.iloc[:: len(column) // 100 + 1].astype(str)
    is_numbered = some.map(lambda text: bool(_NUMBERED.fullmatch(text))).mean() > _MOSTLY
    for line in (column.index[0], column.index[-1]):
        text = str(column[line])
        if (is_numbered and not _NUMBERED.fullmatch(text)) or _SUMMARY.fullmatch(text.rstrip(": ")):
            raise ValueError(
                f"row {line} is a {text!r}, and seems to be no scenario; delete it, or pass "
                f"labels=[{column.name!r}] if it is one"
            )
