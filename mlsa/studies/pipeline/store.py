"""Stored results: sealed work files, tidy CSV tables and their manifest."""

import csv
import hashlib
import io
import json
import math
import platform
import subprocess
from collections.abc import Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mlsa
from mlsa import files

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1
MANIFEST = "manifest.json"
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


class BadFile(ValueError):
    """A stored result is missing, damaged, or too new to read."""


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def write_sealed(path: Path, content: Mapping[str, Any], indent: int | None = 1) -> None:
    """Write JSON with its format version and a checksum of its own content."""
    body = json.loads(
        json.dumps({"format_version": FORMAT_VERSION, **content}, default=lambda x: x.item())
    )
    seal = _checksum(json.dumps(body).encode())
    files.write_atomically(path, json.dumps(body | {"sha256": seal}, indent=indent) + "\n")


def read_sealed(path: Path, remedy: str = "delete it and run again") -> dict[str, Any]:
    try:
        body = json.loads(path.read_bytes())
        version, seal = int(body["format_version"]), body.pop("sha256", None)
    except (ValueError, KeyError, TypeError):
        raise BadFile(f"{path} is truncated or damaged; {remedy}") from None
    if version > FORMAT_VERSION:
        raise BadFile(f"{path} has format {version}, which needs a newer mlsa")
    if seal != _checksum(json.dumps(body).encode()):
        raise BadFile(f"{path} was changed after it was written; {remedy}")
    return body


def csv_text(rows: Sequence[Mapping[str, Any]]) -> str:
    """A spreadsheet would run text that starts like a formula, so it gets a leading apostrophe."""

    def cell(column: str, value: Any) -> Any:
        if isinstance(value, float):
            digits = 5 if column == "seconds" or column.endswith(("error", "covariance")) else 11
            return "" if math.isnan(value) else f"{value:.{digits}g}"
        if isinstance(value, list):
            return " ".join(str(cell(column, item)) for item in value)
        return (
            f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value
        )

    columns, text = list(dict.fromkeys(column for row in rows for column in row)), io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([cell(column, row.get(column, "")) for column in columns] for row in rows)
    return text.getvalue()


def provenance() -> dict[str, Any]:
    """The code, libraries and processor of this process."""
    checkout, commit = Path(__file__).parents[3], None
    if (checkout / ".git").exists():
        command = [
            "git",
            "-C",
            str(checkout),
            "describe",
            "--always",
            "--abbrev=40",
            "--exclude=*",
            "--dirty",
        ]
        try:
            commit = subprocess.run(
                command, capture_output=True, text=True, check=False
            ).stdout.strip()
        except OSError:
            commit = None
    else:
        origin = next(
            (d.read_text("direct_url.json") for d in metadata.distributions(name="mlsa")), None
        )
        commit = json.loads(origin or "{}").get("vcs_info", {}).get("commit_id")
    cpu, info = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    if info.exists():
        names = (line for line in info.read_text().splitlines() if line.startswith("model name"))
        cpu = next(names, f":{cpu}").partition(":")[2].strip()
    libraries = {name: metadata.version(name) for name in ("numpy", "numba", "llvmlite", "scipy")}
    return {
        "mlsa": mlsa.__version__,
        "commit": commit or None,
        "cpu": cpu,
        "python": platform.python_version(),
    } | libraries


def write_tables(
    folder: Path, tables: Mapping[str, Sequence[Mapping[str, Any]]], about: Mapping[str, Any]
) -> None:
    """The manifest goes last: until it is there, the tables do not count."""
    listing = {}
    for table, rows in tables.items():
        content = csv_text(rows).encode()
        files.write_atomically(folder / f"{table}.csv", content)
        listing[f"{table}.csv"] = {"rows": len(rows), "sha256": _checksum(content)}
    write_sealed(folder / MANIFEST, {**about, "files": listing})


def read_manifest(folder: Path) -> dict[str, Any]:
    if not (folder / MANIFEST).is_file():
        raise BadFile(f"there are no results in {folder}: it has no {MANIFEST}")
    return read_sealed(folder / MANIFEST, "restore it, or ask to overwrite the results")


def read_tables(folder: Path) -> tuple[dict[str, Any], dict[str, "pd.DataFrame"]]:
    """A study's manifest and its tables, each checked against it."""
    import pandas as pd

    manifest, tables = read_manifest(folder), {}
    for name, listed in manifest["files"].items():
        path = folder / name
        if not path.is_file():
            raise BadFile(f"{path} is missing")
        content = path.read_bytes().replace(b"\r\n", b"\n")  # as git may check it out on Windows
        if _checksum(content) != listed["sha256"]:
            raise BadFile(
                f"{path} is truncated or was edited: it does not match its manifest; restore it, "
                "or delete it and run again"
            )
        table = pd.read_csv(
            io.BytesIO(content), keep_default_na=False, na_values=[""], dtype={"case": str}
        )
        if "case" in table:  # the one column that holds a user's text
            table["case"] = table["case"].str.removeprefix("'")
        tables[path.stem] = table
    return manifest, tables
