"""The statistics of the levels: Figure 3, and most of Figure 6."""

import itertools
import math
from typing import Any

import numpy as np
import pandas as pd

from mlsa.schemes.mlmc_driver import starting_ratio
from mlsa.studies.adaptive_mlmc.runs import main_rule, rules
from mlsa.studies.pipeline.pooling import pool_batches
from mlsa.studies.pipeline.series import Row
from mlsa.studies.reporting import claims, statistics, style
from mlsa.studies.reporting.report import Report, where
from mlsa.studies.reporting.statistics import Interval

# The paper's rates, as powers of 2 per level: work, variance and bias.
RATES = {
    "exceedance": {"double": (1, -0.5, -1), "quadruple": (2, -1, -2), "adaptive": (1, -1, -2)},
    "excess": {"double": (1, -1.5, -1), "quadruple": (2, -3, -2), "adaptive": (1, -3, -2)},
}
STARTING_LEVELS = {"double": 7, "quadruple": 2, "adaptive": 4}
# One run of the authors' code at r = 1.5. By level: variance, work and mean.
AUTHORS = {
    2: (1.40e-2, 531, -1.93e-2),
    3: (6.27e-3, 1466, -5.3e-3),
    4: (2.92e-3, 3294, -1.4e-3),
    5: (1.60e-3, 6810, -5e-4),
}
_FIRST_FITTED = {
    "double": 5,
    "quadruple": 3,
    "adaptive": 4,
}  # where the noise is below the tail's scale


def name(rule: Row) -> str:
    return {"double": "fixed, N = N0 2^ℓ", "quadruple": "fixed, N = N0 4^ℓ"}.get(
        rule["rule"], f"adaptive, r = {rule['r']}"
    )


def look(rule: Row, settings: Row) -> dict[str, Any]:
    if rule["rule"] == "adaptive":
        index = sorted(settings["powers"]).index(rule["r"])
        fill = {} if rule == main_rule(settings) else {"markerfacecolor": "white"}
        return style.look("adaptive-mlmc", label=name(rule), marker="vP^"[index], **fill)
    if rule["rule"] == "double":
        return style.look("mlmc", label=r"fixed, $N_0 2^\ell$")
    return style.look("mlmc", label=r"fixed, $N_0 4^\ell$", marker="s", markerfacecolor="white")


def pooled(report: Report, payoff: str, rule: Row, coupling: str = "antithetic") -> pd.DataFrame:
    return _pooled(where(report.data["levels"], payoff=payoff, coupling=coupling, **rule))


def _pooled(batches: pd.DataFrame) -> pd.DataFrame:
    levels = pd.DataFrame(pool_batches(batches.to_dict("records"), "level"))
    for column in ("work", "inner_samples"):
        levels[f"{column}_error"] = batches.groupby("level")[column].sem().to_numpy()
    return levels.assign(variance=levels["main_variance"])


def draw_levels(report: Report, payoff: str, axes: Any) -> None:
    """Panels (a) to (c), and the claims on their rates."""
    panels = zip(
        axes,
        ("inner_samples", "main_variance", "main_mean"),
        ("inner sample count", "variance", "bias"),
        strict=False,
    )
    for index, (panel, column, quantity) in enumerate(panels):
        guides = {}
        for rule in rules(report.settings):
            levels, drawn = pooled(report, payoff, rule), look(rule, report.settings)
            if index:
                panel.plot(
                    levels["level"],
                    levels[column.replace("main", "fine")],
                    "--",
                    color=drawn["color"],
                    linewidth=0.7,
                )
                levels = levels[
                    (levels["level"] > 0) & (levels[column].abs() > 2 * levels[f"{column}_error"])
                ]
            size, error = levels[column].abs(), levels[f"{column}_error"]
            style.band(
                panel,
                levels["level"],
                size,
                (size - 1.96 * error).clip(size / 4),
                size + 1.96 * error,
                **drawn,
            )
            power, fitted = (
                RATES[payoff][rule["rule"]][index],
                levels["level"] >= _FIRST_FITTED[rule["rule"]],
            )
            if rule["rule"] != "adaptive" or rule == main_rule(report.settings):
                measured = statistics.rate(levels["level"][fitted], size[fitted], error[fitted])
                target = "probability" if payoff == "exceedance" else "CVaR"
                if index or (payoff, rule["rule"]) == ("exceedance", "adaptive"):
                    text = f"{target}, {name(rule)}: the {quantity} goes as 2^({power} ℓ)"
                    report.claim(
                        "Figure 3" if payoff == "exceedance" else "Figure 6",
                        text,
                        measured,
                        claims.rate_of(power),
                    )
                if len(levels):
                    guides[power] = (levels["level"].to_numpy()[-5:], size.iloc[-1])
        for (power, (x, end)), dashes in zip(guides.items(), (":", "-.", "--"), strict=False):
            style.guide(
                panel, x, 2.0 ** (power * x), end * 0.6, rf"$2^{{{power:g}\,\ell}}$", dashes
            )
        panel.legend(
            handles=panel.lines[-len(guides) :], loc="lower left" if index else "lower right"
        )
        panel.set(yscale="log", xlabel="level ℓ")
    axes[0].set(title="(a) Mean inner samples", ylabel=r"$E[N_\ell]$")
    axes[1].set(title="(b) Variance (dashed: fine term alone)", ylabel=r"$V_\ell$")
    axes[2].set(title="(c) Size of the mean (dashed: fine term alone)", ylabel=r"$E_\ell$")


