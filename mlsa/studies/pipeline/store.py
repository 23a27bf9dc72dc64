"""Stored results: sealed work files, tidy CSV tables and their manifest.

Checksums keep a file that was cut short, or saved again by a spreadsheet, out of the figures.
"""

import contextlib
import csv
import hashlib
import io
import json
import math
import os
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mlsa import checks, files
from mlsa.studies import RACE, SCALES, STUDIES

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 3
MANIFEST = "manifest.json"
_USER_TEXTS = ["case", "method", "failure"]  # the columns that may hold a user's text
_PENDING = ".pending"  # holds a study's new files until all of them are written


class BadFile(ValueError):
    """A stored result is missing, damaged, or too new to read."""


class Cell(str):
    """A cell as a stored table spells it. It is written back as it is."""


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def write_sealed(path: Path, content: Mapping[str, Any], indent: int | None = 1) -> None:
    """Write JSON with its format version and a checksum of its own content."""
    body = json.loads(
        json.dumps({"format_version": FORMAT_VERSION, **content}, default=lambda x: x.item())
    )
    files.write_atomically(path, json.dumps(body | {"sha256": seal_of(body)}, indent=indent) + "\n")


def seal_of(content: Mapping[str, Any]) -> str:
    return _checksum(json.dumps(content).encode())


def read_sealed(path: Path, remedy: str = "delete it and run again") -> dict[str, Any]:
    try:
        body = json.loads(path.read_bytes())
        version, seal = int(body["format_version"]), body.pop("sha256", None)
    except (ValueError, KeyError, TypeError):
        raise BadFile(f"{path} is truncated or damaged; {remedy}") from None
    if version > FORMAT_VERSION:
        raise BadFile(f"{path} has format {version}, which needs a newer mlsa")
    if seal != seal_of(body):
        raise BadFile(f"{path} was changed after it was written; {remedy}")
    return body


def is_rough(column: str) -> bool:
    return column == "seconds" or column.endswith(("error", "covariance"))


def cell(column: str, value: Any) -> Cell:
    if isinstance(value, Cell):
        return value
    if isinstance(value, float):
        digits = 5 if is_rough(column) else 11
        return Cell("" if math.isnan(value) else f"{value:.{digits}g}")
    if isinstance(value, list):
        return Cell(" ".join(cell(column, item) for item in value))
    if isinstance(value, str):
        return Cell(files.spreadsheet_text(value))
    return Cell("" if value is None else value)


def csv_text(rows: Sequence[Mapping[str, Any]]) -> str:
    columns, text = list(dict.fromkeys(column for row in rows for column in row)), io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([cell(column, row.get(column, "")) for column in columns] for row in rows)
    return text.getvalue()


def write_tables(
    folder: Path, tables: Mapping[str, Sequence[Mapping[str, Any]]], about: Mapping[str, Any]
) -> None:
    """Replace a study's data. A kill at any moment leaves either all the old or all the new.

    The new files gather in a folder of their own. They count once their manifest has joined them.
    """
    settle(folder)
    listing = {}
    for table, rows in tables.items():
        content = csv_text(rows).encode()
        files.write_atomically(folder / _PENDING / f"{table}.csv", content)
        listing[f"{table}.csv"] = {"rows": len(rows), "sha256": _checksum(content)}
    write_sealed(folder / _PENDING / MANIFEST, {**about, "files": listing})
    settle(folder)


def is_settled(folder: Path) -> bool:
    return not (folder / _PENDING).exists()


def settle(folder: Path) -> None:
    """Move new files into place if they are complete, and drop them if they are not."""
    pending = folder / _PENDING
    if (pending / MANIFEST).exists():
        listed = read_manifest(folder)["files"]
        with contextlib.suppress(BadFile, OSError):  # there may be no earlier manifest
            for name in read_sealed(folder / MANIFEST)["files"].keys() - listed.keys():
                (folder / Path(name).name).unlink(missing_ok=True)
        for name in (*listed, MANIFEST):
            if (pending / name).exists():
                (pending / name).replace(folder / name)
    shutil.rmtree(pending, ignore_errors=True)


def located(folder: Path, name: str) -> Path:
    """Where a study's file is, even if a kill came while it was being moved into place."""
    pending = folder / _PENDING
    return (
        pending / name if all((pending / n).exists() for n in (MANIFEST, name)) else folder / name
    )


def read_manifest(folder: Path) -> dict[str, Any]:
    path = located(folder, MANIFEST)
    if not path.is_file():
        raise BadFile(f"there are no results in {folder}: it has no {MANIFEST}")
    return read_sealed(path, "restore it, or ask to overwrite the results")


def checked_content(folder: Path, manifest: Mapping[str, Any], name: str) -> bytes:
    path = located(folder, name)
    if not path.is_file():
        raise BadFile(f"{path} is missing")
    content = path.read_bytes().replace(b"\r\n", b"\n")  # as git may check it out on Windows
    if _checksum(content) != manifest["files"][name]["sha256"]:
        raise BadFile(
            f"{path} is truncated or was edited: it does not match its manifest; restore it, "
            "or delete it and run again"
        )
    return content


def read_tables(folder: Path) -> tuple[dict[str, Any], dict[str, "pd.DataFrame"]]:
    """A study's manifest and its tables, each checked against it."""
    import pandas as pd

    manifest, tables = read_manifest(folder), {}
    for name in manifest["files"]:
        content = io.BytesIO(checked_content(folder, manifest, name))
        texts = dict.fromkeys(_USER_TEXTS, str)
        table = pd.read_csv(content, keep_default_na=False, na_values=[""], dtype=texts)
        for column in table.columns.intersection(_USER_TEXTS):
            table[column] = table[column].str.removeprefix("'")
        tables[Path(name).stem] = table
    return manifest, tables


def load_results(
    study: str, scale: str = "standard", out: str | os.PathLike[str] = "."
) -> dict[str, "pd.DataFrame"]:
    """A study's stored tables by name, each checked against its manifest.

    Parameters
    ----------
    study, scale
        As for `mlsa reproduce`.
    out
        The folder that holds `data/`.

    Raises
    ------
    ValueError
        If a file is missing, truncated, edited, or in a newer format.
    """
    checks.one_of("study", study, (*STUDIES, RACE))
    checks.one_of("scale", scale, SCALES)
    if not isinstance(out, str | os.PathLike):
        raise TypeError(f"out must be the path of a folder, not {out!r}")
    return read_tables(Path(out).expanduser() / "data" / scale / study)[1]
