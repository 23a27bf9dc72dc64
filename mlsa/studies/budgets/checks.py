"""Our own checks of `auto` on one case: its coverage, its error, and the error that it states."""

import pandas as pd

from mlsa.studies.reporting import claims, errors, statistics
from mlsa.studies.reporting.errors import MEASURES, budget_text
from mlsa.studies.reporting.report import Report, where
from mlsa.studies.reporting.statistics import Interval

OURS = ("lsmc", "lsmc sobol", "tail")  # beside `auto`
_LEAST_COVERAGE, _MOST_BEHIND, _MOST_CAUTION = 0.93, 1.2, 2.0
_CAUTIOUS_UP_TO = 1e4  # a budget at which a stated error may be as wide as it likes


def check(report: Report, case: str, runs: pd.DataFrame) -> None:
    auto = where(runs, method="auto")
    basis = claims.simulated(auto)
    coverage = statistics.share(auto["covered"])
    finding = claims.Finding(coverage, claims.at_least(_LEAST_COVERAGE), basis)
    report.check(f"auto on {case}, all budgets and measures: coverage", finding)
    behind, caution = {}, {}
    for (measure, budget), point in runs.groupby(["measure", "budget"]):
        own, rival = where(point, method="auto"), errors.sharpest(point, OURS)
        if own.empty:
            continue
        at = f"At its worst: the {MEASURES[measure]} at {budget_text(budget)}."
        if not rival.empty:
            behind[at] = errors.rmse_ratio(own, rival), why_behind(own, rival)
        if budget > _CAUTIOUS_UP_TO:
            caution[at] = _caution(own), why_cautious(own, where(point, method="auto random"))
    for ratios, text, most in (
        (behind, "real RMSE over that of the best of lsmc, lsmc sobol and tail", _MOST_BEHIND),
        (caution, "stated RMSE over the real one, above 1e4", _MOST_CAUTION),
    ):
        if ratios:
            at, (ratio, cause) = max(ratios.items(), key=lambda item: item[1][0].value)
            finding = claims.Finding(ratio, claims.at_most(most), basis, cause, remark=at)
            report.check(f"auto on {case}: {text}", finding)


def _caution(runs: pd.DataFrame) -> Interval:
    return Interval.exact(float((runs["own_error"] ** 2).mean() ** 0.5)) / errors.real_rmse(runs)


def why_behind(own: pd.DataFrame, rival: pd.DataFrame) -> str:
    squares, name = own["error"] ** 2, rival["method"].iloc[0]
    if squares.max() > squares.sum() / 2:
        share = squares.max() / squares.sum()
        return f"One run of {len(own)} has {share:.0%} of the squared error."
    if name.startswith("lsmc"):
        return (
            f"A polynomial suits this loss, and {name} takes it on trust, whereas auto splits its "
            "samples between a fit, a correction, and a search for losses that the fit overlooks."
        )
    return ""


def why_cautious(own: pd.DataFrame, on_random_samples: pd.DataFrame) -> str:
    if (usual := own["own_error"].median() / errors.real_rmse(own).value) <= _MOST_CAUTION:
        return f"A few very cautious runs set the mean: the median is {usual:.2g}."
    if len(on_random_samples) and (ratio := _caution(on_random_samples).value) <= _MOST_CAUTION:
        return f"Sobol points gain more than the error bar sees: on random ones it is {ratio:.2g}."
    return ""
