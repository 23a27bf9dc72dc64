"""The study's figures, tables and claims: the paper's first, and then our own."""

import itertools

import numpy as np

import mlsa
from mlsa.studies.mlsa import contest_report, gain_claims, rate_report
from mlsa.studies.mlsa.bias_report import draw_bias
from mlsa.studies.mlsa.results import LOOKS, MEASURES, UNITS, curve, steps_name, stored_curve
from mlsa.studies.reporting import claims, statistics, style
from mlsa.studies.reporting.claims import Finding
from mlsa.studies.reporting.report import Report

# The paper's VaR and ES, and their last digit.
_PRINTED = {"option": (2.012, 2.901, 1e-3), "swap": (219.64, 333.91, 1e-2)}
_STARTS = {"published": (style.GREY, "o"), "wrong": (style.RED, "X"), "pilot": (style.BLUE, "D")}


def draw(report: Report) -> None:
    if not report.only:
        _exact_values(report)
    if report.wants("figure-1"):
        draw_bias(report)
    contest_report.draw_papers_figures(report)
    for number, case in enumerate(UNITS, 1):
        _parameters(report, case, number)
    contest_report.draw_samples(report)
    if report.wants("rates"):
        rate_report.draw_rates(report)
    if report.wants("starts"):
        _starts(report)
    if not report.only:
        gain_claims.judge(report)


def _exact_values(report: Report) -> None:
    for case, (*values, digit) in _PRINTED.items():
        for (measure, name), value in zip(MEASURES.items(), values, strict=True):
            exact = claims.exactly(report.exact(case)[measure], claims.printed(value, digit))
            section = gain_claims.SECTIONS[case]
            report.observation(section, f"{case}: the {name} is {value}", exact)


def _starts(report: Report) -> None:
    figure, axes = style.panels(2, 2)
    counts = []
    for panel, (case, scheme) in zip(axes, itertools.product(UNITS, ("nsa", "mlsa")), strict=True):
        panel.set_title(f"{case}, {LOOKS[scheme]['label']}")
        labels = {"case": case, "scheme": scheme}
        found = {s: stored_curve(report, "starts", "var", start=s, **labels) for s in _STARTS}
        curves = {start: one for start, one in found.items() if one}
        if not curves:
            style.not_stored(panel)
            continue
        for start, one in curves.items():
            first, (colour, marker) = one.plans["first_iterate"].iloc[0], _STARTS[start]
            label = "start and steps from a pilot" if start == "pilot" else f"start at {first:g}"
            style.effort_curve(panel, one.points, "cost", color=colour, marker=marker, label=label)
            counts += list(one.points["runs"])
        panel.set(xlabel=f"RMSE of the VaR{UNITS[case]}", ylabel="Inner samples")
        low, high = panel.get_ylim()
        panel.set_ylim(low, high * (high / low) ** 0.35)  # room for the legend
        panel.legend(loc="upper center")
        own, wrong = (curves[start].points.iloc[-1] for start in ("published", "wrong"))
        if scheme == "mlsa":
            errors = [statistics.Interval(*one[["rmse", "low", "high"]]) for one in (wrong, own)]
            basis = claims.simulated(curves["published"].runs, curves["wrong"].runs)
            cause = (
                "The steps are too small to leave it, so the usual error is that of a good guess."
            )
            text = (
                f"{case}, VaR, multilevel SA, {steps_name(report, case, 'published')}: it forgets "
                "a wrong start: the RMSE from there over that from its own start"
            )
            report.check(text, Finding(errors[0] / errors[1], claims.about(1), basis, cause))
    caption = (
        "Our own figure; the paper claims nothing about a wrong start. Grey is the start of "
        "Figures 2 and 3, and red is a start far from the VaR, on the same steps. The pilot knows "
        "nothing of the answer, and its cost is counted."
    )
    report.figure("starts", figure, caption, counts)


def _parameters(report: Report, case: str, number: int) -> None:
    rows, settings = [], report.settings["cases"][case]
    for focus, name in MEASURES.items():
        multilevel = curve(report, case, focus, "mlsa", "published")
        options = {"moments": settings["moments"], "constant": settings[focus]["constant"]}
        for given in settings[focus]["grid"]:
            eps = given["accuracy"]
            plan = mlsa.sa_plan(eps, given["k"], focus, assumption="moments", **options)
            row = {
                "focus": name,
                "ε": f"1/{1 / eps:g}",
                "h": f"1/{plan.k}",
                "L": len(plan.steps) - 1,
                "γ": f"{given['gain']:g}/({given['offset']:g} + n)",
                "steps": " ".join(map(str, plan.steps)),
            }
            for point in multilevel.points.itertuples() if multilevel else ():
                if np.isclose(point.accuracy, eps):
                    error = statistics.Interval(point.rmse, point.low, point.high)
                    row |= {"runs": int(point.runs), "RMSE": error}
            rows.append(row)
    whose = "chosen" if report.departs(f"cases.{case}.var", f"cases.{case}.es") else "paper's"
    caption = f"Multilevel SA on `{case}`: the {whose} h and γ, and our L, steps and RMSE."
    report.table(f"table-{number}", rows, caption)
