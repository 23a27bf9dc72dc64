"""The cost of whole runs: Figures 4, 5 and 6(d), and the complexities."""

import math
from typing import Any

import numpy as np
import pandas as pd

from mlsa.studies.adaptive_mlmc import main_claims
from mlsa.studies.adaptive_mlmc.expected import FINE_TOLERANCES, Expected
from mlsa.studies.adaptive_mlmc.looks import TARGETS, look, name, rule_legend, simulated_points
from mlsa.studies.adaptive_mlmc.runs import CASE, main_rule, rules
from mlsa.studies.pipeline.series import Row
from mlsa.studies.quadrature.bounds import Bounded
from mlsa.studies.reporting import claims, laws, statistics, style
from mlsa.studies.reporting.claims import COMPUTED, Finding
from mlsa.studies.reporting.laws import CostLaw, log_slope
from mlsa.studies.reporting.report import Report, where
from mlsa.studies.reporting.statistics import Interval

_PAYOFFS = ("exceedance", "excess")
_TOLERANCE = "tolerance ε, relative to the exact value"
_GUIDE_OFFSETS = {laws.FIXED_LEVELS: 2.5}  # above the curves; the other guides lie below them
_MOST_OVERHEAD = 2  # of a run, over the least work: it must find its levels and their variances


def cost_law(target: str, rule: Row) -> CostLaw:
    if target in ("excess", "cvar"):
        return laws.OPTIMAL
    return laws.NEAR_OPTIMAL if rule["rule"] == "adaptive" else laws.FIXED_LEVELS


def accepted_cost(law: CostLaw, tolerances: Any) -> claims.Range:
    """Its rivals are all the other laws in the paper."""
    return law.accepted(tolerances, *(other for other in laws.LAWS if other != law))


def _runs(report: Report, target: str, rule: Row) -> pd.DataFrame:
    return where(report.data["estimates"], target=target, **rule)


def _means(runs: pd.DataFrame, effort: str = "cost") -> pd.DataFrame:
    """By falling tolerance."""
    efforts = runs.groupby("tolerance")[effort]
    return efforts.agg(mean="mean", sem=statistics.mean_error, size="size")[::-1]


def draw_work(report: Report, expected: Expected, target: str, axes: Any) -> list[int]:
    """The work, and the time if there is a second panel. Returns the run counts."""
    counts: list[int] = []
    for panel, effort in zip(axes, ("cost", "seconds"), strict=False):
        guides: dict[CostLaw, tuple[np.ndarray, float]] = {}
        for rule in rules(report.settings) if target in _PAYOFFS else [main_rule(report.settings)]:
            means, drawn = _means(_runs(report, target, rule), effort), look(rule, report.settings)
            x, line = means.index.to_numpy(), {"color": drawn["color"], "linewidth": 1}
            simulated_points(panel, x, means["mean"], means["sem"], drawn)
            if effort == "cost" and target in _PAYOFFS:
                dense = np.geomspace(x[0], x[-1], 8 * len(x))
                panel.plot(dense, expected.work(target, rule, dense), **line)
            else:
                panel.plot(x, means["mean"], "--", **line)
            counts += list(means["size"])
            guides.setdefault(cost_law(target, rule), (x, means["mean"].iloc[-1]))
        for (law, (x, end)), dashes in zip(guides.items(), (":", "-."), strict=False):
            style.guide(panel, x, law(x), end * _GUIDE_OFFSETS.get(law, 0.25), law.label, dashes)
        if effort == "seconds" or target not in _PAYOFFS:
            style.key(panel, "joins the runs", "--")
        panel.legend(handles=[line for line in panel.lines if line.get_label()[0] != "_"])
        panel.set(xscale="log", yscale="log", xlabel=_TOLERANCE)
        panel.set_ylabel("inner samples" if effort == "cost" else "seconds")
        panel.set_title("(a) Total work" if effort == "cost" else "(b) Total running time")
    return counts


