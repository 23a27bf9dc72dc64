"""The study's figures, tables and claims."""

from typing import Any

import numpy as np
import pandas as pd

from mlsa.studies.adaptive_mlmc import level_report, model_report
from mlsa.studies.adaptive_mlmc.level_report import look, name
from mlsa.studies.adaptive_mlmc.runs import main_rule, rules
from mlsa.studies.reporting import claims, statistics, style
from mlsa.studies.reporting.report import Report, where

TARGETS = {"exceedance": "probability", "excess": "CVaR payoff", "var": "VaR", "cvar": "CVaR"}
# The power of the tolerance, and of its logarithm.
_NEAR_OPTIMAL, _FIXED, _OPTIMAL = (-2.0, 2), (-2.5, 0), (-2.0, 0)


def draw(report: Report) -> None:
    model_report.draw_rule(report)
    model_report.draw_model(report)
    level_report.draw_probability_levels(report)
    count = len(rules(report.settings))

    figure, axes = style.panels(1, 2, height=3.6)
    runs = _work(report, "exceedance", axes, "Figure 4")
    level_report.rule_legend(figure, count)
    report.figure(
        "figure-4",
        figure,
        "The mean work and time of the MLMC driver, pilots included, with the predicted rates.",
        runs,
    )

    figure, axes = style.panels(1, 2, height=3.3)
    runs = _work(report, "var", axes, "Figure 5")
    report.figure(
        "figure-5",
        figure,
        "The mean work and time of Algorithm 2, with adaptive sampling, from a random start "
        "within ES − VaR of the root.",
        runs,
    )

    figure, axes = style.panels(2, 2)
    level_report.draw_levels(report, "excess", axes[:3])
    runs = _work(report, "excess", axes[3:], "Figure 6")
    axes[3].set_title("(d) Total work")
    level_report.rule_legend(figure, count)
    caption = (
        f"The same for the CVaR payoff (L − VaR)⁺. {level_report.scenarios_used(report)} The runs "
        "are those of (d)."
    )
    report.figure("figure-6", figure, caption, runs)
    _accuracy(report)


def _work(report: Report, target: str, axes: Any, source: str) -> list[int]:
    counts: list[int] = []
    for panel, effort in zip(axes, ("cost", "seconds"), strict=False):
        guides = {}
        for rule in [main_rule(report.settings)] if target == "var" else rules(report.settings):
            groups = where(report.data["estimates"], target=target, **rule).groupby("tolerance")[
                effort
            ]
            mean, error = groups.mean()[::-1], groups.sem()[::-1]
            tolerance, counts = mean.index.to_numpy(), [*counts, *groups.size()]
            low = (mean - 1.96 * error).clip(mean / 3)
            style.band(
                panel, tolerance, mean, low, mean + 1.96 * error, **look(rule, report.settings)
            )
            law = (
                _OPTIMAL
                if target == "excess"
                else _NEAR_OPTIMAL
                if rule["rule"] == "adaptive"
                else _FIXED
            )
            if rule["rule"] == "adaptive" and rule != main_rule(report.settings):
                continue
            guides[law] = (tolerance, mean.iloc[-1])
            if effort == "cost":  # on the three finest tolerances, where pilots matter least
                shape = np.log(1 / tolerance) ** law[1]
                power = statistics.rate(
                    np.log2(tolerance)[-3:], (mean / shape).iloc[-3:], (error / shape).iloc[-3:]
                )
                text = (
                    f"{TARGETS[target]}, {name(rule)}: the work goes as ε^{law[0]:g}"
                    + " ln(ε)²" * bool(law[1])
                )
                report.claim(source, text, power, claims.rate_of(law[0]))
        for ((power_of_eps, logs), (x, end)), dashes in zip(
            guides.items(), (":", "-."), strict=False
        ):
            label = rf"$\varepsilon^{{{power_of_eps:g}}}$" + r"$\,|\ln\varepsilon|^2$" * bool(logs)
            style.guide(panel, x, x**power_of_eps * np.log(1 / x) ** logs, end, label, dashes)
        panel.legend(handles=panel.lines[-len(guides) :])
        panel.set(xscale="log", yscale="log", xlabel="tolerance ε, relative to the exact value")
        panel.set(
            ylabel="inner samples" if effort == "cost" else "seconds",
            title="(a) Total work" if effort == "cost" else "(b) Time",
        )
    return counts


def _accuracy(report: Report) -> None:
    labels = ["target", "rule", "r", "tolerance"]
    runs = report.data["estimates"].merge(
        report.data["estimates-plans"][[*labels, "exact", "rmse"]], on=labels
    )
    runs = where(
        runs.assign(miss=(runs["value"] - runs["exact"]) / runs["rmse"]),
        **main_rule(report.settings),
    )
    rows = []
    for target, title in TARGETS.items():
        own: pd.DataFrame = where(runs, target=target)
        for tolerance, group in own.groupby("tolerance", sort=False):
            rows.append(
                {"target": title, "relative ε": f"1/{1 / tolerance:.0f}", "runs": len(group)}
            )
            rows[-1] |= {
                "real RMSE / ε": statistics.rmse(group["miss"]),
                "within ε": statistics.share(group["miss"].abs() <= 1),
            }
            rows[-1] |= {
                "converged": float(group["converged"].mean()),
                "cost": float(group["cost"].mean()),
            }
        if target == "var":
            landed = statistics.share(own["miss"].abs() <= 1)
            report.claim(
                "Algorithm 2",
                "it lands within ε of the VaR: the share of all runs",
                landed,
                claims.at_least(0.95),
            )
        else:
            report.claim(
                "§3" if target == "exceedance" else "§4",
                f"{title}: the driver meets its tolerance: RMSE / ε over all runs",
                statistics.rmse(own["miss"]),
                claims.at_most(1.2),
            )
    report.table("accuracy", rows, "How well adaptive sampling meets its tolerance.")
