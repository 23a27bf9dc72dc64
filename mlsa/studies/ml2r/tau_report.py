"""The cost of a scenario: Figure 4, Tables 5 and 6, and §6.3."""

import math
from typing import Any

import numpy as np

from mlsa.studies.ml2r import main_claims, published
from mlsa.studies.ml2r.accuracy_report import RULES, errors, gap
from mlsa.studies.ml2r.expected import Expected
from mlsa.studies.quadrature.bounds import Bounded
from mlsa.studies.reporting import claims, statistics, style
from mlsa.studies.reporting.claims import COMPUTED, Finding
from mlsa.studies.reporting.main_claims import Test
from mlsa.studies.reporting.report import Report, where
from mlsa.studies.reporting.statistics import Interval

_THEIR_ERROR = (2 * published.TAU_RUNS) ** -0.5  # of an RMSE, as a share
_NINETY = 1.645  # the paper's band is at 90%


def their_efficiency(tau: int) -> Interval:
    """From Tables 5 and 6, with the noise of the paper's own runs."""
    ratio = published.TAU_RMSE["closed"][tau] / published.TAU_RMSE["optimized"][tau]
    return Interval.lognormal(ratio, math.sqrt(2) * _THEIR_ERROR)


def _rmse(expected: Expected, budget: float, tau: float, rule: str, method: str = "ml2r") -> float:
    return expected.rmse(expected.plan(method, rule, budget=budget, tau=tau), "cdf")


def _efficiency(expected: Expected, budget: float, tau: float) -> float:
    return _rmse(expected, budget, tau, "closed") / _rmse(expected, budget, tau, "optimized")


def draw_tau(report: Report, expected: Bounded[Expected]) -> None:
    taus, budget = sorted(report.settings["tau"]["values"]), report.settings["tau"]["budget"]
    runs = report.data["tau"]
    real = {
        key: statistics.rmse(errors(report, group, "cdf"))
        for key, group in runs.groupby(["rule", "tau"])
    }
    figure, (axes,) = style.panels(1, 1, height=3.8, width=5.6)
    ratios = [real["closed", tau] / real["optimized", tau] for tau in taus]
    values, reach = np.array([(i.value, math.exp(_NINETY * i.relative_error)) for i in ratios]).T
    look = {"color": "tab:blue", "marker": "o", "label": "simulated"}
    style.band(axes, taus, values, values / reach, values * reach, **look)
    computed = [_efficiency(expected.fine, budget, tau) for tau in taus]
    axes.plot(taus, computed, "--", color="black", marker="_", label="computed")
    if budget == published.TAU_BUDGET:
        theirs = {tau: their_efficiency(tau).value for tau in published.TAU_RMSE["closed"]}
        look = {"color": "tab:red", "marker": "X", "label": "the paper's Tables 5 and 6"}
        axes.plot(list(theirs), list(theirs.values()), linestyle="", **look)
    axes.set(xlabel="τ", ylabel="Efficiency", xticks=taus)
    axes.set_ylim(min(1.2, *computed, *values) - 0.05, max(1.9, *computed, *values) + 0.05)
    axes.legend(loc="upper left")
    caption = (
        f"The efficiency of optimised over closed-form ML2R within a budget of {budget:.2g}, with "
        "a 90% band as in the paper. It is a ratio of RMSEs, which is what the paper's figure and "
        "tables show; its text speaks of MSEs."
    )
    report.figure("figure-4", figure, caption, runs.groupby(["rule", "tau"]).size())
    _tables(report, expected.fine, real)
    _claims(report, expected)


def _tables(report: Report, expected: Expected, real: dict[Any, Interval]) -> None:
    budget, gaps = report.settings["tau"]["budget"], []
    for number, rule in ((5, "closed"), (6, "optimized")):
        rows = []
        for plan in where(report.data["tau-plans"], rule=rule).to_dict("records"):
            tau, computed = plan["tau"], _rmse(expected, budget, plan["tau"], rule)
            theirs = published.TAU_RMSE[rule].get(tau) if budget == published.TAU_BUDGET else None
            row = {"τ": tau} | {key: plan[key] for key in ("J", "K", "R", "runs")}
            row |= {"cost": float(plan["planned_cost"]), "c.d.f. RMSE": real[rule, tau]}
            rows.append(row | {"computed": computed, "paper's RMSE": theirs or math.nan})
            gaps.append(gap(real[rule, tau], computed))
        report.table(f"table-{number}", rows, f"ML2R, {RULES[rule]}, on a budget of {budget:.2g}.")
    text = "the computed RMSEs for each τ match the runs: their gaps in standard errors"
    basis = claims.simulated(report.data["tau"])
    report.check(text, claims.agreement(gaps, basis))


def _claims(report: Report, expected: Bounded[Expected]) -> None:
    """They need no runs, so they are judged at the paper's own budget and τ, at any scale."""

    def claim(
        source: str, text: str, accepted: claims.Range, quantity: Any, main: Test | None = None
    ) -> None:
        report.observation(source, text, Finding(expected(quantity), accepted, COMPUTED), main)

    budget, first, last = published.TAU_BUDGET, 0, 100
    claim(
        "§6.3",
        f"the efficiency grows with τ: its value at {last} over that at {first}",
        claims.MORE,
        lambda e: _efficiency(e, budget, last) / _efficiency(e, budget, first),
        main_claims.PARAMETERS.test(f"In RMSE at τ = {last}, over that at τ = {first}"),
    )
    for tau in (first, last):
        theirs = their_efficiency(tau)
        claim(
            "Figure 4",
            f"the efficiency at τ = {tau} is {theirs.value:.2f}, by Tables 5 and 6 and their noise",
            (theirs.low, theirs.high),
            lambda e, tau=tau: _efficiency(e, budget, tau),
        )
    cells = [(tau, rule) for rule, row in published.TAU_RMSE.items() for tau in row]

    def gaps(e: Expected) -> float:
        ratios = [
            _rmse(e, budget, tau, rule) / published.TAU_RMSE[rule][tau] for tau, rule in cells
        ]
        return math.sqrt(np.mean(np.log(ratios) ** 2)) / _THEIR_ERROR

    text = "their ten RMSEs: our gaps from them, in the paper's standard errors"
    claim("Tables 5 and 6", text, claims.within_noise(len(cells)), gaps)
    differing = 0
    for tau, rule in cells:
        ours = expected.fine.plan("ml2r", rule, budget=budget, tau=tau)
        k, levels, scenarios = published.TAU_PLANS[rule][tau]
        differing += (k, levels) != (ours.K, ours.R) or abs(ours.J / scenarios - 1) > 0.005
    text = "their ten plans: how many differ from ours in K or R, or in J by over 0.5%"
    report.observation("Tables 5 and 6", text, claims.exactly(differing, claims.at_most(0)))
    claim(
        "§6.3",
        f"ML2R still beats nested MC at τ = {last}: the ratio of their RMSEs",
        claims.MORE,
        lambda e: (
            _rmse(e, budget, last, "optimized", "nested-mc") / _rmse(e, budget, last, "optimized")
        ),
    )
