"""A study's stored data, series by series: what each holds, what made it, and its rows as text."""

import contextlib
import csv
import io
import os
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from mlsa.parsing import UserCodeError
from mlsa.revisions import REVISIONS, revision
from mlsa.studies import study_module
from mlsa.studies.pipeline import sources, store
from mlsa.studies.pipeline.selection import is_read
from mlsa.studies.pipeline.series import Row, Series, digest, entries, point_key
from mlsa.studies.pipeline.sources import Code

Runs = dict[tuple[str, int], list[Row]]  # rows, by their point's key and their run

EXACT = "exact"  # the table whose values plans read in full; they read others as stored


@dataclass(frozen=True)
class Record:
    """What the manifest says of one series. `recipes` and `runs` go by each point's key.

    `model` is a case, or the name of a user's file. A recipe is a digest of the settings that a
    point's runs were given, and `constants` one of those behind the plans. `revisions` are those
    that it ran, or that its plans came from. `code` has a digest of each file of a user's model
    and, at the quick scale, of the package. It is None if an earlier format left them unknown.
    `produced_by` has the `provenance` of its jobs. `confirmed_by` counts the runs on whose evidence
    rows were kept for code that did not make them. `digits` are exact values in full, for plans,
    which read all other constants as the tables round them.
    """

    table: str
    model: str
    recipes: dict[str, str]
    runs: dict[str, int]
    constants: str = ""
    revisions: dict[str, int] = field(default_factory=dict)
    code: Code | None = None
    produced_by: list[Row] = field(default_factory=list)
    confirmed_by: int = 0
    digits: list[Row] | None = None


