"""What the study simulates."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import mlsa
from mlsa.studies.pipeline.series import Point, Row, Series, exact_series, run_seconds

CASE = "bachelier-swap"
FAMILIES = {
    "sa": "exact",
    "asa": "exact",
    "nsa": "nested",
    "ansa": "nested",
    "mlsa": "multilevel",
    "amlsa": "multilevel",
}


def series(settings: Row) -> Iterator[Series]:
    """Settings from earlier releases lack `allocations`."""
    yield exact_series(CASE, settings["parameters"])
    shared = {name: settings[name] for name in ("accuracy", "first_k", "power", "start")}
    for name, steps in settings["steps"].items():
        points = tuple(
            _point({"setting": name, "scheme": scheme}, shared | steps[family], settings["runs"])
            for scheme, family in FAMILIES.items()
        )
        yield Series(name, "runs", CASE, settings["parameters"], "run", points, "plan")
    if own := settings.get("allocations"):
        inputs = {"scheme": "amlsa", "first_k": own["first_k"], "start": settings["start"]}
        inputs |= settings["steps"]["converged"]["multilevel"]
        runs = min(own["runs"], settings["runs"])
        points = tuple(
            _point({"allocation": number, "accuracy": eps}, inputs | own[name], runs)
            for number, name in enumerate(("first", "second", "third"), 1)
            for eps in own["accuracies"]
        )
        yield Series(
            "allocations", "allocations", CASE, settings["parameters"], "run", points, "plan"
        )


def _point(labels: Row, inputs: Row, runs: int) -> Point:
    planned = plan(labels | inputs, {})
    samples = mlsa.LevelPlan(planned["k"], planned["steps"]).cost
    seconds = run_seconds(CASE, samples, sum(planned["steps"])) + 1e-3 * len(planned["steps"])
    return Point(labels, inputs, runs, seconds, ("scheme/sa",))


def plan(values: Row, constants: Any) -> Row:
    eps, family = values["accuracy"], FAMILIES[values["scheme"]]
    if family != "multilevel":
        return {"k": round(1 / eps) if family == "nested" else 1, "steps": [math.ceil(eps**-2)]}
    focus = "averaged" if values["scheme"] == "amlsa" else "var"
    options = {name: values[name] for name in ("power", "allocation", "constant") if name in values}
    levels = mlsa.sa_plan(eps, values["first_k"], focus, **options)
    return {"k": levels.k, "steps": list(levels.steps)}


def planned_costs(values: Row, accuracies: Iterable[float]) -> list[float]:
    """Of the same scheme at other accuracies."""
    plans = (plan(values | {"accuracy": eps}, {}) for eps in accuracies)
    return [mlsa.LevelPlan(one["k"], one["steps"]).cost for one in plans]


def run(case: Any, values: Row, stream: Any) -> Row:
    step_size = mlsa.StepSize(values["gain"], values["offset"], values["power"])
    options = {"step_size": step_size, "start": values["start"], "seed": stream, "threads": 1}
    options["averaged"] = values["scheme"].startswith("a")
    if FAMILIES[values["scheme"]] == "exact":
        result = mlsa.sa(case, case.alpha, values["steps"][0], **options)
    else:
        result = mlsa.multilevel_sa(
            case, case.alpha, mlsa.LevelPlan(values["k"], values["steps"]), **options
        )
    errors = {
        "var_error": result.var_error,
        "es_error": result.es_error,
        "covariance": float(result.covariance[0, 1]),
    }
    return {"var": result.var, "es": result.es} | errors | {"cost": result.cost}
