"""What to do about each series: keep its stored rows, add to them, or replace them.

A user who asks for more runs should not pay again for hours of stored ones, nor get a table that
mixes the runs of two versions of the code.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import asdict, dataclass, replace

from mlsa.studies.pipeline.sample import Purpose
from mlsa.studies.pipeline.series import Row, Series, digest
from mlsa.studies.pipeline.stored import EXACT, Record, code_change, describe, revision_change

UNRECORDED = "stored in an earlier format, which does not show what code made it"


@dataclass(frozen=True)
class Growth:
    """One series: the record that is `asked` for, and how many stored runs of each point fit it.

    `outdated` says why nothing may be added to its stored rows, such as a sample that `refuted`
    them. They are then replaced, or else `held` as they are. `recheck` is the sample that the
    `kept` rows must pass first. A series that no asked figure needs is `skipped`, and held too.
    """

    series: Series
    asked: Record
    stored: Record | None
    kept: dict[str, int]
    outdated: str = ""
    refuted: bool = False
    held: bool = False
    recheck: Purpose | None = None
    skipped: bool = False

    @property
    def is_blocked(self) -> bool:
        """Whether it lacks runs and cannot get them, as its stored rows are outdated."""
        return self.held and self.is_short and not self.skipped

    @property
    def is_short(self) -> bool:
        return self.kept != self.asked.runs

    @property
    def has_work(self) -> bool:
        return not self.held and (self.is_short or self.recheck is not None)

    @property
    def drops_rows(self) -> bool:
        return bool(self.stored and sum(self.kept.values()) < sum(self.stored.runs.values()))

    @property
    def layout(self) -> Row:
        """What a job needs to put the series' rows together."""
        stored = asdict(self.stored) if self.stored and any(self.kept.values()) else None
        records = {"asked": asdict(self.asked), "stored": stored}
        return {"name": self.series.name, "kept": self.kept, "held": self.held} | records

    @property
    def claim(self) -> str:
        """Names the stored rows, and the constants, that a sample is to vouch for."""
        return digest(self.stored and asdict(self.stored), self.asked.constants)


def plan_growth(
    study: str,
    every: Iterable[Series],
    seed: int,
    records: Mapping[str, Record],
    refuted: Callable[[Growth], str],
    *,
    protected: bool,
    overwrite: bool,
    skipped: Collection[str] = (),
) -> list[Growth]:
    """`refuted` says how a series failed an earlier sample. `protected` rows are never replaced."""
    done: dict[str, Growth] = {}
    for series in every:
        asked = describe(study, series, seed, {name: done[name].asked for name in series.needs})
        if len(asked.runs) < len(series.points):
            raise ValueError(f"the settings give one point of {series.name!r} twice")
        stored, needed = records.get(series.name), [done[name] for name in series.needs]
        kept = {
            key: min(runs, stored.runs[key])
            if stored and stored.recipes.get(key) == asked.recipes[key]
            else 0
            for key, runs in asked.runs.items()
        }
        growth = Growth(series, asked, stored, kept)
        if series.name in skipped:
            done[series.name] = replace(growth, held=True, skipped=True)
            continue
        reason = (revision_change(stored) or code_change(stored, series.source)) if stored else ""
        if stored and not reason and (reason := refuted(growth)):
            growth = replace(growth, refuted=True)
        if stored and not reason and stored.code is None and overwrite:
            reason = UNRECORDED  # a sample cannot rule out an edit, and the user suspects one
        reason = reason or next((f"it needs {n.series.name}" for n in needed if n.held), "")
        if reason and protected:
            growth = replace(growth, outdated=reason, held=True)
        elif reason:
            growth = replace(growth, outdated=reason, kept=dict.fromkeys(kept, 0))
        elif stored and any(kept.values()):
            new_plans = stored.constants != asked.constants or any(n.outdated for n in needed)
            if growth.is_short or new_plans or (stored.code is None and not protected):
                purpose = Purpose.ADOPT if stored.code is None else Purpose.CHECK
                growth = replace(growth, recheck=purpose)
        done[series.name] = growth
    # Format 1 rounded its exact values, so they are made again before a plan reads them.
    for name in {name for one in done.values() if one.has_work for name in one.series.needs}:
        one = done[name]
        if one.series.table == EXACT and one.stored and not one.stored.digits and not one.has_work:
            done[name] = replace(one, recheck=Purpose.ADOPT)
    return list(done.values())
