"""The league's figures and tables, and the checks of our own claims."""

import math
from dataclasses import astuple
from typing import Any

import numpy as np
import pandas as pd

from mlsa.studies.league.runs import INGREDIENTS
from mlsa.studies.reporting import claims, statistics, style
from mlsa.studies.reporting.errors import MEASURES, case_panels, real_rmse, references, with_errors
from mlsa.studies.reporting.report import Report, where
from mlsa.studies.reporting.statistics import Interval

RIVALS = ("ml2r", "mlmc", "adaptive-mlmc")  # the papers' best schemes
_NO_CREDIT = ("auto", "proxy", "tail", "lsmc")
_EFFORTS = {"cost": "the mean samples", "seconds": "the median seconds"}
_ALL = 1e6  # a gain that leaves no noise to speak of
_FEWEST_RUNS = 10  # for a point on a curve, if any has as many
_DEAR, _MOST_DEAR = 5, 0.01  # times a point's median cost; and the share of runs that may pass it
_WHY_DEAR = "A run grows by a forecast from its own error bar, which now and then is far too wide."
_AT_TARGET = (
    "Costs are rescaled to just meet it: the mean cost × (real RMSE / target)², with a 95% "
    "interval. `auto`, `proxy`, `tail` and `lsmc` get no credit for beating it."
)


def draw(report: Report) -> None:
    curves = {
        f"{measure}-{name}": (measure, effort)
        for measure in ("var", "es")
        for effort, name in (("cost", "samples"), ("seconds", "seconds"))
    }
    for name, (measure, effort) in curves.items():
        if report.wants(name):
            runs = where(_with_errors(report, "runs"), measure=measure)
            _curves(report, runs, list(report.data["exact"]["case"]), effort, name)
    if report.wants("ingredients"):
        _ingredients(report)
    if report.only:
        return
    runs = _with_errors(report, "runs")
    references(report)
    _costs(report, runs)
    _honesty(report, runs)
    _dear_runs(report, where(runs, method="auto"))
    _finals(report, runs)
    _candidates(report)


def _with_errors(report: Report, table: str) -> pd.DataFrame:
    runs = with_errors(report.data, table)
    plans = report.data[f"{table}-plans"]
    labels = list(runs.columns[: runs.columns.get_loc("run")])
    runs = runs.merge(plans[[*labels, "target"]], on=labels)
    return runs.assign(miss=runs["error"] / runs["target"])


def _curves(report: Report, runs: pd.DataFrame, cases: list[str], effort: str, name: str) -> None:
    figure, axes = case_panels(cases)
    counts: list[int] = []
    typical = runs.groupby(["case", "method", "accuracy"])["seconds"].transform("median")
    runs = runs.assign(seconds=typical)
    for panel, case in zip(axes, cases, strict=True):
        for method in report.settings["methods"]:
            points = statistics.curve(where(runs, case=case, method=method), "accuracy")
            if points.empty:  # a method that cannot run on this model
                continue
            points = points[points["runs"] >= min(_FEWEST_RUNS, points["runs"].max())]
            points = points.sort_values("accuracy", kind="stable")
            style.error_curve(panel, points, effort, **style.look(method, linewidth=1))
            counts += list(points["runs"])
        panel.set(ylabel="real RMSE")
    style.legend_below(figure, 7)
    caption = (
        f"The real RMSE of the {MEASURES[name.partition('-')[0]]} against "
        f"{_EFFORTS[effort]}, with 95% bands: one thread, a cold start, pilots counted. "
        "Each point is one target. SA and averaged SA draw the loss exactly, which a real model "
        "cannot. `auto`, `lsmc` and `tail` have a least cost, so they land far below a coarse "
        "target."
    )
    report.figure(name, figure, caption, counts)


def _ingredients(report: Report) -> None:
    figure, (axes,) = style.panels(1, 1, width=9, height=3.8)
    if "ingredients" not in report.data:  # `tail` does not run on a table
        style.not_stored(axes)
        report.figure("ingredients", figure, "What each ingredient of `tail` gains.")
        return
    runs = report.data["ingredients"]
    cases = list(dict.fromkeys(runs["case"]))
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
            yerr=1.96 * groups.agg(statistics.mean_error)[cases],
            color=shade,
            label=label,
            error_kw={"linewidth": 0.7},
        )
    axes.set_xticks(range(len(cases)), cases, parse_math=False)
    axes.set(yscale="log", ylabel="inner samples, pilots included")
    axes.grid(False, axis="x")
    style.legend_below(figure, 5)
    caption = (
        "What each ingredient of `tail` gains: the mean cost, with its 95% interval, of "
        f"the VaR to 1/{1 / report.settings['ingredients']['accuracy']:.0f} of "
        "ES − VaR, as they are allowed one after another. The pilot may still decline one."
    )
    report.figure("ingredients", figure, caption, runs.groupby(["case", "ingredient"]).size())


