"""The study's tables."""

import math
from typing import Any

import pandas as pd

from mlsa.studies.budgets import checks, figures, published_report
from mlsa.studies.budgets.schemes import SCHEMES
from mlsa.studies.entrants import TUNED
from mlsa.studies.leaderboard import pages
from mlsa.studies.leaderboard.points import PROBLEM, at_seconds, best_showings, error_of, summarised
from mlsa.studies.reporting import errors
from mlsa.studies.reporting.errors import MEASURES, budget_text
from mlsa.studies.reporting.report import Report, where
from mlsa.studies.reporting.statistics import Interval

_PAPERS = [
    name + end for name in ("nested-mc", "ml2r", "adaptive-mlmc", "mlsa") for end in ("", TUNED)
]
_SECONDS = (0.3, 1)  # the ranking takes the last, within which every method has a point
_TIMED = (
    "At equal seconds, an error is interpolated between a method's budgets, and extrapolated "
    "beyond its largest. An entry is blank if the method's smallest budget already takes longer, "
    "or if it ran at only one budget."
)
_LEADERBOARD = "The page leaderboard.md goes on with each case."


def draw(report: Report) -> None:
    if "runs" not in report.data:  # which only the figure of published errors can do without
        published_report.draw(report)
        return
    runs = errors.with_errors(report.data, "runs")
    points = summarised(runs, report.data.get("tuning"))
    _leaderboard(report, points)
    figures.draw(report, points)
    runs = runs[runs["value"].notna()].merge(points[[*PROBLEM, "method", "ran_as"]])
    _auto(report, runs)
    published_report.draw(report)
    errors.references(report)
    _plans(report)
    _errors(report, points, runs)


def _leaderboard(report: Report, points: pd.DataFrame) -> None:
    timed = {seconds: best_showings(at_seconds(points, seconds)) for seconds in _SECONDS}
    best = best_showings(points)
    ranks = pages.ranking(best, {_SECONDS[-1]: timed[_SECONDS[-1]]})
    report.table("ranking", ranks, f"{pages.RANKING} {_TIMED} {_LEADERBOARD}")
    grids = pages.grids(best) + [x for some in timed.values() for x in pages.grids(some, True)]
    opening = (
        f"Every method on every case, at the {report.scale} scale. The ranking leaves out the toy "
        f"cases, whose inner noise a control variate can remove. {_TIMED} The tables are also in "
        "[LaTeX](leaderboard.tex), and [the study's page](README.md) has the figures."
    )
    report.page("leaderboard.md", pages.markdown(opening, ranks, grids))
    report.page("leaderboard.tex", pages.latex(grids))


def _errors(report: Report, points: pd.DataFrame, runs: pd.DataFrame) -> None:
    stated = runs.groupby([*PROBLEM, "method"])["own_error"].median()
    rows = [
        {"case": x.case, "measure": MEASURES[x.measure], "method": x.method}
        | {"budget": budget_text(x.budget), "runs": x.runs, "real RMSE": error_of(x)}
        | {"stated RMSE": float(stated.get((x.case, x.measure, x.budget, x.method), math.nan))}
        | {"coverage": Interval(x.coverage, x.coverage_low, x.coverage_high)}
        | {"seconds": float(f"{x.seconds:.2g}"), "ran as": x.ran_as}
        | ({"failed": x.failed} if x.failed else {})
        for x in points.itertuples()
    ]
    caption = (
        "Every point. The stated RMSE is the median of the runs' own. That of a tuned scheme is "
        "its standard error, and its interval leaves out the bias. A multilevel scheme that was "
        "tuned to one level ran as a nested one."
    )
    report.table("errors", rows, caption)


def _auto(report: Report, runs: pd.DataFrame) -> None:
    rows = []
    for (case, measure, budget), point in runs.groupby(["case", "measure", "budget"], sort=False):
        own = where(point, method="auto")
        if own.empty:
            continue
        row: dict[str, Any] = {"case": case, "measure": MEASURES[measure]}
        row |= {"budget": budget_text(budget)} | errors.summary(own)
        if not (best := errors.sharpest(point, _PAPERS)).empty:
            row |= {"papers' best": best["method"].iloc[0], "ran as": best["ran_as"].iloc[0]}
            row |= {"its RMSE / auto's": errors.rmse_ratio(best, own)}
        for method in checks.OURS:
            if not (other := where(point, method=method)).empty:
                row[f"{method}'s / auto's"] = errors.rmse_ratio(other, own)
        rows.append(row)
    caption = (
        "`auto` from a cold start, with its number of runs, and the others' real RMSE over its "
        "own. The stated RMSE is the median of the runs' own; the checks take their root mean "
        "square. The papers' best is the sharpest of their four schemes, tuned in advance or from "
        "a cold start."
    )
    report.table("auto", rows, caption)
    for case, own in runs.groupby("case", sort=False):
        if not where(own, method="auto").empty:
            checks.check(report, str(case), own)


def _plans(report: Report) -> None:
    names = {"k": "K or N0", "depth": "levels", "first": "first level"}
    rows = [
        {"case": row["case"], "scheme": row["method"], "measure": MEASURES[row["measure"]]}
        | {"budget": budget_text(row["budget"])}
        | {names.get(field, field): row[field] for field in SCHEMES[row["method"]].fields}
        for row in report.data.get("tuning", pd.DataFrame()).to_dict("records")
    ]
    caption = (
        "The settings that tuning chose. The odds are the first level's cost over that of the "
        "others. The factor is on the confidence constant of `adaptive-mlmc`, and on ES − VaR as "
        "the gain of SA. For `sequential` it is on a quarter of K, as a scenario's first samples. "
        "The confidence is a factor on that constant of `adaptive-mlsa`. With one level, `ml2r` is "
        "nested Monte Carlo, and `mlsa` and `adaptive-mlsa` are nested SA."
    )
    report.table("plans", rows, caption)
