"""Files of calls and of results: CSV, xlsx or Parquet."""

import io
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mlsa import files
from mlsa.scenario_files.read import read_cells
from mlsa.scenario_files.table import cell_numbers

KINDS = (".csv", ".xlsx", ".parquet")


def require_kind(path: Path) -> None:
    if path.suffix.lower() not in KINDS:
        raise ValueError(f"{path} must end in .csv, .xlsx or .parquet")
    files.require_writable(path)


def write_calls(path: Path, calls: pd.DataFrame) -> None:
    """No spreadsheet takes a label or a name in it for a formula."""
    kind, content = path.suffix.lower(), io.BytesIO()
    if kind == ".parquet":
        calls.to_parquet(content, index=False)
    elif kind == ".xlsx":
        _write_workbook(content, calls)
    else:
        calls = calls.rename(columns=files.spreadsheet_text)
        for name in [name for name, one in calls.items() if pd.api.types.is_string_dtype(one)]:
            calls[name] = calls[name].map(files.spreadsheet_text)
        calls.to_csv(content, index=False, lineterminator="\n")
    files.write_atomically(path, content.getvalue())


def _write_workbook(content: io.BytesIO, calls: pd.DataFrame) -> None:
    from openpyxl.utils.exceptions import IllegalCharacterError

    zoned = calls.select_dtypes("datetimetz").columns  # a workbook has no time zones
    try:
        with pd.ExcelWriter(content, engine="openpyxl") as writer:
            calls.astype(dict.fromkeys(zoned, str)).to_excel(
                writer, sheet_name="calls", index=False
            )
            for row in writer.sheets["calls"].iter_rows():
                for cell in (cell for cell in row if isinstance(cell.value, str)):
                    cell.data_type = "s"
    except IllegalCharacterError:
        raise ValueError("a label has a control character, so write the calls as CSV") from None


def read_results(path: str | os.PathLike[str], **options: Any) -> pd.DataFrame:
    """With numbers wherever a cell holds one. Other cells stay as they are, to be named."""

    def frame(body: pd.DataFrame, names: list[Any], _: bool, mark: str) -> pd.DataFrame:
        found = {}
        for place, cells in body.items():
            values = cell_numbers(cells, mark)
            found[place] = cells.astype(object).mask(np.isfinite(values), values)
        return pd.DataFrame(found).set_axis([names[place] for place in found], axis=1)

    options.setdefault("header", True)
    return read_cells(path, frame, **options)
