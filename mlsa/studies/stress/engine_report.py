"""The engine on the stress models: through reports, on Sobol points, and without each rule."""

from typing import Any

import numpy as np
import pandas as pd

from mlsa.studies.reporting import claims, statistics
from mlsa.studies.reporting.errors import budget_text
from mlsa.studies.reporting.report import Report, where
from mlsa.studies.stress.runs import EVERY_RULE

_MOST_WRONG_IN_GROUP = 0.05
_NO_ERROR = 1e-9  # a run may hit an atom exactly


def reports(report: Report, runs: pd.DataFrame) -> None:
    caption = "The VaR and the ES from `risk_report`. Coverage counts flagged intervals too."
    report.table("reports", _by_group(report, runs, "risk_report"), caption)


def sobol(report: Report, runs: pd.DataFrame) -> None:
    caption = (
        "The models with their own inner noise, which Sobol points can cancel. The runs take a VaR "
        "and an ES from `estimate`, and both from `risk_report`, in turn. Pricers are left out."
    )
    report.table("sobol", _by_group(report, runs, "Sobol inner samples"), caption)


def _by_group(report: Report, runs: pd.DataFrame, subject: str) -> list[dict[str, Any]]:
    """The rows of a table. Each is also a check."""
    rows = []
    for (group, budget), own in runs.groupby(["group", "budget"], sort=False):
        points = own.groupby(["case", "measure"])["wrong"]
        worst = points.mean().idxmax()
        flags, wrong = points.get_group(worst), statistics.share(own["wrong"])
        row = {"group": group, "budget": budget_text(budget), "intervals": len(own)}
        row |= {"converged": float(own["converged"].mean()), "converged and wrong": wrong}
        row |= {"coverage": statistics.share(own["covered"])}
        rows.append(row | {"at its worst": f"{flags.sum()} of {len(flags)}: {worst[0]}"})
        finding = claims.Finding(wrong, claims.at_most(_MOST_WRONG_IN_GROUP), claims.simulated(own))
        text = f"{subject} on {group} at {budget_text(budget)}: converged and wrong"
        report.check(text, finding)
    return rows


def rules(report: Report, runs: pd.DataFrame) -> None:
    rows: list[dict[str, Any]] = []
    for (budget, rule), own in runs.groupby(["budget", "without"], sort=False) if len(runs) else ():
        row: dict[str, Any] = {"budget": budget_text(budget), "rule switched off": rule}
        whole = where(runs, without=EVERY_RULE, budget=budget)
        for group, some in own.groupby("group", sort=False):
            real, stated = error_ratios(some, where(whole, group=group))
            row[group] = f"{real:.2f}, {stated:.2f}, {100 * (~some['covered']).mean():.0f}%"
        rows.append(row | {"runs": len(own)})
    caption = (
        "Each rule of the engine, switched off in turn on the same seeds. A cell gives the real "
        "RMSE and the stated RMSE, each over that with every rule, and then the share of the "
        "intervals that miss. The ratios are geometric means over a group's models."
    )
    report.table("rules", rows, caption)


def error_ratios(runs: pd.DataFrame, others: pd.DataFrame) -> tuple[float, float]:
    """Real and stated. Each run's error counts in units of the two stated ones on its model."""
    pairs = runs.merge(others, on=["case", "run"], suffixes=("", "_other"))
    stated, stated_other = (
        pairs[name].clip(_NO_ERROR) for name in ("own_error", "own_error_other")
    )
    squares = pairs[["error", "error_other"]].pow(2).div(stated * stated_other, axis=0)
    by_model = squares.groupby(pairs["case"]).mean().clip(_NO_ERROR)
    real = np.log(by_model["error"] / by_model["error_other"]).mean() / 2
    return float(np.exp(real)), float(np.exp(np.log(stated / stated_other).mean()))
