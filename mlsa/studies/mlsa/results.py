"""The study's runs, by case, measure, scheme and step sizes."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from mlsa.studies.reporting import statistics
from mlsa.studies.reporting.report import Report, where

MEASURES = {"var": "VaR", "es": "ES"}
TITLES = {"var": "Value-at-risk", "es": "Expected shortfall"}
UNITS = {"option": "", "swap": " (basis points)"}
SETTINGS = ("published", "revised", "large")
# As in the paper's figures.
LOOKS: dict[str, dict[str, Any]] = {
    "sa": {"label": "SA", "color": "tab:green", "marker": "s"},
    "nsa": {"label": "nested SA", "color": "tab:blue", "marker": "^"},
    "mlsa": {"label": "multilevel SA", "color": "tab:orange", "marker": "o"},
}


@dataclass(frozen=True)
class Curve:
    """One scheme over its accuracies. `points` is a `statistics.curve`."""

    runs: pd.DataFrame
    plans: pd.DataFrame
    points: pd.DataFrame


def stored_curve(report: Report, table: str, measure: str, **labels: Any) -> Curve | None:
    """None if these results lack it, as those of an earlier release may."""
    if table not in report.data or (runs := where(report.data[table], **labels)).empty:
        return None
    errors = runs[measure] - report.exact(labels["case"])[measure]
    points = statistics.curve(runs.assign(error=errors), "accuracy")
    return Curve(runs, where(report.data[f"{table}-plans"], **labels), points)


def curve(report: Report, case: str, measure: str, scheme: str, setting: str) -> Curve | None:
    """None if that setting does not change the scheme's steps."""
    labels = {"case": case, "scheme": scheme, "focus": measure}
    if setting == "published":
        return stored_curve(report, "complexity", measure, **labels)
    if (setting, scheme) == ("large", "nsa"):  # it has one plan for both measures
        labels["focus"] = "var"
    return stored_curve(report, "other-steps", measure, setting=setting, **labels)


def contest(report: Report, case: str, measure: str, setting: str) -> dict[str, Curve]:
    """Each scheme keeps its published steps, unless `setting` changes them.

    The large steps are only for the two schemes that the theorems cover.
    """
    if curve(report, case, measure, "mlsa", setting) is None:
        return {}
    found = {
        scheme: curve(report, case, measure, scheme, setting)
        or curve(report, case, measure, scheme, "published")
        for scheme in LOOKS
        if (scheme, setting) != ("sa", "large")
    }
    return {scheme: one for scheme, one in found.items() if one}


def steps_name(report: Report, case: str, setting: str) -> str:
    """Steps that the settings change are no longer the authors'."""
    own = ("sa_step", "nested_step", "var", "es", *["revised"] * (setting == "revised"))
    if setting != "large" and report.departs(*(f"cases.{case}.{key}" for key in own)):
        return f"chosen steps, in place of the {setting} ones"
    return f"{setting} steps" + ", from a chosen start" * report.departs(f"cases.{case}.start")


def contraction(report: Report, case: str, gains: Any) -> Any:
    """γ₁ f / (1 - α): with steps γ₁ / n, the error of the start fades as n to minus this power."""
    exact = report.exact(case)
    return gains * exact["density"] / (1 - exact["alpha"])


def span(values: Any) -> str:
    """Such as "0.04 to 0.18"."""
    return " to ".join(dict.fromkeys(f"{x:.2g}" for x in (min(values), max(values))))
