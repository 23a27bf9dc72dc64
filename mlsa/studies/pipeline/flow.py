"""The jobs and files of one workflow run. The rules only ask this class.

A work file's name holds a digest of its settings, of its inputs and of the numerical code. So a
change renames exactly the files that it outdates, and whatever exists is valid.
"""

import hashlib
import json
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from mlsa import checks
from mlsa.parsing import UserCodeError, load_model, model_file
from mlsa.studies import STUDIES, study_module
from mlsa.studies.pipeline import store
from mlsa.studies.pipeline.series import Series, digest
from mlsa.studies.pipeline.settings import Settings, differences, read_user_settings, resolve

_PACKAGE = Path(__file__).parents[2]
_NUMERICS = ("sampling", "cases", "schemes", "calibration", "estimation")
_START_SECONDS = 1.5  # of a job


@dataclass(frozen=True)
class Job:
    study: str
    path: str
    spec: Mapping[str, Any]
    inputs: tuple[str, ...] = ()
    seconds: float = 0.0

    @property
    def text(self) -> str:
        return json.dumps(self.spec)

    @property
    def minutes_allowed(self) -> int:
        """With room for a slower processor, and for compiling."""
        return math.ceil(10 * self.seconds / 60) + 5


def _code_digest(study: str, series: Series) -> str:
    paths = [path for folder in _NUMERICS for path in sorted((_PACKAGE / folder).glob("*.py"))]
    paths += [
        Path(str(study_module(study, "runs").__file__)),
        Path(__file__).with_name("series.py"),
    ]
    if ":" in series.model:
        paths.append(model_file(series.model)[0])
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()


def _shares(series: Series, limit: float) -> Iterator[tuple[list[list[int]], float]]:
    """Split the runs into jobs of about `limit` seconds: lists of [point, first run, last + 1]."""
    share: list[list[int]] = []
    total = 0.0
    for index, point in enumerate(series.points):
        first = 0
        while first < point.runs:
            if share and total + point.seconds > limit:
                yield share, total
                share, total = [], 0.0
            count = min(point.runs - first, max(int((limit - total) / max(point.seconds, 1e-9)), 1))
            share.append([index, first, first + count])
            first, total = first + count, total + count * point.seconds
    if share:
        yield share, total


