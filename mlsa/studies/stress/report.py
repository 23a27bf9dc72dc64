"""How often a run is converged and yet wrong, and how `auto` fares beside `tail`."""

from collections.abc import Mapping
from dataclasses import astuple
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mlsa.studies.reporting import claims, errors, statistics, style
from mlsa.studies.reporting.errors import MEASURES, budget_text
from mlsa.studies.reporting.report import Report, where
from mlsa.studies.reporting.statistics import Interval
from mlsa.studies.stress import engine_report
from mlsa.studies.stress.models import FAMILIES, GROUPS

_MOST_WRONG, _LEAST_COVERAGE, _MOST_BEHIND, _MOST_OVER_TARGET = 0.08, 0.93, 1.3, 1.2
_GROUP_OF = {name: group for group, names in GROUPS.items() for name in names}
_NO_ERROR = 1e-9  # a run may hit an atom exactly
_LEAST_SHOWN = 1e-3  # ratio: on a model without inner noise, it can be far smaller still
_SHADES = ("#DDAA33", "#BB5566", "#004488", "#000000")
_WHY_BEHIND = {
    ("pareto", "var"): (
        "On this heavy tail, a rare run has many times the usual error, and states one as large. "
        "That run makes nearly all of the RMSE."
    ),
    ("pareto", "es"): "Both methods flag its ES, whose error is set by a few huge losses.",
    ("worst of 5", "es"): (
        "The worst of several mixed factors is fitted poorly at any budget, so the error falls "
        "slowly. It is fitted well if `scenario` returns the mixes."
    ),
    ("rare jumps", "var"): (
        "This budget meets only about ten jumps, each of which adds much noise. The value of "
        "`tail` comes from its pilot, and all but ignores them."
    ),
}
_PAIRED = (
    "In a family each run has a model of its own, so there the ratio is the geometric mean of the "
    "two errors' ratio on the same model."
)

Series = Mapping[str, Interval]  # by model


def draw(report: Report) -> None:
    runs = _read(report, "runs")
    _honesty(report, runs)
    _beside_tail(report, runs)
    if report.only:
        return
    _targets(report, _read(report, "targets"))
    engine_report.reports(report, _read(report, "reports"))
    engine_report.sobol(report, _read(report, "sobol"))
    engine_report.rules(report, _read(report, "rules"))


def _read(report: Report, table: str) -> pd.DataFrame:
    """In the order of the models."""
    if table not in report.data:
        return pd.DataFrame(columns=["group", "case", "measure", "method", "budget"])
    runs = errors.with_errors(report.data, table)
    runs = runs.assign(
        group=runs["case"].map(_GROUP_OF), wrong=runs["converged"] & ~runs["covered"]
    )
    return runs.sort_values(
        "case", key=lambda names: names.map(list(_GROUP_OF).index), kind="stable"
    )


def _point(measure: Any, budget: Any) -> str:
    return f"{MEASURES[measure]} at {budget_text(budget)}"


