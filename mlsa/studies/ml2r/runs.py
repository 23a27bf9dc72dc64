"""What the study simulates."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

import mlsa
from mlsa.studies.pipeline.series import Point, Row, Series, affordable, exact_series, run_seconds

CASE = "life-insurance"
_USES = ("scheme/multilevel",)
ESTIMATORS = (
    ("nested-mc", "optimized"),
    ("ml2r", "optimized"),
    ("mlmc", "optimized"),
    ("ml2r", "closed"),
    ("mlmc", "closed"),
)


def series(settings: Row) -> Iterator[Series]:
    parameters, levels, tau = settings["parameters"], settings["levels"], settings["tau"]
    exact = exact_series(CASE, parameters)
    yield exact
    yield Series(
        "profile", "profile", CASE, parameters, "profile", (Point({"case": CASE}, seconds=1),)
    )
    count = levels["scenarios"]
    batches = (
        Point(
            {"k": k},
            {"scenarios": count},
            levels["batches"],
            run_seconds(CASE, k * count, count),
            _USES,
        )
        for k in sorted(levels["inner_samples"])
    )
    yield Series("levels", "levels", CASE, parameters, "level_batch", tuple(batches))

    def point(labels: Row, inputs: Row, runs: int = 0) -> Point:
        inputs = settings["constants"] | inputs
        forecast = calibrated(labels | inputs)
        samples = forecast.cost - forecast.tau * sum(forecast.scenarios)
        return Point(labels, inputs, runs, run_seconds(CASE, samples, 2 * forecast.J), _USES)

    def estimators(name: str, source: str, pairs: Any, needs: tuple[str, ...]) -> Series:
        points = []
        for method, rule in pairs:
            labels = {"constants": source, "method": method, "rule": rule}
            accuracies = sorted(settings["accuracies"], reverse=True)
            points += affordable(
                (point(labels | {"accuracy": eps}, {}) for eps in accuracies), settings
            )
        return Series(name, "accuracy", CASE, parameters, "run", tuple(points), "plan", needs)

    yield estimators("published", "published", ESTIMATORS, (exact.name,))
    yield estimators("measured", "measured", ESTIMATORS[1:2], (exact.name, "levels"))
    points = (
        point(
            {"rule": rule, "tau": value}, {"method": "ml2r", "budget": tau["budget"]}, tau["runs"]
        )
        for value in tau["values"]
        for rule in ("closed", "optimized")
    )
    yield Series("tau", "tau", CASE, parameters, "run", tuple(points), "plan", (exact.name,))


def profile(case: Any, values: Row, stream: Any) -> list[Row]:
    """The loss against the first year's normal, its density, and a histogram of exact draws."""
    y = np.linspace(-4.5, 4, 171)
    losses = case.exact_loss(y[None])
    edges = np.linspace(case.exact_var(1e-4), case.exact_var(0.9995), y.size + 1)
    draws = case.exact_loss(stream.source().normals(1, 10**6))
    width = edges[1] - edges[0]
    columns = {
        "y": y,
        "loss": losses,
        "bin": edges[:-1] + width / 2,
        "density": np.diff([case.exact_cdf(edge) for edge in edges]) / width,
        "histogram": np.histogram(draws, edges)[0] / (draws.size * width),
    }
    return [
        dict(zip(columns, map(float, row), strict=True))
        for row in zip(*columns.values(), strict=True)
    ]


def level_batch(case: Any, values: Row, stream: Any) -> list[Row]:
    from mlsa.calibration.constants import level_statistics, probe_level
    from mlsa.sampling.sampler import Sampler
    from mlsa.schemes.tally import Grid

    level = probe_level(Sampler(case, 1), values["k"], Grid.at(case.exact_var()), stream)
    level.grow_to(values["scenarios"])
    return [
        {"payoff": payoff} | level_statistics(level, index) | {"cost": level.cost}
        for index, payoff in enumerate(("exceedance", "excess"))
    ]


def measured_constants(rows: list[Row], payoff: str) -> Any:
    from mlsa.calibration.constants import fit_constants
    from mlsa.studies.pipeline.pooling import pool_batches

    return fit_constants(
        pool_batches([row for row in rows if row["payoff"] == payoff], "k"), payoff
    )


def calibrated(values: Row) -> Any:
    constants = mlsa.Constants(*(values[name] for name in ("c1", "a", "v1", "sigma1_sq")))
    options = {name: values[name] for name in ("budget", "method", "rule", "tau") if name in values}
    return mlsa.calibrate(constants, values.get("accuracy"), **options)


def plan(values: Row, constants: Mapping[str, list[Row]]) -> Row:
    found: Row = {"threshold": float(f"{constants['exact'][0]['var']:.10g}")}
    if values.get("constants") == "measured":
        fitted = measured_constants(constants["levels"], "exceedance").constants()
        found |= {
            name: float(f"{abs(getattr(fitted, name)):.2g}")
            for name in ("c1", "a", "v1", "sigma1_sq")
        }
    made = calibrated(values | found)
    return found | {
        "J": made.J,
        "K": made.K,
        "R": made.R,
        "q": list(made.q),
        "planned_cost": made.cost,
    }


def run(case: Any, values: Row, stream: Any) -> Row:
    case.outer_cost = values.get("tau", 0)
    made = mlsa.Plan(values["J"], values["K"], values["q"], values["method"])
    result = mlsa.multilevel_mc(
        case, made, alpha=case.alpha, threshold=values["threshold"], seed=stream, threads=1
    )
    row = {}
    for name in ("cdf", "var", "es"):
        row[name], row[f"{name}_error"] = getattr(result, name)
    case.outer_cost = 0
    return row | {"cost": result.cost}