class Flow:
    """Paths are relative to the output folder, `root`."""

    def __init__(
        self,
        scale: str,
        user: Mapping[str, Any],
        studies: tuple[str, ...] = STUDIES,
        *,
        overwrite: bool = False,
        redraw: bool = False,
        root: Path = Path(),
    ) -> None:
        self.scale, self.root, self.settings = scale, root, resolve(scale, user)
        self.studies = tuple(
            checks.one_of("study", study, STUDIES) for study in dict.fromkeys(studies)
        )
        self.to_simulate = [s for s in self.studies if not self._kept(s, overwrite, redraw)]
        self._jobs: dict[str, Job] = {}
        self._plans: dict[str, Job] = {}
        self._tables: dict[str, list[str]] = {}
        for study in self.to_simulate:
            self._add(study, self.settings[study])

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> "Flow":
        """From Snakemake's `config`: the options below, and otherwise settings."""
        user = dict(config)
        scale, studies = user.pop("scale", "quick"), user.pop("studies", STUDIES)
        flags: dict[str, Any] = {
            name: str(user.pop(name, "")).lower() in ("true", "1", "yes")
            for name in ("overwrite", "redraw")
        }
        if "settings" in user:
            user = read_user_settings(Path(user.pop("settings"))) | user
        return cls(
            scale, user, tuple(studies.split(",") if isinstance(studies, str) else studies), **flags
        )

    def _data(self, study: str) -> str:
        return f"data/{self.scale}/{study}"

    def _kept(self, study: str, overwrite: bool, redraw: bool) -> bool:
        """Whether the study's stored data is to be used as it is."""
        folder = self.root / self._data(study)
        if redraw:
            store.read_manifest(folder)
            return True
        if not (folder / store.MANIFEST).exists():
            return False
        stored = None if overwrite else store.read_manifest(folder)
        if stored is None or self.scale != "standard":
            return False
        changed = list(differences(stored["settings"], self.settings[study], study))
        if changed:
            raise ValueError(
                f"{folder} holds published results with other settings ({', '.join(changed[:4])}); "
                "choose another output folder, or ask to overwrite them"
            )
        return True

    def _add(self, study: str, settings: Settings) -> None:
        made: dict[str, list[str]] = {}
        tables: dict[str, None] = {}
        for series in study_module(study, "runs").series(settings):
            if series.parameters or ":" in series.model:  # name a bad model before anything runs
                try:
                    load_model(series.model, series.parameters)
                except (ValueError, TypeError, UserCodeError) as error:
                    raise ValueError(f"{study}: {error}") from None
            spec = {"study": study, "seed": settings["seed"], "series": asdict(series)}
            inputs = tuple(path for name in series.needs for path in made[name])
            identity = digest(
                spec, [Path(path).name for path in inputs], _code_digest(study, series)
            )
            slug, work = (
                re.sub(r"[^a-z0-9]+", "-", series.name.lower())[:40].strip("-"),
                f"work/{self.scale}/{study}",
            )
            name = f"{slug or 'model'}-{identity}"
            tables[series.table] = None
            if series.plan:
                tables[f"{series.table}-plans"] = None
                self._plans[name] = Job(study, f"{work}/plans/{name}.json", spec, inputs)
                spec, inputs = {}, (self._plans[name].path,)
            made[series.name] = []
            for number, (share, seconds) in enumerate(_shares(series, settings["job_seconds"])):
                part = f"{name}-{number:03d}-{digest(share, length=4)}"
                path = f"{work}/{'runs' if series.plan else 'constants'}/{part}.json"
                self._jobs[part] = Job(
                    study, path, spec | {"share": share}, inputs, seconds + _START_SECONDS
                )
                made[series.name].append(path)
        self._tables[study] = [f"{table}.csv" for table in tables]

    def job(self, name: str) -> Job:
        return self._jobs[name]

    def plan(self, name: str) -> Job:
        return self._plans[name]

    def parts(self, study: str) -> list[str]:
        return [
            job.path for job in (*self._jobs.values(), *self._plans.values()) if job.study == study
        ]

    def aggregation(self, study: str) -> str:
        return json.dumps({"study": study, "scale": self.scale, "settings": self.settings[study]})

    def receipt(self, study: str) -> str:
        """Exists only while the study's data comes from exactly these parts and settings."""
        identity = digest(self.parts(study), self.settings[study])
        return f"work/{self.scale}/{study}/aggregated-{identity}"

    def data_files(self, study: str) -> list[str]:
        folder = self._data(study)
        names = self._tables.get(study) or store.read_manifest(self.root / folder)["files"]
        return [f"{folder}/{name}" for name in (store.MANIFEST, *names)]

    def figure_sources(self, study: str) -> list[str]:
        folders = (
            Path(str(study_module(study).__file__)).parent,
            _PACKAGE / "studies" / "reporting",
        )
        return [str(path) for folder in folders for path in sorted(folder.glob("*.py"))]

    def figure_files(self, study: str) -> list[str]:
        module = study_module(study)
        names = [f"{name}.{kind}" for name in module.FIGURES for kind in ("png", "pdf")]
        names += [
            f"{name}.{kind}" for name in (*module.TABLES, "claims") for kind in ("csv", "md", "tex")
        ]
        return [f"figures/{self.scale}/{study}/{name}" for name in (*names, "README.md")]

    def target(self, study: str) -> list[str]:
        return self.figure_files(study) + [self.receipt(study)] * (study in self.to_simulate)

    def forecast(self) -> str:
        lines = [
            f"Forecast at the {self.scale} scale, for a core like the one in docs/performance.md:"
        ]
        total = 0.0
        for study in self.studies:
            jobs = [job for job in self._jobs.values() if job.study == study]
            left = [job for job in jobs if not (self.root / job.path).exists()]
            hours = sum(job.seconds for job in left) / 3600
            total += hours
            state = f"{hours:8.3f} core-hours in {len(left)} of {len(jobs)} jobs"
            lines.append(f"  {study:14}{state if jobs else '  drawn from stored data'}")
        return "\n".join([*lines, f"  {'total':14}{total:8.3f} core-hours"])
