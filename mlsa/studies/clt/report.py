"""The study's figures, tables and claims."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import LinearSegmentedColormap
from scipy import ndimage, stats

import mlsa
from mlsa.schemes.sa import Ellipse
from mlsa.studies.clt import main_claims
from mlsa.studies.clt.allocation_report import draw_allocations
from mlsa.studies.clt.limit_report import ENTRIES, NAMES, THEOREMS, judge_limits
from mlsa.studies.clt.runs import CASE, FAMILIES
from mlsa.studies.clt.theory import CENTRING_STEPS, Prediction, papers_centre, predict
from mlsa.studies.reporting import claims, statistics, style
from mlsa.studies.reporting.claims import Finding
from mlsa.studies.reporting.report import Report, where
from mlsa.studies.reporting.statistics import Interval

_FIGURES = {"published": "figure-1", "converged": "figure-1-converged"}
_SLIGHT = 0.25  # a skewness, half an excess kurtosis or an offset in deviations that hardly shows
_NOISY = "Even for normal errors, this statistic is large in few runs, and falls with more."
_ELLIPSES = (
    "The shading is a smoothed density of the runs. Its outer edge holds about 95% of that "
    "density, and smoothing makes it wider than the runs, the more so if they are few. Each "
    "ellipse holds 95% of a predicted law, and neither is fitted to the runs. The dashed one is "
    "the theorem's limit, corrected. In the nested panels its centre is the rescaled bias, except "
    "for the VaR of plain nested SA, where it is 0. The solid one is that of the linearised "
    "recursion at this h and first guess."
)
_WHERE = {
    "published": "The paper centres its multilevel panels on one separate run of nested SA, of "
    f"{CENTRING_STEPS:,.0f} iterations, and the cross marks where that run ends on average. We "
    "centre them on the exact VaR and ES of the finest level, bias included.",
    "converged": "These step sizes are our own. The VaR of plain nested SA sits off its limit by "
    "its bias. In these units that fades only as h^(1 − β), where 1/h is the number of inner "
    "samples and β is the power in the step size.",
}


def draw(report: Report) -> None:
    case = mlsa.case(CASE, **report.settings["parameters"])
    for measure, name, value in (("var", "VaR", 2.19), ("es", "ES", 3.29)):
        exact = claims.exactly(report.exact(CASE)[measure], claims.printed(value, 0.01))
        report.observation("§7.2", f"the {name} is {value}", exact)
    covariances, coverages = [], []
    for setting, name in _FIGURES.items():
        if not report.wants(name):
            continue
        figure, axes = style.panels(3, 2, height=3.0, width=4.1)
        plans = where(report.data["runs-plans"], setting=setting).to_dict("records")
        clouds, centred = {}, set()
        for panel, plan in zip(axes, plans, strict=True):
            labels, theory = {"setting": setting, "scheme": plan["scheme"]}, predict(case, plan)
            runs = where(report.data["runs"], **labels)
            errors = ((runs[["var", "es"]].to_numpy() - theory.centre) / theory.scale).T
            _panel(panel, errors, theory, plan)
            if setting == "published" and FAMILIES[plan["scheme"]] == "multilevel":
                nested = next(one for one in plans if one["scheme"] == "nsa")
                origin = (papers_centre(case, nested) - theory.centre) / theory.scale
                panel.plot(*origin, "k+", markersize=9, label="the paper's origin, on average")
            _shape_claims(report, runs, errors, **labels)
            if setting == "converged" and plan["scheme"] in THEOREMS:
                centred.add(_centre_claim(report, runs, errors, theory, plan["scheme"]))
            clouds[plan["scheme"]] = errors, theory
            named = {"steps": setting, "scheme": NAMES[plan["scheme"]]}
            covariances += [named | row for row in _entries(errors, theory)]
            coverages.append(named | _coverage(runs, theory))
        _checks(report, setting, clouds)
        style.legend_below(figure, 3)
        caption = (
            "The joint density of the normalised VaR and ES errors, at the "
            f"{_steps(report, setting)}, with h = {_h(report)} and h0 = "
            f"1/{report.settings['first_k']:g}. The first guess of the VaR is "
            f"{report.settings['start']:g}. {_ELLIPSES} {_WHERE[setting]}"
        )
        if centred:
            caption += (
                " The step sizes forget the start if the runs centre on the biased VaR and ES. "
                f"For the nested and multilevel schemes, that is {' or '.join(sorted(centred))}."
            )
        report.figure(name, figure, caption, [len(runs)])
    if report.wants("allocations"):
        draw_allocations(report, case)
    if report.only:
        return
    judge_limits(report, case)
    caption = (
        "Normalised covariances. `limit` is the theorem's, corrected. `finite` is the linearised "
        "recursion from the actual start, at the actual steps and levels. A gap is the simulated "
        "value over the theory's, less 1. The runs should match `finite`. At this h they are still "
        "far from `limit`, for reasons that docs/papers.md gives."
    )
    report.table("covariance", covariances, caption)
    caption = (
        "How often a single run's 95% interval, or its joint region, holds the value that the "
        "scheme converges to. For a nested or multilevel scheme that is the biased VaR or ES, and "
        "not the true one. An offset is the mean error from that value, in units of the standard "
        "error that a single run reports."
    )
    report.table("coverage", coverages, caption)


def _steps(report: Report, setting: str) -> str:
    if setting == "published" and report.departs("steps", "power"):
        return "chosen steps"
    return f"{setting} steps" + ", from a chosen start" * report.departs("start")


def _h(report: Report) -> str:
    return f"1/{1 / report.settings['accuracy']:g}"


def _axis_labels(scheme: str, rates: tuple[float, float]) -> dict[str, str]:
    h, index, root = {
        "exact": ("h", r"_{\lceil h^{-2} \rceil}", r"_\star"),
        "nested": ("h", r"^h_{\lceil h^{-2} \rceil}", r"_\star"),
        "multilevel": ("h_L", r"^{\rm ML}_{\bf N}", r"^{h_L}_\star"),
    }[FAMILIES[scheme]]
    var = r"\bar\xi" if scheme.startswith("a") else r"\xi"
    return {
        "xlabel": rf"VaR: ${h}^{{-{rates[0]:.4g}}} ({var}{index} - \xi{root})$",
        "ylabel": rf"ES: ${h}^{{-{rates[1]:.4g}}} (\chi{index} - \chi{root})$",
    }


def _panel(axes: Any, errors: np.ndarray, theory: Prediction, plan: Any) -> None:
    scheme = plan["scheme"]
    limits = [(row.mean() - 4 * row.std(), row.mean() + 4 * row.std()) for row in errors]
    counts, x, y = np.histogram2d(errors[0], errors[1], 80, limits)
    density = ndimage.gaussian_filter(counts, 10 * errors.shape[1] ** (-1 / 6))
    colour = "tab:orange" if scheme.startswith("a") else "tab:red"  # as in the paper
    shades = LinearSegmentedColormap.from_list(scheme, ["white", colour])
    levels = density.max() * np.array([0.05, 0.2, 0.4, 0.6, 0.8, 1])  # 95% of a normal is inside
    centres = (x[1:] + x[:-1]) / 2, (y[1:] + y[:-1]) / 2
    axes.contourf(*centres, density.T, levels, cmap=shades, vmin=-0.25 * density.max())
    for centre, covariance, dashes, text in (
        (theory.limit.mean, theory.limit.covariance, "--", "the limit, corrected"),
        (theory.finite_mean, theory.finite, "-", "from this start, at these steps"),
    ):
        outline = Ellipse.holding(0.95, centre, covariance).outline()
        axes.plot(*outline, dashes, color="black", linewidth=1, label=text)
    axes.use_sticky_edges = False
    base = f"({plan['offset']:g} + n)" if plan["offset"] else "n"
    gain = f"{plan['gain']:g}" * (plan["gain"] != 1)
    steps = rf"$\gamma_n = {gain} \, {base}^{{-{plan['power']:g}}}$"
    title = NAMES[scheme][0].upper() + NAMES[scheme][1:]
    axes.set(title=f"{title}, {steps}", **_axis_labels(scheme, theory.limit.rates))


def _largest(values: Any, error: float) -> Interval:
    """The largest size among a few values, each with this standard error."""
    worst, reach = float(np.abs(values).max()), stats.norm.isf(0.025 / np.size(values)) * error
    return Interval(worst, max(worst - reach, 0), worst + reach)


def _offsets(errors: np.ndarray, centre: np.ndarray) -> np.ndarray:
    return (errors.mean(axis=1) - centre) / errors.std(axis=1)


def _shape_claims(
    report: Report, runs: pd.DataFrame, errors: np.ndarray, setting: str, scheme: str
) -> None:
    subject, basis = f"{NAMES[scheme]}, {_steps(report, setting)}:", claims.simulated(runs)
    # Skewness, and half the excess kurtosis, both have the standard error sqrt(6 / n).
    shapes = np.r_[stats.skew(errors, axis=1), stats.kurtosis(errors, axis=1) / 2]
    shape = Finding(_largest(shapes, math.sqrt(6 / len(runs))), claims.at_most(_SLIGHT), basis)
    if shape.verdict == claims.UNDECIDED:
        shape = replace(shape, remark=_NOISY)
    measure = "the largest of |skewness| and |excess kurtosis|/2"
    if setting == "published":
        report.observation(
            "§7.2", f"{subject} the cloud is symmetric, with one mode: {measure}", shape
        )
        _tilt(report, subject, scheme, statistics.correlation(*errors), basis)
    elif scheme in THEOREMS:
        text, main = f"{subject} the errors are normal: {measure}", main_claims.NORMAL
        report.theorem(THEOREMS[scheme], text, shape, main.test(NAMES[scheme]))


def _centre_claim(
    report: Report, runs: pd.DataFrame, errors: np.ndarray, theory: Prediction, scheme: str
) -> str:
    """Returns its verdict."""
    offset = _largest(_offsets(errors, theory.normalised_aim), len(runs) ** -0.5)
    text = (
        f"{NAMES[scheme]}, converged steps: the runs centre on the biased VaR and ES: the offset "
        "in standard deviations"
    )
    finding = Finding(offset, claims.at_most(_SLIGHT), claims.simulated(runs))
    report.theorem(THEOREMS[scheme], text, finding)
    return finding.verdict


def _tilt(report: Report, subject: str, scheme: str, rho: Interval, basis: claims.Basis) -> None:
    """The paper judges by eye that only the multilevel panels show no correlation."""
    if FAMILIES[scheme] != "multilevel":
        finding = Finding(rho, claims.at_least(claims.limit(0)[1]), basis)
        report.observation(
            "§7.2", f"{subject} the VaR and ES errors show some correlation", finding
        )
        return
    nested = where(report.data["runs"], setting="published", scheme="ansa")
    cause = (
        f"The correlation fades only as a small power of h, so h = {_h(report)} is far from the "
        "limit. A correlation of this size is hard to judge by eye: the paper does see one in its "
        f"panel of averaged nested SA, where we measure {nested['var'].corr(nested['es']):.2f}."
    )
    text = f"{subject} its panel suggests no asymptotic correlation: that of the runs"
    main = main_claims.SHOWN_UNCORRELATED.test(NAMES[scheme])
    report.observation("§7.2", text, Finding(rho, claims.limit(0), basis, cause), main)


def _checks(report: Report, setting: str, clouds: dict[str, tuple[np.ndarray, Prediction]]) -> None:
    basis = claims.simulated(where(report.data["runs"], setting=setting))
    steps = _steps(report, setting)
    pairs, count = list(clouds.values()), min(errors.shape[1] for errors, _ in clouds.values())
    text = f"{steps}: the recursion predicts each mean: the largest gap, in standard deviations"
    predicted = _largest([_offsets(e, theory.finite_mean) for e, theory in pairs], count**-0.5)
    report.check(text, Finding(predicted, claims.at_most(_SLIGHT), basis))
    spreads = [e.std(axis=1) / np.sqrt(theory.finite.diagonal()) - 1 for e, theory in pairs]
    text = f"{steps}: the recursion predicts each standard deviation: the largest relative gap"
    accepted = claims.at_most(claims.limit(0)[1])
    report.check(text, Finding(_largest(spreads, (2 * count) ** -0.5), accepted, basis))
    if setting == "published":
        aimed = _largest([_offsets(e, theory.normalised_aim) for e, theory in pairs], count**-0.5)
        text = (
            f"{steps}: the case study validates the theorems: the largest distance of a scheme's "
            "mean from the biased VaR or ES, in standard deviations of its runs"
        )
        cause = (
            "The step sizes are too small to carry the nested and multilevel VaR from its "
            "start to its root. The paper itself looks only at the clouds' shape and tilt."
        )
        report.observation("§8", text, Finding(aimed, claims.at_most(_SLIGHT), basis, cause))


def _entries(errors: np.ndarray, theory: Prediction) -> list[dict[str, Any]]:
    centred, rows = errors - errors.mean(axis=1, keepdims=True), []
    for entry, (i, j) in ENTRIES.items():
        simulated = statistics.mean(centred[i] * centred[j])
        row: dict[str, Any] = {"entry": entry, "simulated": simulated}
        for name, value in (
            ("limit", theory.limit.covariance[i, j]),
            ("finite", theory.finite[i, j]),
        ):
            row |= {
                name: float(value),
                f"gap to {name}": f"{simulated.value / value - 1:+.0%}" if value else "",
            }
        rows.append(row)
    return rows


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
