"""The study's figures, tables and claims."""

import math
from typing import Any

import numpy as np
import pandas as pd

import mlsa
from mlsa.studies.mlsa.runs import SCHEMES
from mlsa.studies.reporting import claims, statistics, style
from mlsa.studies.reporting.report import Report, where

MEASURES = {"var": "VaR", "es": "ES"}
UNITS = {"option": "", "swap": " (basis points)"}
# The paper's printed values, and their last digits.
PRINTED = {"option": ("§5.3", 2.012, 2.901, 1e-3), "swap": ("§6.3", 219.64, 333.91, 1e-2)}


def draw(report: Report) -> None:
    for case, (section, *values, digit) in PRINTED.items():
        for (measure, name), value in zip(MEASURES.items(), values, strict=True):
            exact = statistics.Interval.exact(report.exact(case)[measure])
            report.claim(
                section, f"{case}: the {name} is {value}", exact, claims.printed(value, digit)
            )
    _bias(report)
    slopes = [
        row for number, case in enumerate(UNITS, 2) for row in _complexity(report, case, number)
    ]
    _starts(report)
    for number, case in enumerate(UNITS, 1):
        _parameters(report, case, number)
    report.table("slopes", slopes, "The fitted power p in effort ∝ RMSE^p, with 95% intervals.")


def _curve(report: Report, table: str, case: str, focus: str, **labels: Any) -> pd.DataFrame:
    runs = where(report.data[table], case=case, focus=focus, **labels)
    return statistics.curve(runs.assign(error=runs[focus] - report.exact(case)[focus]), "accuracy")


def _bias(report: Report) -> None:
    case, runs = (
        mlsa.case("option", **report.settings["cases"]["option"]["parameters"]),
        report.data["bias"],
    )
    figure, (left, right) = style.panels(1, 2, height=3.6)
    fine = np.unique(np.geomspace(runs["k"].min(), 4 * runs["k"].max(), 25).round())
    for (measure, name), colour in zip(MEASURES.items(), (style.BLUE, style.RED), strict=True):
        truth, exact = report.exact("option")[measure], getattr(case, f"exact_{measure}")
        curve = np.array([exact(k=k) for k in fine]) - truth
        left.plot(1 / fine, curve, color=colour, linewidth=1, label=f"{name}, exact")
        right.plot(1 / fine, curve * fine, color=colour, linewidth=1)
        for start, marker, fill in (("published", "s", "white"), ("pilot", "o", colour)):
            groups = where(runs, start=start).groupby("k")[measure]
            k, bias, error = groups.mean().index.to_numpy(), groups.mean() - truth, groups.sem()
            look = {"fmt": marker, "color": colour, "markerfacecolor": fill, "capsize": 2}
            left.errorbar(1 / k, bias, 1.96 * error, label=f"{name}, {start} steps", **look)
            right.errorbar(1 / k, bias * k, 1.96 * error * k, **look)
            power = statistics.rate(-np.log2(k), bias, error)
            report.claim(
                "Figure 1",
                f"{name} bias is linear in h: its power, {start} steps",
                power,
                claims.rate_of(1),
            )
            reached = statistics.mean(groups.get_group(k[0]) - truth) / (exact(k=k[0]) - truth)
            text = f"{start} steps reach the biased {name}: share of the exact bias at h = 1/{k[0]}"
            report.claim("§5.3", text, reached, claims.about(1))
    left.set(xlabel="h = 1/K", ylabel="estimate − exact value", title="Centred")
    right.set(xlabel="h = 1/K", ylabel="(estimate − exact value) / h", title="Rescaled")
    style.legend_below(figure, 3)
    caption = (
        "The bias of nested SA on `option`: means over runs with 95% intervals, and the "
        "exact curves. "
        "The published steps are too small to carry the VaR from its start to its root; "
        "steps from a "
        "pilot are not."
    )
    report.figure("figure-1", figure, caption, runs.groupby(["start", "k"]).size())


