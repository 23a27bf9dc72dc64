"""A summary of runs, with one row for each case, measure, budget and method; and rankings of it."""

import math
from collections.abc import Iterator
from dataclasses import astuple, replace
from typing import Any

import numpy as np
import pandas as pd

from mlsa.studies.entrants import TUNED
from mlsa.studies.reporting import statistics
from mlsa.studies.reporting.statistics import UNKNOWN, Interval

PROBLEM = ["case", "measure", "budget"]
ERRORS = ["rmse", "rmse_low", "rmse_high"]
COVERAGES = ["coverage", "coverage_low", "coverage_high"]
COLUMNS = [*PROBLEM, "method", *ERRORS, *COVERAGES, "seconds", "runs", "failed", "ran_as"]
# Control variates remove all the inner noise of these, which no real model allows.
TOYS = ("option", "swap", "bachelier-swap", "hedged-option")
_ONE_LEVEL = {
    "ml2r": "nested MC",
    "adaptive-mlmc": "adaptive nested MC",
    "mlsa": "nested SA",
    "adaptive-mlsa": "nested SA",
}


def summarised(runs: pd.DataFrame, tuning: pd.DataFrame | None = None) -> pd.DataFrame:
    """`ran_as` names the nested scheme that a multilevel one is, if `tuning` left it one level.

    Runs that `failed` have no value. The coverage is that of the runs which gave an interval.
    """
    plans = () if tuning is None else tuning[tuning["depth"] == 1].itertuples()
    nested = {
        (x.case, x.measure, x.budget, x.method + TUNED): _ONE_LEVEL.get(x.method) for x in plans
    }
    rows = []
    for key, group in runs.groupby([*PROBLEM, "method"], sort=False):
        done = group[group["value"].notna()]
        error = statistics.rmse(done["error"]) if len(done) > 1 else UNKNOWN
        covered = done["covered"][done["low"].notna()]
        coverage = statistics.share(covered) if len(covered) else UNKNOWN
        counts = len(group), len(group) - len(done)
        figures = *astuple(error), *astuple(coverage), done["seconds"].median()
        rows.append([*key, *figures, *counts, nested.get(key) or ""])
    return pd.DataFrame(rows, columns=COLUMNS)


def error_of(point: Any) -> Interval:
    return Interval(point.rmse, point.rmse_low, point.rmse_high)


def best_showings(points: pd.DataFrame) -> pd.DataFrame:
    """At each point, a method is represented by the sharper of its tuned and its cold runs."""
    named = points.assign(method=points["method"].str.removesuffix(TUNED))
    best = named.sort_values("rmse", kind="stable").drop_duplicates([*PROBLEM, "method"])
    places = {name: place for place, name in enumerate(dict.fromkeys(named["method"]))}
    return best.sort_index().sort_values("method", key=lambda x: x.map(places), kind="stable")


def at_seconds(points: pd.DataFrame, seconds: float) -> pd.DataFrame:
    """The points that the methods would reach in so many seconds, which take the budget's place.

    Between two budgets, the error is interpolated on logarithmic axes. Beyond the last it is
    `extrapolated`, with the time in proportion to the budget. A method that is slower at its
    smallest budget has no point, nor has one that ran at a single budget.
    """
    curves = points[points["rmse"] > 0].sort_values("budget", kind="stable")
    rows = [
        row
        for _, curve in curves.groupby(["case", "measure", "method"], sort=False)
        for row in _reached(curve, seconds)
    ]
    return pd.DataFrame(rows, columns=[*COLUMNS, "extrapolated"])


def _reached(curve: pd.DataFrame, seconds: float) -> Iterator[dict[str, Any]]:
    times = np.maximum.accumulate(curve["seconds"].to_numpy())
    if len(curve) < 2 or seconds < times[0]:
        return
    logs, beyond = np.log(curve[ERRORS].to_numpy()), max(math.log(seconds / times[-1]), 0)
    errors = np.array([np.interp(math.log(seconds), np.log(times), one) for one in logs.T])
    step = math.log(curve["budget"].iloc[-1] / curve["budget"].iloc[-2])
    rate = np.clip((logs[-1, 0] - logs[-2, 0]) / step, -1, 0)
    # The rate is as unsure as the two errors behind it, which widens the interval.
    reaches = logs[-2:, 2] - logs[-2:, 0]
    reach = math.hypot(reaches[0] * beyond / step, reaches[1] * (1 + beyond / step))
    errors = errors[0] + rate * beyond + np.array([0, -reach, reach]) if beyond else errors
    nearest = curve.iloc[min(times.searchsorted(seconds), len(curve) - 1)]
    changes = {"budget": seconds, "seconds": seconds, "extrapolated": beyond > 0}
    yield dict(nearest) | dict(zip(ERRORS, np.exp(errors), strict=True)) | changes


def shared(points: pd.DataFrame) -> pd.DataFrame:
    """The points at which every method has an error. Toys count only if there is nothing else."""
    points = points[points["rmse"] > 0]
    real = points[~points["case"].isin(TOYS)]
    points = points if real.empty else real
    counts = points.groupby(PROBLEM)["method"].transform("size")
    return points[counts == points["method"].nunique()]


def over_the_best(points: pd.DataFrame) -> dict[str, Interval]:
    """Each method's RMSE over the least at the same point, in geometric mean over the points."""
    ratios = np.log(points["rmse"] / points.groupby(PROBLEM)["rmse"].transform("min"))
    noises = np.log(points["rmse_high"] / points["rmse_low"]) / 3.92
    found = {}
    for method, rows in points.groupby("method", sort=False).groups.items():
        noise = np.linalg.norm(noises[rows]) / len(rows)
        ratio = Interval.lognormal(math.exp(ratios[rows].mean()), noise)
        found[str(method)] = replace(ratio, low=max(ratio.low, 1))  # none is below the least
    return found
