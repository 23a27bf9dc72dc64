"""Jobs, and the work files that they leave.

A work file's name holds a digest of its settings, its revisions and its inputs. The files of a
user's model are known only once the job has run, so its content records them. Once they change, the
job's file is the next version: `NAME.1.json`. So a user who edits a model and resumes a run never
gets the runs of the old model, and one who undoes the edit does not pay for them again.
"""

import json
import math
import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from mlsa.studies.pipeline import sources, store
from mlsa.studies.pipeline.series import Series

START_SECONDS = 1.5  # of a job

Share = list[list[int]]  # [point, first run, last + 1]


def shares(series: Series, runs: Sequence[range], limit: float) -> Iterator[tuple[Share, float]]:
    """Split these runs of each point into jobs of about `limit` seconds."""
    share: Share = []
    total = 0.0
    for index, (point, own) in enumerate(zip(series.points, runs, strict=True)):
        first = own.start
        while first < own.stop:
            if share and total + point.seconds > limit:
                yield share, total
                share, total = [], 0.0
            count = max(int(min((limit - total) / max(point.seconds, 1e-9), own.stop - first)), 1)
            share.append([index, first, first + count])
            first, total = first + count, total + count * point.seconds
    if share:
        yield share, total


def unversioned(name: str) -> str:
    return name.partition(".")[0]


class WorkFiles:
    """The work files under `root`, as they were when first asked for."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self._versions: dict[str, dict[str, list[int]]] = {}

    def _listing(self, folder: str) -> dict[str, list[int]]:
        if folder not in self._versions:
            versions = self._versions[folder] = defaultdict(list)
            for name in os.listdir(self.root / folder) if (self.root / folder).is_dir() else ():
                stem, _, version = name.removesuffix(".json").partition(".")
                if name.endswith(".json") and (version or "0").isdecimal():
                    versions[stem].append(int(version or 0))
        return self._versions[folder]

    def path(self, stem: str, fits: Callable[[Path], bool]) -> str:
        """The version of a file that fits, or else one that does not exist yet."""
        folder, _, name = stem.rpartition("/")
        versions = sorted(self._listing(folder)[name], reverse=True)
        *existing, new = (
            f"{stem}.{version}.json" if version else f"{stem}.json"
            for version in (*versions, max(versions, default=-1) + 1)
        )
        return next((path for path in existing if fits(self.root / path)), new)

    def current(self, stem: str, model: str) -> str:
        """The version that today's code made."""

        def fits(path: Path) -> bool:
            try:
                return not sources.changed(store.read_sealed(path)["code"], model)
            except store.BadFile:
                return True  # the job that reads it will name it

        return self.path(stem, fits)


@dataclass(frozen=True)
class Job:
    """Its file is looked for only when asked, as a cluster job needs none but its own."""

    study: str
    stem: str
    model: str
    spec: Mapping[str, Any]
    work: WorkFiles = field(repr=False)
    after: tuple["Job", ...] = ()
    seconds: float = 0.0  # its forecast

    @cached_property
    def path(self) -> str:
        return self.work.current(self.stem, self.model)

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(job.path for job in self.after)

    @property
    def text(self) -> str:
        return json.dumps(self.spec)

    @property
    def expected_seconds(self) -> float:
        return START_SECONDS + self.seconds

    @property
    def minutes_allowed(self) -> int:
        """With room for a slower processor, and for compiling."""
        return math.ceil(10 * (START_SECONDS + self.seconds) / 60) + 5