def _listed(names: list[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")


def revised(revisions: Mapping[str, int]) -> list[str]:
    """The entries whose revision is no longer this one."""
    return [entry for entry, number in revisions.items() if number != revision(entry)]


def revision_change(record: Record) -> str:
    if not (names := revised(record.revisions)):
        return ""
    is_later = any(record.revisions[entry] > revision(entry) for entry in names)
    return f"of {'a later' if is_later else 'an earlier'} revision of {_listed(names)}"


def code_change(record: Record, model: str) -> str:
    names = sources.changed(record.code or {}, model)
    return f"{_listed(names)} changed" if names else ""


def describe(study: str, series: Series, seed: int, earlier: Mapping[str, Record]) -> Record:
    """The record of a series as it is asked for. A model's file may move without changing it."""
    model = os.path.basename(series.model)
    method = [os.path.basename(series.method)] if series.method else []
    shared = (seed, model, series.parameters, series.run, series.plan, *method)
    keys = [point_key(series.table, point.labels) for point in series.points]
    used = {entry for point in series.points for entry in entries(study, series, point)}
    used.update(*(earlier[name].revisions for name in series.needs))
    return Record(
        series.table,
        model,
        {key: digest(shared, p.inputs) for key, p in zip(keys, series.points, strict=True)},
        {key: point.runs for key, point in zip(keys, series.points, strict=True)},
        digest([(earlier[name].recipes, earlier[name].runs) for name in series.needs]),
        {entry: revision(entry) for entry in sorted(used)},
    )


def by_run(rows: list[Row]) -> Runs:
    runs: Runs = defaultdict(list)
    for row in rows:
        key, _, run = row["stream"].rpartition("/")[2].partition(":")
        runs[key, int(run)].append(row)
    return dict(runs)


def value_of(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text or "nan")
        except ValueError:
            continue
    return {"True": True, "False": False}.get(text, text.removeprefix("'"))


def constants_of(table: str, rows: list[Row], digits: list[Row] | None) -> list[Row]:
    """What plans read: the same whether the rows were just made, or come from a stored table."""
    if table == EXACT and digits:
        return digits
    return [{name: value_of(store.cell(name, item)) for name, item in row.items()} for row in rows]


def in_full(table: str, rows: list[Row]) -> list[Row] | None:
    """The `digits` of a series, from rows that were just made."""
    if table != EXACT:
        return None
    return [{name: row[name] for name in row if name not in ("seconds", "stream")} for row in rows]


class Stored:
    """A job is handed the `records` that it needs, as to migrate them would load every model."""

    def __init__(self, folder: Path, records: Mapping[str, Row] | None = None) -> None:
        self.folder, self.manifest = folder, store.read_manifest(folder)
        self.study, self.settings = self.manifest["study"], self.manifest["settings"]
        self._given = records
        self._runs: dict[str, Runs] = {}
        self._plans: dict[str, dict[str, Row]] = {}

    @property
    def seal(self) -> str:
        return store.seal_of(self.manifest)

    @cached_property
    def series(self) -> dict[str, Series]:
        """As today's code reads the stored settings."""
        return {one.name: one for one in study_module(self.study, "runs").series(self.settings)}

    @cached_property
    def records(self) -> dict[str, Record]:
        if self._given is None and self.manifest["format_version"] < 3:
            return self._migrated()
        listed = self.manifest["series"] if self._given is None else self._given
        return {name: Record(**record) for name, record in listed.items()}

    def _migrated(self) -> dict[str, Record]:
        """Formats 1 and 2 name no revisions, so today's code must say what each series runs.

        They count as revision 1, but the methods of `estimate` moved after format 1.
        """
        asked: dict[str, Record] = {}
        with contextlib.suppress(ValueError, UserCodeError):  # a user's model may have gone
            for name, series in self.series.items():
                asked[name] = describe(self.study, series, self.settings["seed"], asked)
        listed = {name: Record(**one) for name, one in self.manifest.get("series", {}).items()}
        records = listed or self._records_of_format_1(asked)
        # A series with points that today's code does not make may have run anything in its study.
        of_study = sorted({entry for one in asked.values() for entry in one.revisions} or REVISIONS)
        for name, old in records.items():
            is_made = name in asked and old.runs.keys() <= asked[name].runs.keys()
            revisions = {
                entry: 0 if old.code is None and entry.startswith("method/") else 1
                for entry in (asked[name].revisions if is_made else of_study)
            }
            # Format 2 has digests of syntax trees, which cannot be compared with those of bytes.
            code: Code | None = None if old.code is None or ":" in old.model else {}
            if self.manifest["scale"] == "quick":
                code = {sources.WHOLE_PACKAGE: "earlier"}
            records[name] = replace(old, revisions=revisions, code=code)
        return records

    def _records_of_format_1(self, asked: Mapping[str, Record]) -> dict[str, Record]:
        """Format 1 lists no series. Its settings name them, and its tables show their runs."""
        counts = {
            table: Counter(key for key, _ in self.runs(table))
            for table in (Path(name).stem for name in self.manifest["files"])
            if not table.endswith("-plans") and self.is_intact(table)
        }
        records: dict[str, Record] = {}
        for name, one in asked.items():
            left = counts.get(one.table)
            runs = {key: left.pop(key) for key in one.runs if left and key in left}
            recipes = {key: one.recipes[key] for key in runs}
            producers = self.manifest["produced_by"]
            records[name] = replace(one, recipes=recipes, runs=runs, produced_by=producers)
        for table, left in counts.items():
            records[f"other rows of {table}"] = Record(table, "", {}, dict(left))
        return {name: record for name, record in records.items() if record.runs}

    def require_series_for(self, figures: Sequence[str]) -> None:
        """With no `figures`, for the whole study. A run for single figures leaves the rest out."""
        lacking = [x for x in self.manifest.get("lacks", ()) if is_read(self.study, figures, x)]
        if lacking:
            raise store.BadFile(
                f"{self.folder} was made for single figures, and lacks {_listed(lacking)}; "
                f"`mlsa reproduce {self.study}` with the same options completes it"
            )

    def rewrite(self, records: Mapping[str, Record]) -> None:
        """Store new records for the same tables."""
        store.settle(self.folder)
        about = {key: value for key, value in self.manifest.items() if key != "format_version"}
        listed = {name: asdict(record) for name, record in records.items()}
        store.write_sealed(self.folder / store.MANIFEST, about | {"series": listed})

    def is_intact(self, table: str) -> bool:
        try:
            for name in {f"{table}.csv", f"{table}-plans.csv"} & self.manifest["files"].keys():
                store.checked_content(self.folder, self.manifest, name)
        except store.BadFile:
            return False
        return True

    def _rows(self, table: str, last: str) -> list[Row]:
        """Each row gets the columns that it was made with, so that they keep their order.

        The first row made the header up to `last`. A later row made only cells that it fills.
        """
        text = store.checked_content(self.folder, self.manifest, f"{table}.csv").decode()
        header, *lines = csv.reader(io.StringIO(text, newline=""))
        unfilled = {i for i in range(len(header)) if not any(line[i] for line in lines)}
        first = header.index(last)
        return [
            {
                header[i]: store.Cell(cell)
                for i, cell in enumerate(line)
                if (i <= first if number == 0 else cell) or (i in unfilled and number)
            }
            for number, line in enumerate(lines)
        ]

    def runs(self, table: str) -> Runs:
        if table not in self._runs:
            self._runs[table] = by_run(self._rows(table, "stream"))
        return self._runs[table]

    def labels(self, table: str) -> list[str]:
        columns = list(next(iter(self.runs(table).values()))[0])
        return columns[: columns.index("run")]

    def plans(self, table: str) -> dict[str, Row]:
        """The rows of `TABLE-plans.csv`, by their point's key. Constants have none."""
        if table not in self._plans and f"{table}-plans.csv" in self.manifest["files"]:
            labels = self.labels(table)
            plans = {
                tuple(map(plan.get, labels)): plan for plan in self._rows(f"{table}-plans", "runs")
            }
            self._plans[table] = {
                key: plans[tuple(map(rows[0].get, labels))]
                for (key, run), rows in self.runs(table).items()
                if run == 0
            }
        return self._plans.get(table, {})

    def rows(self, name: str) -> list[Row]:
        record = self.records[name]
        runs = self.runs(record.table)
        return [row for key, n in record.runs.items() for i in range(n) for row in runs[key, i]]
