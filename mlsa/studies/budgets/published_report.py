"""Our runs beside the published errors: a figure, a table, and the verdicts."""

from typing import Any

import numpy as np
import pandas as pd

from mlsa.studies.budgets.figures import curve, look
from mlsa.studies.budgets.published import PUBLISHED, Published
from mlsa.studies.budgets.runs import is_as_published
from mlsa.studies.reporting import claims, errors, statistics, style
from mlsa.studies.reporting.errors import MEASURES, budget_text, real_rmse
from mlsa.studies.reporting.report import Report, where
from mlsa.studies.reporting.statistics import Interval

_RESAMPLES = 4000
_MARKERS = "os^vD"
_PLAIN_COLOURS = ("#33BBEE", "#0077BB")
_READINGS = {
    "nested, even split": "We read it as equally many scenarios and inner samples.",
    "nested-mc tuned": "Ours is the best split on a grid.",
    "nested, bootstrap split": "Ours splits the budget by their rule, from a pilot like theirs. "
    "The few runs whose pilot sees no bias set the RMSE.",
}


def draw(report: Report, main: pd.DataFrame) -> None:
    runs = main
    if "published" in report.data:
        runs = pd.concat([main, errors.with_errors(report, "published")])
    problems = {
        name: (problem, own)
        for name, problem in PUBLISHED.items()
        if not (own := where(runs, case=name, measure=problem.measure)).empty
        and is_as_published(report.settings["cases"][problem.case])
    }
    caveats = " ".join(dict.fromkeys(problem.caveat for problem, _ in problems.values()))
    _figure(report, problems, caveats)
    rows = [row for name, pair in problems.items() for row in _verdicts(report, name, *pair)]
    caption = (
        f"The best published RMSE at each budget, which is its authors' figure, and ours. {caveats}"
    )
    report.table("published-errors", rows, caption.strip())


def _figure(
    report: Report, problems: dict[str, tuple[Published, pd.DataFrame]], caveats: str
) -> None:
    figure, axes = errors.case_panels(list(problems) or [""], 4.6)
    counts: list[int] = []
    for panel, (problem, runs) in zip(axes, problems.values(), strict=False):
        runs = runs[runs["budget"] <= max(problem.budgets)]
        for marker, (name, theirs) in zip(_MARKERS, problem.errors.items(), strict=False):
            own = {"color": style.GREY, "markerfacecolor": "white", "linewidth": 0.7}
            panel.plot(
                *zip(*theirs.items(), strict=True), f"{marker}--", label=f"theirs: {name}", **own
            )
        for colour, (name, method) in zip(_PLAIN_COLOURS, problem.plain.items(), strict=False):
            plain = where(runs, method=method)
            curve(panel, plain, weighted_rmse, color=colour, marker="p", label=f"ours: {name}")
        ours: dict[str, Any] = look("auto") | {"label": "ours: auto"}
        curve(panel, where(runs, method="auto"), real_rmse, **ours)
        shown = runs[runs["method"].isin(["auto", *problem.plain.values()])]
        counts += list(shown.groupby(["method", "budget"]).size())
        panel.set(yscale="log", ylabel=f"RMSE of the {MEASURES[problem.measure]}")
        title = problem.source.partition(", Tables")[0]
        panel.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), title=title, title_fontsize=8)
    if not problems:
        style.not_stored(axes[0])
    caption = (
        "The published errors, which are their authors' figures, and ours with 95% bands. "
        f"{caveats}"
    )
    report.figure("published", figure, caption.strip(), counts)


def _weights(runs: pd.DataFrame) -> np.ndarray:
    return np.nan_to_num(runs.get("weight", np.ones(len(runs))), nan=1.0)


def weighted_rmse(runs: pd.DataFrame) -> Interval:
    return statistics.rmse(runs["error"] * np.sqrt(_weights(runs)))


def lands_on(problem: Published, runs: pd.DataFrame) -> claims.Range:
    """For our RMSE over theirs: a rough figure, or else within the noise of their own runs.

    That noise comes from drawing as many runs as theirs from ours, again and again.
    """
    squares, weights = runs["error"].to_numpy() ** 2, _weights(runs)
    chances, shape = weights / weights.sum(), (_RESAMPLES, problem.runs)
    theirs = np.random.default_rng(0).choice(squares, shape, p=chances).mean(axis=1)
    high, low = np.sqrt(chances @ squares / np.quantile(theirs, (0.025, 0.975)))
    rough = claims.about(1)
    return min(low, rough[0]), max(high, rough[1])


def _verdicts(
    report: Report, name: str, problem: Published, runs: pd.DataFrame
) -> list[dict[str, Any]]:
    rows = []
    for budget in problem.budgets:
        at = f"{name}, {MEASURES[problem.measure]} at {budget_text(budget)}"
        for theirs, method in problem.plain.items():
            if not (own := where(runs, method=method, budget=budget)).empty:
                error = problem.errors[theirs][budget]
                finding = claims.Finding(
                    weighted_rmse(own) / error,
                    lands_on(problem, own),
                    claims.simulated(own),
                    remark=f"{_READINGS[method]} Theirs is from {problem.runs} runs.",
                )
                text = f"{at}: our RMSE over the {error:.3g} of their {theirs}"
                report.observation(problem.source, text, finding)
        if not (own := where(runs, method="auto", budget=budget)).empty:
            error, best = problem.best(budget)
            ratio = real_rmse(own) / error
            finding = claims.Finding(
                ratio, claims.at_most(1), claims.simulated(own), remark=problem.caveat
            )
            report.check(f"auto on {at}: its RMSE over the best published", finding)
            row: dict[str, Any] = {"problem": name, "measure": MEASURES[problem.measure]}
            row |= {"budget": budget_text(budget), "their best": best, "their RMSE": error}
            row |= {"runs": len(own), "auto's RMSE": real_rmse(own), "auto's / theirs": ratio}
            rows.append(row | {"source": problem.source})
    return rows
