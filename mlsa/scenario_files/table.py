"""From a file's columns to a table of scenarios: labels in the index, and risk factors beside."""

import math
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mlsa import checks
from mlsa.sampling.table import LAYOUT, find_paths
from mlsa.scenario_files import labels as labelling
from mlsa.scenario_files.missing import is_blank, missing_codes
from mlsa.scenario_files.numbers import MARKS, to_number

Column = str | int

_KEY_COLUMNS = 3  # the first columns of numbers may be a scenario and a time
_EVEN_STEPS = 4  # with more, one wider step is a gap, and no part of an uneven grid


@dataclass(frozen=True)
class Roles:
    """What the user said of the columns. `keys` are `by` and `time`, or nothing."""

    keys: Sequence[Column]
    labels: Sequence[Column] | None
    factors: Sequence[Column] | None
    drops_missing: bool


def places(names: list[Any], columns: Sequence[Column] | None) -> list[int]:
    spelled = [str(name) for name in names]

    def place(column: Any) -> int:
        if isinstance(column, int) and not isinstance(column, bool) and 0 <= column < len(names):
            return column
        if column not in names and column in map(str, range(len(names))):  # from the command line
            return int(column)
        return spelled.index(checks.one_of("column", str(column).strip(), [*filter(None, spelled)]))

    return [place(column) for column in columns or ()]


def scenario_table(
    body: pd.DataFrame, names: list[Any], has_header: bool, roles: Roles, mark: str
) -> pd.DataFrame:
    """The `body` is indexed by line, and its columns are numbered. An empty cell is NaN."""
    keys, asked = places(names, roles.keys), places(names, roles.factors)
    if len(set(keys)) < len(keys):
        raise ValueError("by and time must be different columns")
    named, wanted = {*keys, *places(names, roles.labels)}, set(asked)
    if both := named & wanted:
        raise ValueError(f"column {names[min(both)]!r} cannot be a label and a risk factor too")
    for column in roles.factors or ():
        if isinstance(column, int) and str(column) in names and names[column:][:1] != [str(column)]:
            raise ValueError(
                f"columns counts from 0; for the column named {column}, give '{column}'"
            )
    numbers, labels, unread = {}, {}, dict[Any, np.ndarray]()
    for order, (place, cells) in enumerate(body.items()):
        name, is_open = names[place], roles.labels is None and place not in wanted
        if place not in named and (asked and not is_open and place not in wanted):
            continue
        if place not in named | wanted and cells.first_valid_index() is None:
            if not asked:
                warnings.warn(f"column {name!r} is empty, and is left out", stacklevel=2)
            continue
        cells = labelling.filled_down(cells) if place in keys else cells
        values = cell_numbers(cells, mark)
        if place in named or (is_open and labelling.holds_labels(name, cells, values, order)):
            labels[place] = _label_column(name, cells, values, place in keys)
            labels[place].attrs[labelling.PLACE] = place
        elif place in wanted or not asked:
            numbers[place] = _factor(name, cells, values, mark, roles.drops_missing)
        elif len(unread) < _KEY_COLUMNS:
            unread[name] = values
    if not numbers:
        raise ValueError("it has only labels, and no risk factors; labels= says which are which")
    order_of = [*dict.fromkeys(asked)] or list(numbers)
    kept = [names[place] for place in order_of] if has_header else list(range(len(numbers)))
    _require_names(kept, order_of)
    frame = pd.DataFrame({n: numbers[p] for n, p in zip(kept, order_of, strict=True)}, copy=False)
    if keys:
        frame = _long(frame, [labels[key] for key in keys])
        return frame[_complete(frame)] if roles.drops_missing else frame
    columns = list(labels.values())
    if roles.labels is None:  # a column that is not read may be the time
        labelling.refuse_long(pd.DataFrame({**unread, **frame.iloc[:, :_KEY_COLUMNS]}), columns)
    if roles.drops_missing:
        is_kept = _complete(frame)
        frame, columns = frame[is_kept].reset_index(drop=True), [one[is_kept] for one in columns]
    return _wide(frame, columns, is_guessed=roles.labels is None)


def mapped(cells: pd.Series, function: Callable[[Any], Any], empty: Any, kind: Any) -> np.ndarray:
    """A long file repeats its labels, so each distinct cell is looked at once."""
    codes, distinct = pd.factorize(cells)
    return np.array([*map(function, distinct), empty], kind)[codes]


def cell_numbers(cells: pd.Series, mark: str) -> np.ndarray:
    if cells.dtype.kind in "fiu":
        return cells.to_numpy(float)
    return mapped(cells, lambda c: to_number(c, mark) if isinstance(c, str) else c, math.nan, float)


