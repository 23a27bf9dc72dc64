"""Check stored results against their manifest, and against the code that should give them."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from mlsa.studies.pipeline import sources, store
from mlsa.studies.pipeline.growth import code_change
from mlsa.studies.pipeline.sample import Findings, Purpose, Sample, changed_plans, planned
from mlsa.studies.pipeline.series import Row, point_key
from mlsa.studies.pipeline.stored import Record, Stored, describe


@dataclass(frozen=True)
class Verdict:
    """`notes` name strays, tied runs and outdated series. Only `problems` fail a study."""

    summary: str
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def _opened(folder: Path) -> Stored:
    stored = Stored(folder)
    for name in stored.manifest["files"]:
        store.checked_content(folder, stored.manifest, name)
    return stored


def _unexplained(stored: Stored, name: str) -> str:
    """Why a series' stored runs cannot be re-simulated, if they cannot."""
    series = stored.series.get(name)
    keys = {point_key(series.table, point.labels) for point in series.points} if series else set()
    if series is None or stored.records[name].runs.keys() - keys:
        return "the code no longer makes some of its points from the stored settings"
    return next((f"it needs {need}" for need in series.needs if need not in stored.records), "")


def verify(folder: Path, seconds: float, seed: int) -> Verdict:
    """Each series gets an equal share of about `seconds`, and a turn in any case."""
    stored, notes, runs, strays = _opened(folder), [], 0, 0
    listed = stored.manifest["files"]
    problems = [f"{p} is not in the manifest" for p in folder.glob("*.csv") if p.name not in listed]
    outdated: dict[str, list[str]] = {}
    for name, record in stored.records.items():
        if reason := _unexplained(stored, name):
            problems.append(f"{name}: {reason}")
            continue
        series = planned(stored, asdict(stored.series[name]))
        changes = list(changed_plans(stored, series, record.runs).values())
        sample = Sample(stored, series, record.runs, Purpose.CHECK, seed)
        found = sample.take(seconds / len(stored.records))
        runs, strays = runs + found.runs, strays + len(found.strays)
        problems += [f"{name}: {text}" for text in (*changes[:1], found.problem) if text]
        if found.strays and not found.problem:
            notes.append(f"{name}: {len(found.strays)} of {found.runs} runs strayed")
            notes += [f"  {stray}" for stray in found.strays]
        if found.tied:
            notes.append(
                f"{name}: {found.tied} of {found.runs} runs are tied, and within their errors"
            )
        if reason := code_change(record, series["model"]):
            outdated.setdefault(reason, []).append(name)
    notes += [f"{', '.join(names)}: outdated, as {why}" for why, names in outdated.items()]
    summary = (
        f"{len(listed)} files match their manifest; {runs} runs of {len(stored.records)} series "
        f"re-simulated, and {strays} strayed"
    )
    return Verdict(summary, problems, notes)


def _in_new_process(job: Row) -> Row:
    with tempfile.TemporaryDirectory() as scratch:
        output = Path(scratch, "found.json")
        command = [
            sys.executable,
            "-m",
            "mlsa.studies.pipeline.stages",
            "confirm",
            str(output),
            "-",
        ]
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}  # as in the job that made the rows
        subprocess.run(command, input=json.dumps(job).encode(), env=environment, check=False)
        failure = {"code": {}, "found": {"problem": "its sample could not be run"}}
        return store.read_sealed(output) if output.exists() else failure


def _confirmed(stored: Stored, name: str, seconds: float, seed: int) -> tuple[Findings, Record]:
    record, series = stored.records[name], stored.series[name]
    job = {"data": str(stored.folder), "series": asdict(series), "kept": record.runs}
    job["records"] = {one: asdict(stored.records[one]) for one in (name, *series.needs)}
    result = _in_new_process(job | {"seconds": seconds, "seed": seed})
    found = Findings(**result["found"])
    code = sources.merged(
        sources.current(record.code or {}, series.model),  # a rare branch may load more
        *(stored.records[need].code or {} for need in series.needs),
        result["code"],
    )
    digits = record.digits or found.digits
    asked = describe(series, stored.settings["seed"], stored.records)  # the edit may respell it
    recipes = {key: asked.recipes[key] for key in record.runs}
    record = replace(record, recipes=recipes, constants=asked.constants, code=code, digits=digits)
    return found, replace(record, confirmed_by=found.runs)


def _is_current(stored: Stored, name: str) -> bool:
    record, series = stored.records[name], stored.series.get(name)
    return bool(series and record.code is not None and not code_change(record, series.model))


def confirm(folder: Path, seconds: float, seed: int) -> Iterator[tuple[str, bool]]:
    """Record today's code for each outdated series that it still gives: a line, and whether it did.

    One run of every point is re-simulated, and more for about `seconds` in all.
    """
    stored = _opened(folder)
    names = [name for name in stored.records if not _is_current(stored, name)]
    for name in names:
        reason = _unexplained(stored, name) or next(
            (f"it needs {n}" for n in stored.series[name].needs if not _is_current(stored, n)), ""
        )
        if not reason:
            found, record = _confirmed(stored, name, seconds / len(names), seed)
            reason = found.problem
        if reason:
            yield f"{name}: NOT CONFIRMED: {reason}", False
            continue
        if Stored(folder).seal != stored.seal:
            raise store.BadFile(f"{folder} changed while it was being confirmed; run again")
        stored.rewrite(stored.records | {name: record})
        stored = Stored(folder)
        how = "in every digit" if found.identical == found.runs else "to rounding"
        yield f"{name}: kept, as {found.runs} of {sum(record.runs.values())} runs match {how}", True
