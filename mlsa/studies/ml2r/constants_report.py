"""The structural constants: Figure 2, Table 4, and §6.1."""

import math
from typing import Any

import numpy as np
import pandas as pd

from mlsa.studies.ml2r import main_claims, published
from mlsa.studies.ml2r.expected import Expected
from mlsa.studies.ml2r.runs import measured_constants
from mlsa.studies.quadrature.bounds import Bounded
from mlsa.studies.quadrature.levels import Levels
from mlsa.studies.reporting import claims, style
from mlsa.studies.reporting.claims import COMPUTED, Finding
from mlsa.studies.reporting.report import Report
from mlsa.studies.reporting.statistics import Interval

_SYMBOLS = {
    "c1": "c₁",
    "c2": "c₂",
    "a": "a",
    "v1": "V₁, antithetic",
    "v1_standard": "V₁, standard",
    "sigma1_sq": "σ₁²",
    "alpha": "α",
    "beta": "β",
}
_PLANNED_KS = (20, 40, 80, 160, 320)  # the fine levels of plans that start at K = 10
_CURVATURE = ((1, 2), (2, -3), (4, 1))  # K over these, with their weights
_COLUMNS = ("antithetic_mean", "antithetic_variance", "standard_variance", "curvature_mean")


def _computed(levels: Levels, column: str, k: int) -> float:
    term, _, statistic = column.partition("_")
    if term == "curvature":
        return sum(weight * levels.fixed(k // part, None).bias for part, weight in _CURVATURE)
    return getattr(levels.fixed(k, term), statistic)


def _measured(levels: pd.DataFrame, column: str, k: int) -> Interval:
    row = levels.set_index("k").loc[k]
    return Interval.normal(abs(row[column]), row[f"{column}_error"])


def draw_constants(report: Report, expected: Bounded[Expected]) -> None:
    rows = report.data["levels"].to_dict("records")
    fitted, for_es = (measured_constants(rows, payoff) for payoff in ("exceedance", "excess"))
    levels = pd.DataFrame(fitted.levels)
    for column in _COLUMNS:
        exact = [_computed(expected.fine.levels, column, k) for k in levels["k"]]
        levels[f"{column}_computed"] = exact
    used = f"{levels['scenarios'].iloc[0]:.3g} scenarios on each level"
    _figure(report, levels, used)
    table = [
        {"constant": symbol, "paper": float(published.CONSTANTS[name])}
        | {"ours": Interval.normal(*getattr(fitted, name))}
        | {"ours, ES payoff": Interval.normal(*getattr(for_es, name))}
        for name, symbol in _SYMBOLS.items()
    ]
    caption = (
        f"The constants of the indicator at the VaR, and of (L − VaR)⁺, from {used}. Our V₁ and "
        "σ₁² are taken on the finest level, and coarse levels have larger ones. The paper's serve "
        "for all the levels of a plan."
    )
    report.table("table-4", table, caption)
    _levels(report, levels, expected)
    _claims(report, fitted, levels, expected)


def _figure(report: Report, levels: pd.DataFrame, used: str) -> None:
    figure, axes = style.panels(1, 3, width=3.5, height=3.5)
    k, paper = levels["k"].to_numpy(dtype=float), published.CONSTANTS
    blue, orange = "tab:blue", "tab:orange"  # as in the paper

    def series(panel: Any, column: str, name: str, colours: tuple, proxy: Any, text: str) -> None:
        size, reach = levels[column].abs(), 1.96 * levels[f"{column}_error"]
        look = {"color": colours[0], "marker": "o", "label": name}
        style.band(panel, k, size, (size - reach).clip(size / 10), size + reach, **look)
        panel.plot(k, proxy, "--", color=colours[1], linewidth=1.1, label=f"the paper's {text}")
        exact = levels[f"{column}_computed"].abs()
        panel.plot(k, exact, ":", color="black", label="computed" * (colours[0] == blue) or None)
        panel.set(xscale="log", yscale="log", xlabel="K of the fine level")
        panel.legend()

    series(axes[0], _COLUMNS[0], "simulated", (blue, orange), paper["c1"] / k, "$c_1 = 0.025$")
    series(
        axes[1], _COLUMNS[3], "simulated", (blue, orange), 6 * paper["c2"] / k**2, "$c_2 = 0.05$"
    )
    standard = paper["v1_standard"] / k**0.5
    series(axes[2], _COLUMNS[2], "standard", (orange,) * 2, standard, "$V_1^S = 0.02$")
    series(axes[2], _COLUMNS[1], "antithetic", (blue,) * 2, paper["v1"] / k**0.5, "$V_1^A = 0.01$")
    axes[0].set(title="(a) First-order bias", ylabel="$|E[Y_K - Y_{K/2}]|$")
    axes[1].set(title="(b) Second-order bias", ylabel="$|E[2Y_K - 3Y_{K/2} + Y_{K/4}]|$")
    axes[2].set(title="(c) Level variance", ylabel=r"Var$[\Delta Y_K]$")
    report.figure("figure-2", figure, f"The structural constants, with 95% bands, from {used}.")


def _levels(report: Report, levels: pd.DataFrame, expected: Bounded[Expected]) -> None:
    table, gaps = [], []
    for level in levels.to_dict("records"):
        k, row = level["k"], {"K": level["k"]}
        theirs = published.LEVELS.get(k, (np.nan, np.nan))
        for column, name, value in zip(_COLUMNS, ("mean", "variance"), theirs, strict=False):
            row[name] = _measured(levels, column, k)
            row |= {
                f"{name}, computed": abs(level[f"{column}_computed"]),
                f"{name}, authors": value,
            }
        table.append(row)
        for column in _COLUMNS:
            exact = expected(lambda e, column=column, k=k: _computed(e.levels, column, k))
            noise = math.hypot(level[f"{column}_error"], (exact.high - exact.value) / 1.96)
            gaps.append((level[column] - exact.value) / noise)
    report.table("levels", table, "Antithetic levels, beside the outputs of the authors' code.")
    text = "the computed means and variances of the levels match the runs: gaps in standard errors"
    basis = claims.simulated(report.data["levels"].query("payoff == 'exceedance'"))
    report.check(text, claims.agreement(gaps, basis))


def _claims(report: Report, fitted: Any, levels: pd.DataFrame, expected: Bounded[Expected]) -> None:
    paper = published.CONSTANTS
    basis = claims.simulated(report.data["levels"].query("payoff == 'exceedance'"))
    for name in ("c1", "c2", "a", "sigma1_sq"):
        ours = Finding(Interval.normal(*getattr(fitted, name)), claims.about(paper[name]), basis)
        report.observation("§6.1", f"{_SYMBOLS[name]} is about {paper[name]:g}", ours)
    for name, column in (("v1", _COLUMNS[1]), ("v1_standard", _COLUMNS[2])):
        bound = expected(
            lambda e, column=column: max(
                _computed(e.levels, column, k) * k**0.5 for k in _PLANNED_KS
            )
        )
        text = (
            f"{_SYMBOLS[name]}: {paper[name]:g} is appropriate for plans: the largest value "
            f"of √K times a level's variance, over the levels from K = {_PLANNED_KS[0]} on"
        )
        report.observation("§6.1", text, Finding(bound, claims.about(paper[name]), COMPUTED))
    for name, column, quantity, rival in (
        ("alpha", _COLUMNS[0], "bias", 0.5),
        ("beta", _COLUMNS[1], "level variance", 1),
    ):
        rate = expected(
            lambda e, column=column: (
                math.log2(_computed(e.levels, column, 64) / _computed(e.levels, column, 256)) / 2
            )
        )
        text = f"an indicator's {quantity} falls as K^-{paper[name]:g}: its rate from 64 to 256"
        report.observation(
            "§4.1, assumed", text, Finding(rate, claims.rate_of(paper[name], rival), COMPUTED)
        )

    k = int(levels["k"].iloc[-1])
    antithetic, standard = (_measured(levels, column, k) for column in _COLUMNS[1:3])
    text = f"antithetic levels roughly halve the variance: the ratio at K = {k}"
    halved = Finding(antithetic / standard, claims.about(0.5), basis)
    report.observation(
        "§6.1", text, halved, main_claims.ANTITHETIC.test("Antithetic over standard")
    )
    # Their errors move together, so this overstates that of the difference.
    noise = math.hypot(*(one.high - one.value for one in (antithetic, standard))) / 1.96
    saved = Interval.normal(standard.value - antithetic.value, noise)
    text = f"they save half the mean conditional variance of a coarse term: the ratio at K = {k}"
    share = saved / (expected.fine.levels.conditional_variance(k // 2) / 2)
    main = main_claims.ANTITHETIC.test("The saving, over that of Theorem 1")
    report.theorem("Theorem 1", text, Finding(share, claims.limit(1), basis), main)
