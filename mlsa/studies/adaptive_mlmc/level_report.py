"""The statistics of the levels: Figure 3, and most of Figure 6."""

import itertools
from typing import Any

import numpy as np
import pandas as pd

from mlsa.studies.adaptive_mlmc.expected import Expected
from mlsa.studies.adaptive_mlmc.looks import TARGETS, look, name, simulated_points
from mlsa.studies.adaptive_mlmc.runs import main_rule, rules
from mlsa.studies.pipeline.pooling import pool_batches
from mlsa.studies.pipeline.series import Row
from mlsa.studies.reporting import claims, statistics, style
from mlsa.studies.reporting.report import Report, where
from mlsa.studies.reporting.statistics import Interval

# By the name of a computed quantity: its stored column, and that of the fine term alone.
_COLUMNS = {
    "inner_samples": ("inner_samples", None),
    "variance": ("main_variance", "fine_variance"),
    "mean": ("main_mean", "fine_mean"),
}
_DASHED = {
    "inner_samples": "with the trials",
    "variance": r"$V_\ell^f$, computed",
    "mean": r"$E_\ell^f$, computed",
}
# The paper's rates for those, as powers of 2 per level.
RATES = {
    "exceedance": {"double": (1, -0.5, -1), "quadruple": (2, -1, -2), "adaptive": (1, -1, -2)},
    "excess": {"double": (1, -1.5, -1), "quadruple": (2, -3, -2), "adaptive": (1, -3, -2)},
}
# One run of the authors' code at r = 1.5. By level: variance, work and mean.
AUTHORS = {
    2: (1.40e-2, 531, -1.93e-2),
    3: (6.27e-3, 1466, -5.3e-3),
    4: (2.92e-3, 3294, -1.4e-3),
    5: (1.60e-3, 6810, -5e-4),
}
_GUIDED_LEVELS, _GUIDE_OFFSET = (
    4,
    0.5,
)  # a guide spans the last levels, and keeps clear of the curves
_FEWEST_BATCHES = 5  # for a standard error of the work that is itself sound


def pooled(report: Report, payoff: str, rule: Row) -> pd.DataFrame:
    labels = {"coupling": "antithetic"} | rule
    return _pooled(where(report.data["levels"], payoff=payoff, **labels))


def _pooled(batches: pd.DataFrame) -> pd.DataFrame:
    levels = pd.DataFrame(pool_batches(batches.to_dict("records"), "level"))
    for column in ("work", "inner_samples"):
        levels[f"{column}_error"] = (
            batches.groupby("level")[column].agg(statistics.mean_error).to_numpy()
        )
    return levels.assign(batches=batches.groupby("level").size().to_numpy())


def draw_levels(report: Report, expected: Expected, payoff: str, axes: Any) -> None:
    """Panels (a) to (c)."""
    for index, (panel, quantity) in enumerate(zip(axes, _COLUMNS, strict=True)):
        column, alone = _COLUMNS[quantity]
        guides: dict[float, tuple[np.ndarray, float]] = {}
        for rule in rules(report.settings):
            levels, drawn = pooled(report, payoff, rule), look(rule, report.settings)
            x, line = levels["level"].to_numpy(), {"color": drawn["color"], "linewidth": 1}
            if alone:
                panel.plot(x, expected.column(payoff, rule, alone, x), "--", **line)
                x, levels = x[1:], levels[1:]
            elif rule["rule"] == "adaptive":
                panel.plot(x, expected.column(payoff, rule, "work", x), "--", **line)
            exact = np.abs(expected.column(payoff, rule, quantity, x))
            panel.plot(x, exact, **line)
            levels = levels[levels[column].abs() >= 2 * levels[f"{column}_error"]]
            size, error = levels[column].abs(), levels[f"{column}_error"]
            simulated_points(panel, levels["level"], size, error, drawn)
            if rule["rule"] != "adaptive" or rule == main_rule(report.settings):
                power = RATES[payoff][rule["rule"]][index]
                guides.setdefault(power, (x[-_GUIDED_LEVELS:], exact[-1]))
        for (power, (x, end)), dashes in zip(guides.items(), (":", "-."), strict=False):
            factor = {1.0: "", -1.0: "-"}.get(power, f"{power:g}")
            label = rf"$2^{{{factor}\ell}}$"
            style.guide(
                panel,
                x,
                2.0 ** (power * x),
                end * (2 if power == 2 else _GUIDE_OFFSET),
                label,
                dashes,
            )
        style.key(panel, _DASHED[quantity], "--")
        panel.legend(handles=panel.lines[-len(guides) - 1 :], loc=3 if alone else 4)
        panel.set(yscale="log", xlabel="level ℓ")
    axes[0].set(title="(a) Average number of samples", ylabel=r"$E[N_\ell]$")
    axes[1].set(title="(b) Variance", ylabel=r"$V_\ell$")
    axes[2].set(title="(c) Absolute error", ylabel=r"$E_\ell$")


