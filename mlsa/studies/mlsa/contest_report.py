"""The three schemes against each other: Figures 2 and 3, and the same in samples."""

import itertools
from typing import Any

from mlsa.studies.mlsa.results import LOOKS, MEASURES, TITLES, UNITS, Curve, contest, steps_name
from mlsa.studies.reporting import labels, style
from mlsa.studies.reporting.report import Report

_EFFORTS = {"seconds": "Average execution time (s)", "cost": "Inner samples"}
_LABELS = "A point shows its prescribed accuracy ε, where there is room."
_IN_SAMPLES = {
    "samples": (
        "published",
        "Figures 2 and 3 in inner samples, which do not depend on the code. A step of SA counts as "
        "one. The claims on speed are judged here.",
    ),
    "revised": (
        "revised",
        "The same with the revised steps, which by default are those of the authors' code of July "
        "2024. A scheme without revised steps keeps those of Figures 2 and 3.",
    ),
    "large": (
        "large",
        "The same with large steps of our own, which both schemes share, on every level.",
    ),
}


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
            f"Time against the real RMSE on `{case}`, with 95% bands, at the "
            f"{steps_name(report, case, 'published')}. {_LABELS} The seconds are those of our code."
        )
        report.figure(f"figure-{number}", figure, caption, counts)


def draw_samples(report: Report) -> None:
    for name, (setting, caption) in _IN_SAMPLES.items():
        if not report.wants(name):
            continue
        figure, axes = style.panels(2, 2, height=3.4, width=4.4)
        counts = []
        for panel, (case, measure) in zip(axes, itertools.product(UNITS, MEASURES), strict=True):
            panel.set_title(f"{case}, {MEASURES[measure]}, {steps_name(report, case, setting)}")
            if curves := contest(report, case, measure, setting):
                counts += _panel(panel, curves, case, "cost")
            else:
                style.not_stored(panel)
        style.legend_below(figure, 3)
        report.figure(name, figure, f"{caption} {_LABELS}", counts)


def _panel(panel: Any, curves: dict[str, Curve], case: str, effort: str) -> list[int]:
    for scheme, one in curves.items():
        points, look = one.points, LOOKS[scheme]
        style.effort_curve(panel, points, effort, **look)
        names = [f"1/{1 / eps:g}" for eps in points["accuracy"]]
        labels.name_points(panel, points["rmse"], points[effort], names, look["color"])
    panel.margins(x=0.14, y=0.08)
    panel.set(xlabel=f"RMSE{UNITS[case]}", ylabel=_EFFORTS[effort])
    return [runs for one in curves.values() for runs in one.points["runs"]]
