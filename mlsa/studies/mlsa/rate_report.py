"""The complexity theorems: each plan's cost, and whether its error falls as ε."""

import itertools
from typing import Any

import mlsa
from mlsa.studies.mlsa import main_claims
from mlsa.studies.mlsa.results import (
    LOOKS,
    MEASURES,
    SETTINGS,
    UNITS,
    Curve,
    contraction,
    curve,
    span,
    steps_name,
    stored_curve,
)
from mlsa.studies.reporting import claims, laws, statistics, style
from mlsa.studies.reporting.claims import Finding
from mlsa.studies.reporting.laws import FINE_ACCURACIES, CostLaw, log_slope
from mlsa.studies.reporting.report import Report

# Lemma 3.2 has λ_q at most 3q/8 times f / (1 - alpha), and the theorems need λ_q γ₁ above q.
LEAST_CONTRACTION = 8 / 3
_SOURCES = {"nsa": "Theorem 3.1, §3.2", "mlsa": "Theorem 4.1, §4.2"}
_SLOPE = r"slope of $\varepsilon$"
_DASHES = {"published": ":", "revised": "--", "large": "-"}


def cost_law(scheme: str, measure: str, moments: float) -> CostLaw:
    if scheme == "nsa":
        return laws.NESTED
    return CostLaw(-3 + moments / (2 * (1 + moments))) if measure == "var" else laws.NEAR_OPTIMAL


def draw_rates(report: Report) -> None:
    figure, axes = style.panels(2, 2)
    rows, counts = [], []
    for panel, (case, measure) in zip(axes, itertools.product(UNITS, MEASURES), strict=True):
        _plan_cost(report, case, measure)
        for setting, scheme in itertools.product(SETTINGS, LOOKS):
            if (one := curve(report, case, measure, scheme, setting)) is None:
                continue
            rows.append(_slopes(report, case, measure, scheme, setting, one))
            if scheme != "sa":  # the paper gives no rate for it
                _error_rate(report, case, measure, scheme, setting, one)
                _draw(panel, one, scheme, setting, steps_name(report, case, setting))
                counts += list(one.points["runs"])
        low, high = panel.get_xlim()
        style.guide(panel, [high, low], [high, low], panel.get_ylim()[0], _SLOPE, "-.")
        panel.set(xlabel="prescribed accuracy ε", ylabel=f"RMSE{UNITS[case]}")
        panel.set_title(f"{case}, {MEASURES[measure]}")
    style.legend_below(figure, 4)
    caption = (
        "Our own view of the theorems: a plan fixes its cost, so what can fail is that the error "
        "falls as ε. The theorems cover steps γ₁/n only if γ₁ f/(1 − α) is above 8/3, where f is "
        "the loss's density at the VaR. The table `slopes` has that value for each curve."
    )
    report.figure("rates", figure, caption, counts)
    caption = (
        "Fitted powers, with 95% intervals. The theorems need γ₁ f/(1 − α) above 8/3. On a short "
        "grid of accuracies, a multilevel plan's own cost has not yet reached its rate."
    )
    report.table("slopes", rows, caption)
    _slow_start(report)
    for measure in MEASURES:
        _case_studies(report, measure)


def _draw(panel: Any, one: Curve, scheme: str, setting: str, steps: str) -> None:
    look = LOOKS[scheme] | {"linestyle": _DASHES[setting]}
    look |= {"label": f"{look['label']}, {steps}"}
    look |= {} if setting == "large" else {"markerfacecolor": "white", "markersize": 3.5}
    style.band(panel, *(one.points[c] for c in ("accuracy", "rmse", "low", "high")), **look)
    panel.set(xscale="log", yscale="log")


