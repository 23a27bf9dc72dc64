"""The jobs that bring one study's series to what is asked: plans, rechecks, and missing runs."""

import re
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

from mlsa.studies.pipeline.growth import Growth
from mlsa.studies.pipeline.jobs import Job, WorkFiles, shares
from mlsa.studies.pipeline.sample import Purpose
from mlsa.studies.pipeline.series import Row, digest
from mlsa.studies.pipeline.stages import RECHECK_SECONDS


def slug(name: str) -> str:
    return re.sub(r"[^a-z0-9]+", "-", name.lower())[:40].strip("-") or "model"


def _recheck_seconds(growth: Growth) -> float:
    points = zip(growth.series.points, growth.kept.values(), strict=True)
    one_of_each = sum(point.seconds for point, kept in points if kept)
    return RECHECK_SECONDS + (one_of_each if growth.recheck is Purpose.ADOPT else 0.0)


class StudyJobs:
    def __init__(
        self, study: str, scale: str, settings: Mapping[str, Any], work: WorkFiles
    ) -> None:
        self.plans: dict[str, Job] = {}
        self.rechecks: dict[str, Job] = {}
        self.runs: dict[str, Job] = {}
        self._study, self._scale, self._settings, self._work = study, scale, settings, work
        self._growth: dict[str, Growth] = {}
        self._rows: dict[str, list[Job]] = {}  # the jobs that say which rows a series has

    def add(self, growth: Growth, refutation: str) -> None:
        """After the series that it needs. A failed recheck is to leave the file `refutation`."""
        series = growth.series
        self._growth[series.name], self._rows[series.name] = growth, []
        if not growth.has_work:
            return
        needs = [self._growth[name] for name in series.needs]
        constants = tuple(job for name in series.needs for job in self._rows[name])
        origins = [one.layout for one in needs if any(one.kept.values())]
        spec = {"study": self._study, "scale": self._scale, "seed": self._settings["seed"]}
        described: Row = {"series": asdict(series)}
        # Work files from before a failed sample are as suspect as the rows that they went into.
        suspect = growth.refuted and growth.claim
        inputs = [job.stem for job in constants]
        identity = digest(spec, described, growth.asked.revisions, inputs, origins, suspect)
        # The pattern of the series' next job, which takes what it can from the jobs before it.
        following = Job(self._study, "", series.source, spec | described, self._work)
        name = f"{slug(series.name)}-{identity}"
        if series.plan:
            own: Row = {"needs": [one.layout for one in needs]}
            plan = self.plans[name] = self._job(following, "plans", name, own, after=constants)
            following = replace(following, spec=spec, after=(plan,))
        if growth.recheck:
            own = {"kept": growth.kept, "purpose": growth.recheck}
            name = f"{slug(series.name)}-{digest(identity, growth.claim, own)}"
            own["records"] = {series.name: growth.layout["stored"]}
            own["refutation"], seconds = refutation, _recheck_seconds(growth)
            self.rechecks[name] = self._job(following, "rechecks", name, own, seconds=seconds)
            self._rows[series.name].append(self.rechecks[name])
            following = replace(following, after=(*following.after, self.rechecks[name]))
        points = zip(growth.kept.values(), series.points, strict=True)
        missing = [range(kept, point.runs) for kept, point in points]
        folder = "runs" if series.plan else "constants"
        split = shares(series, missing, self._settings["job_seconds"])
        for number, (share, seconds) in enumerate(split):
            part = f"{name}-{number:03d}-{digest(share, length=4)}"
            self.runs[part] = self._job(following, folder, part, {"share": share}, seconds=seconds)
            self._rows[series.name].append(self.runs[part])

    def _job(self, pattern: Job, folder: str, name: str, own: Row, **changes: Any) -> Job:
        stem = f"work/{self._scale}/{self._study}/{folder}/{name}"
        return replace(pattern, stem=stem, spec={**pattern.spec, **own}, **changes)
