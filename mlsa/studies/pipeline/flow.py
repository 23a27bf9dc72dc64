"""The jobs and files of one workflow run. The rules only ask this class."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mlsa.parsing import UserCodeError, load_method, load_model
from mlsa.studies import RACE, STUDIES, VERDICT_TABLES, study_module
from mlsa.studies.pipeline import sources, store
from mlsa.studies.pipeline.growth import Growth, plan_growth
from mlsa.studies.pipeline.jobs import START_SECONDS, Job, WorkFiles, unversioned
from mlsa.studies.pipeline.limits import check_budgets, check_size
from mlsa.studies.pipeline.notices import notice
from mlsa.studies.pipeline.selection import figures_by_study, unneeded
from mlsa.studies.pipeline.series import Series, digest
from mlsa.studies.pipeline.settings import differences, read_user_settings, resolve
from mlsa.studies.pipeline.stored import Record, Stored
from mlsa.studies.pipeline.study_jobs import StudyJobs, slug

_DRAWING_SECONDS = 8.0  # of one study


class Flow:
    """Paths are relative to the output folder, `root`. With no `studies` named, it takes all.

    `only` has each study's single figures, if they were named as `STUDY:FIGURE`.
    `to_simulate` names the studies whose data is to be written, and `growth` has the fate of each
    series. A study's stored data is never a rule's output, as Snakemake would delete it first.
    """

    def __init__(
        self,
        scale: str,
        user: Mapping[str, Any],
        studies: tuple[str, ...] = (),
        *,
        overwrite: bool = False,
        redraw: bool = False,
        root: Path = Path(),
    ) -> None:
        self.scale, self.root, self.settings = scale, root, resolve(scale, user)
        named = figures_by_study(studies)
        # The results of an earlier release lack the later studies.
        held = tuple(study for study in STUDIES if redraw and (root / self._data(study)).is_dir())
        self.only = named or dict.fromkeys(held or STUDIES, ())
        self.studies = tuple(self.only)
        self.drawn_studies = tuple(study for study in self.studies if study != RACE)
        self.has_gallery = any(not self.only[study] for study in self.drawn_studies)
        if RACE in named and RACE not in user:
            raise ValueError("a race is no study; run it with `mlsa race`")
        self.to_simulate: list[str] = []
        self.growth: dict[str, list[Growth]] = {study: [] for study in self.studies}
        self._overwrite, self._redraw, self._work = overwrite, redraw, WorkFiles(root)
        self._protected = scale == "standard" and not overwrite
        self._jobs: dict[str, Job] = {}
        self._plans: dict[str, Job] = {}
        self._rechecks: dict[str, Job] = {}
        self._seals: dict[str, str] = {}
        self._dropped: dict[str, list[str]] = {}
        for study in self.studies:
            if redraw:
                stored = Stored(root / self._data(study))
                stored.require_series_for(self.only[study])
                self._seals[study] = stored.seal
            else:
                self._add(study)

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> "Flow":
        """From Snakemake's `config`: the options below, and otherwise settings."""
        user = {key: value for key, value in config.items() if key != "launched"}
        scale, studies = user.pop("scale", "quick"), user.pop("studies", ())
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

    def _stem(self, study: str, *names: str) -> str:
        return "/".join(("work", self.scale, study, *names))

    def _series(self, study: str) -> list[Series]:
        """With bad models and endless settings named before anything runs."""
        every = list(study_module(study, "runs").series(self.settings[study]))
        check_size(study, self.settings[study], every)
        for method in dict.fromkeys(series.method for series in every if series.method):
            load_method(method)
        for series in every:
            if series.parameters or series.source:
                try:
                    check_budgets(series, load_model(series.model, series.parameters))
                except (ValueError, TypeError, UserCodeError) as error:
                    raise ValueError(f"{study}: {error}") from None
        return every

    def _stored(self, study: str) -> tuple[Stored | None, dict[str, Record]]:
        """A deleted table is made again. A damaged file is named, unless it may be overwritten."""
        folder = self.root / self._data(study)
        if not store.located(folder, store.MANIFEST).exists():
            return None, {}
        try:
            stored = Stored(folder)
            for name in () if self._overwrite else stored.manifest["files"]:
                # Published runs are not made again for want of their plans.
                runs = name.replace("-plans.csv", ".csv") if self._protected else name
                if store.located(folder, name).exists() or store.located(folder, runs).exists():
                    store.checked_content(folder, stored.manifest, name)
            records = stored.records
        except ValueError:
            if self._overwrite:
                return None, {}
            raise
        intact = set(filter(stored.is_intact, {record.table for record in records.values()}))
        return stored, {name: r for name, r in records.items() if r.table in intact}

    def _refutation(self, study: str, growth: Growth) -> str:
        """The file in which a recheck says that these stored rows failed their sample."""
        stem = self._stem(study, "refuted", f"{slug(growth.series.name)}-{growth.claim}")
        return self._work.current(stem, growth.series.source)

    def _refuted(self, study: str, growth: Growth) -> str:
        path = self.root / self._refutation(study, growth)
        return f"a sample differed ({store.read_sealed(path)['problem']})" if path.exists() else ""

    def _add(self, study: str) -> None:
        settings, every = self.settings[study], self._series(study)
        stored, records = self._stored(study)
        growth = self.growth[study] = plan_growth(
            study,
            every,
            settings["seed"],
            records,
            lambda one: self._refuted(study, one),
            protected=self._protected,
            overwrite=self._overwrite,
            skipped=unneeded(study, self.only[study], every),
        )
        if stored:
            self._seals[study] = stored.seal
        changes = differences(stored.settings, settings, study) if stored else ()
        changed = [key for key, _, _ in changes]
        dropped = [one.series.name for one in growth if one.drops_rows]
        dropped += sorted(records.keys() - {series.name for series in every})
        if self._protected and dropped and changed:
            raise ValueError(
                f"{self.root / self._data(study)} holds published results with other settings "
                f"({', '.join(changed[:4])}), and would lose rows of {', '.join(dropped[:4])}; "
                "choose another output folder, or ask to overwrite them"
            )
        self._dropped[study] = dropped
        if self._protected and dropped:
            return  # the code has come to read the same settings in another way
        blocked = any(one.is_blocked for one in growth)
        if any(one.has_work for one in growth) or ((changed or dropped) and not blocked):
            self.to_simulate.append(study)
            jobs = StudyJobs(study, self.scale, settings, self._work)
            for one in growth:
                jobs.add(one, self._refutation(study, one))
            self._jobs |= jobs.runs
            self._plans |= jobs.plans
            self._rechecks |= jobs.rechecks

    def job(self, name: str) -> Job:
        return self._jobs[unversioned(name)]

    def plan(self, name: str) -> Job:
        return self._plans[unversioned(name)]

    def recheck(self, name: str) -> Job:
        return self._rechecks[unversioned(name)]

    def jobs(self, study: str) -> list[Job]:
        every = (*self._jobs.values(), *self._plans.values(), *self._rechecks.values())
        return [job for job in every if job.study == study]

    def parts(self, study: str) -> list[str]:
        return [job.path for job in self.jobs(study)]

    def aggregation(self, study: str) -> str:
        growth = self.growth[study] if study in self.to_simulate else []
        layouts = [one.layout for one in growth if not one.held or any(one.kept.values())]
        about = {"study": study, "scale": self.scale, "settings": self.settings[study]}
        about["lacks"] = [x.series.name for x in growth if x.skipped and not all(x.kept.values())]
        return json.dumps(about | {"seal": self._seals.get(study), "series": layouts})

    def _receipt(self, study: str, name: str, valid: bool) -> str:
        def fits(path: Path) -> bool:
            try:
                receipt = store.read_sealed(path)
            except store.BadFile:
                return False
            same_data = study not in self.to_simulate and receipt["seal"] == self._seals[study]
            return valid and same_data and not sources.changed(receipt.get("code", {}))

        return self._work.path(self._stem(study, name), fits)

    def receipt(self, study: str) -> str:
        """Exists only if the study's data is as it should be."""
        return self._receipt(study, "aggregated", store.is_settled(self.root / self._data(study)))

    def drawn(self, study: str) -> str:
        """Exists only if the study's figures come from that data and from today's code."""
        name = f"drawn-{digest(self.only[study])}" if self.only[study] else "drawn"
        return self._receipt(study, name, not self._redraw)

    def _shown(self, study: str) -> tuple[Sequence[str], Sequence[str]]:
        """The figures and the tables that are to be drawn."""
        module = study_module(study)
        if self.only[study]:
            return self.only[study], ()
        return tuple(module.FIGURES), (*module.TABLES, *VERDICT_TABLES)

    def figure_files(self, study: str) -> list[str]:
        figures, tables = self._shown(study)
        names = [f"{name}.{kind}" for name in figures for kind in ("png", "pdf")]
        names += [f"{name}.{kind}" for name in tables for kind in ("csv", "md", "tex")]
        names += [f"report/{name}.html" for name in tables]
        names += [f"report/{name}.rst" for name in (*figures, *tables)]
        names += ["README.md", *getattr(study_module(study), "PAGES", ())] if tables else []
        return [f"figures/{self.scale}/{study}/{name}" for name in names]

    def exhibits(self, study: str) -> dict[str, tuple[str, str]]:
        """What Snakemake's report shows: each figure and table, with its name and caption."""
        (figures, tables), folder = self._shown(study), f"figures/{self.scale}/{study}"
        shown = {f"{folder}/{name}.png": name for name in figures}
        shown |= {f"{folder}/report/{name}.html": name for name in tables}
        return {path: (name, f"{folder}/report/{name}.rst") for path, name in shown.items()}

    def target(self, study: str) -> list[str]:
        if study not in self.drawn_studies:
            return [self.receipt(study)]
        return [*self.figure_files(study), self.drawn(study)]

    def outstanding(self) -> dict[str, float]:
        """The files still to be made, each with its forecast in seconds."""
        seconds: dict[str, float] = {}
        for study in self.studies:
            seconds |= {job.path: job.expected_seconds for job in self.jobs(study)}
            seconds[self.receipt(study)] = START_SECONDS
        seconds |= {self.drawn(study): _DRAWING_SECONDS for study in self.drawn_studies}
        return {path: time for path, time in seconds.items() if not (self.root / path).exists()}

    def notice(self) -> str:
        """Names the outdated series, and says what becomes of them."""
        return notice(self.scale, self.growth, self._dropped, self._protected)

    def unfinished(self) -> list[str]:
        """The series that lack runs and cannot get them, as their stored rows are outdated."""
        return [
            f"{study}/{one.series.name}"
            for study, growth in self.growth.items()
            for one in growth
            if one.is_blocked
        ]

    def was_refuted(self) -> bool:
        """Whether stored rows have failed their sample since this flow was laid out."""
        return any((self.root / job.spec["refutation"]).exists() for job in self._rechecks.values())

    def forecast(self) -> str:
        what = "for the race" if RACE in self.studies else f"at the {self.scale} scale"
        lines = [f"Forecast {what}, without start-up, compiling and drawing:"]
        total = 0.0
        for study in self.studies:
            jobs = [job for job in self.jobs(study) if job.seconds or "share" in job.spec]
            left = [job for job in jobs if not (self.root / job.path).exists()]
            hours = sum(job.expected_seconds for job in left) / 3600
            total += hours
            state = f"{hours:8.3f} core-hours; jobs left: {len(left)} of {len(jobs)}"
            if kept := sum(sum(one.kept.values()) for one in self.growth[study]):
                state += f"; stored runs kept: {kept:,}"
            lines.append(f"  {study:14}{state if jobs else '  drawn from stored data'}")
        return "\n".join([*lines, f"  {'total':14}{total:8.3f} core-hours"])
