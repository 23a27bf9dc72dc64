"""Errors, coverage and seconds against the budget, with one panel for each case."""

from collections.abc import Callable, Sequence
from dataclasses import astuple
from typing import Any

import numpy as np
import pandas as pd

from mlsa.studies.budgets.published import PUBLISHED
from mlsa.studies.budgets.runs import TUNABLE, TUNED, is_as_published
from mlsa.studies.reporting import statistics, style
from mlsa.studies.reporting.errors import MEASURES, case_panels, real_rmse
from mlsa.studies.reporting.report import Report, where
from mlsa.studies.reporting.statistics import Interval

_BEST = (*(method + TUNED for method in TUNABLE), "lsmc", "tail", "auto")
UNCONTROLLED = "proxy without controls"  # in results of the revisions of `proxy` that had them
_APART = 0.085  # decades between the methods at one budget
_ALONE = 3  # the factor to each side of a case's only budget
_LINE = "The dotted line is σ/√budget, with σ the deviation of an inner sample at the VaR."

Quantity = Callable[[pd.DataFrame], Interval]


def look(method: str) -> dict[str, Any]:
    if method == UNCONTROLLED:
        changes = {"label": "proxy without control variates", "markerfacecolor": "white"}
        return style.look("proxy", linestyle="--", **changes)
    own = style.look(method.removesuffix(TUNED), linewidth=1.9 if method == "auto" else 1.1)
    return own | {"label": own["label"] + ", tuned" * method.endswith(TUNED)}


def curve(
    panel: Any, runs: pd.DataFrame, quantity: Quantity, shift: float | None = None, **own: Any
) -> None:
    """With a band; or with bars, moved aside by `shift` decades, where bands would overlap."""
    points = {budget: quantity(group) for budget, group in runs.groupby("budget")}
    if points:
        values, lows, highs = np.array([astuple(one) for one in points.values()]).T
        if shift is None:
            style.band(panel, list(points), values, lows, highs, **own)
        else:
            places = np.array(list(points)) * 10**shift
            panel.vlines(places, lows, highs, color=own["color"], linewidth=0.7)
            panel.plot(places, values, **own | {"linestyle": "", "markersize": 4.5})
    panel.set(xscale="log", xlabel="budget, in inner samples")


def draw(report: Report, runs: pd.DataFrame) -> None:
    def figure(
        name: str,
        chosen: pd.DataFrame,
        methods: Sequence[str],
        quantity: Quantity,
        decorate: Callable[[Any, str], None],
        caption: str,
        apart: bool = False,
    ) -> None:
        cases = list(dict.fromkeys(runs["case"]))
        drawing, axes = case_panels(cases, 3.2)
        for panel, case in zip(axes, cases, strict=True):
            for index, method in enumerate(methods):
                shift = _APART * (index - (len(methods) - 1) / 2) if apart else None
                own = where(chosen, case=case, method=method)
                curve(panel, own, quantity, shift, **look(method))
            decorate(panel, case)
            budgets = where(runs, case=case)["budget"].unique()
            if budgets.size == 1:  # rounding would give a logarithmic axis next to no width
                panel.set_xlim(budgets[0] / _ALONE, budgets[0] * _ALONE)
        style.legend_below(drawing, 5)
        shown = chosen[chosen["method"].isin(methods)]
        report.figure(name, drawing, caption, shown.groupby(["case", "method", "budget"]).size())

    def with_line(measure: str, published: bool = False) -> Callable[[Any, str], None]:
        def decorate(panel: Any, case: str) -> None:
            panel.set(yscale="log", ylabel=f"real RMSE of the {MEASURES[measure]}")
            _noise_line(report, panel, case, where(runs, case=case)["budget"].unique())
            if published:
                _best_published(report, panel, case, measure)

        return decorate

    def coverage_axes(panel: Any, case: str) -> None:
        panel.axhline(0.95, color="black", linewidth=0.9, linestyle=":", label="95%", zorder=1)
        panel.set(ylim=(-0.02, 1.02), ylabel="coverage of the 95% interval")

    def seconds_axes(panel: Any, case: str) -> None:
        panel.set(yscale="log", ylabel="seconds per run")

    has_controls = (runs["method"] == UNCONTROLLED).any()
    var, cold = where(runs, measure="var"), report.settings["methods"]
    for measure in ("var", "es"):
        caption = (
            f"The real RMSE of the {MEASURES[measure]} at equal budgets, with 95% bands. The "
            "papers' schemes were tuned in advance for each budget, at no cost; SA also gets a "
            "free start, and adaptive MLMC is told the VaR. The others start cold, and pay for "
            f"their pilots and fits. {_LINE} Only control variates get below it. They can remove "
            "all the noise of `hedged-option`, which a real model will not allow."
        )
        chosen, line = where(runs, measure=measure), with_line(measure, published=True)
        figure(f"{measure}-errors", chosen, _BEST, real_rmse, line, caption)
    caption = f"`proxy` beside `lsmc`. Neither has control variates. {_LINE}"
    if has_controls:
        caption = f"What control variates give `proxy`, beside `lsmc`, which has none. {_LINE}"
    figure("controls", var, ("lsmc", UNCONTROLLED, "proxy"), real_rmse, with_line("var"), caption)
    caption = (
        "Every method through `estimate`, from a cold start. Where a budget does not pay for the "
        "pilot of a scheme, it gives the middle of a wide bracket. `auto` "
        "is `proxy` on other random numbers, so where the two part, a rare run sets the RMSE. "
        f"{_LINE}"
    )
    figure("cold-starts", var, cold, real_rmse, with_line("var"), caption)
    caption = (
        "How often the 95% interval holds the true VaR, with the methods side by side at each "
        "budget. A tuned scheme's interval, like that of `lsmc`, allows for noise and not for bias."
    )
    figure("coverage", var, _BEST, _coverage, coverage_axes, caption, apart=True)
    caption = (
        "Processor seconds for a VaR, on one core and without the tuning. These models take 1 to "
        "400 nanoseconds a sample, so a regression's own arithmetic is most of its time."
    )
    figure("seconds", var, _BEST, _seconds, seconds_axes, caption)


def _coverage(runs: pd.DataFrame) -> Interval:
    return statistics.share(runs["covered"])


def _seconds(runs: pd.DataFrame) -> Interval:
    seconds = runs["seconds"]
    return Interval.lognormal(seconds.mean(), seconds.sem() / seconds.mean())


def _noise_line(report: Report, panel: Any, case: str, budgets: np.ndarray) -> None:
    noise = where(report.data["noise"], case=case) if "noise" in report.data else ()
    if len(noise) and (deviation := pd.DataFrame(noise)["deviation"].iloc[0]):
        heights = deviation / np.sqrt(budgets)
        style.guide(panel, budgets, heights, heights[-1], "σ/√budget")


def _best_published(report: Report, panel: Any, case: str, measure: str) -> None:
    problem, own = PUBLISHED.get(case), report.settings["cases"].get(case)
    if problem and problem.measure == measure and is_as_published(own):
        least = [problem.best(budget)[0] for budget in problem.budgets]
        label = f"best of {problem.source.partition(', Tables')[0]}"
        panel.plot(problem.budgets, least, "x", color="black", markersize=7, label=label)
