"""Join a series' stored rows and its new ones, in the order of a run from scratch.

So a user who grows a study in parts gets the same tables as one who runs it at once.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from mlsa.studies.pipeline import sources, store
from mlsa.studies.pipeline.series import Row
from mlsa.studies.pipeline.stored import Record, Stored, by_run, in_full


@dataclass(frozen=True)
class Assembled:
    record: Record
    rows: list[Row]
    plans: list[Row]


def distinct(producers: Iterable[Row]) -> list[Row]:
    return list({tuple(producer.items()): producer for producer in producers}.values())


def read_parts(paths: Iterable[str]) -> dict[str, list[Row]]:
    """Work files, by the name of their series."""
    parts = defaultdict(list)
    for path in paths:
        part = store.read_sealed(Path(path))
        parts[part["name"]].append(part)
    return parts


def assemble(layout: Row, parts: list[Row], stored: Stored | None) -> Assembled:
    """`layout` is the series' `Growth.layout`. `parts` are its work files."""
    asked = Record(**layout["asked"])
    recheck = next((part for part in parts if "digits" in part), {})
    kept = layout["kept"]
    made = [part for part in parts if part.get("rows")]
    rows = [row for part in made for row in part["rows"]]
    record = replace(asked, code={}, digits=in_full(asked.table, rows))
    runs, plans = by_run(rows), {}
    if stored and any(kept.values()):
        old = stored.records[layout["name"]]
        runs |= {(key, i): stored.runs(old.table)[key, i] for key in kept for i in range(kept[key])}
        plans = stored.plans(old.table)
        record = replace(
            record,
            code=old.code,
            produced_by=old.produced_by,
            confirmed_by=old.confirmed_by or (recheck.get("runs", 0) if old.code is None else 0),
            digits=old.digits or recheck.get("digits"),
        )
        if layout["held"]:
            record = replace(old, runs={key: count for key, count in kept.items() if count})
    for part in parts:
        if "series" in part:
            points = zip(asked.runs, part["series"]["points"], strict=True)
            plans = {key: point["labels"] | point["inputs"] for key, point in points}
    if parts:
        record = replace(
            record,
            code=sources.merged(record.code or {}, *(part["code"] for part in parts)),
            produced_by=distinct([*record.produced_by, *(part["produced_by"] for part in made)]),
        )
    counts = record.runs.items()
    return Assembled(
        record,
        [row for key, count in counts for run in range(count) for row in runs[key, run]],
        [plans[key] | {"runs": count} for key, count in counts if key in plans],
    )
