"""Check stored results against their manifest, and against the code that should give them."""

import math
import random
from collections import defaultdict
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from mlsa.studies import study_module
from mlsa.studies.pipeline import store
from mlsa.studies.pipeline.provenance import provenance
from mlsa.studies.pipeline.series import Row, plan_points, run_point

# Another processor rounds differently. That moves a mean by a millionth or so; now and then it
# also carries one scenario over a threshold, or tips an adaptive choice, and a run strays.
_TOLERANCE = 1e-3
_STRAYS = 0.34  # the share of a table's sampled runs that may stray


def verify(folder: Path, seconds: float, seed: int) -> tuple[list[str], str]:
    """The problems found in one study's data, and a summary. Re-simulates for about `seconds`."""
    manifest, tables = store.read_tables(folder)
    study, settings = manifest["study"], manifest["settings"]
    problems = [
        f"{path} is not in the manifest" for path in folder.glob("*.csv") if path.stem not in tables
    ]
    every = {series.name: series for series in study_module(study, "runs").series(settings)}
    candidates: dict[str, list[Any]] = defaultdict(list)
    for series in every.values():
        described = asdict(series)
        if series.plan:
            constants: dict[str, list[Any]] = defaultdict(list)
            for needed in (every[name] for name in series.needs):
                for point in needed.points:
                    constants[needed.table] += _rows(tables[needed.table], point.labels).to_dict(
                        "records"
                    )
            described["points"] = plan_points(study, described, constants)
        candidates[series.table] += [(series, described, point) for point in described["points"]]

    chooser, total = random.Random(seed), 0
    for table, points in candidates.items():
        allowance = seconds / len(candidates)
        chooser.shuffle(points)
        # Each series gets a turn before any gets a second.
        turns: dict[str, int] = defaultdict(int)
        order: list[Any] = []
        for entry in points:
            if entry[2]["seconds"] <= allowance / 3:
                turns[entry[0].name] += 1
                order.append((turns[entry[0].name], len(order), entry))
        chosen = [entry for *_, entry in sorted(order)] or [
            min(points, key=lambda e: e[2]["seconds"])
        ]
        failures, tried = [], 0
        for _, described, point in chosen:
            if allowance <= 0 and tried:
                break
            allowance, tried = allowance - point["seconds"] - 0.02, tried + 1
            run = chooser.randrange(point["runs"])
            stored = _rows(tables[table], point["labels"] | {"run": run})
            failure = _mismatch(stored, run_point(study, settings["seed"], described, point, run))
            if failure:
                failures.append(f"{folder / table}.csv, {point['labels']}, run {run}: {failure}")
        same_machine = all(_machine(p) == _machine(provenance()) for p in manifest["produced_by"])
        if len(failures) > (0 if same_machine else _STRAYS * tried):
            problems += failures
        total += tried
    return problems, f"{len(tables)} files match their manifest; {total} runs re-simulated"


def _machine(producer: Row) -> Row:
    return {key: value for key, value in producer.items() if key not in ("mlsa", "commit")}


def _rows(table: pd.DataFrame, labels: Row) -> pd.DataFrame:
    for column, value in labels.items():
        close = (
            (table[column] - value).abs() <= 1e-9 * abs(value)
            if isinstance(value, float)
            else table[column] == value
        )
        table = table[close]
    return table


def _mismatch(stored: pd.DataFrame, rows: list[Row]) -> str | None:
    if len(stored) != len(rows):
        return f"{len(stored)} rows are stored, but the code gives {len(rows)}"
    for old, new in zip(stored.to_dict("records"), rows, strict=True):
        for column, value in new.items():
            if column != "seconds" and not _same(
                old.get(column), value, new.get(f"{column}_error", 0)
            ):
                return f"{column} is {old.get(column)}, but the code gives {value}"
    return None


def _same(old: Any, new: Any, error: float) -> bool:
    if not isinstance(new, float) or old is None:
        return bool(old == new)
    both_missing = math.isnan(old) and math.isnan(new)
    return both_missing or math.isclose(old, new, rel_tol=_TOLERANCE, abs_tol=0.01 * error + 1e-12)
