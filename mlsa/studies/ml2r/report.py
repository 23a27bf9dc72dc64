"""The study's figures, tables and claims."""

import math

import numpy as np
import pandas as pd

from mlsa.studies.ml2r import published
from mlsa.studies.ml2r.model_report import draw_constants, draw_model
from mlsa.studies.ml2r.runs import CASE, ESTIMATORS
from mlsa.studies.reporting import claims, statistics, style
from mlsa.studies.reporting.report import Report, where
from mlsa.studies.reporting.statistics import Interval

_RULES = {"optimized": "optimised", "closed": "closed form"}
_CONTENDERS = [*(("published", *pair) for pair in ESTIMATORS), ("measured", "ml2r", "optimized")]


def draw(report: Report) -> None:
    draw_model(report)
    draw_constants(report)
    _accuracy(report)
    _tau(report)


def _errors(report: Report, runs: pd.DataFrame, target: str) -> pd.Series:
    return runs[target] - report.exact(CASE)["alpha" if target == "cdf" else target]


def _label(constants: str, method: str, rule: str) -> str:
    return f"{style.METHODS[method].label}, {_RULES[rule]}" + ", our constants" * (
        constants == "measured"
    )


def _split_mse(report: Report, runs: pd.DataFrame) -> Interval:
    """The c.d.f.'s MSE as within-run variance plus squared bias: sharper than from few runs."""
    variance = float((runs["cdf_error"] ** 2).mean())
    bias, noise = abs(_errors(report, runs, "cdf").mean()), math.sqrt(variance / len(runs))
    squares = (
        max(bias**2 - noise**2, 0),
        max(bias - 1.96 * noise, 0) ** 2,
        (bias + 1.96 * noise) ** 2,
    )
    low = min(squares[:2])
    return Interval(variance + squares[0], variance + low, variance + squares[2])


def _accuracy(report: Report) -> None:
    figure, axes = style.panels(1, 2, height=4.0, width=4.2)
    plans, table, counts, efforts = report.data["accuracy-plans"], [], [], {}
    for contender in _CONTENDERS:
        constants, method, rule = contender
        labels = {"constants": constants, "method": method, "rule": rule}
        runs, label = where(report.data["accuracy"], **labels), _label(*contender)
        dashes = ":" if constants == "measured" else "--" if rule == "closed" else "-"
        fill = {} if dashes == "-" else {"markerfacecolor": "white"}
        for panel, target in zip(axes, ("cdf", "var"), strict=True):
            points = statistics.curve(runs.assign(error=_errors(report, runs, target)), "accuracy")
            style.error_curve(
                panel, points, "cost", **style.look(method, label=label, linestyle=dashes, **fill)
            )
        counts += list(points["runs"])

        finest = runs["accuracy"].min()
        last, plan = where(runs, accuracy=finest), where(plans, **labels, accuracy=finest).iloc[0]
        row = {
            "estimator": label,
            "ε": finest,
            "runs": len(last),
            "J": f"{plan['J']:.1f}",
            "K": plan["K"],
            "R": plan["R"],
        }
        row["cost"] = float(plan["planned_cost"])
        theirs = (
            published.ESTIMATORS[method, rule]
            if constants == "published" and finest == published.ACCURACY
            else None
        )
        for name, target, index in (("c.d.f.", "cdf", 3), ("quantile", "var", 4)):
            row[f"{name} RMSE"] = statistics.rmse(_errors(report, last, target))
            row[f"authors' {name} RMSE"] = theirs[index] if theirs else math.nan
        table.append(row | {"ES RMSE": statistics.rmse(_errors(report, last, "es"))})
        efforts[contender] = runs
    axes[0].set(ylabel="RMSE", title="(a) The c.d.f. at the 99.5% quantile")
    axes[1].set(ylabel="RMSE", title="(b) The 99.5% quantile")
    style.legend_below(figure, 3)
    caption = (
        "The real RMSE against cost, with 95% bands. Plans come from the paper's Table 4, except "
        "the dotted one."
    )
    report.figure("figure-3", figure, caption, counts)
    report.table(
        "estimators",
        table,
        "Each estimator at its finest accuracy, beside the outputs of the authors' code.",
    )

    def gain(slow: tuple[str, str, str], fast: tuple[str, str, str]) -> Interval:
        """Cost times MSE**1.5, which nested MC keeps constant, at their finest shared ε."""
        shared = max(efforts[slow]["accuracy"].min(), efforts[fast]["accuracy"].min())
        first, second = (where(efforts[key], accuracy=shared) for key in (slow, fast))
        ratio = (_split_mse(report, first) / _split_mse(report, second)) ** 1.5
        return ratio / float(second["cost"].mean() / first["cost"].mean())

    nested, ml2r, mlmc, *_, own = _CONTENDERS
    report.claim(
        "§6.2",
        "at equal RMSE, optimised ML2R is 3 to 4× cheaper than nested MC",
        gain(nested, ml2r),
        claims.about(3, 4),
    )
    report.claim(
        "§6.2", "the same, from our measured constants", gain(nested, own), claims.about(3, 4)
    )
    report.claim(
        "§6.2",
        "plain MLMC gains nothing over nested MC: the ratio of costs",
        gain(nested, mlmc),
        claims.at_most(1.25),
    )
    smallest = (
        where(plans, constants="published", method="ml2r", rule="optimized")
        .sort_values("planned_cost")
        .iloc[0]
    )
    text = (
        "optimised ML2R takes R = 1 on small budgets: R at a cost of "
        f"{smallest['planned_cost']:.0f}"
    )
    report.claim("§6.2", text, Interval.exact(smallest["R"]), claims.printed(1, 1))