def _plan_cost(report: Report, case: str, measure: str) -> None:
    settings = report.settings["cases"][case]
    moments, k = settings["moments"], settings[measure]["grid"][-1]["k"]
    costs = []
    for eps in FINE_ACCURACIES:
        plan = mlsa.sa_plan(eps, k, measure, assumption="moments", moments=moments)
        costs.append(plan.cost)
    law = cost_law("mlsa", measure, moments)
    rivals = (laws.NESTED, laws.NEAR_OPTIMAL if measure == "var" else laws.FIXED_LEVELS)
    text = f"{case}, {MEASURES[measure]}: the multilevel plan costs {law}: its power near ε = 2^-35"
    accepted = law.accepted(FINE_ACCURACIES, *rivals)
    power = claims.exactly(log_slope(FINE_ACCURACIES, costs), accepted)
    main = main_claims.RATES.test(f"The cost of multilevel SA's plan for the {MEASURES[measure]}")
    report.theorem("§4.2", text, power, main if case == "swap" else None)


def _error_rate(
    report: Report, case: str, measure: str, scheme: str, setting: str, one: Curve
) -> None:
    contractions = contraction(report, case, one.plans["gain"])
    outside = ""
    if contractions.min() <= LEAST_CONTRACTION:
        outside = f"γ₁ f/(1 − α) is {span(contractions)}, and the theorem needs over 8/3."
    elif case == "option":
        outside = "γ₁ f/(1 − α) is above 8/3, but the loss's density is unbounded."
    law = cost_law(scheme, measure, report.settings["cases"][case]["moments"])
    accepted, why = law.error_rate()
    measured, basis = statistics.error_rate(one.points), claims.simulated(one.runs)
    finding = Finding(measured, accepted, basis, outside=outside, remark="" if outside else why)
    subject = f"{case}, {MEASURES[measure]}, {LOOKS[scheme]['label']}"
    steps = steps_name(report, case, setting)
    text = f"{subject}, {steps}: the RMSE falls at least as fast as ε: its power"
    main = main_claims.RATES.test(f"The RMSE of {LOOKS[scheme]['label']}'s {MEASURES[measure]}")
    report.theorem(
        _SOURCES[scheme], text, finding, main if (case, setting) == ("swap", "large") else None
    )


def _case_studies(report: Report, measure: str) -> None:
    """The theorems do not cover the published steps, but the paper rests on runs at those."""
    found = (curve(report, case, measure, x, "published") for case in UNITS for x in _SOURCES)
    if not (curves := [one for one in found if one]):
        return
    slowest = min((statistics.error_rate(one.points) for one in curves), key=lambda x: x.value)
    text = (
        f"the case studies verify the theory for the {MEASURES[measure]}: the least power of ε in "
        "the RMSE, over both cases and both schemes"
    )
    cause = "The steps are far smaller than the theorems need. The gains have rows of their own."
    basis = claims.simulated(*(one.runs for one in curves))
    accepted, why = laws.NESTED.error_rate()
    finding = Finding(slowest, accepted, basis, cause, remark=why)
    report.observation("§1", text, finding)


def _slopes(
    report: Report, case: str, measure: str, scheme: str, setting: str, one: Curve
) -> dict[str, Any]:
    return {
        "case": case,
        "measure": MEASURES[measure],
        "scheme": LOOKS[scheme]["label"],
        "steps": setting,
        "γ₁ f/(1 − α)": span(contraction(report, case, one.plans["gain"])),
        "RMSE against ε": statistics.error_rate(one.points),
        "samples against ε": log_slope(one.points["accuracy"], one.points["cost"]),
        "samples against RMSE": statistics.complexity(one.points),
        "seconds against RMSE": statistics.complexity(one.points, "seconds"),
    }


def _slow_start(report: Report) -> None:
    """If γ₁ f/(1 − α) is below 1/2, what is left of the start outweighs the noise."""
    one = stored_curve(report, "complexity", "var", case="swap", focus="var", scheme="nsa")
    if one and (power := 2 * contraction(report, "swap", one.plans["gain"].max())) < 1:
        text = (
            f"swap, VaR, nested SA, {steps_name(report, 'swap', 'published')}: the RMSE falls as ε "
            f"to the power 2 γ₁ f/(1 − α) = {power:.2f}, as such small steps predict"
        )
        measured, basis = statistics.error_rate(one.points), claims.simulated(one.runs)
        report.check(text, Finding(measured, claims.rate_of(power, 1), basis))
