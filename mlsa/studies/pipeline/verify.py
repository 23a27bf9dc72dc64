"""Check stored results against their manifest, and against the code that should give them."""

import copy
import json
import os
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from mlsa.cases import CASES
from mlsa.sampling.sampler import Sampler
from mlsa.sampling.streams import Stream
from mlsa.studies.pipeline import sources, store
from mlsa.studies.pipeline.sample import Findings, Purpose, Sample, planned
from mlsa.studies.pipeline.series import Row, Series, entries, point_key, series_model
from mlsa.studies.pipeline.stored import (
    EXACT,
    Record,
    Stored,
    code_change,
    describe,
    revised,
    revision_change,
)

_LONGEST_RUN = 10  # seconds, which a run may take however few were asked for
_TOO_LONG = "not re-simulated, as one run takes longer than --seconds"
_ONE_TILE = 64  # samples, so few that a kernel and a NumPy loss are given the same normals
_KERNEL_ROUNDING = 1e-3  # of a typical loss; single precision accounts for about 1e-6


@dataclass(frozen=True)
class Verdict:
    """`notes` name mismatches, earlier revisions and outdated series. Only `problems` fail."""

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


def _asked(stored: Stored, name: str) -> Record:
    return describe(stored.study, stored.series[name], stored.settings["seed"], stored.records)


def _unrevised(stored: Stored, name: str) -> Series | None:
    """Those points of a series of an earlier revision that today's code should still give.

    Their plans are made from the stored constants, so the revisions behind those do not matter.
    """
    record, series = stored.records[name], stored.series.get(name)
    if series is None or not stored.records.keys() >= set(series.needs):
        return None
    moved, recipes = set(revised(record.revisions)), _asked(stored, name).recipes
    points = tuple(
        point
        for point in series.points
        if record.recipes.get(key := point_key(series.table, point.labels)) == recipes[key]
        and moved.isdisjoint(entries(stored.study, series, point))
    )
    return replace(series, points=points) if points else None


def _kernel_mismatch(series: Series) -> str:
    """The papers' schemes draw from a case's kernel, so they miss a change to its NumPy loss."""
    if series.table != EXACT or series.model not in CASES:
        return ""
    case = series_model(series.model, json.dumps(series.parameters))
    in_numpy, losses = copy.copy(case), []
    in_numpy._kernel = None
    for model in (case, in_numpy):
        sampler, source = Sampler(model, 1), Stream(0).source()
        losses.append(sampler.means(sampler.scenarios(_ONE_TILE, source), 1, source))
    count = (abs(losses[0] - losses[1]) > _KERNEL_ROUNDING * abs(losses[0]).mean()).sum()
    # Rounding may tip a single sample across a barrier.
    return (
        f"its kernel and its NumPy loss differ in {count} of {_ONE_TILE} samples"
        if count > 1
        else ""
    )


def verify(folder: Path, seconds: float, seed: int) -> Verdict:
    """Each sampled series gets an equal share of about `seconds`, and at least one run.

    A series whose quickest run would take longer than all of them is named and left out, unless it
    holds the exact values, against which every error is taken.
    """
    stored, notes, runs, mismatches = _opened(folder), [], 0, 0
    listed = stored.manifest["files"]
    problems = [f"{p} is not in the manifest" for p in folder.glob("*.csv") if p.name not in listed]
    sampled: list[Series] = []
    remarks: dict[str, list[str]] = defaultdict(list)
    for name, record in stored.records.items():
        if reason := revision_change(record):
            remarks[reason].append(name)
            sampled += filter(None, [_unrevised(stored, name)])
        elif reason := _unexplained(stored, name):
            problems.append(f"{name}: {reason}")
        else:
            sampled.append(stored.series[name])
            if reason := code_change(record, stored.series[name].source):
                remarks[f"outdated, as {reason}"].append(name)
    for series in sampled:
        name, described = series.name, planned(stored, asdict(series))
        sample = Sample(stored, described, stored.records[name].runs, Purpose.CHECK, seed)
        if series.table != EXACT and sample.least_seconds > max(seconds, _LONGEST_RUN):
            remarks[_TOO_LONG].append(name)
            continue
        found = sample.take(seconds / len(sampled))
        runs, mismatches = runs + found.runs, mismatches + len(found.mismatches)
        if problem := found.problem or _kernel_mismatch(series):
            problems.append(f"{name}: {problem}")
        elif found.mismatches:
            notes.append(f"{name}: {len(found.mismatches)} of {found.runs} runs did not match")
            notes += [f"  {mismatch}" for mismatch in found.mismatches]
    notes += [f"{', '.join(names)}: {remark}" for remark, names in remarks.items()]
    count = len(sampled) - len(remarks[_TOO_LONG])
    summary = (
        f"{len(listed)} files match their manifest; {runs} runs of {count} series "
        f"re-simulated, and {mismatches} did not match"
    )
    return Verdict(summary, problems, notes)


def _in_new_process(job: Row) -> Row:
    """A module is recorded only when it loads, and this process has loaded the user's already."""
    with tempfile.TemporaryDirectory() as scratch:
        output = Path(scratch, "found.json")
        stage = [sys.executable, "-m", "mlsa.studies.pipeline.stages", "confirm"]
        command = [*stage, str(output), "-"]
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
        sources.current(record.code or {}, series.source),  # a rare branch may load more
        *(stored.records[need].code or {} for need in series.needs),
        result["code"],
    )
    digits = record.digits or found.digits
    asked = _asked(stored, name)  # the edit may have spelt the same settings in another way
    recipes = {key: asked.recipes[key] for key in record.runs}
    record = replace(record, recipes=recipes, constants=asked.constants, code=code, digits=digits)
    return found, replace(record, confirmed_by=found.runs)


def _is_current(stored: Stored, name: str) -> bool:
    record = stored.records[name]
    if record.code is None or _unexplained(stored, name):
        return False
    has_recipes = record.recipes.items() <= _asked(stored, name).recipes.items()
    return has_recipes and not code_change(record, stored.series[name].source)


def confirm(folder: Path, seconds: float, seed: int) -> Iterator[tuple[str, bool]]:
    """Record today's files for each outdated series that still matches. Yields lines and verdicts.

    This spares a user who only edited a comment in a model from simulating it all again. One run of
    every point is re-simulated, and more for about `seconds` in all. No sample can overrule a
    raised revision, which declares that some numbers have moved.
    """
    stored, names = _opened(folder), []
    for name, record in stored.records.items():
        if reason := revision_change(record):
            yield f"{name}: left as it is, being {reason}", True
        elif not _is_current(stored, name):
            names.append(name)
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
