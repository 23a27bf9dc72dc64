"""The commands that the workflow's rules run: python -m mlsa.studies.pipeline.stages STAGE ...

An argument `-` is read from the standard input, as a job's description can outgrow a command line.
Each work file records the files that it depends on, with those of its inputs.
"""

import json
import sys
from collections import defaultdict
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import asdict
from pathlib import Path

from mlsa.studies.pipeline import sources, store
from mlsa.studies.pipeline.assembly import assemble, distinct, read_parts
from mlsa.studies.pipeline.provenance import provenance
from mlsa.studies.pipeline.sample import Purpose, Sample, planned
from mlsa.studies.pipeline.series import Row, plan_points, run_point, source_of
from mlsa.studies.pipeline.stored import Stored, constants_of

RECHECK_SECONDS = 3.0  # of each series that grows


def _folder(spec: Row) -> Path:
    return Path("data", spec["scale"], spec["study"])


def _stored(spec: Row, layouts: list[Row]) -> Stored | None:
    records = {layout["name"]: layout["stored"] for layout in layouts if layout["stored"]}
    return Stored(_folder(spec), records) if records else None


def _recording(spec: Row) -> AbstractContextManager[sources.Code]:
    """Quick results are cheap, so they follow any edit to the package. Others go by revisions."""
    is_quick = spec["scale"] == "quick"
    return sources.recording(source_of(spec["series"]), package=is_quick, results=_folder(spec))


def calibrate(output: str, job: str, *inputs: str) -> None:
    spec, parts = json.loads(job), read_parts(inputs)
    stored, series = _stored(spec, spec["needs"]), spec["series"]
    needed = [assemble(layout, parts[layout["name"]], stored) for layout in spec["needs"]]
    constants: dict[str, list[Row]] = defaultdict(list)
    for one in needed:
        constants[one.record.table] += constants_of(one.record.table, one.rows, one.record.digits)
    with _recording(spec) as code:
        series["points"] = plan_points(spec["study"], series, constants)
    code = sources.merged(code, *(one.record.code or {} for one in needed))
    store.write_sealed(Path(output), {"name": series["name"], "series": series, "code": code})


def _with_inputs(job: str, inputs: tuple[str, ...]) -> Row:
    """A job's description, with what its plan and its recheck add."""
    spec, parts = json.loads(job), [store.read_sealed(Path(path)) for path in inputs]
    for part in parts:
        spec |= part
    return spec | {"code": sources.merged(*(part["code"] for part in parts))}


def recheck(output: str, job: str, *inputs: str) -> None:
    """Fail unless a sample of the stored runs comes out again.

    Otherwise an edit whose revision was not raised, or a new library, would mix other numbers in.
    """
    spec = _with_inputs(job, inputs)
    stored, series, kept = Stored(_folder(spec), spec["records"]), spec["series"], spec["kept"]
    with _recording(spec) as code:
        found = Sample(stored, series, kept, Purpose(spec["purpose"]), 0).take(RECHECK_SECONDS)
    result = {"name": series["name"], "code": sources.merged(code, spec["code"])}
    if found.problem:
        # The finding lapses with any edit to the package, as that may be the repair.
        result["code"][sources.WHOLE_PACKAGE] = sources.package_digest()
        store.write_sealed(Path(spec["refutation"]), result | {"problem": found.problem})
        raise store.BadFile(
            f"the code no longer gives the stored rows of {series['name']} ({found.problem}); "
            "run again, and they will count as outdated"
        )
    result["code"] = sources.merged(result["code"], stored.records[series["name"]].code or {})
    store.write_sealed(Path(output), result | {"runs": found.runs, "digits": found.digits})


def run(output: str, job: str, *inputs: str) -> None:
    spec = _with_inputs(job, inputs)
    series, rows = spec["series"], []
    with _recording(spec) as code:
        for index, first, last in spec["share"]:
            point = series["points"][index]
            for number in range(first, last):
                rows += run_point(spec["study"], spec["seed"], series, point, number)
    part = {"name": series["name"], "table": series["table"], "produced_by": provenance()}
    part |= {"code": sources.merged(code, spec["code"]), "rows": rows}
    store.write_sealed(Path(output), part, indent=None if series["plan"] else 1)


def aggregate(receipt: str, job: str, *inputs: str) -> None:
    """Write a study's data, if the job lays out any series, and a receipt for what is stored."""
    spec, parts = json.loads(job), read_parts(inputs)
    folder, stored = _folder(spec), _stored(spec, spec["series"])
    if stored and stored.seal != spec["seal"]:
        raise store.BadFile(f"{folder} changed while the jobs ran; run again")
    tables: dict[str, list[Row]] = defaultdict(list)
    records = {}
    for layout in spec["series"]:
        one = assemble(layout, parts[layout["name"]], stored)
        records[layout["name"]] = asdict(one.record)
        tables[one.record.table] += one.rows
        if one.plans:
            tables[f"{one.record.table}-plans"] += one.plans
    if records:
        producers = distinct(p for record in records.values() for p in record["produced_by"])
        about = {key: spec[key] for key in ("study", "scale", "settings")}
        about |= {"lacks": spec["lacks"]} if spec["lacks"] else {}
        store.write_tables(folder, tables, about | {"produced_by": producers, "series": records})
    store.settle(folder)
    store.write_sealed(Path(receipt), {"seal": Stored(folder).seal})


def figures(receipt: str, scale: str, study: str, *only: str) -> None:
    data = Path("data", scale, study)
    seal = Stored(data).seal
    for earlier in Path(receipt).parent.glob("drawn*.json"):
        earlier.unlink()
    with sources.recording("", package=True) as code:
        from mlsa.studies.reporting.report import draw_study

        draw_study(data, Path("figures", scale, study), only)
    store.write_sealed(Path(receipt), {"seal": seal, "code": code})


def gallery(scale: str) -> None:
    from mlsa.studies.reporting.gallery import write_index

    write_index(Path("figures", scale))


def confirm(output: str, job: str) -> None:
    """For `mlsa verify --confirm`: one series, in a process that loads no other code."""
    spec = json.loads(job)
    stored, series, kept = Stored(Path(spec["data"]), spec["records"]), spec["series"], spec["kept"]
    with sources.recording(source_of(series), results=stored.folder) as code:
        sample = Sample(stored, planned(stored, series), kept, Purpose.CONFIRM, spec["seed"])
        found = sample.take(spec["seconds"])
    store.write_sealed(Path(output), {"code": code, "found": asdict(found)})


STAGES: dict[str, Callable[..., None]] = {
    stage.__name__: stage
    for stage in (calibrate, recheck, run, aggregate, figures, gallery, confirm)
}

if __name__ == "__main__":
    try:
        STAGES[sys.argv[1]](*(sys.stdin.read() if word == "-" else word for word in sys.argv[2:]))
    except (store.BadFile, OSError) as error:
        sys.exit(f"mlsa: {error}")
