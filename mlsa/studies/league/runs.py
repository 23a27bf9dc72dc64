"""What the study simulates."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import mlsa
from mlsa.cases import CASES, Effort
from mlsa.estimation.methods import METHODS
from mlsa.parsing import load_model
from mlsa.studies.pipeline.series import Point, Row, Series, affordable, exact_series

# Each step adds one ingredient to those before it.
INGREDIENTS = ("none", "importance", "screening", "strata", "controls")

REGRESSIONS = ("auto", "proxy", "lsmc")

_USER_MODEL = Effort(15, 0.01, 20)  # a guess, for forecasts
_REGRESSION_SECONDS = 0.15


def series(settings: Row) -> Iterator[Series]:
    finest = min(settings["accuracies"])
    for name, case in settings["cases"].items():
        yield exact_series(name, case["parameters"])
        yield from _contests(
            settings, name, name, case["parameters"], case["final"], settings["methods"]
        )
    for name, own in settings["models"].items():
        if name in CASES:
            raise ValueError(
                f"league.models: {name!r} is the name of a built-in case; choose another"
            )
        known = {key: own[key] for key in ("alpha", "var", "es") if key in own}
        point = Point(
            {"case": name}, known | ({} if "var" in own else {"accuracy": finest / 2}), seconds=5
        )
        yield Series(f"exact-{name}", "exact", own["model"], {}, "reference", (point,))
        yield from _contests(settings, name, own["model"], {}, None, settings["methods"])


def _contests(
    settings: Row, name: str, model: str, parameters: Row, final: float | None, methods: list[str]
) -> Iterator[Series]:
    def point(measure: str, method: str, accuracy: float, runs: int = 0, **more: str) -> Point:
        labels = {"case": name, "measure": measure, "method": method, "accuracy": accuracy} | more
        plain = more.get("ingredient") in INGREDIENTS[:2]
        return Point(labels, {}, runs, _seconds(name, "ml2r" if plain else method, accuracy))

    def made(table: str, points: list[Point]) -> Series:
        return Series(
            f"{table}-{name}",
            table,
            model,
            parameters,
            "run",
            tuple(points),
            "plan",
            (f"exact-{name}",),
        )

    if final is None and load_model(model).exact_loss is None:
        methods = [method for method in methods if not METHODS[method].exact]
    points = []
    for method in methods:
        for measure in ("var", "es", "exceedance") if method == "auto" else ("var", "es"):
            ladder = (
                point(measure, method, a)
                for a in sorted(settings["accuracies"], reverse=True)
                if a != final
            )
            seconds = settings["point_seconds"]
            seconds *= settings.get("regression_factor", 1) if method in REGRESSIONS else 1
            points += affordable(ladder, settings | {"point_seconds": seconds})
            if final and settings["final_runs"].get(method):
                points.append(point(measure, method, final, settings["final_runs"][method]))
    yield made("runs", points)
    accuracy, runs = settings["ingredients"]["accuracy"], settings["ingredients"]["runs"]
    yield made(
        "ingredients",
        [point("var", "tail", accuracy, runs, ingredient=last) for last in INGREDIENTS],
    )


def _seconds(case: str, method: str, accuracy: float) -> float:
    effort = CASES.get(case, _USER_MODEL)
    tail, k = effort.tail, effort.natural_k
    pilot, scenarios = 400 * k / tail, 1.5 / (tail * accuracy**2)
    if METHODS[method].exact:
        return 0.006 + scenarios * effort.exact_nanoseconds / 1e9
    if method in REGRESSIONS:  # their own arithmetic is most of the time
        return _REGRESSION_SECONDS * (1 + effort.nanoseconds / 10) ** 0.5 * (1 + 0.01 / accuracy)
    if method == "tail":
        samples = pilot * max(1, 0.02 / accuracy) + effort.tail_samples / accuracy**2
    elif method in ("ml2r", "adaptive-mlmc"):
        samples = pilot + 10 * k * scenarios
    else:
        samples = pilot + 1.5 * k * scenarios * min(
            1 / accuracy, 1e9 if method.endswith(("nsa", "-mc")) else 30
        )
    return 0.012 + 1.3e-9 * effort.nanoseconds * samples


def reference(model: Any, values: Row, stream: Any) -> Row:
    """A user's own values, or else our best estimate at half the finest error in the league."""
    row = {"alpha": values["alpha"]}
    if "var" in values:
        return row | {
            "var": float(values["var"]),
            "es": float(values["es"]),
            "var_error": 0.0,
            "es_error": 0.0,
        }
    options = {
        "alpha": values["alpha"],
        "method": "asa" if model.exact_loss else "auto",
        "threads": 1,
    }
    rough = [
        mlsa.estimate(model, kind, budget=2e7, seed=stream.child("rough"), **options)
        for kind in ("var", "es")
    ]
    for kind in ("var", "es"):
        rmse = values["accuracy"] * (rough[1].value - rough[0].value)
        result = mlsa.estimate(model, kind, rmse=rmse, seed=stream.child(kind), **options)
        row |= {kind: result.value, f"{kind}_error": result.rmse}
    return row


def plan(values: Row, constants: Mapping[str, list[Row]]) -> Row:
    """The reference sets the target's size and, for an exceedance, poses the problem."""
    exact = {name: float(f"{constants['exact'][0][name]:.10g}") for name in ("alpha", "var", "es")}
    if values["measure"] == "exceedance":
        size, posed = 1 - exact["alpha"], {"threshold": exact["var"]}
    else:
        size, posed = exact["es"] - exact["var"], {"alpha": exact["alpha"]}
    return posed | {"target": float(f"{values['accuracy'] * size:.3g}")}


def run(model: Any, values: Row, stream: Any) -> Row:
    from mlsa.estimation.estimate import run_request
    from mlsa.estimation.request import Request
    from mlsa.estimation.session import Setup

    request = Request.checked(
        values["measure"],
        values.get("alpha"),
        values.get("threshold"),
        values["target"],
        None,
        1e13,
    )
    later = INGREDIENTS[INGREDIENTS.index(values.get("ingredient", INGREDIENTS[-1])) + 1 :]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # `converged` records it
        result = run_request(model, request, values["method"], stream, Setup(1), frozenset(later))
    row = {
        "chosen": result.method,
        "value": result.value,
        "low": result.interval[0],
        "high": result.interval[1],
    }
    return row | {"own_error": result.rmse, "converged": result.converged, "cost": result.cost}