def samples_at_target(runs: pd.DataFrame, effort: str = "cost") -> Interval:
    """The mean effort, times the square of the real RMSE over the target.

    `lsmc`, `tail`, `proxy` and `auto` get no credit for beating it: their pilots would not shrink.
    """
    shortfall, spent = statistics.rmse(runs["miss"]) ** 2, runs[effort]
    if runs["method"].iloc[0] in _NO_CREDIT:
        shortfall = Interval(*(max(end, 1) for end in astuple(shortfall)))
    noise = math.hypot(shortfall.relative_error, statistics.mean_error(spent) / spent.mean())
    return Interval.lognormal(spent.mean() * shortfall.value, noise)


def _costs(report: Report, runs: pd.DataFrame) -> None:
    rows = []
    for (case, measure), own in runs[runs["measure"] != "exceedance"].groupby(
        ["case", "measure"], sort=False
    ):
        own = where(
            own, accuracy=min(set.intersection(*own.groupby("method")["accuracy"].apply(set)))
        )
        about = {"case": case, "measure": MEASURES[measure], "RMSE": own["target"].iloc[0]}
        rows += [
            about | {"method": method, "runs": len(group), "samples": samples_at_target(group)}
            for method, group in own.groupby("method", sort=False)
        ]
    report.table(
        "cost", rows, f"Inner samples at the finest target that every method ran. {_AT_TARGET}"
    )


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
        # No lower bound: at a coarse target, the smallest possible run already beats it.
        error = claims.Finding(statistics.rmse(group["miss"]), claims.at_most(1.2), basis)
        report.check(f"{start} real RMSE / target", error)
        coverage = claims.Finding(statistics.share(group["covered"]), claims.at_least(0.9), basis)
        report.check(f"{start} coverage", coverage)
    report.table("auto", rows, "`auto` on each case, at its finest target.")


def _dear_runs(report: Report, runs: pd.DataFrame) -> None:
    for case, own in runs.groupby("case", sort=False):
        ratios = own["cost"] / own.groupby(["measure", "accuracy"])["cost"].transform("median")
        remark = (
            f"The 99th percentile is {ratios.quantile(0.99):.2g} times the median, and the "
            f"dearest of {len(own)} runs {ratios.max():.2g} times."
        )
        share, accepted = statistics.share(ratios > _DEAR), claims.at_most(_MOST_DEAR)
        report.check(
            f"auto on {case}: the share of runs that cost over {_DEAR} times their point's median",
            claims.Finding(share, accepted, claims.simulated(own), _WHY_DEAR, remark=remark),
        )


def _finals(report: Report, runs: pd.DataFrame) -> None:
    rows = []
    for case, settings in report.settings["cases"].items():
        final = runs[(runs["case"] == case) & np.isclose(runs["accuracy"], settings["final"])]
        for measure in ("var", "es"):
            groups = dict(list(where(final, measure=measure).groupby("method", sort=False)))
            rivals = [groups[method] for method in RIVALS if method in groups]
            if rivals:
                best = min(rivals, key=lambda rival: samples_at_target(rival).value)
                rows += [_against(groups[one], best) for one in _NO_CREDIT if one in groups]
    caption = (
        "Each method beside the papers' best scheme, at a target for which that needs about 1e8 "
        f"samples or more. {_AT_TARGET} The first four cases are toys: control variates or Sobol "
        "points, which the papers' schemes do not have, remove nearly all their inner noise. More "
        "samples would not mend a miss of `lsmc` that is bias. The quick scale does not run these."
    )
    report.table("final", rows, caption)


def _against(own: pd.DataFrame, rival: pd.DataFrame) -> dict[str, Any]:
    first = own.iloc[0]
    row = {"case": first["case"], "measure": MEASURES[first["measure"]], "target": first["target"]}
    row |= {"method": first["method"], "runs": len(own), "mean cost": float(own["cost"].mean())}
    row |= {"real RMSE": real_rmse(own), "rival": rival["method"].iloc[0]}
    row |= {"its runs": len(rival), "its mean cost": float(rival["cost"].mean())}
    row |= {"its real RMSE": real_rmse(rival)}
    for effort, name in (("cost", "times fewer samples"), ("seconds", "times less time")):
        row[name] = samples_at_target(rival, effort) / samples_at_target(own, effort)
    return row


def _gain(row: dict[Any, Any], name: str) -> str:
    column = name.lower().replace(" ", "_")
    gain = Interval.lognormal(row[column], row[f"{column}_error"])
    return "all" if gain.value > _ALL else str(gain)


def _candidates(report: Report) -> None:
    names = ("controls", "inner pairs", "inner Sobol", "strata", "outer Sobol")
    rows = []
    for row in report.data.get("candidates", pd.DataFrame()).to_dict("records"):
        rows.append({"case": row["case"]} | {name: _gain(row, name) for name in names})
    repeats = report.settings.get("candidate_repeats")
    caption = (
        "The factor by which each technique that `tail` could use cuts a variance: the first three "
        "for a mean of 32 inner samples at the VaR, the last two for a set of 256 scenarios. "
        + (f"Each is from {repeats} repeats." if repeats else "These results have no such runs.")
    )
    report.table("candidates", rows, caption)