def draw_ratios(report: Report, expected: Expected, panel: Any) -> None:
    for rule in rules(report.settings):
        levels, drawn = pooled(report, "exceedance", rule), look(rule, report.settings)
        x, following = levels["level"][:-1], levels.shift(-1)
        kept = np.sqrt(
            levels["fine_variance"] * levels["inner_samples"] / following["inner_samples"]
        )
        ratios = (kept + np.sqrt(following["main_variance"])) / np.sqrt(following["fine_variance"])
        panel.plot(x, ratios[:-1], linestyle="", **drawn)
        exact = [expected.starting_ratio(rule, level) for level in x]
        panel.plot(x, exact, color=drawn["color"], linewidth=1)
    line = panel.axhline(1, color="black", linewidth=0.8, label="the first level lies below this")
    panel.legend(handles=[line])
    panel.set(xlabel="level ℓ", ylabel=r"$R_\ell$", title="(d) The ratio (3.6)")


def scenarios_used(report: Report) -> str:
    batches = where(report.data["levels"], payoff="excess")
    counts = batches.groupby(["rule", "r", "coupling", "level"])["scenarios"].sum()
    return f"From {counts.min():.2g} to {counts.max():.2g} scenarios per level."


def _summary(level: Any) -> Row:
    names = {"variance": "main_variance", "work": "work", "mean": "main_mean"}
    return {"level": level.level} | {
        title: Interval.normal(getattr(level, column), getattr(level, f"{column}_error"))
        for title, column in names.items()
    }


def tabulate(report: Report, expected: Expected) -> None:
    rule, rows = main_rule(report.settings), []
    for coarse, fine in itertools.pairwise(pooled(report, "exceedance", rule).itertuples()):
        gap = abs(fine.main_mean + coarse.fine_mean - fine.fine_mean)
        noise = fine.main_mean_error + coarse.fine_mean_error + fine.fine_mean_error
        law = expected.level("exceedance", rule, fine.level)
        exact = {
            f"{title}, computed": getattr(law, title) for title in ("variance", "work", "mean")
        }
        rows.append(_summary(fine) | exact)
        rows[-1] |= {"kurtosis": fine.kurtosis, "consistency": gap / (3 * noise)}
    caption = (
        f"The levels of the probability, {name(rule)}. The work is in inner samples for each "
        "scenario. The consistency is the gap between a level's mean and the difference of two "
        "levels' own means, over three standard errors, so a value above 1 is suspect."
    )
    report.table("levels", rows, caption)

    plain = _pooled(where(report.data["plain-payoff"], payoff="exceedance"))
    titles = ("authors' variance", "authors' work", "authors' mean")
    rows = [
        _summary(level) | dict(zip(titles, AUTHORS[level.level], strict=True))
        for level in plain.itertuples()
    ]
    caption = (
        "Beside one run of the authors' code. That run's numbers are not those of the payoff "
        "(3.2), in the table above, but of the payoff without the antithetic pair, as here. The "
        "work is in inner samples for each scenario."
    )
    report.table("authors-levels", rows, caption)
    _agreement(report, expected)


def _agreement(report: Report, expected: Expected) -> None:
    def gaps(payoff: str, quantity: str, column: str) -> list[float]:
        found = []
        for rule in rules(report.settings):
            levels = pooled(report, payoff, rule)
            if quantity == "work":
                levels = levels[levels["batches"] >= _FEWEST_BATCHES]
            levels = levels[levels[f"{column}_error"] > 1e-9 * levels[column].abs()]
            exact = expected.column(payoff, rule, quantity, levels["level"])
            found += list((levels[column] - exact) / levels[f"{column}_error"])
        return found

    basis = claims.simulated(where(report.data["levels"], payoff="excess"))
    pairs = itertools.product(RATES, ("mean", "variance"))
    for payoff, quantity in (*pairs, ("exceedance", "work")):
        found = gaps(payoff, quantity, "work" if quantity == "work" else f"main_{quantity}")
        if found:
            text = f"{TARGETS[payoff]}: each level's computed {quantity} matches the runs"
            report.check(f"{text}: gaps in standard errors", claims.agreement(found, basis))
