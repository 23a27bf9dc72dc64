"""What the reports on runs of `estimate` share: real errors, their summary, and a panel a case."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from mlsa.studies.reporting import statistics, style
from mlsa.studies.reporting.report import Report
from mlsa.studies.reporting.statistics import Interval

MEASURES = {"var": "VaR", "es": "ES", "exceedance": "exceedance"}
_COLUMNS = 3
_LEAST_WIDTH, _LEGEND = 7.0, 1.0  # inches


def with_errors(tables: Mapping[str, pd.DataFrame], table: str) -> pd.DataFrame:
    """A table's runs with their `error`, and whether their interval `covered` the truth."""
    runs = tables[table]
    if "exact" not in runs:
        exact = tables["exact"].assign(exceedance=lambda rows: 1 - rows["alpha"])
        truths = exact[["case", *MEASURES]].melt("case", None, "measure", "exact")
        runs = runs.merge(truths, on=["case", "measure"])
    covered = runs["exact"].between(runs["low"], runs["high"])
    return runs.assign(error=runs["value"] - runs["exact"], covered=covered)


def real_rmse(runs: pd.DataFrame) -> Interval:
    return statistics.rmse(runs["error"])


def summary(runs: pd.DataFrame) -> dict[str, Any]:
    """Of one point. The stated RMSE is a median, as a flagged run may state no bound at all."""
    row = {"runs": len(runs), "real RMSE": real_rmse(runs)}
    row |= {"stated RMSE": float(runs["own_error"].median())}
    return row | {"coverage": statistics.share(runs["covered"])}


def rmse_ratio(runs: pd.DataFrame, others: pd.DataFrame) -> Interval:
    return real_rmse(runs) / real_rmse(others)


def sharpest(runs: pd.DataFrame, methods: Sequence[str]) -> pd.DataFrame:
    """The runs of whichever of these methods has the least real RMSE. Empty if none ran."""
    groups = [group for _, group in runs[runs["method"].isin(methods)].groupby("method")]
    return min(groups, key=lambda group: (group["error"] ** 2).mean(), default=runs[:0])


def budget_text(budget: float) -> str:
    mantissa, power = f"{budget:.3e}".split("e")
    is_round = budget >= 1e3 and len(f"{float(mantissa):g}") <= len("1.5")
    return f"{float(mantissa):g}e{int(power)}" if is_round else f"{budget:,.0f}"


def references(report: Report) -> None:
    rows = [
        {
            "case": row.case,
            "α": row.alpha,
            "VaR": Interval.normal(row.var, row.var_error),
            "ES": Interval.normal(row.es, row.es_error),
        }
        for row in report.data["exact"].itertuples()
    ]
    caption = (
        "The values against which errors are taken. One without an interval is exact. For a user's "
        "model with no known answer it is a longer run of ours, whose own bias would go unseen."
    )
    report.table("references", rows, caption)


def case_panels(
    cases: Sequence[str], height: float = 3.4, columns: int | None = None
) -> tuple[Figure, Any]:
    """In rows that are as full as they can be. Few panels are wider, to leave room for a legend."""
    rows = max(math.ceil(len(cases) / (columns or _COLUMNS)), 1)
    columns = columns or max(math.ceil(len(cases) / rows), 1)
    width = max(3.6, _LEAST_WIDTH / columns)
    figure, axes = style.panels(rows, columns, width=width, height=height + _LEGEND * (rows == 1))
    for panel, case in zip(axes, cases, strict=False):
        panel.set_title(case, parse_math=False)
    for panel in axes[len(cases) :]:
        panel.remove()
    return figure, axes[: len(cases)]
