"""What the study simulates."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import mlsa
from mlsa.studies.pipeline.series import Point, Row, Series, affordable, exact_series, run_seconds

SCHEMES, FOCUSES = ("sa", "nsa", "mlsa"), ("var", "es")
_USES = ("scheme/sa",)


def series(settings: Row) -> Iterator[Series]:
    """Settings from earlier releases lack `revised`, `large` and the starts of `swap`."""
    cases = settings["cases"]
    for name, case in cases.items():
        yield exact_series(name, case["parameters"])
        for focus in FOCUSES:
            labels = {"case": name, "focus": focus}
            points = _curves(settings, labels, SCHEMES, case, case[focus]["grid"])
            yield _series(f"{name}-{focus}", "complexity", name, case, points)
    yield _bias(settings)
    yield _starts(settings, "starts", "option", settings["starts"])
    if "swap" in settings["starts"]:
        yield _starts(settings, "swap-starts", "swap", settings["starts"]["swap"])
    for name, case in cases.items():
        if "revised" in case:
            yield _revised(settings, name)
        if "large" in case:
            yield _large(settings, name)


def _curves(
    settings: Row, labels: Row, schemes: Sequence[str], case: Row, grid: list[Row]
) -> list[Point]:
    points = []
    for scheme in schemes:
        named = {"case": labels["case"], "focus": labels["focus"], "scheme": scheme} | labels
        points += affordable((_point(named, case, row) for row in grid), settings, always=2)
    quick = settings.get("all_runs_seconds", 0)
    return [replace(one, runs=settings["runs"]) if one.seconds < quick else one for one in points]


def _bias(settings: Row) -> Series:
    option, bias, points = settings["cases"]["option"], settings["bias"], []
    for start in ("published", "pilot"):
        for k in bias["inner_samples"]:
            inputs = {"scheme": "nsa", "first_iterate": option["start"], "steps": [bias["steps"]]}
            seconds = run_seconds("option", k * bias["steps"], bias["steps"])
            points += affordable(
                [Point({"start": start, "k": k}, inputs | bias["step"], 0, seconds, _USES)],
                settings,
            )
    return _series("bias", "bias", "option", option, points)


def _starts(settings: Row, name: str, model: str, starts: Row) -> Series:
    case, points = settings["cases"][model], []
    grid = [_nearest(case["var"]["grid"], eps) for eps in starts["accuracies"]]
    for scheme in SCHEMES[1:]:
        for start in ("published", "wrong", "pilot"):
            started = case | ({"start": starts["wrong_start"]} if start == "wrong" else {})
            labels = {"case": model, "focus": "var", "start": start}
            points += _curves(settings, labels, [scheme], started, grid)
    return _series(name, "starts", model, case, points)


def _revised(settings: Row, name: str) -> Series:
    """Only the schemes whose steps the authors changed."""
    case, points = settings["cases"][name], []
    for focus, revision in case["revised"].items():
        labels, step = {"case": name, "focus": focus, "setting": "revised"}, revision.get("step")
        changed = case | {"sa_step": step, "nested_step": step}
        points += _curves(
            settings, labels, SCHEMES if step else ["mlsa"], changed, revision["grid"]
        )
    return _series(f"{name}-revised", "other-steps", name, case, points)


def _large(settings: Row, name: str) -> Series:
    """Nested SA has one plan for both measures, so it runs once."""
    case, large, points = settings["cases"][name], settings["cases"][name]["large"], []
    grid = [
        large["step"] | {"k": large["k"], "accuracy": eps}
        for eps in sorted(large["accuracies"], reverse=True)
    ]
    for focus, schemes in zip(FOCUSES, (SCHEMES[1:], ["mlsa"]), strict=True):
        labels = {"case": name, "focus": focus, "setting": "large"}
        points += _curves(settings, labels, schemes, case | {"nested_step": large["step"]}, grid)
    return _series(f"{name}-large", "other-steps", name, case, points)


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
    samples = mlsa.LevelPlan(planned["k"], planned["steps"]).cost
    seconds = run_seconds(labels["case"], samples, sum(planned["steps"]))
    return Point(labels, inputs, 0, seconds, _USES)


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
