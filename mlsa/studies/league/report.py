"""The league's figures and tables, and the checks of our own claims."""

import math
from typing import Any

import numpy as np
import pandas as pd

from mlsa.studies.league.runs import INGREDIENTS
from mlsa.studies.reporting import claims, statistics, style
from mlsa.studies.reporting.report import Report, where
from mlsa.studies.reporting.statistics import Interval

MEASURES = {"var": "VaR", "es": "ES", "exceedance": "exceedance"}
RIVALS = ("ml2r", "mlmc", "adaptive-mlmc")  # the papers' best schemes


def draw(report: Report) -> None:
    runs, cases = _with_errors(report, "runs"), list(report.data["exact"]["case"])
    for measure in ("var", "es"):
        for effort, name in (("cost", "samples"), ("seconds", "seconds")):
            _curves(report, where(runs, measure=measure), cases, effort, f"{measure}-{name}")
    _ingredients(report, cases)
    references = [
        {
            "case": row.case,
            "α": row.alpha,
            "VaR": Interval.normal(row.var, row.var_error),
            "ES": Interval.normal(row.es, row.es_error),
        }
        for row in report.data["exact"].itertuples()
    ]
    report.table(
        "references",
        references,
        "The values against which errors are taken. One without an interval is exact.",
    )
    _costs(report, runs)
    _honesty(report, runs)
    _finals(report, runs)


def _with_errors(report: Report, table: str) -> pd.DataFrame:
    labels = [
        c
        for c in ("case", "measure", "method", "accuracy", "ingredient")
        if c in report.data[table]
    ]
    runs = report.data[table].merge(report.data[f"{table}-plans"][[*labels, "target"]], on=labels)
    exact = report.data["exact"].assign(exceedance=lambda rows: 1 - rows["alpha"])
    runs = runs.merge(
        exact.melt("case", list(MEASURES), "measure", "truth"), on=["case", "measure"]
    )
    error = runs["value"] - runs["truth"]
    return runs.assign(
        error=error,
        miss=error / runs["target"],
        covered=runs["truth"].between(runs["low"], runs["high"]),
    )


def _curves(report: Report, runs: pd.DataFrame, cases: list[str], effort: str, name: str) -> None:
    figure, axes = style.panels(max(math.ceil(len(cases) / 3), 1), 3, width=3.6, height=3.4)
    counts: list[int] = []
    for panel, case in zip(axes, cases, strict=False):
        for method in report.settings["methods"]:
            points = statistics.curve(where(runs, case=case, method=method), "accuracy")
            if points.empty:  # sa and asa, on a model with no exact loss
                continue
            enough = points["runs"] >= min(10, points["runs"].max())
            points, few = points[enough].sort_values("accuracy"), points[~enough]
            for point in few.itertuples():  # too few runs for a real RMSE
                target = where(runs, case=case, accuracy=point.accuracy)["target"].iloc[0]
                x, y = (
                    [points[effort].iloc[0], getattr(point, effort)],
                    [points["rmse"].iloc[0], target],
                )
                look = style.look(method, label=None, markerfacecolor="white", markevery=[1])
                panel.plot(x, y, linestyle=":", linewidth=0.8, **look)
            style.error_curve(panel, points, effort, **style.look(method, linewidth=1))
            counts += list(points["runs"])
        panel.set_title(case, parse_math=False)
        panel.set(ylabel="real RMSE")
    for panel in axes[len(cases) :]:
        panel.remove()
    style.legend_below(figure, 6)
    caption = (
        f"The real RMSE of the {MEASURES[name.partition('-')[0]]} against "
        f"{name.partition('-')[2]}, with 95% bands: one thread, "
        "a cold start, pilots counted. SA and averaged SA draw the loss exactly, which a "
        "real model cannot. "
        "The end of a dotted line had too few runs for a real RMSE, and stands at its target."
    )
    report.figure(name, figure, caption, counts)


def _ingredients(report: Report, cases: list[str]) -> None:
    runs = _with_errors(report, "ingredients")
    figure, (axes,) = style.panels(1, 1, width=9, height=3.8)
    labels = (
        "Richardson step alone",
        "+ importance sampling",
        "+ screening",
        "+ strata",
        "+ control variates",
    )
    shades = ("#BBBBBB", "#F6C3B4", "#EB8E74", "#CC3311", "#7A1F0A")
    for index, (ingredient, label, shade) in enumerate(
        zip(INGREDIENTS, labels, shades, strict=True)
    ):
        groups = where(runs, ingredient=ingredient).groupby("case")["cost"]
        places = np.arange(len(cases)) + (index - 2) * 0.17
        axes.bar(
            places,
            groups.mean()[cases],
            0.16,
            yerr=groups.sem()[cases],
            color=shade,
            label=label,
            error_kw={"linewidth": 0.7},
        )
    axes.set_xticks(range(len(cases)), cases, parse_math=False)
    axes.set(yscale="log", ylabel="inner samples, pilots included")
    axes.grid(False, axis="x")
    style.legend_below(figure, 5)
    caption = (
        "What each ingredient of `tail` gains: the mean cost, with its standard error, of "
        f"the VaR to 1/{1 / report.settings['ingredients']['accuracy']:.0f} of "
        "ES − VaR, as they are allowed one after another. The pilot may still decline one."
    )
    report.figure("ingredients", figure, caption, runs.groupby(["case", "ingredient"]).size())


