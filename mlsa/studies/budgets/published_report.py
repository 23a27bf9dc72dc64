"""Our runs beside the published errors: a figure, a table, and the verdicts."""

from dataclasses import astuple
from typing import Any

import numpy as np
import pandas as pd

from mlsa.studies.budgets.published import PUBLISHED, Published
from mlsa.studies.budgets.runs import is_as_published
from mlsa.studies.reporting import claims, errors, statistics, style
from mlsa.studies.reporting.errors import MEASURES, budget_text, real_rmse
from mlsa.studies.reporting.report import Report, where
from mlsa.studies.reporting.statistics import Interval

_RESAMPLES = 4000
_MARKERS = "os^vD"
_COLOURS = ("#0077BB", "#33BBEE", "#EE3377")
_READINGS = {
    "nested, even split": "We read it as equally many scenarios and inner samples.",
    "nested-mc tuned": "Ours is the best split on a grid.",
    "nested, bootstrap split": "Ours splits the budget by their rule, from a pilot like theirs. "
    "The few runs whose pilot sees no bias set the RMSE.",
    "sequential": "Ours starts cold.",
    "jackknife": "Ours starts cold and pays for its pilot, which theirs has for free.",
}
_CAUSES = {
    "sequential": "Their code plans its scenarios by the distance of its estimate from the true "
    "probability, and so takes noise for bias. It also counts a new scenario's one sample as "
    "several. Ours does neither."
}
_WHY_AHEAD = {
    "likelihood ratio": "Their method uses every inner sample in every scenario, whereas auto "
    "splits a small budget between a fit, a correction and a search."
}


def draw(report: Report) -> None:
    tables = [name for name in ("runs", "published") if name in report.data]
    runs = pd.concat([errors.with_errors(report.data, name) for name in tables])
    problems = {
        name: (problem, own)
        for name, problem in PUBLISHED.items()
        if not (own := where(runs, case=name, measure=problem.measure)).empty
        and is_as_published(report.settings["cases"][problem.case])
    }
    caveats = " ".join(dict.fromkeys(x.caveat for x, _ in problems.values() if x.caveat))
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
        for colour, (name, method) in zip(_COLOURS, problem.counterparts.items(), strict=False):
            _curve(
                panel, where(runs, method=method), color=colour, marker="p", label=f"ours: {name}"
            )
        _curve(
            panel,
            where(runs, method="auto"),
            **style.look("auto", label="ours: auto", linewidth=1.9),
        )
        shown = runs[runs["method"].isin(["auto", *problem.counterparts.values()])]
        counts += list(shown.groupby(["method", "budget"]).size())
        panel.set(xscale="log", xlabel="budget, in inner samples")
        panel.set(yscale="log", ylabel=f"RMSE of the {MEASURES[problem.measure]}")
        if len(problem.budgets) == 1:
            panel.set_xlim(problem.budgets[0] / 2, problem.budgets[0] * 2)
        title = problem.authors
        panel.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), title=title, title_fontsize=8)
    if not problems:
        style.not_stored(axes[0])
    caption = (
        "The published errors, which are their authors' figures, and ours with 95% bands. "
        f"{caveats}"
    )
    report.figure("published", figure, caption.strip(), counts)


def _curve(panel: Any, runs: pd.DataFrame, **look: Any) -> None:
    points = {budget: astuple(weighted_rmse(group)) for budget, group in runs.groupby("budget")}
    if points:
        style.band(panel, list(points), *np.transpose(list(points.values())), **look)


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
        for theirs, method in problem.counterparts.items():
            if not (own := where(runs, method=method, budget=budget)).empty:
                error = problem.errors[theirs][budget]
                finding = claims.Finding(
                    weighted_rmse(own) / error,
                    lands_on(problem, own),
                    claims.simulated(own),
                    _CAUSES.get(method, ""),
                    remark=f"{_READINGS[method]} Theirs is from {problem.runs} runs.",
                )
                text = f"{at}: our RMSE over the {error:.3g} of their {theirs}"
                report.observation(problem.source, text, finding)
        if not (own := where(runs, method="auto", budget=budget)).empty:
            error, best = problem.best(budget)
            ratio = real_rmse(own) / error
            finding = claims.Finding(
                ratio,
                claims.at_most(1),
                claims.simulated(own),
                _WHY_AHEAD.get(best, ""),
                remark=problem.caveat,
            )
            report.check(f"auto on {at}: its RMSE over the best published", finding)
            row: dict[str, Any] = {"problem": name, "measure": MEASURES[problem.measure]}
            row |= {"budget": budget_text(budget), "their best": best, "their RMSE": error}
            row |= {"runs": len(own), "auto's RMSE": real_rmse(own), "auto's / theirs": ratio}
            rows.append(row | {"source": problem.source})
    return rows
