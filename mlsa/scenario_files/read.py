"""`read_scenarios`."""

import functools
import gzip
import io
import itertools
import math
import os
import sys
import zlib
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from mlsa import checks
from mlsa.scenario_files.headers import find_tables
from mlsa.scenario_files.layout import Layout, find_layout
from mlsa.scenario_files.numbers import MARKS, find_decimal
from mlsa.scenario_files.sheet import HEAD_ROWS, Sheet, head_of, trimmed
from mlsa.scenario_files.table import Column, Roles, mapped, places, scenario_table
from mlsa.scenario_files.text import open_text
from mlsa.scenario_files.workbook import open_workbook

# From the cells by line and column, the names, whether those are a header, and the decimal mark.
Finish = Callable[[pd.DataFrame, list[Any], bool, str], pd.DataFrame]
_NO_ROLES = Roles([], None, None, False)


def read_scenarios(
    path: str | os.PathLike[str],
    *,
    by: Column | None = None,
    time: Column | None = None,
    labels: Sequence[Column] | Column | None = None,
    columns: Sequence[Column] | Column | None = None,
    missing: str | None = None,
    header: bool | int | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Read a CSV file, gzipped or not, an .xlsx workbook or Parquet, for a `Model`'s `scenarios`.

    The columns of the result hold numbers, and its index holds the dates and ids. Whatever is not
    given is found from the file; where the file leaves it open, the error names the argument.

    Parameters
    ----------
    by, time
        For the long layout, with a row for each time step: the scenario's column, and the time's.
    labels
        The columns that are no risk factors. A column is given by its name, or its number from 0.
    columns
        The risk factors to read, if not all.
    missing
        `"drop"` leaves out the scenarios that lack a number, or that have a code such as -99.99.
    header
        Whether there is one, or its line. That also chooses one of several tables.
    sep, decimal
        What separates the cells, and the decimal mark. The other mark may group thousands.
    encoding
        For text that is neither UTF-8, UTF-16, UTF-32 nor Windows-1252.
    sheet
        Of a workbook: its name, or its number from 0.
    """
    if (by is None) != (time is None):
        raise ValueError("the long layout needs both by= and time=")
    if missing is not None:
        checks.one_of("value of missing", missing, ("drop",))
    given, factors = _as_list(labels), _as_list(columns)
    if factors == []:
        raise ValueError("columns must name at least one risk factor")
    roles = Roles([] if by is None or time is None else [by, time], given, factors, bool(missing))

    def table(body: pd.DataFrame, names: list[Any], has_header: bool, mark: str) -> pd.DataFrame:
        return scenario_table(body, names, has_header, roles, mark)

    return read_cells(path, table, roles, header, sep, decimal, encoding, sheet)


def read_cells(
    path: str | os.PathLike[str],
    finish: Finish,
    roles: Roles = _NO_ROLES,
    header: bool | int | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Find the table in a file, and let `finish` say what its cells mean."""
    if decimal is not None:
        checks.one_of("decimal mark", decimal, MARKS)
    if sep is not None and not (isinstance(sep, str) and len(sep) == 1):
        raise ValueError(f"sep must be one character, not {sep!r}")
    if header is not None and not isinstance(header, bool):
        header = checks.integer("header, as a line's number,", header)
    try:
        source, start = _source(Path(path).expanduser())
        if start.startswith(b"PK\x03\x04"):
            with source() as file:
                return _one_table(open_workbook(file.read(), sheet), header, roles, decimal, finish)
        if start.startswith(b"\xd0\xcf\x11\xe0"):
            raise ValueError("it is an old or encrypted Excel file; save it as .xlsx or CSV")
        if sheet is not None:
            raise ValueError("sheet= is for workbooks, and this is none")
        if start.startswith(b"PAR1") and not start[4:].isalnum():
            return _parquet(source, decimal, finish)
        return _one_table(open_text(source, sep, encoding), header, roles, decimal, finish)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise ValueError(f"{path}: its gzip data are damaged or cut short ({error})") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _as_list(columns: Any) -> list[Column] | None:
    if columns is None:
        return None
    given = [columns] if isinstance(columns, str) or not isinstance(columns, Iterable) else columns
    return [int(one) if isinstance(one, np.integer) else one for one in given]


def _source(path: Path) -> tuple[Callable[[], IO[bytes]], bytes]:
    """What opens the file's content, and its first bytes. A pipe can be read only once."""
    plain: Any = functools.partial(path.open, "rb")
    if not path.is_file():
        plain = functools.partial(io.BytesIO, path.read_bytes())
    with plain() as file:
        is_zipped = file.read(2) == b"\x1f\x8b"

    def source() -> Any:
        return gzip.open(path if path.is_file() else plain()) if is_zipped else plain()

    with source() as file:
        return source, file.read(5)


def _parquet(source: Callable[[], IO[bytes]], mark: str | None, finish: Finish) -> pd.DataFrame:
    with source() as file:
        try:
            frame = pd.read_parquet(file)
        except (ValueError, OSError) as error:
            raise ValueError(f"it is a Parquet file that cannot be read ({error})") from None
    if frame.empty:
        raise ValueError("it has no scenarios")
    names = [" ".join(map(str, x)).strip() if isinstance(x, tuple) else str(x) for x in frame]
    cells = [frame.iloc[:, place] for place in range(len(names))]
    if frame.index.name or not isinstance(frame.index, pd.RangeIndex):
        names = [str(name or "") for name in frame.index.names] + names
        cells = [*map(frame.index.get_level_values, range(frame.index.nlevels)), *cells]
    columns = {
        place: one.to_numpy() if one.dtype.kind in "fiu" else _as_text(pd.Series(one))
        for place, one in enumerate(cells)
    }
    body = pd.DataFrame(columns, pd.RangeIndex(1, len(frame) + 1), copy=False)
    return finish(body, names, True, mark or ".")


def _as_text(cells: pd.Series) -> Any:
    cells = cells.map(str, na_action="ignore") if cells.dtype == object else cells  # such as lists
    return mapped(cells, lambda cell: str(cell).removesuffix(" 00:00:00") or None, None, object)


def _one_table(
    sheet: Sheet, header: bool | int | None, roles: Roles, mark: str | None, finish: Finish
) -> pd.DataFrame:
    """Looking for further tables is slow, so it waits until their header has caused an error.

    With `missing="drop"` that header would be dropped in silence, so the search then comes first.
    """
    line = None if isinstance(header, bool) else header
    start = line - 1 if line and line > HEAD_ROWS // 2 else 0
    tables = find_tables(sheet.rows()) if roles.drops_missing else {}
    if len(tables) < 2:
        try:
            return _table(sheet, range(start, sys.maxsize), header, roles, mark, finish)
        except ValueError:
            if len(tables := tables or find_tables(sheet.rows())) < 2:
                raise
    for rows in tables.values():
        if line and line - 1 in rows:
            return _table(sheet, rows, header, roles, mark, finish)
    lines = ", ".join(map(str, tables))
    raise ValueError(
        f"it holds several tables, whose headers are on the lines {lines}; pass header= with the "
        "line of one"
    )


def _table(
    sheet: Sheet,
    rows: range,
    header: bool | int | None,
    roles: Roles,
    mark: str | None,
    finish: Finish,
) -> pd.DataFrame:
    head = [list[str]()] * rows.start + head_of(
        itertools.islice(sheet.rows(), rows.start, rows.stop)
    )
    layout = find_layout(head, header)
    names: list[Any] = list(layout.names or range(layout.width))
    texts, rows = (
        sorted({*layout.texts, *places(names, roles.labels)}),
        range(layout.first, rows.stop),
    )
    mark = mark or _decimal(sheet, head[layout.first :], rows, texts)
    body = _trimmed(sheet.body(rows, layout.width, mark, texts), names, layout)
    return finish(body, names, bool(layout.names), mark)


def _decimal(sheet: Sheet, head: list[list[str]], rows: range, texts: list[int]) -> str:
    """From the first rows or, if they leave it open, from all. A workbook's numbers have none."""
    if sheet.sep and (mark := find_decimal(_cells(head, texts), sheet.sep)[0]):
        return mark
    every = getattr(sheet, "cells", None) or sheet.rows()
    cells = _cells(itertools.islice(every, rows.start, rows.stop), texts)
    mark, doubtful = find_decimal(cells, sheet.sep)
    if doubtful and not mark:
        raise ValueError(
            f"{doubtful.strip()!r} may have a decimal mark or a thousands separator, and no other "
            "cell tells which; pass decimal='.' or decimal=','"
        )
    return mark or "."


def _cells(rows: Any, texts: list[int]) -> Any:
    skipped = set(texts)
    for row in rows:
        if len(row) and str(row[0]).startswith("#"):
            continue
        yield from (c for place, c in enumerate(row) if isinstance(c, str) and place not in skipped)


def _trimmed(body: pd.DataFrame, names: list[Any], layout: Layout) -> pd.DataFrame:
    """Without empty rows, remarks and nameless empty columns. An empty cell becomes NaN."""
    for place in [place for place, kind in body.dtypes.items() if kind.kind not in "fiu"]:
        body[place] = pd.Series(_stripped(body[place]), body.index, object, copy=False)
    filled = body.notna()
    is_kept = filled.any(axis=1)
    if body[0].dtype == object:
        is_remark = mapped(body[0], lambda cell: str(cell).startswith("# "), False, bool)
        is_kept &= ~is_remark | filled.iloc[:, : layout.width].all(axis=1)
    if not is_kept.any():
        raise ValueError("it has no scenarios below its header")
    if not is_kept.all():
        body, filled = body[is_kept], filled[is_kept]
    unnamed = [p for p in body if p >= len(names) or layout.names is None or not names[p]]
    used = {place: filled[place].sum() for place in unnamed}
    for place in unnamed:
        if place and 0 < used[place] < len(body) / 2:
            line = body[place].first_valid_index()
            raise ValueError(
                f"row {line} has more cells than the others: {body[place][line]}; if that column "
                "has a name on another line, pass header= with its number"
            )
    names += [""] * (body.shape[1] - len(names))
    return body.drop(columns=[place for place in unnamed if not used[place]])


def _stripped(cells: pd.Series) -> Any:
    def one(cell: Any) -> Any:
        return (trimmed(str(cell)) or math.nan) if isinstance(cell, str | bool) else cell

    return mapped(cells, one, math.nan, object)
