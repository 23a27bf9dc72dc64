"""What the study simulates."""

from collections.abc import Iterator, Mapping
from typing import Any

from mlsa.cases import CASES
from mlsa.estimation.methods import METHODS
from mlsa.parsing import load_model
from mlsa.studies import contests
from mlsa.studies.contests import REGRESSIONS
from mlsa.studies.pipeline.series import Point, Row, Series, affordable, exact_series

# Each step adds one ingredient to those before it.
INGREDIENTS = ("none", "importance", "screening", "strata", "controls")

_REGRESSION_SECONDS, _CANDIDATE_SECONDS = 0.15, 0.005  # for forecasts


def series(settings: Row) -> Iterator[Series]:
    finest = min(settings["accuracies"])
    for name, case in settings["cases"].items():
        yield exact_series(name, case["parameters"])
        yield from _contests(
            settings, name, name, case["parameters"], case["final"], settings["methods"]
        )
        if repeats := settings.get("candidate_repeats"):
            seconds = _CANDIDATE_SECONDS * repeats
            point = Point({"case": name}, {"repeats": repeats}, 1, seconds, ("method/tail",))
            yield Series(
                f"candidates-{name}", "candidates", name, case["parameters"], "candidates", (point,)
            )
    for name, own in settings["models"].items():
        method = _reference_method(load_model(own["model"]))
        yield contests.reference_series("league", name, own, {"accuracy": finest / 2}, method)
        yield from _contests(settings, name, own["model"], {}, None, settings["methods"])


def _contests(
    settings: Row, name: str, model: str, parameters: Row, final: float | None, methods: list[str]
) -> Iterator[Series]:
    def point(measure: str, method: str, accuracy: float, runs: int = 0, **more: str) -> Point:
        labels = {"case": name, "measure": measure, "method": method, "accuracy": accuracy} | more
        plain = more.get("ingredient") in INGREDIENTS[:2]
        seconds = _seconds(name, "ml2r" if plain else method, accuracy)
        return Point(labels, {}, runs, seconds, (f"method/{method}",))

    def made(table: str, points: list[Point]) -> Series:
        about = f"{table}-{name}", table, model, parameters
        return Series(*about, "run", tuple(points), "plan", (f"exact-{name}",))

    methods = contests.methods_for(model, methods)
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
            limits = settings | {"point_seconds": seconds}
            points += affordable(ladder, limits, settings.get("fewest_points", 1))
            if final and settings["final_runs"].get(method):
                points.append(point(measure, method, final, settings["final_runs"][method]))
    yield made("runs", points)
    if not contests.methods_for(model, ["tail"]):
        return
    accuracy, runs = settings["ingredients"]["accuracy"], settings["ingredients"]["runs"]
    yield made(
        "ingredients",
        [point("var", "tail", accuracy, runs, ingredient=last) for last in INGREDIENTS],
    )


def _seconds(case: str, method: str, accuracy: float) -> float:
    effort = CASES.get(case, contests.USER_MODEL)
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


def _reference_method(model: Any) -> str:
    return "asa" if model.exact_loss and not model._table else "auto"


def reference(model: Any, values: Row, stream: Any) -> Row:
    """A user's own values, or else our best estimate at half the finest error in the league."""
    if "var" in values:
        return contests.given_reference(values)
    method = _reference_method(model)
    rough = contests.both_measures(model, values | {"budget": 2e7}, method, stream.child("rough"))
    target = values["accuracy"] * (rough["es"] - rough["var"])
    return contests.both_measures(model, values | {"target": target}, method, stream)


def candidates(model: Any, values: Row, stream: Any) -> Row:
    from mlsa.studies.league.candidates import gains

    return gains(model, values["repeats"], stream)


def plan(values: Row, constants: Mapping[str, list[Row]]) -> Row:
    """The reference sets the target's size and, for an exceedance, poses the problem."""
    exact = {name: float(f"{constants['exact'][0][name]:.10g}") for name in ("alpha", "var", "es")}
    return contests.posed(values["measure"], exact) | {"target": contests.target(values, exact)}


def run(model: Any, values: Row, stream: Any) -> Row:
    later = INGREDIENTS[INGREDIENTS.index(values.get("ingredient", INGREDIENTS[-1])) + 1 :]
    return contests.estimated(model, values, values["method"], stream, later)
