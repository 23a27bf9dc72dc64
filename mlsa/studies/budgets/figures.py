"""Errors and coverage against the budget or the seconds, with one panel for each case."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from mlsa.studies import entrants
from mlsa.studies.budgets.published import PUBLISHED
from mlsa.studies.budgets.runs import is_as_published
from mlsa.studies.entrants import TUNED
from mlsa.studies.leaderboard import curves
from mlsa.studies.leaderboard.points import COVERAGES, best_showings
from mlsa.studies.reporting import style
from mlsa.studies.reporting.errors import MEASURES, budget_text, case_panels
from mlsa.studies.reporting.report import Report, where

_LINE = "The dotted line is σ/√budget, with σ the deviation of an inner sample at the VaR."
_BEST = "A method that can be tuned shows the lower error of its tuned and untuned runs."


def draw(report: Report, points: pd.DataFrame) -> None:
    cases = list(dict.fromkeys(points["case"]))

    def figure(
        name: str, shown: pd.DataFrame, axes: Callable[[Any, str], None], caption: str, **how: Any
    ) -> None:
        if not report.wants(name):
            return
        drawing, panels = case_panels(cases, 3.3)
        styles = curves.looks(shown["method"])
        for panel, case in zip(panels, cases, strict=True):
            if (own := where(shown, case=case)).empty:
                style.not_stored(panel)
            else:
                curves.draw(panel, own, styles, **how)
                axes(panel, case)
        style.legend_below(drawing, min(2 * len(cases), 4))
        report.figure(name, drawing, caption + f" {curves.APART}" * ("x" not in how), shown["runs"])

    def error_axes(measure: str, line: bool = True) -> Callable[[Any, str], None]:
        def axes(panel: Any, case: str) -> None:
            panel.set(yscale="log", ylabel=f"real RMSE of the {MEASURES[measure]}")
            if line:
                budgets = where(points, case=case, measure=measure)["budget"]
                _noise_line(report, panel, case, np.unique(budgets))
                _best_published(report, panel, case, measure)

        return axes

    def coverage_axes(panel: Any, case: str) -> None:
        panel.axhline(0.95, color="black", linewidth=0.9, linestyle=":", label="95%", zorder=1)
        panel.set(ylim=(-0.02, 1.02), ylabel="coverage of the 95% interval")

    largest = max(report.settings["budgets"])
    cold = f" Nothing is tuned above {budget_text(largest)}." * any(points["budget"] > largest)
    best, var = best_showings(points), where(points, measure="var")
    for measure in ("var", "es"):
        caption = (
            f"The real RMSE of the {MEASURES[measure]} at equal budgets, with 95% intervals. "
            f"{_BEST} Tuning costs it nothing; SA also gets a free start, and adaptive MLMC is "
            f"told the VaR. The others pay for their pilots and fits.{cold * (measure == 'var')} "
            f"{_LINE}"
        )
        figure(f"{measure}-errors", where(best, measure=measure), error_axes(measure), caption)
    best = where(best, measure="var")
    caption = (
        "The same errors of the VaR against processor seconds, on one core and without the tuning. "
        "Most of these models take a few nanoseconds a sample, so a regression's own arithmetic is "
        "most of its time. A rival on `Problem` also pays for handling each sample in NumPy."
    )
    figure("seconds", best, error_axes("var", line=False), caption, x="seconds")
    methods = best["method"].map(entrants.method_of)
    varied = methods[best["method"] != methods]
    caption = (
        "Where a gain comes from: each method that ran in two forms, such as on Sobol points "
        f"and on random samples.{cold} {_LINE}"
    )
    figure("controls", best[methods.isin(varied)], error_axes("var"), caption)
    caption = (
        "Every method through `estimate`, from a cold start. Where a budget does not pay for the "
        f"pilot of a scheme, it gives the middle of a wide bracket. {_LINE}"
    )
    figure("cold-starts", var[~var["method"].str.endswith(TUNED)], error_axes("var"), caption)
    caption = (
        f"How often the 95% interval holds the true VaR, for the methods that give one. {_BEST} "
        "The interval of a tuned scheme, `lsmc` or `jackknife` allows for noise and not for bias."
    )
    figure("coverage", best, coverage_axes, caption, y=COVERAGES, apart=0.04, linestyle="")


def _noise_line(report: Report, panel: Any, case: str, budgets: np.ndarray) -> None:
    noise = where(report.data["noise"], case=case) if "noise" in report.data else ()
    if len(noise) and (deviation := pd.DataFrame(noise)["deviation"].iloc[0]):
        budgets = np.r_[budgets[0] / 1.4, budgets[-1] * 1.4]
        heights = deviation / np.sqrt(budgets)
        style.guide(panel, budgets, heights, heights[-1], "σ/√budget")


def _best_published(report: Report, panel: Any, case: str, measure: str) -> None:
    problem, own = PUBLISHED.get(case), report.settings["cases"].get(case)
    if problem and problem.measure == measure and is_as_published(own):
        least = [problem.best(budget)[0] for budget in problem.budgets]
        panel.plot(problem.budgets, least, "x", color="black", markersize=7, label="best published")
