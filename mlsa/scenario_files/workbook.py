"""The table in an .xlsx workbook."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from mlsa.scenario_files.numbers import is_number
from mlsa.scenario_files.sheet import HEAD_ROWS


@dataclass(frozen=True)
class Worksheet:
    """`uncalculated` names the cells whose formula has no stored result."""

    cells: list[list[Any]]
    uncalculated: list[str]
    sep: str = ""

    def rows(self) -> Iterator[list[str]]:
        return ([str(cell) for cell in row] for row in self.cells)

    def body(self, rows: range, width: int, decimal: str, texts: list[int]) -> pd.DataFrame:
        frame = pd.DataFrame(self.cells[rows.start : rows.stop], dtype=object)
        return frame.set_axis(frame.index + rows.start + 1).astype(dict.fromkeys(texts, str))

    @property
    def has_numbers(self) -> bool:
        numeric = sum(any(is_number(str(cell)) for cell in row) for row in self.cells[:HEAD_ROWS])
        return numeric + len(self.uncalculated) > 1


def open_workbook(raw: bytes, sheet: str | int | None) -> Worksheet:
    """A hidden sheet is read only if it is asked for, or if no other has numbers or formulas."""
    book = _load(raw, data_only=True)
    names = [one.title for one in book.worksheets]
    hidden = [name for name in names if book[name].sheet_state != "visible"]
    if sheet is not None:
        if sheet not in names and str(sheet) in map(str, range(len(names))):
            sheet = int(sheet)  # from the command line
        if sheet not in (*names, *range(len(names))):
            raise ValueError(f"it has no sheet {sheet!r}; it has {', '.join(map(repr, names))}")
        names = [names[sheet] if isinstance(sheet, int) else sheet]
    formulas, is_stale = _formulas(raw)
    tables = {name: _read(book[name], formulas and formulas[name], is_stale) for name in names}
    filled = {name: table for name, table in tables.items() if table.has_numbers}
    filled = {name: table for name, table in filled.items() if name not in hidden} or filled
    if len(tables := filled or tables) > 1:
        raise ValueError(f"it has the sheets {', '.join(map(repr, tables))}; pass sheet= for one")
    ((name, table),) = tables.items()
    if name in hidden and sheet is None:
        warnings.warn(f"only the hidden sheet {name!r} has numbers, so it is read", stacklevel=2)
    if cells := table.uncalculated:
        raise ValueError(
            f"the sheet {name!r} has {len(cells):,} formula(s) that were never calculated, the "
            f"first in {cells[0]}; open it in a spreadsheet program, recalculate it and save it"
        )
    return table


def _load(raw: bytes, data_only: bool) -> Any:
    import openpyxl

    try:
        return openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=data_only)
    except (zipfile.BadZipFile, KeyError, OSError, ValueError):
        raise ValueError("it is a zip file, but no .xlsx workbook that can be read") from None


def _formulas(raw: bytes) -> tuple[Any, bool]:
    """The book with its formulas, if it has any; and whether it asks to be recalculated."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:

        def holds(part: str, pattern: bytes) -> bool:
            names = (name for name in archive.namelist() if part in name)
            return any(re.search(pattern, archive.read(name)) for name in names)

        book = _load(raw, data_only=False) if holds("sheet", rb"<(\w+:)?f[ >/]") else None
        return book, holds("workbook", rb"fullCalcOnLoad=.(1|true)")


def _read(sheet: Any, formulas: Any, is_stale: bool) -> Worksheet:
    def plain(cell: Any) -> Any:
        if isinstance(cell, datetime.date | datetime.time | bool):
            return str(cell).removesuffix(" 00:00:00")
        return "" if cell is None else cell

    sheet.reset_dimensions()  # some writers state a wrong size
    rows = [[plain(cell) for cell in row] for row in sheet.iter_rows(values_only=True)]
    width = max(map(len, rows), default=0)
    cells = [row + [""] * (width - len(row)) for row in rows]
    return Worksheet(cells, _uncalculated(sheet, formulas, is_stale) if formulas else [])


def _uncalculated(sheet: Any, formulas: Any, is_stale: bool) -> list[str]:
    """Libraries that write workbooks do not calculate. They store no result, or 0 for every one."""
    formulas.reset_dimensions()
    results = [
        result
        for pair in zip(formulas.iter_rows(), sheet.iter_rows(), strict=True)
        for cell, result in zip(*pair, strict=True)
        if cell.data_type == "f"
    ]
    if not (is_stale and all(one.value == 0 for one in results)):
        results = [one for one in results if one.value is None and one.data_type != "str"]
    return [one.coordinate for one in results]
