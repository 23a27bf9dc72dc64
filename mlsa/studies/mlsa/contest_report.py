"""The three schemes against each other: Figures 2 and 3, and the same in samples."""

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mlsa.studies.mlsa.results import LOOKS, MEASURES, TITLES, UNITS, Curve, contest, pull, span
from mlsa.studies.reporting import claims, statistics, style
from mlsa.studies.reporting.claims import Finding
from mlsa.studies.reporting.laws import log_slope
from mlsa.studies.reporting.report import Report

_ONLY = 'The paper says "{}"; only the direction is tested.'
_START = "It rests on a start near the answer (figure `starts`)."
_ORDERS = claims.at_least(claims.order_of(100)[0])  # "orders of magnitude"
SECTIONS = {"option": "§5.3", "swap": "§6.3"}
_EFFORTS = {"seconds": "Average execution time (s)", "cost": "Inner samples"}
_SWAP_ERROR, _SWAP_GAINS = 10, {"var": 1000, "es": 10}  # §6.3, from its times at that RMSE


def draw_papers_figures(report: Report) -> None:
    for number, case in enumerate(UNITS, 2):
        if not report.wants(f"figure-{number}"):
            continue
        figure, axes = style.panels(1, 2, height=3.8, width=4.4)
        counts = []
        for panel, measure in zip(axes, MEASURES, strict=True):
            counts += _panel(panel, contest(report, case, measure, "published"), case, "seconds")
            panel.set_title(TITLES[measure])
        style.legend_below(figure, 3)
        caption = (
            f"`{case}` at the published steps and start: time against the real RMSE, with 95% "
            "bands. Each point has its prescribed accuracy ε. The seconds are those of our code."
        )
        report.figure(f"figure-{number}", figure, caption, counts)


def draw_samples(report: Report) -> None:
    captions = {
        "published": "Figures 2 and 3 in inner samples, which do not depend on the code. A step of "
        "SA counts as one. The claims on speed are judged here.",
        "revised": "The same with the steps from the authors' code of July 2024. Those of SA and "
        "nested SA changed only for the VaR of `option`.",
    }
    for name, (setting, caption) in zip(("samples", "revised"), captions.items(), strict=True):
        if not report.wants(name):
            continue
        figure, axes = style.panels(2, 2, height=3.4, width=4.4)
        counts = []
        for panel, (case, measure) in zip(axes, itertools.product(UNITS, MEASURES), strict=True):
            panel.set_title(f"{case}, {MEASURES[measure]}, {setting} steps")
            if curves := contest(report, case, measure, setting):
                counts += _panel(panel, curves, case, "cost")
                _speed_ups(report, case, measure, setting, curves)
            else:
                style.not_stored(panel)
        style.legend_below(figure, 3)
        report.figure(name, figure, caption, counts)


def _panel(panel: Any, curves: dict[str, Curve], case: str, effort: str) -> list[int]:
    for scheme, one in curves.items():
        points, look = one.points, LOOKS[scheme]
        style.effort_curve(panel, points, effort, **look)
        names, side = [f"1/{1 / eps:g}" for eps in points["accuracy"]], 1 if scheme == "nsa" else -1
        style.name_points(panel, points["rmse"], points[effort], names, look["color"], side)
    panel.margins(x=0.14)
    panel.set(xlabel=f"RMSE{UNITS[case]}", ylabel=_EFFORTS[effort])
    return [runs for one in curves.values() for runs in one.points["runs"]]