def _honesty(report: Report, runs: pd.DataFrame) -> None:
    rows: list[dict[str, Any]] = []
    for (group, case, method), own in runs.groupby(["group", "case", "method"], sort=False):
        points = own.groupby(["measure", "budget"])["wrong"]
        worst = points.mean().idxmax()
        flags = points.get_group(worst)
        row = {"group": group, "model": case, "method": method, "runs": len(own)}
        row |= {"converged": float(own["converged"].mean())}
        row |= {"coverage": statistics.share(own["covered"])}
        row |= {"converged and wrong": statistics.share(own["wrong"])}
        rows.append(row | {"at its worst": f"{flags.sum()} of {len(flags)}: {_point(*worst)}"})
    caption = "Each model's runs, over all budgets and both measures. Coverage counts every run."
    report.table("honesty", rows, caption)

    shares: dict[str, dict[str, Interval]] = {}
    for row in rows:
        shares.setdefault(row["method"], {})[row["model"]] = row["converged and wrong"]
    names = list(dict.fromkeys(runs["case"]))
    figure, (panel,) = _model_panels(names, 1)
    for index, (method, series) in enumerate(shares.items()):
        _dots(panel, names, series, (index + 0.5) / len(shares), **style.look(method))
    _limit(panel, _MOST_WRONG)
    panel.set(xlabel="share of the runs that are converged and wrong", xlim=(-0.002, None))
    style.legend_below(figure, 4)
    caption = (
        "How often a run says that it has converged, and its 95% interval misses the truth: over "
        "all budgets and both measures, with 95% intervals. A method that always converged and was "
        "never cautious would be at 0.05."
    )
    report.figure("wrong", figure, caption, runs.groupby(["case", "method"]).size())

    for (group, method), own in runs.groupby(["group", "method"], sort=False):
        case = own.groupby("case")["wrong"].mean().idxmax()
        worst = where(own, case=case)
        finding = claims.Finding(
            shares[method][case],
            claims.at_most(_MOST_WRONG),
            claims.simulated(worst),
            remark=f"At its worst: {case}.",
        )
        report.check(f"{method} on {group}: converged and wrong", finding)
        if method == "auto":
            coverage, accepted = statistics.share(own["covered"]), claims.at_least(_LEAST_COVERAGE)
            finding = claims.Finding(coverage, accepted, claims.simulated(own))
            report.check(f"auto on {group}: coverage", finding)


def paired_ratio(runs: pd.DataFrame, others: pd.DataFrame) -> Interval:
    """For normal errors, it estimates the geometric mean of the models' ratios of RMSE."""
    ours, theirs = (one.set_index("run")["error"].abs().clip(_NO_ERROR) for one in (runs, others))
    logs = statistics.mean(np.log((ours / theirs).dropna()))
    return Interval(*np.exp([logs.value, logs.low, logs.high]).tolist())


def _beside_tail(report: Report, runs: pd.DataFrame) -> None:
    rows, ratios = [], {}
    for (case, measure, budget), point in runs.groupby(["case", "measure", "budget"], sort=False):
        auto, tail = where(point, method="auto"), where(point, method="tail")
        if auto.empty or tail.empty:
            continue
        ratio = (paired_ratio if case in FAMILIES else errors.rmse_ratio)(auto, tail)
        ratios[case, measure, budget] = ratio
        row = {"model": case, "measure": MEASURES[measure], "budget": budget_text(budget)}
        row |= errors.summary(auto)
        if case in FAMILIES:  # whose members' errors have no common unit
            row |= {"real RMSE": "", "stated RMSE": ""}
        rows.append(row | {"tail's runs": len(tail), "auto's / tail's": ratio})
    report.table("errors", rows, f"`auto` at each point, and its RMSE over `tail`'s. {_PAIRED}")

    names = list(dict.fromkeys(case for case, *_ in ratios))
    figure, axes = _model_panels(names, 2)
    budgets = sorted({budget for *_, budget in ratios})
    for panel, measure in zip(axes, ("var", "es"), strict=True):
        for index, budget in enumerate(budgets):
            series = {key[0]: one for key, one in ratios.items() if key[1:] == (measure, budget)}
            series = {name: _on_the_axis(one) for name, one in series.items()}
            look = {"color": _SHADES[index % 4], "marker": "os^D"[index % 4]}
            label = f"budget {budget_text(budget)}"
            _dots(panel, names, series, (index + 0.5) / len(budgets), label=label, **look)
        _limit(panel, _MOST_BEHIND)
        panel.set(xscale="log", xlabel=f"real RMSE of the {MEASURES[measure]}: auto's over tail's")
    style.legend_below(figure, 5)
    caption = (
        "To the left of 1, `auto` is the sharper, with 95% intervals. A ratio below "
        f"{_LEAST_SHOWN:g} is drawn at that. Where a budget does not pay for the pilot of `tail`, "
        f"it gives the middle of a wide bracket. {_PAIRED}"
    )
    report.figure("beside-tail", figure, caption, [row["runs"] for row in rows])

    for group in GROUPS:
        if own := {key: one for key, one in ratios.items() if _GROUP_OF[key[0]] == group}:
            case, measure, budget = worst = max(own, key=lambda key: own[key].low)
            point = where(runs, case=case, measure=measure, budget=budget)
            remark = f"The clearest lag of {len(own)} points: {case}, {_point(measure, budget)}."
            accepted = claims.at_most(_MOST_BEHIND)
            basis, cause = claims.simulated(point), _WHY_BEHIND.get((case, measure), "")
            finding = claims.Finding(own[worst], accepted, basis, cause, remark=remark)
            report.check(f"auto on {group}: real RMSE over that of tail", finding)