def _complexity(report: Report, case: str, number: int) -> list[dict[str, Any]]:
    figure, axes = style.panels(2, 2)
    moments, rows = report.settings["cases"][case]["moments"], []
    counts: list[int] = []
    for column, (focus, name) in enumerate(MEASURES.items()):
        curves = {
            scheme: _curve(report, "complexity", case, focus, scheme=scheme) for scheme in SCHEMES
        }
        theory = {
            "sa": -2,
            "nsa": -3,
            "mlsa": -3 + moments / (2 * (1 + moments)) if focus == "var" else -2,
        }
        for scheme, points in curves.items():
            label, counts = style.METHODS[scheme].label, [*counts, *points["runs"]]
            powers = {
                effort: statistics.complexity(points, effort) for effort in ("seconds", "cost")
            }
            for panel, (effort, power) in zip(axes[column::2], powers.items(), strict=True):
                fitted = f"p = {power.value:.1f}" if power.low > -100 else "no clear slope"
                style.error_curve(
                    panel, points, effort, **style.look(scheme, label=f"{label}, {fitted}")
                )
                panel.set(ylabel=f"RMSE{UNITS[case]}", title=name)
            rows.append(
                {"case": case, "measure": name, "scheme": label, "theory": float(theory[scheme])}
            )
            rows[-1] |= {"samples": powers["cost"], "seconds": powers["seconds"]}
            low, high = claims.rate_of(theory[scheme])
            text = f"{case}, {name}: {label} costs RMSE^{theory[scheme]:.3g}"
            if scheme == "mlsa" and focus == "es":  # over this range the logarithm acts as a power
                low, text = low + 2 / math.log(points["accuracy"].median()), f"{text} ln(RMSE)²"
            report.claim("§4.2" if scheme == "mlsa" else "§3.2", text, powers["cost"], (low, high))
        _speed_ups(report, case, focus, curves)
    for panel in axes:
        low, high = panel.get_ylim()
        panel.set_ylim(low, high * (high / low) ** 0.25)  # room for the legend
        panel.legend(loc="upper right")
    caption = (
        f"`{case}`: the real RMSE against time and against samples, with 95% bands, at the "
        "published "
        "steps and start. p is the fitted power in effort ∝ RMSE^p."
    )
    report.figure(f"figure-{number}", figure, caption, counts)
    return rows


def _speed_ups(report: Report, case: str, focus: str, curves: dict[str, pd.DataFrame]) -> None:
    source, start = PRINTED[case][0], f"{case}, {MEASURES[focus]}:"
    if case == "option":
        gain = statistics.speed_up(curves["nsa"], curves["mlsa"], "seconds")
        report.claim(
            source,
            f"{start} multilevel SA is orders of magnitude faster than nested SA",
            gain,
            claims.at_least(100),
        )
    else:
        factor = 1000 if focus == "var" else 10
        gain = statistics.speed_up(curves["nsa"], curves["mlsa"], "seconds", 10)
        text = (
            f"{start} at an RMSE of 10, multilevel SA is of the order of {factor}× faster than "
            "nested SA"
        )
        report.claim(source, text, gain, (factor / 10**0.5, factor * 10**0.5))
    gain = statistics.speed_up(curves["mlsa"], curves["sa"], "seconds")
    report.claim(
        source,
        f"{start} SA on the exact loss is faster than multilevel SA",
        gain,
        claims.at_least(1),
    )


def _starts(report: Report) -> None:
    figure, axes = style.panels(1, 2, height=3.6)
    settings, counts = report.settings, []
    labels = {
        "published": (f"published start, {settings['cases']['option']['start']:g}", "-"),
        "wrong": (f"wrong start, {settings['starts']['wrong_start']:g}", ":"),
        "pilot": ("start and steps from a pilot", "--"),
    }
    for panel, scheme in zip(axes, SCHEMES[1:], strict=True):
        for start, (label, dashes) in labels.items():
            points = _curve(report, "starts", "option", "var", scheme=scheme, start=start)
            style.error_curve(
                panel, points, "cost", **style.look(scheme, label=label, linestyle=dashes)
            )
            counts += list(points["runs"])
            if start != "published" and scheme == "mlsa":
                text = f"option, VaR: multilevel SA costs RMSE^-2.54 also with a {start} start"
                report.claim("§4.2", text, statistics.complexity(points), claims.rate_of(-2.54))
        panel.set(ylabel="RMSE of the VaR", title=style.METHODS[scheme].label, ylim=(2e-3, 8))
        panel.legend(loc="upper right", handlelength=3.5)
    caption = (
        "Our own figure, on `option`. The published runs start at the answer, with steps too "
        "small to "
        "leave it; from a wrong start the same steps never arrive. The pilot knows nothing of the "
        "answer, and its cost is counted."
    )
    report.figure("starts", figure, caption, counts)


def _parameters(report: Report, case: str, number: int) -> None:
    rows = []
    for focus, name in MEASURES.items():
        settings = report.settings["cases"][case]
        points = _curve(report, "complexity", case, focus, scheme="mlsa")
        for row in settings[focus]["grid"]:
            plan = mlsa.sa_plan(
                row["accuracy"],
                row["k"],
                focus,
                assumption="moments",
                moments=settings["moments"],
                constant=settings[focus]["constant"],
            )
            rows.append(
                {
                    "focus": name,
                    "ε": f"1/{1 / row['accuracy']:g}",
                    "h": f"1/{plan.k}",
                    "L": len(plan.steps) - 1,
                }
            )
            rows[-1] |= {
                "γ": f"{row['gain']:g}/({row['offset']:g} + n)",
                "steps": " ".join(map(str, plan.steps)),
            }
            for point in points[np.isclose(points["accuracy"], row["accuracy"])].itertuples():
                rows[-1] |= {
                    "runs": int(point.runs),
                    "RMSE": statistics.Interval(point.rmse, point.low, point.high),
                }
    report.table(
        f"table-{number}",
        rows,
        f"Multilevel SA on `{case}`: the paper's h and γ, and our L, steps and RMSE.",
    )
