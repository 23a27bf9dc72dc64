"""Opening a file, and cutting it into cells."""

import collections
import csv
import datetime
import gzip
import io
import itertools
import re
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from mlsa import files
from mlsa.scenario_files.numbers import is_number

HEAD_ROWS = 500  # that are read to find the layout
_SEPARATORS = ("\t", ";", "|", ",", " ")  # a comma may also be in a number, and a space anywhere
_AGREEING = 0.5  # the share of the rows that must have the usual number of cells
# Before version 3.1, pandas may be wrong in the last digit unless it is told otherwise.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACT: dict[str, Any] = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}


@dataclass(frozen=True)
class Sheet:
    """`head` has the first rows' cells, trimmed. Row i is line i + 1 of the file.

    The whole is `text` with its separator, or else a workbook's `rows`.
    """

    head: list[list[str]]
    text: str = ""
    sep: str = ""
    rows: list[list[Any]] | None = None

    def body(self, first: int, width: int, decimal: str, texts: list[int]) -> pd.DataFrame:
        """From row `first` on, by line. A column comes as numbers, if it plainly is, or as it was
        written; the columns in `texts` always do."""
        if self.rows is not None:
            frame = pd.DataFrame(self.rows[first:], dtype=object)
            return frame.set_axis(frame.index + first + 1).astype(dict.fromkeys(texts, str))
        lines = io.StringIO(self.text)
        collections.deque(itertools.islice(_reader(lines, self.sep), first), maxlen=0)
        start = lines.tell()
        while True:
            lines.seek(start)
            try:
                frame = pd.read_csv(
                    lines,
                    sep=r"\s+" if self.sep == " " else self.sep,
                    header=None,
                    names=range(width),
                    index_col=False,
                    dtype=dict.fromkeys(texts, str),
                    decimal=decimal if decimal != self.sep else ".",
                    keep_default_na=False,
                    na_values=[""],
                    skip_blank_lines=False,
                    skipinitialspace=True,
                    low_memory=False,
                    **_EXACT,
                )
                return frame.set_axis(frame.index + first + 1)
            except pd.errors.ParserError as error:
                if not (
                    longer := re.search(r"Expected \d+ fields in line \d+, saw (\d+)", str(error))
                ):
                    raise ValueError(f"it is not a table: {error}") from None
                width = int(longer[1])


def open_sheet(path: Path, sep: str | None, encoding: str | None, sheet: str | int | None) -> Sheet:
    raw = path.read_bytes()
    if raw.startswith(b"\x1f\x8b"):
        try:
            raw = gzip.decompress(raw)
        except (OSError, EOFError, zlib.error) as error:
            raise ValueError(f"its gzip data are damaged or cut short ({error})") from None
    if raw.startswith(b"PK\x03\x04"):
        return _workbook(raw, sheet)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("it is an old or encrypted Excel file; save it as .xlsx or CSV")
    if sheet is not None:
        raise ValueError("sheet= is for workbooks, and this is a text file")
    text = files.decode(raw, encoding).lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise ValueError("it is not a text file, or needs encoding=")
    if declared := re.match(r'"?sep=(.)"?[ \t;,]*\n', text):  # Excel's own hint
        text, sep = text[declared.end() - 1 :], sep or declared[1]
    sep = sep or _separator(text)
    return Sheet(_head(text, sep), text, sep)


def _reader(lines: io.StringIO, sep: str) -> Any:
    source = iter(lines.readline, "")
    if sep == " ":
        source = (line.strip().replace("\t", " ") for line in source)
    return csv.reader(source, delimiter=sep, skipinitialspace=True)


def _head(text: str, sep: str) -> list[list[str]]:
    end = 0
    for _ in range(2 * HEAD_ROWS):  # a cell may span lines
        end = text.find("\n", end) + 1 or len(text)
    try:
        rows = itertools.islice(_reader(io.StringIO(text[:end]), sep), HEAD_ROWS)
        return [[cell.strip() for cell in row] for row in rows]
    except csv.Error as error:
        raise ValueError(f"it is not a table: {error}") from None


def _separator(text: str) -> str:
    """The first that cuts most rows into the same number of cells."""
    lines = [row[0] for row in _head(text, "\x1f") if row and row[0]]
    whole = sum(map(is_number, lines)) > _AGREEING * len(lines)
    for sep in _SEPARATORS:
        rows = [row for row in _head(text, sep) if any(row)]
        widths = collections.Counter(map(len, rows))
        width, count = widths.most_common(1)[0] if rows else (0, 0)
        if width < 2 or count < _AGREEING * len(rows):
            continue
        if sep == "," and _are_spaced_numbers(lines):
            return " "
        named = any(len(row) == width and not any(map(is_number, row)) for row in rows[:-1])
        if sep not in ", " or not whole or (named and sep == ","):
            return sep
        if count == len(rows):
            raise ValueError(
                f"a line such as {lines[-1]!r} may be one number or {width}; pass sep={sep!r} for "
                f"{width} columns, or sep=';' for one"
            )
    return ";"


def _are_spaced_numbers(lines: list[str]) -> bool:
    """Whether spaces stand between numbers with decimal commas."""
    cells = [line.split() for line in lines[len(lines) // 2 :]]
    return all(len(row) > 1 and all(is_number(x) and x[-1] != "," for x in row) for row in cells)


def _workbook(raw: bytes, sheet: str | int | None) -> Sheet:
    import openpyxl

    try:
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
    except (zipfile.BadZipFile, KeyError, OSError, ValueError):
        raise ValueError("it is a zip file, but no .xlsx workbook that can be read") from None
    names = [one.title for one in book.worksheets]
    if sheet is not None:
        if sheet not in names and str(sheet) in map(
            str, range(len(names))
        ):  # from the command line
            sheet = int(sheet)
        if sheet not in (*names, *range(len(names))):
            raise ValueError(f"it has no sheet {sheet!r}; it has {', '.join(map(repr, names))}")
        names = [names[sheet] if isinstance(sheet, int) else sheet]
    tables = {name: _rows(book[name]) for name in names}
    tables = {name: rows for name, rows in tables.items() if _has_numbers(rows)} or tables
    if len(tables) > 1:
        raise ValueError(f"it has the sheets {', '.join(map(repr, tables))}; pass sheet= for one")
    (rows,) = tables.values()
    return Sheet([[str(cell).strip() for cell in row] for row in rows[:HEAD_ROWS]], rows=rows)


def _rows(sheet: Any) -> list[list[Any]]:
    def plain(cell: Any) -> Any:
        if isinstance(cell, datetime.date | datetime.time | bool):
            return str(cell).removesuffix(" 00:00:00")
        return "" if cell is None else cell

    sheet.reset_dimensions()  # some writers state a wrong size
    rows = [[plain(cell) for cell in row] for row in sheet.iter_rows(values_only=True)]
    width = max(map(len, rows), default=0)
    return [row + [""] * (width - len(row)) for row in rows]


def _has_numbers(rows: list[list[Any]]) -> bool:
    return sum(any(is_number(str(cell)) for cell in row) for row in rows[:HEAD_ROWS]) > 1
