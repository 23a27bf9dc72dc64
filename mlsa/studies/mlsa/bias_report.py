"""The bias of nested SA: Figure 1, and Proposition 3.1."""

from typing import Any

import numpy as np
import pandas as pd

import mlsa
from mlsa.studies.mlsa import main_claims
from mlsa.studies.mlsa.results import MEASURES, TITLES
from mlsa.studies.reporting import claims, statistics, style
from mlsa.studies.reporting.claims import Finding
from mlsa.studies.reporting.laws import log_slope
from mlsa.studies.reporting.report import Report, where
from mlsa.studies.reporting.statistics import Interval

_LOOKS = {"var": ("tab:blue", "^"), "es": ("tab:orange", "o")}  # as in the paper
_STRAIGHT = 0.05  # of their range: points that stray less from a line look straight in a figure
_DRAWS = 2000


def draw_bias(report: Report) -> None:
    case = mlsa.case("option", **report.settings["cases"]["option"]["parameters"])
    runs = report.data["bias"]
    figure, axes = style.panels(2, 2, width=4.3)
    k = np.unique(np.geomspace(runs["k"].min(), 4 * runs["k"].max(), 16).round())
    shares = {}
    for measure, (colour, marker) in _LOOKS.items():
        truth, exact = report.exact("option")[measure], _exact_bias(case, measure, k)
        _linearity(report, measure, k, exact)
        for start, pair in (("published", axes[:2]), ("pilot", axes[2:])):
            own = where(runs, start=start).assign(error=runs[measure] - truth)
            bias = own.groupby("k")["error"].agg(mean="mean", sem=statistics.mean_error)
            for panel, scale, whole in zip(pair, (1, bias.index), (1, k), strict=True):
                reach = 1.96 * bias["sem"] * scale
                look = {"color": colour, "marker": marker, "label": TITLES[measure]}
                panel.errorbar(1 / bias.index, bias["mean"] * scale, reach, capsize=2, **look)
                label = f"{TITLES[measure]}, exact law"
                panel.plot(1 / k, exact * whole, ":", color=colour, label=label)
            reached = statistics.mean(where(own, k=k[0])["error"]) / exact[0]
            shares[measure, start] = reached.value
            if start == "published":
                _observations(report, measure, own, bias, reached)
            else:
                text = (
                    f"a pilot's steps reach the biased {MEASURES[measure]}: the share of its bias"
                )
                report.check(text, Finding(reached, claims.limit(1), claims.simulated(own)))
    step = report.settings["bias"]["step"]
    steps = "the chosen" if report.departs("bias.") else "the paper's"
    start = "the chosen" if report.departs("cases.option.start") else "the authors' code's"
    first = report.settings["cases"]["option"]["start"]
    _label(axes, rf"$\gamma_n = {step['gain']:g} / ({step['offset']:g} + n)$, start {first:g}")
    style.legend_below(figure, 4)
    caption = (
        "The bias of nested SA on `option`: means over runs with 95% intervals, where the paper "
        "shows one run. A centered measure is the estimate less the true value, and a rescaled one "
        "is that over h, which is one over the inner samples. The dotted lines are the exact bias. "
        f"The top row has {steps} step sizes and {start} first guess of the VaR, {first:g}. "
        "The bottom row is our own addition, in which a short pilot run chooses both. "
        f"At h = 1/{k[0]:g}, the VaR shows {shares['var', 'published']:.0%} of "
        f"its exact bias in the top row, and {shares['var', 'pilot']:.0%} in the bottom one."
    )
    report.figure("figure-1", figure, caption, runs.groupby(["start", "k"]).size())


def _exact_bias(case: Any, measure: str, k: np.ndarray) -> np.ndarray:
    law = getattr(case, f"exact_{measure}")
    return np.array([law(k=one) for one in k]) - law()


def _linearity(report: Report, measure: str, k: np.ndarray, of_option: np.ndarray) -> None:
    """The option's density is not positive everywhere, so the proposition does not cover it."""
    of_swap = _exact_bias(mlsa.case("bachelier-swap"), measure, k)
    for name, bias, state, source in (
        ("bachelier-swap", of_swap, report.theorem, "Proposition 3.1"),
        ("option", of_option, report.observation, "§5.3"),
    ):
        subject = f"{name}, {MEASURES[measure]}"
        linear = claims.exactly(log_slope(1 / k, bias), claims.rate_of(1, 0.5))
        text = f"{subject}: the exact bias is linear in h: its power of h"
        state(source, text, linear, main_claims.BIAS.test(subject))


def _label(axes: Any, given: str) -> None:
    for pair, steps in ((axes[:2], given), (axes[2:], "step sizes and start from a pilot")):
        for panel, name in zip(pair, ("Centered", "Rescaled centered"), strict=True):
            panel.set(xlabel="Bias parameter $h$", ylabel=f"{name} risk measure")
            panel.set_title(f"{name.split()[0]}, {steps}")
        low, high = pair[1].get_ylim()
        pair[1].set_ylim(min(low, -6), max(high, 8))


def straightness(h: np.ndarray, means: np.ndarray, errors: np.ndarray) -> Interval:
    """The largest distance of the signed means from their line, as a share of their range."""
    if h.size < 3:
        return statistics.UNKNOWN
    noise = np.random.default_rng(0).standard_normal((h.size, _DRAWS))
    noise[:, 0] = 0
    values = means[:, None] + errors[:, None] * noise
    line = np.vander(h, 2) @ np.polyfit(h, values, 1)
    draws = np.abs(values - line).max(axis=0) / np.ptp(values, axis=0)
    found = Interval.of_draws(draws)
    return Interval(found.value, min(found.low, found.value), found.high)


def _observations(
    report: Report, measure: str, runs: pd.DataFrame, bias: pd.DataFrame, reached: Interval
) -> None:
    name, basis, k = MEASURES[measure], claims.simulated(runs), bias.index.to_numpy()
    means, errors = bias["mean"].to_numpy(), bias["sem"].to_numpy()
    text = f"the {name}'s error is linear in h: its largest distance from a line, over its range"
    remark = (
        f"This tests the shape alone. At h = 1/{k[0]} the runs show {reached.value:.0%} of the "
        "exact bias, and the next row tests that the line goes through the origin."
    )
    bend = straightness(1 / k, means, errors)
    straight = Finding(bend, claims.at_most(_STRAIGHT), basis, remark=remark)
    report.observation("Figure 1", text, straight)

    rescaled, noise = means * k / (means[0] * k[0]), errors * k / abs(means[0] * k[0])
    ratio = Interval.normal(rescaled[-1], float(np.hypot(noise[-1], noise[0] * rescaled[-1])))
    cause = (
        "The iterate stays near its start, which is from the authors' code. The start's own error "
        "does not shrink with h, so that error over h grows. On the paper's axis, from −6 to 8, "
        "the drift is slight."
    )
    text = (
        f"the runs' {name} error over h is about constant: at h = 1/{k[-1]}, over that at 1/{k[0]}"
    )
    report.observation("Figure 1", text, Finding(ratio, claims.about(1), basis, cause))
