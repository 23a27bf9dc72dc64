"""Re-simulate a sample of a series' stored runs, and judge what differs.

Another processor rounds differently, which moves a run by a millionth or less. Now and then it also
tips an adaptive choice, and the run is a *mismatch*: it ends elsewhere within its error. A change
of code moves nearly every run that it touches, however small it is beside that error. Without this
distinction, a user on another machine would be told that sound results are wrong.

A run matches if it is within 0.02% of the stored one, or within a hundredth of its own error. On
another machine, mismatches fail a series only if one is off by over 6 standard errors, if 6 come in
a row, or if they are over a third of the sample.
"""

import enum
import itertools
import math
import random
import statistics
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from mlsa.studies.pipeline import store
from mlsa.studies.pipeline.provenance import is_this_machine
from mlsa.studies.pipeline.series import Row, plan_points, point_key, run_point
from mlsa.studies.pipeline.stored import Stored, constants_of, in_full, value_of

_ROUNDING = 2e-4  # relative; errors are stored to five digits
_FINE_ROUNDING = 1e-5  # for other columns, where rows are to be kept for code that may differ
_ROUNDING_IN_ERRORS = 0.01  # one scenario across a threshold moves an estimate by less
_PLAN_ROUNDING = 1e-6  # plans are in double precision, but come from a search
_MISMATCH_ERRORS = 6  # two independent runs differ by this many of one's errors once in 50,000
_MISMATCH_SHARE = 1 / 3  # of a series' sampled runs
_FEWEST_FOR_SHARE = 12  # runs, before too high a share counts against a series
_MISMATCHES_IN_A_ROW = 5  # on the cheapest point of one curve
_FEWEST_CURVES = 5  # to sample, whatever the time: the cheapest four may draw no inner samples
_LONGEST_PROMISED = 2.0  # seconds, of a run that is sampled for its curve alone
_FEWEST_FOR_SPREAD = 4  # other runs, to give a point's spread without the one in doubt
_RUN_OVERHEAD = 0.005  # seconds

Curve = tuple[str, ...]  # the labels in words, which points of one method share


class Purpose(enum.StrEnum):
    """The less is known of the code that made the rows, the more the sample has to show."""

    CHECK = "check"  # some points; mismatches pass on another machine
    ADOPT = "adopt"  # every point; mismatches pass only beside runs that show other rounding
    CONFIRM = "confirm"  # every point; no mismatches, and on the same machine every digit


@dataclass
class Findings:
    runs: int = 0
    identical: int = 0
    mismatches: list[str] = field(default_factory=list)
    problem: str = ""
    digits: list[Row] | None = None


def is_estimate(column: str) -> bool:
    return column in ("value", "var", "es", "cdf") or column.endswith(("_mean", "_variance"))


def own_error(row: Mapping[str, Any], column: str) -> float:
    """A stored run's own error in one column, or 0 if it gives none."""
    name = "own_error" if column in ("value", "low", "high") else f"{column}_error"
    error = float(row.get(name) or 0)
    return error if math.isfinite(error) else 0.0


def _close(column: str, text: str, value: Any, relative: float, absolute: float = 0.0) -> bool:
    new = store.cell(column, value)
    try:
        return new == text or all(
            math.isclose(float(a), float(b), rel_tol=relative, abs_tol=absolute + 1e-14)
            for a, b in zip(text.split(), new.split(), strict=True)
        )
    except ValueError:
        return False


def _difference(column: str, old: Row, new: Row) -> str:
    was, now = old.get(column) or "empty", store.cell(column, new.get(column)) or "empty"
    return f"{column} is {was}, but the code gives {now}"


def _unequal(stored: list[Row], rows: list[Row]) -> list[tuple[int, str, Row, Row]]:
    return [
        (index, column, old, new)
        for index, (old, new) in enumerate(zip(stored, rows, strict=True))
        for column in new | old
        if column != "seconds" and store.cell(column, new.get(column)) != old.get(column, "")
    ]


def _named(point: Row) -> str:
    return " ".join(f"{name}={store.cell(name, value)}" for name, value in point["labels"].items())