def draw_complexity(report: Report, expected: Expected) -> None:
    figure, axes = style.panels(1, 2, height=3.8, width=4.2)
    x, counts = np.geomspace(1 / 8, FINE_TOLERANCES[-1], 120), []
    for panel, payoff in zip(axes, _PAYOFFS, strict=True):
        for rule in rules(report.settings):
            means, drawn = _means(_runs(report, payoff, rule)), look(rule, report.settings)
            panel.plot(x, expected.work(payoff, rule, x) * x**2, color=drawn["color"], linewidth=1)
            scaled = means.mul(means.index**2, axis=0)
            simulated_points(panel, means.index, scaled["mean"], scaled["sem"], drawn)
            counts += list(means["size"])
        panel.set(xscale="log", yscale="log", xlabel=_TOLERANCE, ylabel="inner samples × ε²")
        panel.set_title(f"The {TARGETS[payoff]}")
    rule_legend(figure, rules(report.settings), report.settings)
    caption = (
        "Our own view: the computed work, far beyond the runs. Only there can ε⁻² ln²ε be told "
        "from ε⁻²·⁵. A line steps where the driver adds a level."
    )
    report.figure("complexity", figure, caption, counts)


def judge(report: Report, expected: Bounded[Expected]) -> None:
    main = main_rule(report.settings)
    for payoff in _PAYOFFS:
        for rule in rules(report.settings):
            _complexity(report, expected, payoff, rule)
        _overhead(report, expected.fine, payoff)
    _separation(report)
    _advantage(report)
    for target, source in (("var", "Figure 5"), ("cvar", "§4")):
        runs, law = _runs(report, target, main), cost_law(target, main)
        means, power = _means(runs), _power(runs)
        # A logarithm needs a unit: that of the loss, as in Algorithm 2.
        absolute = means.index * abs(report.exact(CASE)["var"])
        # The paper states both costs as O(·), which bounds them only from above.
        accepted = claims.at_least(accepted_cost(law, absolute)[0])
        text = f"{TARGETS[target]}, with its root search: it costs no more than {law}: its power"
        state = report.observation if target == "var" else report.theorem
        test = (main_claims.VAR if target == "var" else main_claims.CVAR).test
        remark = (
            "At these tolerances the claimed law has the power "
            f"{log_slope(absolute, law(absolute)):.2f}. "
            "The search gets a start within ES − VaR of the root for free."
        )
        finding = Finding(power, accepted, claims.simulated(runs), remark=remark)
        state(source, text, finding, test(f"With the root search, {name(main)}"))
    _accuracy(report)


def _power(runs: pd.DataFrame) -> Interval:
    """Of the tolerance, in the runs' mean work."""
    means = _means(runs)
    noise = means["sem"] / means["mean"]
    return statistics.slope(np.log(means.index), np.log(means["mean"]), noise)


def _separation(report: Report) -> None:
    """The paper reads both complexities from its runs."""
    fixed, main = rules(report.settings)[0], main_rule(report.settings)
    tables = [_runs(report, "exceedance", rule) for rule in (main, fixed)]
    powers = [_power(runs) for runs in tables]
    noise = math.hypot(*((one.high - one.low) / 3.92 for one in powers))
    remark = (
        f"The adaptive runs have the power {powers[0]}, and the fixed ones {powers[1]}. At loose "
        "tolerances our driver's pilot samples are much of the work, and flatten both."
    )
    gap = Interval.normal(powers[0].value - powers[1].value, noise)
    finding = Finding(gap, claims.at_least(0), claims.simulated(*tables), remark=remark)
    text = f"probability: the runs tell {name(main)} from {name(fixed)}: the gap between the powers"
    test = main_claims.COMPLEXITY.test("In the runs, the adaptive power less the fixed one")
    report.observation("Figure 4", text, finding, test)


