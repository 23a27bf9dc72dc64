"""What the study simulates."""

import math
from collections.abc import Iterator
from typing import Any

import mlsa
from mlsa.studies.pipeline.series import Point, Row, Series, affordable, exact_series, run_seconds

SCHEMES = ("sa", "nsa", "mlsa")


def series(settings: Row) -> Iterator[Series]:
    for name, case in settings["cases"].items():
        yield exact_series(name, case["parameters"])
        for focus in ("var", "es"):
            points = []
            for scheme in SCHEMES:
                labels = {"case": name, "focus": focus, "scheme": scheme}
                grid = (_point(labels, case, row) for row in case[focus]["grid"])
                points += affordable(grid, settings, always=2)
            yield _series(f"{name}-{focus}", "complexity", name, case, points)

    option, bias = settings["cases"]["option"], settings["bias"]
    points = []
    for start in ("published", "pilot"):
        for k in bias["inner_samples"]:
            inputs = {"scheme": "nsa", "first_iterate": option["start"], "steps": [bias["steps"]]}
            seconds = run_seconds("option", k * bias["steps"], bias["steps"])
            points += affordable(
                [Point({"start": start, "k": k}, inputs | bias["step"], 0, seconds)], settings
            )
    yield _series("bias", "bias", "option", option, points)

    points, starts = [], settings["starts"]
    for scheme in SCHEMES[1:]:
        for start in ("published", "wrong", "pilot"):
            case = option | ({"start": starts["wrong_start"]} if start == "wrong" else {})
            labels = {"case": "option", "focus": "var", "scheme": scheme, "start": start}
            rows = (_nearest(option["var"]["grid"], eps) for eps in starts["accuracies"])
            points += affordable((_point(labels, case, row) for row in rows), settings, always=2)
    yield _series("starts", "starts", "option", option, points)


def _series(name: str, table: str, model: str, case: Row, points: list[Point]) -> Series:
    return Series(name, table, model, case["parameters"], "run", tuple(points), "plan")


def _nearest(grid: list[Row], accuracy: float) -> Row:
    return min(grid, key=lambda row: abs(math.log(row["accuracy"] / accuracy))) | {
        "accuracy": accuracy
    }


def _point(labels: Row, case: Row, row: Row) -> Point:
    step = {"sa": case["sa_step"], "nsa": case["nested_step"], "mlsa": row}[labels["scheme"]]
    inputs = {"first_iterate": case["start"], "gain": step["gain"], "offset": step["offset"]}
    inputs |= {
        "constant": case[labels["focus"]]["constant"],
        "moments": case["moments"],
        "k": row["k"],
    }
    labels = labels | {"accuracy": row["accuracy"]}
    planned = plan(labels | inputs, {})
    samples = sum(n * planned["k"] << level for level, n in enumerate(planned["steps"]))
    return Point(labels, inputs, 0, run_seconds(labels["case"], samples, sum(planned["steps"])))


def plan(values: Row, constants: Any) -> Row:
    if "steps" in values:
        return {}
    eps, constant = values["accuracy"], values["constant"]
    if values["scheme"] != "mlsa":
        return {
            "k": round(1 / eps) if values["scheme"] == "nsa" else 1,
            "steps": [math.ceil(constant / eps**2)],
        }
    levels = mlsa.sa_plan(
        eps,
        values["k"],
        values["focus"],
        assumption="moments",
        moments=values["moments"],
        constant=constant,
    )
    return {"k": levels.k, "steps": list(levels.steps)}


def run(case: Any, values: Row, stream: Any) -> Row:
    start, step_size, cost = (
        values["first_iterate"],
        mlsa.StepSize(values["gain"], values["offset"]),
        0,
    )
    if values.get("start") == "pilot":
        pilot = mlsa.sa_pilot(case, case.alpha, values["k"], seed=stream, threads=1)
        start, step_size, cost = pilot.start, pilot.step_size, pilot.cost
    options = {"step_size": step_size, "start": start, "seed": stream, "threads": 1}
    if values["scheme"] == "sa":
        result = mlsa.sa(case, case.alpha, values["steps"][0], **options)
    else:
        result = mlsa.multilevel_sa(
            case, case.alpha, mlsa.LevelPlan(values["k"], values["steps"]), **options
        )
    return {"var": result.var, "es": result.es, "cost": result.cost + cost}
