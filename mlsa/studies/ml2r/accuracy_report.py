"""The five estimators against each other: Figure 3, and §6.2."""

import math
from typing import Any

import numpy as np
import pandas as pd

from mlsa.studies.ml2r import published
from mlsa.studies.ml2r.expected import Estimator, Expected
from mlsa.studies.ml2r.runs import CASE, ESTIMATORS, calibrated
from mlsa.studies.quadrature.bounds import Bounded
from mlsa.studies.reporting import claims, labels, statistics, style
from mlsa.studies.reporting.report import Report, where
from mlsa.studies.reporting.statistics import Interval

NESTED, ML2R, MLMC, CLOSED_ML2R, CLOSED_MLMC = ESTIMATORS
RULES = {"optimized": "optimised", "closed": "closed form"}
TARGETS = {"cdf": "c.d.f.", "var": "quantile"}
# The colours are those of the paper's Figure 3.
_LOOKS = {
    NESTED: ("tab:blue", "o"),
    ML2R: ("tab:orange", "D"),
    CLOSED_ML2R: ("tab:green", "s"),
    MLMC: ("tab:red", "^"),
    CLOSED_MLMC: ("tab:purple", "v"),
}


def errors(report: Report, runs: pd.DataFrame, target: str) -> pd.Series:
    return runs[target] - report.exact(CASE)["alpha" if target == "cdf" else target]


def gap(simulated: Interval, value: float, relative_error: float = 0.0) -> float:
    """Between two RMSEs, in standard errors."""
    noise = math.hypot(simulated.relative_error, relative_error)
    return math.log(simulated.value / value) / noise if noise and simulated.value else math.nan


def _label(estimator: Estimator) -> str:
    return f"{style.look(estimator[0])['label']}, {RULES[estimator[1]]}"


def _look(estimator: Estimator) -> dict[str, Any]:
    return dict(zip(("color", "marker"), _LOOKS[estimator], strict=True), label=_label(estimator))


def _stored(report: Report, table: str, estimator: Estimator, constants: str) -> pd.DataFrame:
    return where(report.data[table], constants=constants, method=estimator[0], rule=estimator[1])


def points_of(
    report: Report, expected: Expected, estimator: Estimator, target: str, constants: str
) -> pd.DataFrame:
    """The simulated curve, with the `computed` RMSE of each point and their `gap`."""
    runs, plans = (_stored(report, t, estimator, constants) for t in ("accuracy", "accuracy-plans"))
    points = statistics.curve(runs.assign(error=errors(report, runs, target)), "accuracy")
    made = {row["accuracy"]: calibrated(row) for row in plans.to_dict("records")}
    points["computed"] = [expected.rmse(made[eps], target) for eps in points["accuracy"]]
    rows = points[["rmse", "low", "high", "computed"]].to_numpy()
    return points.assign(gap=[gap(Interval(*row[:3]), row[3]) for row in rows])


def draw_accuracy(report: Report, expected: Bounded[Expected]) -> None:
    figure, axes = style.panels(1, 2, height=4.4, width=4.6)
    shown, counts = expected.fine.accuracies[-published.SHOWN_ACCURACIES :], []
    for panel, (target, name) in zip(axes, TARGETS.items(), strict=True):
        gaps = []
        for estimator in _LOOKS:
            points = points_of(report, expected.fine, estimator, target, "published")
            gaps += list(points["gap"])
            points = points[points["accuracy"] <= shown[0] * 1.001]
            counts += list(points["runs"])
            _draw(panel, expected.fine, estimator, target, points, shown)
        panel.set(xscale="log", yscale="log", xlabel="RMSE", ylabel="Computational cost")
        basis = claims.simulated(where(report.data["accuracy"], constants="published"))
        text = f"the computed RMSEs of the {name} match the runs: their gaps in standard errors"
        report.check(text, claims.agreement(gaps, basis))
    level = f"{100 * report.exact(CASE)['alpha']:g}%"
    axes[0].set_title(f"(a) Pointwise c.d.f. estimation at the {level} level")
    axes[1].set_title(f"(b) {level} quantile estimation")
    style.key(axes[1], "simulated, with a 95% interval", "o")
    style.key(axes[1], "computed by quadrature")
    style.key(axes[1], "computed, for optimised MLMC", "--")
    style.key(axes[1], "joins points too coarse to compute", ":")
    style.legend_below(figure, 3)
    constants = "the chosen constants" if report.departs("constants") else "the paper's Table 4"
    caption = (
        f"Cost against the real RMSE, for plans from {constants}. The labels give ε for optimised "
        "ML2R, and each curve takes the same ones. An optimised plan with one level is nested MC, "
        "so their curves can coincide."
    )
    report.figure("figure-3", figure, caption, counts)
    if not report.only:
        _table(report, expected.fine)


