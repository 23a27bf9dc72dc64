"""The commands that the workflow's rules run: python -m mlsa.studies.pipeline.stages STAGE ...

An argument `-` is read from the standard input, as a job's description can outgrow a command line.
Each work file records the code that made it, and that made its inputs.
"""

import json
import sys
from collections import defaultdict
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

from mlsa.studies.pipeline import heartbeat, sources, store
from mlsa.studies.pipeline.assembly import assemble, distinct, read_parts
from mlsa.studies.pipeline.provenance import provenance
from mlsa.studies.pipeline.sample import Findings, Purpose, Sample, changed_plans, planned
from mlsa.studies.pipeline.series import Row, plan_points, point_key, run_point
from mlsa.studies.pipeline.stored import Stored, constants_of

RECHECK_SECONDS = 3.0  # of each series that grows


def _stored(spec: Row, layouts: list[Row]) -> Stored | None:
    records = {layout["name"]: layout["stored"] for layout in layouts if layout["stored"]}
    return Stored(Path(spec["data"]), records) if records else None


def calibrate(output: str, job: str, *inputs: str) -> None:
    spec, parts = json.loads(job), read_parts(inputs)
    stored, series = _stored(spec, spec["needs"]), spec["series"]
    needed = [assemble(layout, parts[layout["name"]], stored) for layout in spec["needs"]]
    constants: dict[str, list[Row]] = defaultdict(list)
    for one in needed:
        constants[one.record.table] += constants_of(one.record.table, one.rows, one.record.digits)
    with sources.recording(series["model"]) as code:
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
    """Decide which stored runs to keep. With no job on standby, it is all of them or a failure."""
    spec = _with_inputs(job, inputs)
    stored, series, kept = Stored(Path(spec["data"]), spec["records"]), spec["series"], spec["kept"]
    record = stored.records[series["name"]]
    changes = changed_plans(stored, series, kept)
    with sources.recording(series["model"], results=stored.folder) as code:
        if changes and (not spec["standby"] or record.code is None):
            found = Findings(problem=next(iter(changes.values())))
        else:
            kept = {key: 0 if key in changes else runs for key, runs in kept.items()}
            found = Sample(stored, series, kept, Purpose(spec["purpose"]), 0).take(RECHECK_SECONDS)
    result = {"name": series["name"], "code": sources.merged(code, spec["code"])}
    if found.problem and not spec["standby"]:
        store.write_sealed(Path(spec["refutation"]), result | {"problem": found.problem})
        raise store.BadFile(
            f"the code no longer gives the stored rows of {series['name']} ({found.problem}); "
            "run again, and they will count as outdated"
        )
    if found.problem:
        kept = dict.fromkeys(kept, 0)
    elif any(kept.values()):
        result["code"] = sources.merged(result["code"], record.code or {})
    store.write_sealed(Path(output), result | asdict(found) | {"kept": kept})


def run(output: str, job: str, *inputs: str) -> None:
    spec = _with_inputs(job, inputs)
    series, rows, todo = spec["series"], [], []
    for index, first, last in spec["share"]:
        point = series["points"][index]
        kept = spec.get("kept", {}).get(point_key(series["table"], point["labels"]), 0)
        todo += [(point, number) for number in range(max(first, kept), last)]
    pulse = heartbeat.Heartbeat(Path(output), sum(point["seconds"] for point, _ in todo))
    with sources.recording(series["model"]) as code:
        for point, number in todo:
            rows += run_point(spec["study"], spec["seed"], series, point, number)
            pulse.advance(point["seconds"])
    part = {"name": series["name"], "table": series["table"], "produced_by": provenance()}
    part |= {"code": sources.merged(code, spec["code"]), "rows": rows}
    store.write_sealed(Path(output), part, indent=None if series["plan"] else 1)
    heartbeat.clear(Path(output))


def aggregate(receipt: str, job: str, *inputs: str) -> None:
    """Write a study's data, if the job lays out any series, and a receipt for what is stored."""
    spec, parts = json.loads(job), read_parts(inputs)
    folder, stored = Path(spec["data"]), _stored(spec, spec["series"])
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
        about = spec["about"] | {"produced_by": producers, "series": records}
        store.write_tables(folder, tables, about)
    store.settle(folder)
    store.write_sealed(Path(receipt), {"seal": Stored(folder).seal})


def figures(receipt: str, scale: str, study: str) -> None:
    data = Path("data", scale, study)
    seal = Stored(data).seal
    for earlier in Path(receipt).parent.glob("drawn*.json"):
        earlier.unlink()
    with sources.recording(plumbing=True) as code:
        from mlsa.studies.reporting.report import draw_study

        draw_study(data, Path("figures", scale, study))
    store.write_sealed(Path(receipt), {"seal": seal, "code": code})


def gallery(scale: str) -> None:
    from mlsa.studies.reporting.gallery import write_index

    write_index(Path("figures", scale))


def confirm(output: str, job: str) -> None:
    """For `mlsa verify --confirm`: one series, in a process that loads no other code."""
    spec = json.loads(job)
    stored, series, kept = Stored(Path(spec["data"]), spec["records"]), spec["series"], spec["kept"]
    with sources.recording(series["model"], results=stored.folder) as code:
        series = planned(stored, series)
        problem = next(iter(changed_plans(stored, series, kept).values()), "")
        sample = Sample(stored, series, kept, Purpose.CONFIRM, spec["seed"])
        found = Findings(problem=problem) if problem else sample.take(spec["seconds"])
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