def _tau(report: Report) -> None:
    taus, budget = sorted(report.settings["tau"]["values"]), report.settings["tau"]["budget"]
    real, split = {}, {}
    for number, (rule, name) in zip((6, 5), _RULES.items(), strict=True):
        rows = []
        for tau in taus:
            runs, plan = (
                where(report.data[table], rule=rule, tau=tau) for table in ("tau", "tau-plans")
            )
            real[rule, tau], split[rule, tau] = (
                statistics.rmse(_errors(report, runs, "cdf")),
                _split_mse(report, runs),
            )
            row = (
                {"τ": tau}
                | {key: plan[key].item() for key in ("J", "K", "R")}
                | {"cost": float(plan["planned_cost"].item())}
            )
            row |= {
                "c.d.f. RMSE": real[rule, tau],
                "from variance + bias²": split[rule, tau] ** 0.5,
            }
            rows.append(
                row
                | {
                    "paper's RMSE": published.TAU_RMSE[rule].get(tau, math.nan)
                    if budget == published.TAU_BUDGET
                    else math.nan
                }
            )
        report.table(
            f"table-{number}",
            rows,
            f"ML2R, {name}, within a budget of {budget:.2g}; {len(runs)} runs each.",
        )

    figure, axes = style.panels(1, 2, height=3.3)
    ratios = [real["closed", tau] / real["optimized", tau] for tau in taus]
    sharper = [(split["closed", tau] / split["optimized", tau]) ** 0.5 for tau in taus]
    for panel, intervals, title in zip(
        axes,
        (ratios, sharper),
        ("RMSE over runs", "MSE as within-run variance + bias²"),
        strict=True,
    ):
        values = np.array([(i.value, i.low, i.high) for i in intervals]).T
        style.band(panel, taus, *values, **style.look("ml2r", label="ours"))
        if budget == published.TAU_BUDGET:
            closed, optimised = published.TAU_RMSE.values()
            theirs = [closed[tau] / optimised[tau] for tau in closed]
            panel.plot(list(closed), theirs, "k+", markersize=7, label="paper's Tables 5 and 6")
        panel.set(
            xlabel="τ, the cost of a scenario",
            ylabel="RMSE, closed form / optimised",
            title=title,
            xticks=taus,
        )
        panel.sharey(axes[0])
        panel.legend(loc="upper left")
    caption = (
        f"The efficiency of optimised over closed-form ML2R within a budget of {budget:.2g}, "
        "with 95% bands. "
        "It is a ratio of RMSEs, which is what the paper's figure matches; its text says MSEs."
    )
    report.figure("figure-4", figure, caption, [len(runs)])
    growth = statistics.slope(
        np.array(taus) / 100,
        np.log([i.value for i in sharper]),
        [i.relative_error for i in sharper],
    )
    report.claim(
        "§6.3",
        "the efficiency grows with τ: the rise of its logarithm per 100",
        growth,
        claims.at_least(0),
    )
    for index, value in ((0, 1.3), (-1, 1.8)):
        report.claim(
            "Figure 4",
            f"the efficiency is about {value} at the {'last' if index else 'first'} τ, here "
            f"{taus[index]}",
            sharper[index],
            claims.about(value),
        )
