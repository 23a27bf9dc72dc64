"""Which columns hold dates and ids, and which are risk factors."""

import re
from typing import Any

import numpy as np
import pandas as pd

from mlsa.scenario_files.numbers import is_missing, is_number

PLACE = "place"  # a key of a label column's `attrs`: its number in the file
_DATE_WORDS = {"date", "datum", "asof", "asofdate", "timestamp", "datetime", "fecha"}
_PATH_WORDS = {"scen", "scn", "scenario", "szenario", "scénario", "sim", "simulation", "trial"}
_PATH_WORDS |= {"sample", "path", "run", "iteration", "scenarioid"}
_ID_WORDS = _PATH_WORDS | {"id", "no", "nr", "row", "key", "name", "label", "unnamed"}
_TIME_WORDS = {"t", "time", "step", "timestep", "day", "month", "year", "period", "quarter"}
_IDLE_WORDS = {"number", "num", "index", "of"}
_COUNTED, _RISING = 3, 8  # rows, from which a column that counts, or only rises, is no coincidence
_GRID = 0.9  # the share of a full grid of ids and times that makes a file long
_MONTH = re.compile(r"(0[1-9]|1[0-2])\.(19|20|21)\d\d")
_NUMBERED, _MOSTLY = (
    re.compile(r"\d[\d /.:TZ+-]*"),
    0.7,
)  # a count or a date; and a share of the rows
_UNIT = r"bps?|pp|pct|pts?|‰|k|m[mn]|mio|bn|x|USD|EUR|GBP|JPY|CHF|CAD|AUD|CNY"
_AMOUNT = re.compile(
    r"(?:\D{1,4}\s|[^\w\s])?[+-]?\d+[.,]\d+\D{0,5}|true|false"
    # Whole numbers need a sign or a known unit, as ids and tenors look much the same.
    rf"|[+\u2212-]\d+\s?\D{{1,5}}|\d[\d,.]*\s?({_UNIT}|(?-i:m))|[A-Z]{{3}}\s?[+-]\d+"
    r"|(USD|EUR|GBP|JPY|CHF)\s\d[\d,.]*",
    re.I,
)
_ALL = re.compile(r"all|\(all\)|(sub|grand )?-?totals?|gesamt", re.I)
_DAY = re.compile(
    r"\d{1,4}[./-]\w{1,3}[./-]\d{1,4}([ T].*)?|(19|20)\d\d-?([01]\d([0-3]\d)?|Q\d)"
    r"|[A-Z][a-z]{2}[ -](19|20)?\d\d"
)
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


def is_day(cell: str) -> bool:
    """Or a month, or a quarter."""
    return bool(_DAY.fullmatch(cell))


def is_dated(name: object) -> bool:
    return bool(_words(name) & _DATE_WORDS) and "to" not in _words(name)  # as in "year to date"


def holds_labels(name: Any, cells: pd.Series, numbers: np.ndarray, place: int) -> bool:
    """`numbers` is NaN for a cell that is none. `place` counts the columns from 0."""
    known = np.isfinite(numbers)
    if known.any() and _are_labels(name, numbers if known.all() else numbers[known], place):
        return True
    if known.mean() >= (0.5 if place == 0 else 1e-12):
        return False
    # Text is a label, unless it was meant as a number. Then the cell must be reported.
    texts = [str(cell) for cell in cells[~known].dropna()[:100]]
    meant = [is_missing(text) or is_number(text) or bool(_AMOUNT.fullmatch(text)) for text in texts]
    return bool(texts) and (2 * sum(meant) <= len(texts) or are_months(texts))


def _are_labels(name: Any, numbers: np.ndarray, place: int) -> bool:
    """By the column's name, or because it counts the rows or the days."""
    words = _words(name)
    if is_dated(name):
        return True
    whole = numbers == np.round(numbers)
    if not whole.all():
        if whole[:-1].all() and numbers.size > _COUNTED and words and words <= _ID_WORDS:
            raise ValueError(f"the last row has no whole {name!r}, and seems to be no scenario")
        return False
    distinct = np.sort(pd.unique(numbers))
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
    named = [filled_down(column).reset_index(drop=True) for column in labels]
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
            if is_grid and (is_named or is_timed):
                pairs = pd.MultiIndex.from_arrays([owner, steps])
                if rows - pairs.duplicated().sum() >= _GRID * rows:
                    raise ValueError(_advice(owner, steps, [*map(_argument, labels)]))


def _advice(owner: pd.Series, steps: pd.Series, labels: list[Any]) -> str:
    def long(by: pd.Series, time: pd.Series) -> str:
        return f"by={_argument(by)!r}, time={_argument(time)!r}"

    as_rows = f"labels={labels} if each row is a scenario"
    for days, others in ((steps, owner), (owner, steps)):
        # Dates against names are mostly a history of several assets.
        is_asset = others.dtype.kind not in "fiu" and not _holds_days(others)
        if is_asset and _holds_days(days) and not _words(others.name) & _PATH_WORDS:
            return (
                f"it has a row for each {days.name!r} and {others.name!r}; if each date is a "
                f"scenario, pass {long(days, others)}, or pivot it to a column for each "
                f"{others.name!r}; pass {long(others, days)} if each {others.name!r} is a path, "
                f"or {as_rows}"
            )
    return f"it seems to have a row for each time step; pass {long(owner, steps)}, or {as_rows}"


def _argument(column: pd.Series) -> Any:
    """What a user would call it: its name, or else its number."""
    return column.attrs[PLACE] if column.name is None else column.name


def _holds_days(column: pd.Series) -> bool:
    return is_dated(column.name) or all(is_day(str(cell)) for cell in column[:100] if cell)


def filled_down(column: pd.Series) -> pd.Series:
    """Merged cells hold their label only in their first row."""
    if column.dtype.kind in "iu":
        return column
    return (
        column.mask(column == "").ffill().fillna("") if column.dtype.kind != "f" else column.ffill()
    )


def stacking(labels: list[pd.Series]) -> str | None:
    """A sign that the rows are of several series, or of totals beside their parts."""
    if any(column.is_unique for column in labels):
        return None
    for column in labels:
        distinct = filled_down(column).unique()
        if 1 < len(distinct) < len(column) and _holds_days(column):
            sign = f"{len(column) - len(distinct):,} rows repeat an earlier {column.name!r}"
        elif len(distinct) > 1 and (totals := [x for x in distinct if _ALL.fullmatch(str(x))]):
            sign = f"the rows whose {column.name!r} is {totals[0]!r} seem to be subtotals"
        else:
            continue
        return (
            f"{sign}, and each row counts as a scenario; if several series or totals are stacked, "
            f"select one by the table's index; labels={[*map(_argument, labels)]} says that "
            "all is well"
        )
    return None


def refuse_summaries(column: pd.Series) -> None:
    """A row of totals or of maxima would go straight into the tail. `column` is by line."""
    some = column.iloc[:: len(column) // 100 + 1].astype(str)
    is_numbered = some.map(lambda text: bool(_NUMBERED.fullmatch(text))).mean() > _MOSTLY
    for line in (column.index[0], column.index[-1]):
        text = str(column[line])
        if (is_numbered and not _NUMBERED.fullmatch(text)) or _SUMMARY.fullmatch(text.rstrip(": ")):
            raise ValueError(
                f"row {line} is a {text!r}, and seems to be no scenario; delete it, or pass "
                f"labels=[{_argument(column)!r}] if it is one"
            )
