"""The most and the least that one study may ask for, checked before its jobs are listed.

A mistyped exponent in a user's settings would otherwise fill the memory, or fail hours into a run.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from mlsa.estimation.methods import METHODS, RIVALS
from mlsa.studies.entrants import method_of
from mlsa.studies.pipeline.jobs import shares
from mlsa.studies.pipeline.series import Series

# Each is some ten times what any study takes at the `paper` scale.
MOST_RUNS = 5_000_000  # aggregating holds them all, at about 1 kB each
MOST_JOBS = 15_000  # their paths must fit on one command line


def _counts(settings: Mapping[str, Any], path: str) -> Iterator[tuple[str, Any]]:
    """The settings that count runs, by their dotted keys."""
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from _counts(value, f"{path}.{key}")
        elif key in ("runs", "batches") or path.endswith("_runs"):
            yield f"{path}.{key}", value


def check_size(study: str, settings: Mapping[str, Any], every: Sequence[Series]) -> None:
    points = [point for series in every for point in series.points]

    def setting_of(runs: int) -> str:
        names = [name for name, value in _counts(settings, study) if value == runs]
        derived_from = [f"{study}.{key}" for key in ("runs", "point_seconds") if key in settings]
        return " or ".join(names or derived_from)

    runs = sum(point.runs for point in points)
    if runs > MOST_RUNS:
        raise ValueError(
            f"{study}: the settings ask for {runs:.3g} runs, and the most is {MOST_RUNS:,}; "
            f"lower {setting_of(max(point.runs for point in points))}"
        )
    jobs = itertools.chain.from_iterable(
        shares(series, [range(point.runs) for point in series.points], settings["job_seconds"])
        for series in every
    )
    if next(itertools.islice(jobs, MOST_JOBS, None), None):
        dearest = max(points, key=lambda point: point.runs * point.seconds)
        raise ValueError(
            f"{study}: the settings make more than {MOST_JOBS:,} jobs; raise {study}.job_seconds "
            f"(now {settings['job_seconds']:g}), or lower {setting_of(dearest.runs)}"
        )


def check_budgets(series: Series, model: Any) -> None:
    """A dear scenario or call may need more than a budget that suits the built-in cases."""
    for labels in (point.labels for point in series.points):
        method = method_of(labels.get("method", ""))
        if "budget" in labels and (series.method or method in METHODS | RIVALS):
            least = _least_budget(model, method)
            if labels["budget"] < least:
                raise ValueError(
                    f"{labels['method']} needs a budget of at least {math.ceil(least):g} on "
                    f"{labels['case']!r}, not {labels['budget']:g}; raise the smallest of `budgets`"
                )


def _least_budget(model: Any, method: str) -> float:
    from mlsa.estimation import request
    from mlsa.sampling.pricer import bundle_of

    if model._table or (method in METHODS and METHODS[method].counts_calls(model)):
        return request.least_call_budget(model)
    # On a pricer, such a method takes a call and a bundle of paths for one inner sample.
    unit = bundle_of(model) + model._call_cost
    return unit * request.least_budget(model.outer_cost)