def _complexity(report: Report, expected: Bounded[Expected], payoff: str, rule: Row) -> None:
    law = cost_law(payoff, rule)
    power = expected(lambda e: log_slope(FINE_TOLERANCES, e.work(payoff, rule, FINE_TOLERANCES)))
    text = f"{TARGETS[payoff]}, {name(rule)}: the work goes as {law}: its power, ε = 2^-12 to 2^-20"
    finding = Finding(power, accepted_cost(law, FINE_TOLERANCES), COMPUTED)
    if payoff == "exceedance":
        source = {"adaptive": "§2.3", "double": "§2.2", "quadruple": "§3"}[rule["rule"]]
        is_main = rule["rule"] == "double" or rule == main_rule(report.settings)
        main = main_claims.COMPLEXITY.test(f"The rule: {name(rule)}") if is_main else None
        report.theorem(source, text, finding, main)
    elif rule["rule"] == "double":
        main = main_claims.CVAR.test(f"At a known VaR, {name(rule)}")
        report.theorem("Theorem 4.1", text, finding, main)
    else:
        report.observation("Figure 6", text, finding)


def _finest_shared(report: Report, payoff: str) -> tuple[float, pd.DataFrame]:
    runs = where(report.data["estimates"], target=payoff)
    tolerance = runs.groupby(["rule", "r"])["tolerance"].min().max()
    return tolerance, where(runs, tolerance=tolerance)


def _overhead(report: Report, expected: Expected, payoff: str) -> None:
    tolerance, runs = _finest_shared(report, payoff)
    ratios = [
        where(runs, **rule)["cost"] / expected.work(payoff, rule, [tolerance])[0]
        for rule in rules(report.settings)
    ]
    text = (
        f"{TARGETS[payoff]}: runs of all rules at ε = 1/{1 / tolerance:.0f}, over the computed work"
    )
    accepted = (claims.about(1)[0], _MOST_OVERHEAD)
    cause = "At a loose tolerance the pilots are much of the work."
    measured = statistics.mean(pd.concat(ratios))
    report.check(text, Finding(measured, accepted, claims.simulated(runs), cause))


def _advantage(report: Report) -> None:
    tolerance, runs = _finest_shared(report, "exceedance")

    def work(rule: Row) -> Interval:
        cost = where(runs, **rule)["cost"]
        return Interval.lognormal(cost.mean(), _relative_error(cost))

    for rule in rules(report.settings)[:2]:
        text = (
            f"probability: adaptive sampling beats {name(rule)}: the gain "
            f"in runs at ε = 1/{1 / tolerance:.0f}"
        )
        gain = work(rule) / work(main_rule(report.settings))
        main = main_claims.ADVANTAGE.test(f"At ε = 1/{1 / tolerance:.0f}, against {name(rule)}")
        report.check(text, Finding(gain, claims.MORE, claims.simulated(runs)), main)


def _relative_error(values: pd.Series) -> float:
    return statistics.mean_error(values) / values.mean() if len(values) > 1 else math.inf


def _accuracy(report: Report) -> None:
    labels = ["target", "rule", "r", "tolerance"]
    plans = report.data["estimates-plans"][[*labels, "exact", "rmse"]]
    runs = where(report.data["estimates"], **main_rule(report.settings)).merge(plans, on=labels)
    runs, rows = runs.assign(miss=(runs["value"] - runs["exact"]) / runs["rmse"]), []
    for target, title in TARGETS.items():
        own = where(runs, target=target)
        for tolerance, group in own.groupby("tolerance", sort=False):
            row = {"target": title, "relative ε": f"1/{1 / tolerance:.0f}", "runs": len(group)}
            row["real RMSE / ε"] = statistics.rmse(group["miss"])
            row["within ε"] = statistics.share(group["miss"].abs() <= 1)
            rows.append(row | {key: float(group[key].mean()) for key in ("converged", "cost")})
        basis = claims.simulated(own)
        if target == "var":
            text = "Algorithm 2 lands within ε of the VaR: the share of all runs"
            remark = "The paper states no probability, and leaves the analysis to future work."
            landed = statistics.share(own["miss"].abs() <= 1)
            finding = Finding(landed, claims.at_least(0.95), basis, remark=remark)
            report.check(text, finding)
        else:
            text = f"{title}: our driver meets its tolerance: RMSE / ε over all runs"
            report.check(text, Finding(statistics.rmse(own["miss"]), claims.at_most(1.2), basis))
    report.table("accuracy", rows, "How well adaptive sampling meets its tolerance.")