def _draw(
    panel: Any,
    expected: Expected,
    estimator: Estimator,
    target: str,
    points: pd.DataFrame,
    accuracies: list[float],
) -> None:
    look, plans = _look(estimator), [expected.plan(*estimator, accuracy=e) for e in accuracies]
    x, y = [expected.rmse(plan, target) for plan in plans], [plan.cost for plan in plans]
    panel.plot(x, y, "--" if estimator == MLMC else "-", color=look["color"], linewidth=1.1)
    bare = np.flatnonzero(points["computed"].isna())
    joined = points[: bare.max(initial=-1) + 2]  # a faint line where none is computed
    panel.plot(joined["rmse"], joined["cost"], ":", color=look["color"], linewidth=0.8)
    reach = (points["rmse"] - points["low"], points["high"] - points["rmse"])
    panel.errorbar(points["rmse"], points["cost"], xerr=reach, linestyle="", linewidth=1, **look)
    if estimator == ML2R:
        names = [f"{eps:.1e}".replace("e-0", "e-") for eps in points["accuracy"]]
        labels.name_points(panel, points["low"], points["cost"], names, look["color"])
        panel.margins(x=0.15)


def _table(report: Report, expected: Expected) -> None:
    rows, gaps = [], []
    for estimator, constants in [*((one, "published") for one in ESTIMATORS), (ML2R, "measured")]:
        plans = _stored(report, "accuracy-plans", estimator, constants)
        plan = plans.sort_values("accuracy", kind="stable").iloc[0]
        runs = where(_stored(report, "accuracy", estimator, constants), accuracy=plan["accuracy"])
        row: dict[str, Any] = {
            "estimator": _label(estimator) + ", our constants" * (constants == "measured")
        }
        row |= {"ε": plan["accuracy"], "runs": len(runs), "J": f"{plan['J']:.1f}"}
        row |= {"K": plan["K"], "R": plan["R"], "cost": float(plan["planned_cost"])}
        is_theirs = constants == "published" and plan["accuracy"] == published.ACCURACY
        for (target, name), theirs in zip(
            TARGETS.items(), published.ESTIMATORS[estimator][3:], strict=True
        ):
            ours = row[f"{name} RMSE"] = statistics.rmse(errors(report, runs, target))
            row[f"{name}, computed"] = expected.rmse(calibrated(dict(plan)), target)
            row[f"{name}, authors"] = theirs if is_theirs else math.nan
            if is_theirs and target == "cdf":
                gaps.append(gap(ours, theirs, (2 * published.RUNS) ** -0.5))
        rows.append(row | {"ES RMSE": statistics.rmse(errors(report, runs, "es"))})
    caption = "Each estimator at its finest accuracy, beside the outputs of the authors' code."
    report.table("estimators", rows, caption)
    if gaps:
        basis = claims.simulated(where(report.data["accuracy"], accuracy=published.ACCURACY))
        text = "our finest c.d.f. RMSEs match the authors' outputs: their gaps in standard errors"
        report.check(text, claims.agreement(gaps, basis))


def draw_gains(report: Report, expected: Expected) -> None:
    figure, (gains, ratios) = style.panels(1, 2, height=3.8, width=4.4)
    counts = []
    for place, estimator in enumerate(_LOOKS):
        costs = [expected.plan(*estimator, accuracy=eps).cost for eps in expected.accuracies]
        factors = [expected.gain(estimator, NESTED, eps) for eps in expected.accuracies]
        gains.plot(costs, factors, **_look(estimator))
        points = points_of(report, expected, estimator, "cdf", "published")
        ratio, low, high = (points[name] / points["computed"] for name in ("rmse", "low", "high"))
        x = points["accuracy"] * 1.08 ** (place - 2)  # side by side
        ratios.errorbar(x, ratio, (ratio - low, high - ratio), linestyle="", **_look(estimator))
        counts += list(points["runs"])
    gains.set(xscale="log", yscale="log", xlabel="Computational cost", title="(a) Computed")
    gains.set_ylabel("gain over nested MC, at equal RMSE")
    gains.set_yticks(ticks := [0.05, 0.1, 0.2, 0.5, 1, 2, 5], [f"{tick:g}" for tick in ticks])
    ratios.axhline(1, color="black", linewidth=0.8, label="simulated = computed")
    ratios.set(xscale="log", xlabel="ε", ylabel="simulated over computed RMSE")
    ratios.set_title("(b) The runs against the quadrature")
    style.legend_below(figure, 3)
    caption = "Our own view of the c.d.f., at every accuracy, with 95% intervals for the runs."
    report.figure("gains", figure, caption, counts)