def _speed_ups(
    report: Report, case: str, measure: str, setting: str, curves: dict[str, Curve]
) -> None:
    exact, nested, multilevel = (curves[scheme].points for scheme in LOOKS)
    subject, source = f"{case}, {MEASURES[measure]}, {setting} steps:", SECTIONS[case]
    basis = claims.simulated(curves["nsa"].runs, curves["mlsa"].runs)
    text, finding = _gain(case, measure, setting, nested, multilevel, basis)
    cause, start = (
        _cause(report, case, curves),
        _START * ((measure, setting) == ("var", "published")),
    )
    finding = replace(finding, cause=cause, remark=f"{finding.remark} {start}".strip())
    report.observation(source, f"{subject} multilevel SA beats nested SA{text}", finding)

    if (case, setting) == ("option", "published"):
        highest = statistics.shared_errors(nested, multilevel)[1]
        least = statistics.speed_up(nested, multilevel, "cost", highest)
        finding = Finding(least, _ORDERS, basis, _cause(report, case, curves, point=0))
        text = f'{subject} it does so "for any" RMSE: the ratio at the highest RMSE of both'
        report.observation(source, text, finding)

    text = f"{subject} that gap widens: the gain at the lowest RMSE of both, over the highest"
    growth, remark = statistics.widening(nested, multilevel, "cost"), _ONLY.format("exponentially")
    report.observation("§7", text, Finding(growth, claims.at_least(1), basis, cause, remark=remark))

    gain, timed = (statistics.speed_up(multilevel, exact, effort) for effort in ("cost", "seconds"))
    basis = claims.simulated(curves["sa"].runs, curves["mlsa"].runs)
    remark = _ONLY.format("considerably") if case == "option" else ""
    remark += f" In our code's seconds the ratio is {timed.value:.2g}." * (timed.value < 1)
    text = f"{subject} SA on the exact loss beats multilevel SA: the ratio of samples"
    report.observation(
        source, text, Finding(gain, claims.at_least(1), basis, remark=remark.strip())
    )


def _gain(
    case: str,
    measure: str,
    setting: str,
    nested: pd.DataFrame,
    multilevel: pd.DataFrame,
    basis: claims.Basis,
) -> tuple[str, Finding]:
    """The paper gives the size of the gain only for its own steps."""
    at_lowest = ": the ratio of samples at the lowest RMSE of both"
    if setting != "published":
        gain = statistics.speed_up(nested, multilevel, "cost")
        return at_lowest, Finding(gain, claims.at_least(1), basis)
    if case == "swap":
        gain = statistics.speed_up(nested, multilevel, "cost", _SWAP_ERROR)
        text = f" by some {_SWAP_GAINS[measure]}× at an RMSE of {_SWAP_ERROR}: the ratio of samples"
        return text, Finding(gain, claims.order_of(_SWAP_GAINS[measure]), basis)
    whole, remark = continued(nested, multilevel["accuracy"]), ""
    if len(whole) > len(nested):
        measured = statistics.speed_up(nested, multilevel, "cost")
        at_lowest = ": the ratio of samples at its lowest RMSE, by extrapolation"
        remark = (
            f"Our nested runs stop at ε = 1/{1 / nested['accuracy'].min():g}, where the ratio is "
            f"{measured.value:.3g}. We continue them to 1/{1 / whole['accuracy'].min():g} at their "
            "fitted rates."
        )
    finding = Finding(statistics.speed_up(whole, multilevel, "cost"), _ORDERS, basis, remark=remark)
    return f" by orders of magnitude{at_lowest}", finding


def continued(points: pd.DataFrame, accuracies: pd.Series) -> pd.DataFrame:
    """With the finer of these accuracies added, so that our stop cannot count against a claim."""
    last, rate = points.loc[points["accuracy"].idxmin()], statistics.error_rate(points)
    finer = accuracies[accuracies < last["accuracy"]].to_numpy()
    if not finer.size or not math.isfinite(rate.high - rate.low):
        return points
    steps = finer / last["accuracy"]
    more = {
        "accuracy": finer,
        "rmse": last["rmse"] * steps**rate.value,
        "cost": last["cost"] * steps ** log_slope(points["accuracy"], points["cost"]),
        "noise": np.hypot(last["noise"], np.log(steps) * (rate.high - rate.low) / (2 * 1.96)),
    }
    return pd.concat([points, pd.DataFrame(more)], ignore_index=True)


def _cause(report: Report, case: str, curves: dict[str, Curve], point: int = -1) -> str:
    """The two things that a gain is made of at one accuracy, and the pulls behind the second."""
    both = curves["nsa"].points.merge(curves["mlsa"].points, on="accuracy", suffixes=("", "_ml"))
    if both.empty:
        return ""
    last = both.iloc[point]
    pulls = [span(pull(report, case, curves[s].plans["gain"])) for s in ("nsa", "mlsa")]
    return (
        f"At ε = 1/{1 / last['accuracy']:g} nested SA's plan takes "
        f"{last['cost'] / last['cost_ml']:.2g} times the samples of the multilevel one, for "
        f"{last['rmse'] / last['rmse_ml']:.2g} times its RMSE; their γ₁ f/(1 − α) are {pulls[0]} "
        f"and {pulls[1]}."
    )