def _on_the_axis(ratio: Interval) -> Interval:
    return Interval(*(max(end, _LEAST_SHOWN) for end in astuple(ratio)))


def _targets(report: Report, runs: pd.DataFrame) -> None:
    def miss(own: pd.DataFrame) -> Interval:
        return statistics.rmse(own["error"] / own["target"])

    rows = [
        {"model": case, "measure": MEASURES[measure], "method": method, "runs": len(own)}
        | {"real RMSE / target": miss(own), "coverage": statistics.share(own["covered"])}
        | {"converged": float(own["converged"].mean()), "mean cost": float(own["cost"].mean())}
        for (case, measure, method), own in runs.groupby(["case", "measure", "method"], sort=False)
    ]
    caption = (
        f"The awkward models at a target RMSE of {report.settings['targets']['accuracy']:.3g} "
        "times ES − VaR, or times the probability for an exceedance."
    )
    report.table("targets", rows, caption)
    for method, own in runs.groupby("method", sort=False):
        for text, measured, accepted in (
            ("real RMSE / target", miss(own), claims.at_most(_MOST_OVER_TARGET)),
            ("coverage", statistics.share(own["covered"]), claims.at_least(_LEAST_COVERAGE)),
        ):
            finding = claims.Finding(measured, accepted, claims.simulated(own))
            report.check(f"{method} on awkward, with a target: {text}", finding)


def _model_panels(names: list[str], columns: int) -> tuple[Figure, Any]:
    """A row for each model that ran, under the name of its group."""
    figure, axes = style.panels(1, columns, 1.6 + 0.27 * len(names), 4.5 + 3 / columns)
    for panel in axes:
        panel.set_yticks(np.arange(len(names)) + 0.5, names)
        panel.set_ylim(max(len(names), 1), 0)
        panel.tick_params(axis="y", length=0, labelleft=panel is axes[0])
        panel.grid(False, axis="y")
        for row in range(0, len(names), 2):
            panel.axhspan(row, row + 1, color="#F4F4F4", linewidth=0, zorder=0)
    groups = [_GROUP_OF[name] for name in names]
    for group in dict.fromkeys(groups):
        first = groups.index(group)
        for panel in axes:
            panel.axhline(first, color=style.GREY, linewidth=0.6)
        place = {"transform": axes[-1].get_yaxis_transform(), "va": "center", "rotation": -90}
        axes[-1].text(1.01, first + groups.count(group) / 2, group, color=style.GREY, **place)
    return figure, axes


def _dots(panel: Any, names: list[str], series: Series, offset: float, **look: Any) -> None:
    """Each in its model's row, `offset` of the way down."""
    heights = [names.index(name) + 0.1 + 0.8 * offset for name in series]
    values, lows, highs = np.reshape([(x.value, x.low, x.high) for x in series.values()], (-1, 3)).T
    panel.hlines(heights, lows, highs, color=look["color"], linewidth=0.7)
    panel.plot(values, heights, linestyle="", markersize=3.2, **look)


def _limit(panel: Any, most: float) -> None:
    panel.axvline(most, color="black", linewidth=0.9, linestyle=":", label=f"our limit, {most:g}")
