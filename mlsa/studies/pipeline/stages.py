"""The commands that the workflow's rules run: python -m mlsa.studies.pipeline.stages STAGE ..."""

import json
import sys
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

from mlsa import files
from mlsa.studies.pipeline import store
from mlsa.studies.pipeline.provenance import provenance
from mlsa.studies.pipeline.series import Row, plan_points, run_point


def calibrate(output: str, job: str, *inputs: str) -> None:
    spec = json.loads(job)
    constants: dict[str, list[Row]] = defaultdict(list)
    for path in inputs:
        part = store.read_sealed(Path(path))
        constants[part["table"]] += part["rows"]
    spec["series"]["points"] = plan_points(spec["study"], spec["series"], constants)
    store.write_sealed(Path(output), spec)


def run(output: str, job: str, plan: str | None = None) -> None:
    spec = json.loads(job) | (store.read_sealed(Path(plan)) if plan else {})
    series = spec["series"]
    rows = [
        row
        for index, first, last in spec["share"]
        for number in range(first, last)
        for row in run_point(spec["study"], spec["seed"], series, series["points"][index], number)
    ]
    part = {"table": series["table"], "produced_by": provenance(), "rows": rows}
    store.write_sealed(Path(output), part, indent=None if plan else 1)


def aggregate(receipt: str, job: str, *inputs: str) -> None:
    about, producers = json.loads(job), []
    tables: dict[str, list[Row]] = defaultdict(list)
    for path in inputs:
        part = store.read_sealed(Path(path))
        if "rows" in part:
            tables[part["table"]] += part["rows"]
            producers += [part["produced_by"]] * (part["produced_by"] not in producers)
        else:
            plans = (
                p["labels"] | p["inputs"] | {"runs": p["runs"]} for p in part["series"]["points"]
            )
            tables[f"{part['series']['table']}-plans"] += plans
    for earlier in Path(receipt).parent.glob("aggregated-*"):
        earlier.unlink()
    store.write_tables(
        Path("data", about["scale"], about["study"]), tables, about | {"produced_by": producers}
    )
    files.write_atomically(Path(receipt), "")


def figures(scale: str, study: str) -> None:
    from mlsa.studies.reporting.report import draw_study

    draw_study(Path("data", scale, study), Path("figures", scale, study))


def gallery(scale: str) -> None:
    from mlsa.studies.reporting.gallery import write_index

    write_index(Path("figures", scale))


if __name__ == "__main__":
    stages: list[Callable[..., None]] = [calibrate, run, aggregate, figures, gallery]
    try:
        next(stage for stage in stages if stage.__name__ == sys.argv[1])(*sys.argv[2:])
    except (store.BadFile, OSError) as error:
        sys.exit(f"mlsa: {error}")
