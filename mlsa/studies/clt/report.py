"""The study's figures, tables and claims."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import LinearSegmentedColormap
from scipy import ndimage, stats

import mlsa
from mlsa.schemes.sa import Ellipse
from mlsa.studies.clt.runs import CASE
from mlsa.studies.clt.theory import Prediction, moments, predict
from mlsa.studies.reporting import claims, statistics, style
from mlsa.studies.reporting.report import Report, where
from mlsa.studies.reporting.statistics import Interval

_CORRELATED = {"sa": True, "asa": True, "nsa": True, "ansa": True, "mlsa": False, "amlsa": False}
_THEOREMS = {
    "nsa": "Theorem 2.1",
    "ansa": "Theorem 3.1",
    "mlsa": "Theorem 4.1",
    "amlsa": "Theorem 5.1",
}
_CORRECTED = {("mlsa", "ES variance"), ("amlsa", "ES variance"), ("amlsa", "VaR variance")}
_ENTRIES = {"VaR variance": (0, 0), "ES variance": (1, 1), "covariance": (0, 1)}


def draw(report: Report) -> None:
    case = mlsa.case(CASE, **report.settings["parameters"])
    for measure, value in (("var", 2.19), ("es", 3.29)):
        exact = Interval.exact(report.exact(CASE)[measure])
        report.claim(
            "§7.2",
            f"the {'VaR' if measure == 'var' else 'ES'} is {value}",
            exact,
            claims.printed(value, 0.01),
        )
    covariances, coverages = [], []
    for setting, name in (("published", "figure-1"), ("converged", "figure-1-converged")):
        figure, axes = style.panels(3, 2, height=2.9)
        for panel, plan in zip(
            axes, where(report.data["runs-plans"], setting=setting).to_dict("records"), strict=True
        ):
            scheme, theory = plan["scheme"], predict(case, plan)
            runs, labels = (
                where(report.data["runs"], setting=setting, scheme=scheme),
                {"steps": setting, "scheme": scheme},
            )
            errors = ((runs[["var", "es"]].to_numpy() - theory.centre) / theory.scale).T
            _panel(panel, errors, theory, scheme, plan)
            _shape_claims(report, errors, setting, scheme)
            entries = _entries(errors, theory)
            covariances += [labels | row for row in entries]
            coverages.append(labels | _coverage(runs, theory))
            if setting == "converged":
                _variance_claims(report, case, scheme, entries)
        style.legend_below(figure, 2)
        caption = (
            f"The joint density of the normalised VaR and ES errors at the {setting} steps, under "
            "the 95% ellipses of the theory."
        )
        report.figure(name, figure, caption, [len(runs)])
    caption = (
        "Normalised covariances. `limit` is the theorem's, corrected. `finite` is the "
        "linearised recursion at the "
        "actual steps and levels. A gap is the simulated value over the theory's, less 1."
    )
    report.table("covariance", covariances, caption)
    caption = (
        "How often a single run's 95% interval or region holds the value that the scheme aims "
        "at, and its mean error in standard errors."
    )
    report.table("coverage", coverages, caption)


def _panel(axes: Any, errors: np.ndarray, theory: Prediction, scheme: str, plan: Any) -> None:
    label, colour = style.METHODS[scheme].label, style.METHODS[scheme].colour
    limits = [(row.mean() - 4 * row.std(), row.mean() + 4 * row.std()) for row in errors]
    counts, x, y = np.histogram2d(errors[0], errors[1], 80, limits)
    density = ndimage.gaussian_filter(counts, 10 * errors.shape[1] ** (-1 / 6))
    shades = LinearSegmentedColormap.from_list(scheme, ["white", colour])
    levels = density.max() * np.array([0.05, 0.2, 0.4, 0.6, 0.8, 1])  # 95% of a normal is inside
    axes.contourf(
        (x[1:] + x[:-1]) / 2,
        (y[1:] + y[:-1]) / 2,
        density.T,
        levels,
        cmap=shades,
        vmin=-0.25 * density.max(),
    )
    finite_centre = (theory.aim - theory.centre) / theory.scale
    for centre, covariance, dashes, text in (
        (theory.mean, theory.limit, "--", "limit theorem"),
        (finite_centre, theory.finite, "-", "at these steps and levels"),
    ):
        axes.plot(
            *Ellipse.holding(0.95, centre, covariance).outline(),
            dashes,
            color="black",
            linewidth=1,
            label=text,
        )
    axes.use_sticky_edges = False
    steps = f"γ = {plan['gain']:g} ({plan['offset']:g} + n)$^{{-{plan['power']:g}}}$"
    axes.set(title=f"{label}, {steps}", xlabel="normalised VaR error", ylabel="normalised ES error")


def _shape_claims(report: Report, errors: np.ndarray, setting: str, scheme: str) -> None:
    start = f"{scheme}, {setting} steps:"
    # Skewness, and half the excess kurtosis, both have the standard error sqrt(6 / n).
    worst = max(*np.abs(stats.skew(errors, axis=1)), *np.abs(stats.kurtosis(errors, axis=1)) / 2)
    reach = 2.5 * math.sqrt(6 / errors.shape[1])  # 95% for the largest of four
    text = f"{start} the errors are normal: the largest skewness or half excess kurtosis"
    report.claim(
        "Figure 1",
        text,
        Interval(worst, max(worst - reach, 0), worst + reach),
        claims.at_most(0.25),
    )
    rho, present = statistics.correlation(*errors), _CORRELATED[scheme]
    text = f"{start} VaR and ES errors are {'correlated' if present else 'uncorrelated'}"
    report.claim("§7.2", text, rho, claims.at_least(0.1) if present else (-0.1, 0.1))


def _entries(errors: np.ndarray, theory: Prediction) -> list[dict[str, Any]]:
    centred, rows = errors - errors.mean(axis=1, keepdims=True), []
    for entry, (i, j) in _ENTRIES.items():
        simulated = statistics.mean(centred[i] * centred[j])
        row: dict[str, Any] = {"entry": entry, "simulated": simulated}
        for name, value in (("limit", theory.limit[i, j]), ("finite", theory.finite[i, j])):
            row |= {
                name: float(value),
                f"gap to {name}": f"{simulated.value / value - 1:+.0%}" if value else "",
            }
        rows.append(row)
    return rows


def _variance_claims(report: Report, case: Any, scheme: str, entries: list[dict[str, Any]]) -> None:
    if scheme not in _THEOREMS:
        return
    for row in entries[:2]:
        ours = (scheme, row["entry"]) in _CORRECTED
        whose = "our corrected" if ours else "the printed"
        text = f"{scheme}, converged steps: the {row['entry']} is {whose} limit's; their ratio"
        source = "ours" if ours else _THEOREMS[scheme]
        report.claim(source, text, row["simulated"] / row["limit"], claims.about(1))
    if scheme == "amlsa":
        own = moments(case)
        as_printed = entries[0]["limit"] * own.density**2 / ((1 - own.alpha) ** 2 * (1 - 2**-0.25))
        text = "amlsa, converged steps: the VaR variance is the printed (5.3); their ratio"
        report.claim("Theorem 5.1", text, entries[0]["simulated"] / as_printed, claims.about(1))


def _coverage(runs: pd.DataFrame, theory: Prediction) -> dict[str, Any]:
    u, v = (
        (runs[name] - aim) / runs[f"{name}_error"]
        for name, aim in zip(("var", "es"), theory.aim, strict=True)
    )
    rho = runs["covariance"] / (runs["var_error"] * runs["es_error"])
    inside = (u**2 - 2 * rho * u * v + v**2) / (1 - rho**2) <= -2 * math.log(0.05)
    shares = {"VaR": u.abs() <= 1.96, "ES": v.abs() <= 1.96, "joint": inside}
    return {name: statistics.share(flags) for name, flags in shares.items()} | {
        "VaR offset": u.mean(),
        "ES offset": v.mean(),
    }