def planned(stored: Stored, series: Row) -> Row:
    """A series, given as a mapping, with its plans made again from the stored constants."""
    described = dict(series)
    if series["plan"]:
        constants: dict[str, list[Row]] = defaultdict(list)
        for name in series["needs"]:
            needed = stored.records[name]
            constants[needed.table] += constants_of(needed.table, stored.rows(name), needed.digits)
        described["points"] = plan_points(stored.study, described, constants)
    return described


class Sample:
    """`series` is a planned series, and `kept` how many stored runs of each point to draw from."""

    def __init__(
        self, stored: Stored, series: Row, kept: Mapping[str, int], purpose: Purpose, seed: int
    ) -> None:
        self._stored, self._series, self._purpose = stored, series, purpose
        self._runs, self._kept = stored.runs(series["table"]), kept
        self._same_machine = is_this_machine(stored.records[series["name"]].produced_by)
        self._chooser, self._findings = random.Random(seed), Findings()
        points = {point_key(series["table"], point["labels"]): point for point in series["points"]}
        self._points = {key: point for key, point in points.items() if kept.get(key)}
        self._untried = {
            key: self._chooser.sample(range(kept[key]), kept[key]) for key in self._points
        }
        self._seconds = {
            key: _RUN_OVERHEAD
            + statistics.fmean(float(self._runs[key, run][0]["seconds"]) for run in runs)
            for key, runs in self._untried.items()
        }

    @property
    def least_seconds(self) -> float:
        """Of a run of its quickest point."""
        return min(self._seconds.values(), default=0.0)

    def take(self, seconds: float) -> Findings:
        found = self._findings
        if problem := self._changed_plan():
            return Findings(problem=problem)
        for key in self._turns(seconds):
            if self._is_mismatch(key):
                self._follow_curve(key)
            if found.problem:
                return found
        for key in self._cheapest_first(list(self._points)):
            if found.problem or not self._too_many() or found.runs >= _FEWEST_FOR_SHARE:
                break
            self._is_mismatch(key)
        only_mismatches_differ = found.identical + len(found.mismatches) == found.runs
        if self._too_many() or (self._purpose is Purpose.ADOPT and only_mismatches_differ):
            self._blame_mismatches(
                f"{len(found.mismatches)} of {found.runs} runs differ beyond rounding"
            )
        return found

    def _changed_plan(self) -> str:
        for key, point in self._points.items() if self._series["plan"] else ():
            old = self._stored.plans(self._series["table"]).get(key, {})
            new = point["labels"] | point["inputs"]
            for column in old | new:
                text = old.get(column, "")
                if column != "runs" and not _close(column, text, new.get(column), _PLAN_ROUNDING):
                    return f"{_named(point)}: in its plan, {_difference(column, old, new)}"
        return ""

    def _too_many(self) -> bool:
        """A series of one run has no share to judge, and only its errors bound it."""
        found = self._findings
        return sum(self._kept.values()) > 1 and len(found.mismatches) > _MISMATCH_SHARE * found.runs

    def _blame_mismatches(self, reason: str) -> None:
        found = self._findings
        if found.mismatches and not found.problem:
            found.problem = f"{reason}; {found.mismatches[-1]}"

    def _turns(self, seconds: float) -> Iterator[str]:
        """The points that must be tried, and then points in turn for as long as they fit."""
        keys = self._chooser.sample(list(self._points), len(self._points))
        if self._purpose is Purpose.CHECK:
            cheapest: dict[Curve, str] = {}
            for key in sorted(keys, key=self._seconds.__getitem__):
                cheapest.setdefault(self._curve(key), key)
            promised = list(cheapest.values())[:_FEWEST_CURVES]
            promised[1:] = [key for key in promised[1:] if self._seconds[key] <= _LONGEST_PROMISED]
            # Each curve gets a turn before any gets a second, and no run takes most of the time.
            turn, counters = {}, {curve: itertools.count() for curve in cheapest}
            for key in keys:
                if self._seconds[key] <= seconds / 3:
                    turn[key] = next(counters[self._curve(key)])
            keys = sorted(turn, key=turn.__getitem__)
            seconds -= sum(self._seconds[key] for key in promised)
        else:
            promised = sorted(keys, key=self._seconds.__getitem__)
        yield from promised
        while keys := [key for key in keys if self._untried[key] and self._seconds[key] <= seconds]:
            for key in keys:
                if self._untried[key] and self._seconds[key] <= seconds:
                    seconds -= self._seconds[key]
                    yield key

    def _curve(self, key: str) -> Curve:
        return tuple(text for text in self._points[key]["labels"].values() if isinstance(text, str))

    def _cheapest_first(self, keys: list[str]) -> Iterator[str]:
        for key in sorted(keys, key=self._seconds.__getitem__):
            while self._untried[key]:
                yield key

    def _follow_curve(self, key: str) -> None:
        """An edit to one method leaves most of a series alone, but not its own short runs."""
        others = self._cheapest_first(
            [k for k in self._points if self._curve(k) == self._curve(key)]
        )
        count = 0
        for other in itertools.islice(others, _MISMATCHES_IN_A_ROW):
            if self._findings.problem or not self._is_mismatch(other):
                return
            count += 1
        if count >= _MISMATCHES_IN_A_ROW / 2:
            self._blame_mismatches(f"{count + 1} runs in a row differ beyond rounding")

    def _is_mismatch(self, key: str) -> bool:
        """Re-simulate one more run of a point, and note how it compares."""
        if not self._untried[key]:
            return False
        found, point, run = self._findings, self._points[key], self._untried[key].pop()
        stored, where = self._runs[key, run], f"{_named(point)}, run {run}"
        rows = run_point(
            self._stored.study, self._stored.settings["seed"], self._series, point, run
        )
        found.runs, found.digits = found.runs + 1, in_full(self._series["table"], rows)
        if len(rows) != len(stored):
            found.problem = (
                f"{where}: {len(stored)} rows are stored, but the code gives {len(rows)}"
            )
            return False
        unequal = _unequal(stored, rows)
        found.identical += not unequal
        moved = [entry for entry in unequal if not self._is_rounding(*entry[1:])]
        if not moved:
            return False
        estimates = [entry for entry in moved if is_estimate(entry[1])]
        mismatch = f"{where}: {_difference(*(estimates or moved)[0][1:])}"
        if self._same_machine or self._purpose is Purpose.CONFIRM:
            found.problem = mismatch
        elif not any(is_estimate(column) for column in stored[0]):
            found.problem = f"{mismatch}, and it has no error to bound that"
        for index, column, old, new in estimates:
            reach = _MISMATCH_ERRORS * self._error(key, run, index, column)
            bounded = _close(column, old.get(column, ""), new.get(column), 0, reach)
            if not (bounded or found.problem):
                found.problem = f"{where}: {_difference(column, old, new)}, far beyond its error"
        if found.problem:
            return False
        found.mismatches.append(mismatch)
        return True

    def _is_rounding(self, column: str, old: Row, new: Row) -> bool:
        if self._same_machine and self._purpose is Purpose.CONFIRM:
            return False
        text, value = old.get(column, ""), new.get(column)
        if self._purpose is Purpose.CHECK:
            slack = _ROUNDING_IN_ERRORS * own_error(old, column)
            return _close(column, text, value, _ROUNDING, slack)
        return _close(column, text, value, _ROUNDING if store.is_rough(column) else _FINE_ROUNDING)

    def _error(self, key: str, run: int, index: int, column: str) -> float:
        """The largest of a run's own error, its target, and the spread of its point's runs."""
        runs = list(range(self._kept[key]))
        if len(runs) > _FEWEST_FOR_SPREAD:  # a wrong run should not widen its own bound
            runs = [other for other in runs if other != run]
        cells = (self._runs[key, other][index].get(column, "") for other in runs)
        values = [value for value in map(value_of, cells) if math.isfinite(value)]
        spread = statistics.stdev(values) if len(values) > 1 else 0.0
        own = own_error(self._runs[key, run][index], column)
        return max(own, self._points[key]["inputs"].get("rmse", 0), spread)
