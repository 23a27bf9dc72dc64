"""Run a flow's jobs in this process, as Snakemake would, and small settings to run them on."""

import contextlib
import csv
import shutil
from dataclasses import replace
from pathlib import Path

from mlsa.cases import NAMES
from mlsa.studies.pipeline import stages, store
from mlsa.studies.pipeline.flow import Flow
from mlsa.studies.pipeline.settings import read_user_settings
from mlsa.studies.pipeline.stored import Stored

FORMAT_1 = Path(__file__).parent / "stored" / "format-1"
FORMAT_2 = FORMAT_1.with_name("format-2")
PUBLISHED = Path(__file__).parents[1]
NO_CASES = dict.fromkeys(NAMES, "off")
OLD_MLSA = read_user_settings(FORMAT_1 / "settings.yaml")["mlsa"]
_NO_OTHER_STEPS = {"revised": "off", "large": "off"}
SMALL = {
    # The series that format 1 has, and no others.
    "mlsa": OLD_MLSA
    | {
        "starts": OLD_MLSA["starts"] | {"swap": "off"},
        "cases": {name: case | _NO_OTHER_STEPS for name, case in OLD_MLSA["cases"].items()},
    },
    "clt": {"runs": 6, "accuracy": 1 / 64, "allocations": "off"},
    "ml2r": {
        "runs": 2,
        "accuracies": [5e-3],
        "levels": {"inner_samples": [16, 32, 64], "scenarios": 20000, "batches": 2},
        "tau": {"values": [0], "budget": 1e5, "runs": 2},
    },
    "adaptive-mlmc": {
        "runs": 2,
        "parameters": {"horizon": 0.225},
        "n0": 4,
        "powers": [1.5],
        "levels": {"scenarios": 1000, "finest": {"double": 2, "quadruple": 2, "adaptive": 2}},
        "tolerances": {"exceedance": [0.5], "excess": [0.5], "var": [0.5], "cvar": [0.5]},
    },
    "league": {
        "runs": 2,
        "methods": ["ml2r"],
        "accuracies": [1 / 4],
        "cases": {name: "off" for name in NAMES if name not in ("option", "swap")},
        "final_runs": {"ml2r": 0, "auto": 0},
        "ingredients": {"accuracy": 1 / 4, "runs": 2},
        "candidate_repeats": 0,
    },
    "budgets": {"runs": 2, "budgets": [5e3, 1e5], "tuning": {"settings": 2, "runs": 2}},
    "stress": {
        "runs": 2,
        "models": 1,
        "groups": dict.fromkeys(("traps", "held-out", "awkward", "tables"), "off")
        | {name: {"budgets": [2e4]} for name in ("irregular", "families")},
        "targets": {"accuracy": 1 / 4, "method_runs": {"auto": 0}},
        "reports": {"budgets": [2e3]},
        "sobol": {"budgets": [2e3]},
        "rules": {"budgets": [1e3]},
    },
}
STAGE_OF = {"plans": "calibrate", "rechecks": "recheck", "runs": "run", "constants": "run"}


def flow_of(root, study, changes=None, scale="standard", **options):
    return Flow(scale, {study: SMALL[study] | (changes or {})}, (study,), root=root, **options)


def run_jobs(flow, run=lambda stage, *arguments: stages.STAGES[stage](*arguments)):
    """Go on after a failed recheck, as --keep-going does. Returns whether every job finished."""

    def make(job):
        if not Path(job.path).exists() and all([make(earlier) for earlier in job.after]):  # noqa: C419
            with contextlib.suppress(store.BadFile):
                run(STAGE_OF[Path(job.path).parent.name], job.path, job.text, *job.inputs)
        return Path(job.path).exists()

    (study,) = flow.studies
    flow.root.mkdir(parents=True, exist_ok=True)
    flow.outstanding()
    with contextlib.chdir(flow.root):
        finished = [make(job) for job in flow.jobs(study)]
        if all(finished):
            stages.aggregate(flow.receipt(study), flow.aggregation(study), *flow.parts(study))
    return all(finished)


def produce(root, study, changes=None, **options):
    """What `mlsa reproduce` does, short of drawing. Returns the last flow."""
    while not run_jobs(flow := flow_of(root, study, changes, **options)):
        assert flow.was_refuted()
    return flow


def data(root, study, scale="standard"):
    return root / "data" / scale / study


def fresh_clone(root, to):
    shutil.copytree(root / "data", to / "data")
    return to


def contents(folder):
    """Every table's cells, but for the seconds."""
    tables = {}
    for path in folder.glob("*.csv"):
        header, *rows = csv.reader(path.read_text().splitlines())
        kept = [i for i, name in enumerate(header) if name != "seconds"]
        tables[path.name] = [header, *([row[i] for i in kept] for row in rows)]
    return tables


def rewrite(folder, change):
    """Change the stored tables as other code would have, with a manifest that fits them."""
    manifest, tables = store.read_tables(folder)
    change(tables)
    about = {key: value for key, value in manifest.items() if key != "files"}
    store.write_tables(folder, {name: t.to_dict("records") for name, t in tables.items()}, about)


def change_records(folder, change):
    stored = Stored(folder)
    stored.rewrite({name: change(name, record) for name, record in stored.records.items()})


def move_to_another_machine(folder):
    """One with the same name, and other features."""

    def moved(name, record):
        return replace(record, produced_by=[p | {"arithmetic": "0"} for p in record.produced_by])

    change_records(folder, moved)
