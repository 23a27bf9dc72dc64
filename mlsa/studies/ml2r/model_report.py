"""The model and its structural constants: Figures 1 and 2, Tables 3 and 4."""

import inspect
from typing import Any

import numpy as np
import pandas as pd

from mlsa.cases import life_insurance
from mlsa.studies.ml2r import published
from mlsa.studies.ml2r.runs import CASE, measured_constants
from mlsa.studies.reporting import claims, style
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


def draw_model(report: Report) -> None:
    defaults = {
        name: p.default for name, p in inspect.signature(life_insurance.build).parameters.items()
    }
    parameters, profile, var = (
        defaults | report.settings["parameters"],
        report.data["profile"],
        report.exact(CASE)["var"],
    )
    figure, (left, right) = style.panels(1, 2)
    left.bar(
        profile["bin"],
        profile["histogram"],
        profile["bin"].diff().iloc[1],
        color="#C5D3E3",
        label="1e6 exact draws",
    )
    left.plot(profile["bin"], profile["density"], color=style.BLUE, label="exact density")
    left.axvline(var, color=style.RED, linestyle="--", label=f"VaR, {var:.2f}")
    left.set(xlabel="own-fund loss", ylabel="density", title="(a) The loss after one year")
    left.legend()
    volatility = parameters["volatility"]
    stock = 100 * np.exp(parameters["drift"] - volatility**2 / 2 + volatility * profile["y"])
    right.plot(stock, profile["loss"], color=style.BLUE)
    right.axhline(var, color=style.RED, linestyle="--")
    right.set(
        xlabel="stock after one year, from 100",
        ylabel="own-fund loss",
        title="(b) The loss against the stock",
    )
    report.figure(
        "figure-1", figure, "The own-fund loss of `life-insurance`, by exact revaluation."
    )
    report.table(
        "table-3",
        [{"parameter": name, "value": float(value)} for name, value in parameters.items()],
        "The model's parameters.",
    )
    report.claim(
        "§5.3", "the 99.5% quantile is 252.76", Interval.exact(var), claims.printed(252.76, 0.01)
    )


def _measured(levels: pd.DataFrame, column: str, k: int) -> Interval:
    row = levels.set_index("k").loc[k]
    return Interval.normal(abs(row[column]), row[f"{column}_error"])


def draw_constants(report: Report) -> None:
    rows = report.data["levels"].to_dict("records")
    fitted, for_es = (measured_constants(rows, payoff) for payoff in ("exceedance", "excess"))
    levels, paper = pd.DataFrame(fitted.levels), published.CONSTANTS
    k = levels["k"].to_numpy(dtype=float)
    figure, axes = style.panels(1, 3, width=3.4, height=3.3)

    def series(
        panel: Any, column: str, colour: str, label: str, proxy: np.ndarray, formula: str
    ) -> None:
        size, reach = levels[column].abs(), 1.96 * levels[f"{column}_error"]
        style.band(
            panel, k, size, size - reach, size + reach, color=colour, marker="o", label=label
        )
        panel.plot(k, proxy, "--", color=colour, linewidth=0.9, label=f"paper: {formula}")
        panel.set(xscale="log", yscale="log", xlabel="K of the fine level")
        panel.legend()

    series(axes[0], "antithetic_mean", style.BLUE, "measured", paper["c1"] / k, "$0.025/K$")
    series(
        axes[1],
        "curvature_mean",
        style.BLUE,
        "measured",
        6 * paper["c2"] / k**2,
        r"$6 \times 0.05/K^2$",
    )
    series(
        axes[2],
        "antithetic_variance",
        style.BLUE,
        "antithetic",
        paper["v1"] / k**0.5,
        r"$0.01/\sqrt{K}$",
    )
    series(
        axes[2],
        "standard_variance",
        style.RED,
        "standard",
        paper["v1_standard"] / k**0.5,
        r"$0.02/\sqrt{K}$",
    )
    axes[0].set(title="(a) First-order bias", ylabel="$|E[Y_K - Y_{K/2}]|$")
    axes[1].set(title="(b) Second-order bias", ylabel="$|E[2Y_K - 3Y_{K/2} + Y_{K/4}]|$")
    axes[2].set(title="(c) Level variance", ylabel=r"Var$[\Delta Y_K]$")
    used = f"{levels['scenarios'].iloc[0]:.3g} scenarios on each level"
    report.figure("figure-2", figure, f"The structural constants, with 95% bands, from {used}.")

    table = []
    for name, symbol in _SYMBOLS.items():
        ours = Interval.normal(*getattr(fitted, name))
        table.append({"constant": symbol, "paper": float(paper[name]), "ours": ours})
        table[-1]["ours, ES payoff"] = Interval.normal(*getattr(for_es, name))
        accepted = (
            claims.rate_of(paper[name]) if name in ("alpha", "beta") else claims.about(paper[name])
        )
        report.claim("§6.1", f"{symbol} is about {paper[name]:g}", ours, accepted)
    caption = (
        f"The constants of the indicator at the VaR, and of (L − VaR)⁺, from {used}. V₁ is taken "
        "on the finest level."
    )
    report.table("table-4", table, caption)

    table = []
    for fine in levels["k"]:
        mean, variance = (
            _measured(levels, f"antithetic_{name}", fine) for name in ("mean", "variance")
        )
        theirs = published.LEVELS.get(fine, (np.nan, np.nan))
        table.append(
            {
                "K": fine,
                "mean difference": mean,
                "authors' mean": theirs[0],
                "variance": variance,
                "authors' variance": theirs[1],
            }
        )
    report.table("levels", table, "Antithetic levels, beside the outputs of the authors' code.")
    halving = variance / _measured(levels, "standard_variance", fine)
    report.claim(
        "Theorem 1",
        f"antithetic levels halve the variance: the ratio at K = {fine}",
        halving,
        claims.about(0.5),
    )