def rule_legend(figure: Any, count: int) -> None:
    figure.legend(handles=figure.axes[0].lines[:count], loc="outside lower center", ncols=count)


def draw_probability_levels(report: Report) -> None:
    figure, axes = style.panels(2, 2)
    draw_levels(report, "exceedance", axes[:3])
    for rule in rules(report.settings):
        levels = pooled(report, "exceedance", rule)
        rows: list[Any] = list(levels.itertuples())
        ratios = np.array([starting_ratio(a, b) for a, b in itertools.pairwise(rows)])
        axes[3].plot(levels["level"][:-1], ratios, **look(rule, report.settings))
        if rule["rule"] != "adaptive" or rule == main_rule(report.settings):
            noise = (levels["main_variance_error"] / levels["main_variance"]).to_numpy()[1:] * 0.35
            firsts = (
                np.flatnonzero(np.r_[ratios + shift * noise <= 1, True])[0]
                for shift in (0, -1.96, 1.96)
            )
            first, low, high = (float(level) for level in firsts)
            measured, level = (
                Interval(first, low, math.inf if high == ratios.size else high),
                STARTING_LEVELS[rule["rule"]],
            )
            report.claim(
                "Figure 3",
                f"{name(rule)}: the best starting level is {level}",
                measured,
                claims.printed(level, 1),
            )
    axes[3].axhline(1, color="black", linewidth=0.8)
    axes[3].set(
        xlabel="level ℓ", ylabel=r"$R_\ell$", title="(d) The ratio (3.6): start where it falls to 1"
    )
    rule_legend(figure, len(rules(report.settings)))
    caption = (
        "The levels of the probability of a large loss, with 95% bands and the predicted rates. "
        "Means within noise of zero are left out."
    )
    report.figure("figure-3", figure, f"{caption} {scenarios_used(report)}")

    fixed = rules(report.settings)[0]
    both = [
        pooled(report, "exceedance", fixed, coupling).set_index("level")
        for coupling in ("independent", "antithetic")
    ]
    level = min(table.index.max() for table in both)
    separate, shared = (
        Interval.normal(*table.loc[level, ["main_variance", "main_variance_error"]])
        for table in both
    )
    report.claim(
        "§3",
        f"antithetic sampling cuts the variance about 3.5 times, here on level {level}",
        separate / shared,
        claims.about(3.5),
    )
    _tables(report)


def scenarios_used(report: Report) -> str:
    counts = (
        where(report.data["levels"], payoff="excess")
        .groupby(["rule", "r", "coupling", "level"])["scenarios"]
        .sum()
    )
    return f"From {counts.min():.2g} to {counts.max():.2g} scenarios per level."


def _tables(report: Report) -> None:
    def summary(level: Any) -> Row:
        names = {"variance": "main_variance", "work": "work", "mean": "main_mean"}
        return {"level": level.level} | {
            title: Interval.normal(getattr(level, column), getattr(level, f"{column}_error"))
            for title, column in names.items()
        }

    rule, rows = main_rule(report.settings), []
    for coarse, fine in itertools.pairwise(pooled(report, "exceedance", rule).itertuples()):
        gap = abs(fine.main_mean + coarse.fine_mean - fine.fine_mean)
        noise = fine.main_mean_error + coarse.fine_mean_error + fine.fine_mean_error
        rows.append(summary(fine) | {"kurtosis": fine.kurtosis, "consistency": gap / (3 * noise)})
    caption = f"The levels of the probability, {name(rule)}. A consistency above 1 is suspect."
    report.table("levels", rows, caption)

    plain = _pooled(where(report.data["plain-payoff"], payoff="exceedance"))
    titles = ("authors' variance", "authors' work", "authors' mean")
    rows = [
        summary(level) | dict(zip(titles, AUTHORS[level.level], strict=True))
        for level in plain.itertuples()
    ]
    caption = (
        "Beside one run of the authors' code. Its figures are not those of the payoff (3.2), "
        "in the "
        "table above, but those of the payoff without the antithetic pair, which we use here."
    )
    report.table("authors-levels", rows, caption)
