"""The model: Figure 1 and Table 3."""

import inspect

import numpy as np

from mlsa.cases import life_insurance
from mlsa.studies.ml2r.runs import CASE
from mlsa.studies.reporting import claims, style
from mlsa.studies.reporting.report import Report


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
    left.plot(profile["bin"], profile["density"], color=style.BLUE, label="exact, by bin")
    left.axvline(var, color=style.RED, linestyle="--", label=f"VaR, {var:.2f}")
    left.set(xlabel="own-fund loss", ylabel="Density", title="(a) The density of the loss")
    left.legend()
    volatility = parameters["volatility"]
    stock = 100 * np.exp(parameters["drift"] - volatility**2 / 2 + volatility * profile["y"])
    right.plot(stock, profile["loss"], color=style.BLUE, label="exact loss")
    right.axhline(var, color=style.RED, linestyle="--", label=f"VaR, {var:.2f}")
    right.legend()
    right.set(
        xlabel="Stock value at t = 1",
        ylabel="own-fund loss",
        title="(b) The loss against the stock",
    )
    report.figure(
        "figure-1", figure, "The own-fund loss of `life-insurance`, by exact revaluation."
    )
    report.table(
        "table-3",
        [{"parameter": name, "value": float(value)} for name, value in parameters.items()],
        "The model's parameters. The stock starts at 100, which only scales Figure 1(b).",
    )
    exact = claims.exactly(var, claims.printed(252.76, 0.01))
    report.observation("§5.3", "the 99.5% quantile is 252.76", exact)
