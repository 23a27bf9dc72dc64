"""`read_scenarios`."""

import math
import os
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mlsa import checks
from mlsa.sampling.table import LAYOUT, find_paths
from mlsa.scenario_files.cells import Sheet, open_sheet
from mlsa.scenario_files.labels import are_months, holds_labels, refuse_long, refuse_summaries
from mlsa.scenario_files.layout import Layout, find_layout
from mlsa.scenario_files.numbers import MARKS, find_decimal, to_number

Column = str | int

_EVEN_STEPS = 4  # with more, one wider step is a gap, and no part of an uneven grid


def read_scenarios(
    path: str | os.PathLike[str],
    *,
    by: Column | None = None,
    time: Column | None = None,
    labels: Sequence[Column] | Column | None = None,
    header: bool | int | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Read a CSV file, gzipped or not, or an .xlsx workbook, for a `Model`'s `scenarios`.

    The columns of the result hold numbers, and its index holds the dates and ids. Whatever is not
    given is found from the file; where the file leaves it open, the error names the argument.

    Parameters
    ----------
    by, time
        For the long layout, with a row for each time step: the scenario's column, and the time's.
    labels
        The columns that are no risk factors. A column is given by its name, or its number from 0.
    header
        Whether there is one, or its line.
    sep, decimal
        What separates the cells, and the decimal mark. The other mark may group thousands.
    encoding
        For text that is neither UTF-8, UTF-16, UTF-32 nor Windows-1252.
    sheet
        Of a workbook: its name, or its number from 0.
    """
    if (by is None) != (time is None):
        raise ValueError("the long layout needs both by= and time=")
    if decimal is not None:
        checks.one_of("decimal mark", decimal, MARKS)
    if sep is not None and not (isinstance(sep, str) and len(sep) == 1):
        raise ValueError(f"sep must be one character, not {sep!r}")
    if header is not None and not isinstance(header, bool):
        header = checks.integer("header, as a line's number,", header)
    try:
        found = open_sheet(Path(path).expanduser(), sep, encoding, sheet)
        layout = find_layout(found.head, header)
        given = [labels] if isinstance(labels, str | int) else labels
        return _table(found, layout, [by, time] if by is not None else [], given, decimal)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _table(
    sheet: Sheet, layout: Layout, keys: list[Any], given: Sequence[Column] | None, mark: str | None
) -> pd.DataFrame:
    names: list[Any] = list(layout.names or range(layout.width))
    keys, chosen = [_place(names, key) for key in keys], [_place(names, c) for c in given or ()]
    texts = sorted({*layout.texts, *chosen})
    mark = mark or _decimal(sheet, layout, texts)
    body = _trimmed(sheet.body(layout.first, layout.width, mark, texts), names, layout)
    if len(keys) == 2 and keys[0] == keys[1]:
        raise ValueError("by and time must be different columns")
    numbers, labels = {}, {}
    for place in body:
        name, cells = names[place], body[place]
        values = _numbers(cells, mark)
        is_named = place in keys or place in chosen
        if is_named or (
            given is None and holds_labels(name, cells, values, body.columns.get_loc(place))
        ):
            labels[place] = _label_column(name, cells, values, required=place in keys).rename(
                None if name == "" else name
            )
        else:
            _require_numbers(name, cells, values, mark)
            numbers[place] = values
    if not numbers:
        raise ValueError("it has only labels, and no risk factors; labels= says which are which")
    kept = [names[place] for place in numbers] if layout.names else list(range(len(numbers)))
    _require_names(kept, list(numbers))
    frame = pd.DataFrame(dict(zip(kept, numbers.values(), strict=True)))
    if keys:
        return _long(frame, [labels[key] for key in keys])
    if given is None:
        refuse_long(frame, list(labels.values()))
        for column in labels.values():
            refuse_summaries(column)
    return _wide(frame, list(labels.values()))


def _place(names: list[Any], column: Any) -> int:
    if isinstance(column, int) and not isinstance(column, bool) and 0 <= column < len(names):
        return column
    if column not in names and column in map(str, range(len(names))):  # from the command line
        return int(column)
    spelled = [str(name) for name in names if name != ""]
    return [str(name) for name in names].index(
        checks.one_of("column", str(column).strip(), spelled)
    )


def _decimal(sheet: Sheet, layout: Layout, texts: list[int]) -> str:
    """From the first rows or, if they leave it open, from all."""
    if sheet.rows is None:
        rows: Any = sheet.head[layout.first :]
        mark, doubtful = find_decimal(_cells(rows, texts), sheet.sep)
        if mark:
            return mark
        rows = sheet.body(layout.first, layout.width, ".", list(range(layout.width))).to_numpy()
    else:
        rows = sheet.rows[layout.first :]
    mark, doubtful = find_decimal(_cells(rows, texts), sheet.sep)
    if doubtful and not mark:
        raise ValueError(
            f"{doubtful!r} may have a decimal mark or a thousands separator, and no other cell "
            "tells which; pass decimal='.' or decimal=','"
        )
    return mark or "."


def _cells(rows: Any, texts: list[int]) -> Any:
    for row in rows:
        if len(row) and str(row[0]).startswith("#"):
            continue
        yield from (c for place, c in enumerate(row) if isinstance(c, str) and place not in texts)


def _trimmed(body: pd.DataFrame, names: list[Any], layout: Layout) -> pd.DataFrame:
    """Without empty rows, remarks and nameless empty columns. An empty cell becomes NaN."""
    for place in body:
        if body[place].dtype.kind not in "fiu":
            cells = body[place].astype(object).map(_stripped)
            body[place] = cells.where(cells != "")
    filled = body.notna()
    is_remark = body[0].map(lambda cell: isinstance(cell, str) and cell.startswith("# "))
    body = body[filled.any(axis=1) & ~(is_remark.astype(bool) & ~filled.all(axis=1))]
    if body.empty:
        raise ValueError("it has no scenarios below its header")
    unnamed = [p for p in body if p >= len(names) or layout.names is None or not names[p]]
    used = body.notna().sum()
    for place in unnamed:
        if place and 0 < used[place] < len(body) / 2:
            line = body[place].first_valid_index()
            raise ValueError(f"row {line} has more cells than the others: {body[place][line]}")
    names += [""] * (body.shape[1] - len(names))
    return body.drop(columns=[place for place in unnamed if not used[place]])


def _stripped(cell: Any) -> Any:
    return cell.strip() if isinstance(cell, str) else str(cell) if isinstance(cell, bool) else cell


def _numbers(cells: pd.Series, mark: str) -> np.ndarray:
    if cells.dtype.kind in "fiu":
        return cells.to_numpy(float)
    return np.array([to_number(c, mark) if isinstance(c, str) else c for c in cells], float)


def _label_column(name: Any, cells: pd.Series, values: Any, required: bool) -> pd.Series:
    if required and cells.isna().any():
        raise ValueError(f"row {cells.isna().idxmax()}, column {name!r}: the cell is empty")
    if not np.isfinite(values).all() or are_months(cells):
        for line, cell in cells.items():
            if isinstance(cell, str) and re.search(r"\d\n", cell):
                raise ValueError(f"row {line}, column {name!r}: a quotation mark is not closed")
        return cells.map(lambda cell: "" if pd.isna(cell) else str(cell).removesuffix(".0"))
    whole = (values == np.round(values)).all() and np.abs(values).max() < 2**53
    return pd.Series(values.astype(np.int64) if whole else values, cells.index)


def _require_numbers(name: Any, cells: pd.Series, values: np.ndarray, mark: str) -> None:
    wrong = np.flatnonzero(~np.isfinite(values))
    if not wrong.size:
        return
    cell, fault = cells.iloc[wrong[0]], "the cell is empty"
    if not pd.isna(cell):
        fault = f"{str(cell)!r} is not a finite number"
        if not math.isnan(to_number(str(cell), MARKS[mark == "."])):
            fault += f" with decimal={mark!r}"
        if wrong.size == values.size:
            fault += "; if the column holds labels, pass labels="
        elif not wrong[0] and isinstance(name, int):
            fault += "; if that row is the header, pass header=True"
    others = f" (and {wrong.size - 1} more in that column)" * (wrong.size > 1)
    raise ValueError(f"row {cells.index[wrong[0]]}, column {name!r}: {fault}{others}")


def _require_names(names: list[Any], places: list[int]) -> None:
    for index, name in enumerate(names):
        if name == "":
            raise ValueError(f"column {places[index]} (from 0) has numbers, but no name")
        if name in names[:index]:
            raise ValueError(
                f"two columns are named {name!r}; if that line is not the header, pass header="
            )


def _wide(frame: pd.DataFrame, labels: list[pd.Series]) -> pd.DataFrame:
    if labels:
        frame.index = pd.MultiIndex.from_arrays(labels) if labels[1:] else pd.Index(labels[0])
    frame.attrs[LAYOUT] = "wide"
    return frame


def _long(frame: pd.DataFrame, keys: list[pd.Series]) -> pd.DataFrame:
    """Scenarios in the file's order, and each one's steps in the order of time."""
    frame.index = pd.MultiIndex.from_arrays(keys)
    frame = frame.iloc[find_paths(frame.index)[1].T.ravel()]
    frame.attrs[LAYOUT] = "long"
    if keys[1].dtype.kind == "i":
        times = np.unique(keys[1])
        gaps = np.flatnonzero(np.diff(times) != np.diff(times).min(initial=times[-1]))
        if gaps.size == 1 and times.size > _EVEN_STEPS:
            after = f"{keys[1].name} {times[gaps[0]]}"
            warnings.warn(f"every scenario lacks the step after {after}", stacklevel=4)
    return frame