def _costs(report: Report, runs: pd.DataFrame) -> None:
    rows = []
    for (case, measure), own in runs[runs["measure"] != "exceedance"].groupby(
        ["case", "measure"], sort=False
    ):
        # Each method at the finest target that all of them ran, rescaled to just meet it.
        shared = own.groupby("method")["accuracy"].apply(set)
        accuracy = min(set.intersection(*shared))
        row: dict[str, Any] = {
            "case": case,
            "measure": MEASURES[measure],
            "RMSE": where(own, accuracy=accuracy)["target"].iloc[0],
        }
        for method, group in where(own, accuracy=accuracy).groupby("method", sort=False):
            shortfall = max((group["miss"] ** 2).mean(), method in ("tail", "auto"))
            row[method] = f"{group['cost'].mean() * shortfall:.1e}"
        rows.append(row)
    caption = (
        "Inner samples at equal RMSE, at the finest target that every method ran: mean cost "
        "× (real RMSE / target)². "
        "`tail` and `auto` get no credit for beating the target, as their pilot would not shrink."
    )
    report.table("cost", rows, caption)


def _honesty(report: Report, runs: pd.DataFrame) -> None:
    def summary(group: pd.DataFrame) -> dict[str, Any]:
        row = {"runs": len(group), "real RMSE / target": statistics.rmse(group["miss"])}
        return row | {
            "coverage": statistics.share(group["covered"]),
            "converged": float(group["converged"].mean()),
        }

    rows = [
        {"method": method, "case": case, "measure": MEASURES[measure]} | summary(group)
        for method in report.settings["methods"]
        for (case, measure), group in where(runs, method=method).groupby(
            ["case", "measure"], sort=False
        )
    ]
    report.table(
        "honesty",
        rows,
        "Every method's real RMSE over its target, and the coverage of its 95% interval, "
        "over all targets.",
    )
    rows = []
    for (case, measure), group in where(runs, method="auto").groupby(
        ["case", "measure"], sort=False
    ):
        finest = where(group, accuracy=group["accuracy"].min())
        rows.append(
            {"case": case, "measure": MEASURES[measure], "target": finest["target"].iloc[0]}
            | summary(finest)
        )
        rows[-1] |= {
            "cost": float(finest["cost"].mean()),
            "chose": ", ".join(finest["chosen"].value_counts().index),
        }
        start = f"auto on {case}, {MEASURES[measure]}, all targets:"
        basis = claims.simulated(group)
        # No lower bound: where controls remove the noise, the search alone sets the cost.
        error = claims.Finding(statistics.rmse(group["miss"]), claims.at_most(1.2), basis)
        report.check(f"{start} real RMSE / target", error)
        coverage = claims.Finding(statistics.share(group["covered"]), claims.at_least(0.9), basis)
        report.check(f"{start} coverage", coverage)
    report.table("auto", rows, "`auto` on each case, at its finest target.")


def _finals(report: Report, runs: pd.DataFrame) -> None:
    rows = []
    for case, settings in report.settings["cases"].items():
        final = runs[(runs["case"] == case) & np.isclose(runs["accuracy"], settings["final"])]
        for measure in ("var", "es"):
            own = where(final, measure=measure)
            papers, tail = own[own["method"].isin(RIVALS)], where(own, method="tail")
            if papers.empty or tail.empty:
                continue
            means = own.groupby("method")[["cost", "seconds"]].mean()
            rivals, real = means.loc[papers["method"].unique()], statistics.rmse(tail["miss"])
            best = rivals["cost"].idxmin()
            row = {
                "case": case,
                "measure": MEASURES[measure],
                "target": tail["target"].iloc[0],
                "best of the papers": best,
            }
            row |= {
                "its cost": rivals["cost"].min(),
                "tail's cost": means["cost"]["tail"],
                "tail's real RMSE / target": real,
            }
            for effort, name in (("cost", "fewer samples"), ("seconds", "less time")):
                row[name] = (
                    f"{rivals[effort].min() / means[effort]['tail'] / max(real.value, 1) ** 2:.3g}×"
                )
            rows.append(
                row
                | {
                    "auto's cost / the best": means["cost"].get("auto", math.nan)
                    / min(rivals["cost"].min(), means["cost"]["tail"])
                }
            )
    caption = (
        "`tail` against the best of `ml2r`, `mlmc` and `adaptive-mlmc` at the same target, "
        "where those need about 1e8 samples or more. "
        "They are taken to meet the target; `tail` is charged if it misses it. The quick "
        "scale does not run these."
    )
    report.table("final", rows, caption)