def _label_column(name: Any, cells: pd.Series, values: np.ndarray, required: bool) -> pd.Series:
    def text(cell: Any) -> str:
        if isinstance(cell, str) and re.search(r"\d\n", cell):
            line = (cells == cell).idxmax()
            raise ValueError(f"row {line}, column {name!r}: a quotation mark is not closed")
        return str(cell).removesuffix(".0")

    if required and (pd.isna(cells.iloc[0]) or cells.iloc[0] == ""):
        raise ValueError(f"row {cells.index[0]}, column {name!r}: the cell is empty")
    if cells.dtype.kind == "i":
        values = cells.to_numpy(np.int64)
    elif not np.isfinite(values).all() or labelling.are_months(cells):
        values = mapped(cells, text, "", object)
    elif (values == np.round(values)).all() and np.abs(values).max() < 2**53:
        values = values.astype(np.int64)
    return pd.Series(values, cells.index, name=None if name == "" else name, copy=False)


def _factor(name: Any, cells: pd.Series, values: np.ndarray, mark: str, drops: bool) -> np.ndarray:
    """NaN where a number is missing, if such rows are to be dropped."""
    wrong = np.flatnonzero(~np.isfinite(values))
    if drops and wrong.size < values.size:
        wrong = wrong[~mapped(cells.iloc[wrong], is_blank, True, bool) | np.isinf(values[wrong])]
    if wrong.size:
        raise ValueError(_fault(name, cells, wrong, mark))
    if not (codes := missing_codes(values)):
        return values
    is_code = np.isin(values, codes)
    found = f"column {name!r} has {codes[0]:.7g} in {is_code.sum():,} row(s), from row "
    found += f"{cells.index[is_code.argmax()]}; it looks like a code for a missing number, "
    if not drops:
        advice = "but is read as it stands; missing='drop' leaves those rows out"
        warnings.warn(found + advice, stacklevel=2)
    elif max(codes) > 0:  # a limit can be 999,999 too
        warnings.warn(found + "so those rows are left out", stacklevel=2)
    return np.where(is_code & drops, np.nan, values)


def _fault(name: Any, cells: pd.Series, wrong: np.ndarray, mark: str) -> str:
    cell = cells.iloc[wrong[0]]
    fault = "the cell is empty" if pd.isna(cell) else f"{str(cell)!r} is not a finite number"
    if not math.isnan(to_number(str(cell), MARKS[mark == "."])):
        fault += f" with decimal={mark!r}"
    fault += f" (and {wrong.size - 1} more in that column)" * (wrong.size > 1)
    if wrong.size == cells.size:
        fault += "; take any unit out of the cells, or pass labels= or columns= to leave it out"
    elif not wrong[0] and isinstance(name, int) and not pd.isna(cell):
        fault += "; if that row is the header, pass header=True"
    elif is_blank(cell) and "inf" not in str(cell).lower():
        fault += "; missing='drop' leaves out such rows, and columns= chooses the columns"
    return f"row {cells.index[wrong[0]]}, column {name!r}: {fault}"


def _require_names(names: list[Any], places: list[int]) -> None:
    seen = set()
    for name, place in zip(names, places, strict=True):
        if name == "":
            raise ValueError(f"column {place} (from 0) has numbers, but no name")
        if name in seen:
            raise ValueError(
                f"two columns are named {name!r}; if that line is not the header, pass header="
            )
        seen.add(name)


def _wide(frame: pd.DataFrame, labels: list[pd.Series], is_guessed: bool) -> pd.DataFrame:
    if is_guessed:
        for column in labels:
            labelling.refuse_summaries(column)
        if sign := labelling.stacking(labels):
            warnings.warn(sign, stacklevel=2)
    if labels:
        frame.index = pd.MultiIndex.from_arrays(labels) if labels[1:] else pd.Index(labels[0])
    frame.attrs[LAYOUT] = "wide"
    return frame


def _long(frame: pd.DataFrame, keys: list[pd.Series]) -> pd.DataFrame:
    """Scenarios in the file's order, and each one's steps in the order of time."""
    frame.index = pd.MultiIndex.from_arrays(keys)
    order = find_paths(frame.index)[1].T.ravel()
    frame = frame if (order[1:] > order[:-1]).all() else frame.iloc[order]
    frame.attrs[LAYOUT] = "long"
    if keys[1].dtype.kind == "i":
        times = np.sort(keys[1].unique())
        gaps = np.flatnonzero(np.diff(times) != np.diff(times).min(initial=times[-1]))
        if gaps.size == 1 and times.size > _EVEN_STEPS:
            after = f"{keys[1].name} {times[gaps[0]]}"
            warnings.warn(f"every scenario lacks the step after {after}", stacklevel=2)
    return frame


def _complete(frame: pd.DataFrame) -> np.ndarray:
    """The rows to keep. A step goes if every scenario lacks it, and otherwise its scenario."""
    lacks = frame.isna().any(axis=1)
    if frame.attrs.get(LAYOUT) == "long":
        for_all = lacks.groupby(level=1).transform("all")
        lacks = for_all | (lacks & ~for_all).groupby(level=0).transform("any")
    if lacks.all():
        worst = frame.isna().sum().idxmax()
        raise ValueError(f"no scenario has all its numbers; columns= can leave out {worst!r}")
    return ~lacks.to_numpy()
