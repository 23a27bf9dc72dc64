"""What the study simulates."""

import math
from collections.abc import Iterator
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
    yield exact_series(CASE, settings["parameters"])
    shared = {name: settings[name] for name in ("accuracy", "first_k", "power", "start")}
    for name, steps in settings["steps"].items():
        points = []
        for scheme, family in FAMILIES.items():
            labels, inputs = {"setting": name, "scheme": scheme}, shared | steps[family]
            planned = plan(labels | inputs, {})
            samples = sum(n * planned["k"] << level for level, n in enumerate(planned["steps"]))
            seconds = run_seconds(CASE, samples, sum(planned["steps"])) + 1e-3 * len(
                planned["steps"]
            )
            points.append(Point(labels, inputs, settings["runs"], seconds, ("scheme/sa",)))
        yield Series(name, "runs", CASE, settings["parameters"], "run", tuple(points), "plan")


def plan(values: Row, constants: Any) -> Row:
    eps, family = values["accuracy"], FAMILIES[values["scheme"]]
    if family != "multilevel":
        return {"k": round(1 / eps) if family == "nested" else 1, "steps": [math.ceil(eps**-2)]}
    focus = "averaged" if values["scheme"] == "amlsa" else "var"
    levels = mlsa.sa_plan(eps, values["first_k"], focus, power=values["power"])
    return {"k": levels.k, "steps": list(levels.steps)}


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
