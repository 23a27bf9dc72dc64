"""What the study simulates."""

import functools
import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

from mlsa.cases import CASES, Effort
from mlsa.estimation.methods import RIVALS
from mlsa.parsing import load_model
from mlsa.studies import contests, entrants
from mlsa.studies.budgets.published import PUBLISHED
from mlsa.studies.entrants import TUNED, inner_of, method_of
from mlsa.studies.pipeline.series import Point, Row, Series, exact_series

# The methods that also run on a plan tuned in advance, each with the scheme that it then runs.
TUNABLE = {
    "nested-mc": ("scheme/multilevel",),
    "nested-mc sobol": ("scheme/multilevel", "method/nested-mc"),
    "ml2r": ("scheme/multilevel",),
    "adaptive-mlmc": ("scheme/adaptive",),
    "mlsa": ("scheme/sa",),
    **{name: (f"method/{name}",) for name in RIVALS},
}
MEASURES = ("var", "es")
_SETTING = ("k", "depth", "odds", "first", "factor", "confidence")

_REFERENCE_BUDGETS = 10  # times the largest, for a run that stands in for the truth
_NOISE_SCENARIOS, _NEAREST, _NOISE_SAMPLES = 2**16, 64, 1024  # which give it to about 2%
_FEWEST_TUNING_RUNS = 8
_LEAST_FOR_TAIL = 1e7  # samples, to get past its pilot
# For forecasts: the settings that a walk over few fields tries, and the time of the shortest run.
_TRIED = {"nested-mc": 6, "jackknife": 6, "kernel-ridge": 4, "sequential": 10}
_FIXED_PLAN_SECONDS = 0.003


def series(settings: Row) -> Iterator[Series]:
    if not (settings["cases"] or settings["models"]):
        raise ValueError("budgets: there is nothing to run; keep a case, or add one to `models`")
    for name, case in settings["cases"].items():
        yield exact_series(name, case["parameters"])
        yield from _contest(settings, name, name, case)
    for name, own in settings["models"].items():
        budget = _REFERENCE_BUDGETS * max(_budgets(settings, own))
        yield contests.reference_series("budgets", name, own, {"budget": budget}, "auto")
        yield from _contest(settings, name, own["model"], own)
    for name, problem in PUBLISHED.items():
        case = settings["cases"].get(problem.case)
        if case and is_as_published(case):
            yield from _published(settings, name, case)


def is_as_published(case: Row) -> bool:
    return case["parameters"].keys() <= {"reference_sets"}


def _budgets(settings: Row, own: Row) -> list[float]:
    budgets = sorted(settings["budgets"])
    return [budget for budget in budgets if budget <= own.get("largest", math.inf)] or budgets[:1]


def _method_budgets(settings: Row, own: Row, method: str) -> list[float]:
    """A rival's samples pass through NumPy, so it may stop at a smaller budget than the others."""
    largest = settings.get("largest_for_rivals", math.inf) if method in RIVALS else math.inf
    return _budgets(settings, {"largest": min(own.get("largest", math.inf), largest)})


def _further(settings: Row, own: Row, effort: Effort, method: str) -> list[tuple[str, float]]:
    """A VaR at one more budget, so that a quick method is measured at the times of a regression."""
    further = settings.get("further")
    if not further or method not in further["methods"] or "largest" in own:
        return []
    budget = further["budget"]
    is_quick = contests.budget_seconds(effort, method_of(method), budget) <= further["seconds"]
    return [("var", budget)] if is_quick and budget > max(settings["budgets"]) else []


def _effort(name: str, own: Row) -> Effort:
    effort = CASES.get(name, contests.USER_MODEL)
    return effort._replace(nanoseconds=own.get("nanoseconds", effort.nanoseconds))


def _runs(settings: Row, budget: float, seconds: float) -> int:
    """Stored settings may be older than `point_seconds`."""
    is_large = budget >= settings["large"]["budget"]
    fitting = max(settings.get("point_seconds", math.inf) / seconds, settings.get("fewest_runs", 0))
    return int(min(settings["runs"], fitting, settings["large"]["runs"] if is_large else math.inf))


def _uses(method: str) -> tuple[str, ...]:
    if method.endswith(TUNED):
        return TUNABLE[method.removesuffix(TUNED)]
    if method.startswith("nested, "):
        return TUNABLE["nested-mc"]
    return (f"method/{method_of(method)}",)


def _family(method: str) -> str:
    """Each has series of its own, so that a change to one outdates none of the others."""
    own = {"auto": "proxy", "proxy": "proxy", "lsmc": "lsmc"} | dict.fromkeys(RIVALS, "rivals")
    return own.get(method_of(method), "runs")


def _contest(settings: Row, name: str, model: str, own: Row) -> Iterator[Series]:
    effort, parameters = _effort(name, own), own.get("parameters", {})
    methods, functions = entrants.split("budgets.methods", settings["methods"])
    methods, exact = contests.methods_for(model, methods), f"exact-{name}"
    if not (methods or functions):
        raise ValueError(f"budgets.methods: none of them can run on {name!r}; add auto")
    user = None if name in CASES else load_model(model)
    on_normals = not (user and (user._table or user._price))
    tuned = [method for method in methods if method in TUNABLE and on_normals]
    tunings = {one.name: one for one in _tuning(settings, name, model, own, tuned)}
    yield from tunings.values()
    if on_normals and (not user or user.exact_loss):
        point = Point({"case": name}, seconds=1e-9 * _NOISE_SCENARIOS * effort.exact_nanoseconds)
        yield Series(
            f"noise-{name}", "noise", model, parameters, "noise", (point,), "pose", (exact,)
        )

    def points(method: str) -> Iterator[Point]:
        budgets = _method_budgets(settings, own, method_of(method))
        further = _further(settings, own, effort, method)
        for measure, budget in [*itertools.product(MEASURES, budgets), *further]:
            labels = {"case": name, "measure": measure, "method": method, "budget": budget}
            seconds = contests.budget_seconds(effort, method_of(method), budget)
            uses = () if method in functions else _uses(method)
            yield Point(labels, {}, _runs(settings, budget, seconds), seconds, uses)

    every = [*methods, *(method + TUNED for method in tuned)]
    for family in dict.fromkeys(map(_family, every)):
        some = (point for method in every if _family(method) == family for point in points(method))
        told = _tuning_name(family, name)
        needs = (exact, f"advance-{name}", told) if told in tunings else (exact,)
        yield Series(f"{family}-{name}", "runs", model, parameters, "run", (*some,), "plan", needs)
    for method, function in functions.items():
        about = f"own-{method} on {name}", "runs", model, parameters, "run_own", (*points(method),)
        yield Series(*about, "plan", (exact,), method=function)


def _tuning_name(family: str, case: str) -> str:
    return f"tuning-{case}" if family == "runs" else f"tuning of {family}-{case}"


def _tuning(settings: Row, name: str, model: str, own: Row, tuned: list[str]) -> Iterator[Series]:
    """First a long run that stands in for the truth. A user's model may be too slow for `tail`."""
    if not tuned:
        return
    effort, parameters = _effort(name, own), own.get("parameters", {})
    budgets, limits = _budgets(settings, own), settings["tuning"]
    method, least = ("tail", _LEAST_FOR_TAIL) if name in CASES else ("auto", 0)
    long = max(_REFERENCE_BUDGETS * max(budgets), least)
    inputs = {"method": method, "budget": long, "alpha": own.get("alpha")}
    first = Point(
        {"case": name}, inputs, 1, 2 * contests.budget_seconds(effort, method, long), _uses(method)
    )
    yield Series(f"advance-{name}", "advance", model, parameters, "advance", (first,))

    def point(scheme: str, budget: float) -> Point:
        seconds, measures = _FIXED_PLAN_SECONDS + 1.3e-9 * effort.nanoseconds * budget, 1
        if scheme in RIVALS:  # whose runs give one measure each
            seconds, measures = contests.budget_seconds(effort, scheme, budget), len(MEASURES)
        count = min(max(int(limits["seconds"] / seconds), _FEWEST_TUNING_RUNS), limits["runs"])
        labels = {"case": name, "method": scheme, "budget": budget}
        tried = min(limits["settings"], _TRIED.get(method_of(scheme), math.inf))
        inputs = {"count": count, "most": limits["settings"]}
        return Point(labels, inputs, 1, 2 * measures * tried * count * seconds, TUNABLE[scheme])

    for family in dict.fromkeys(map(_family, tuned)):
        points = (
            point(x, budget)
            for x in tuned
            if _family(x) == family
            for budget in _method_budgets(settings, own, x)
        )
        about = _tuning_name(family, name), "tuning", model, parameters, "tune", (*points,)
        yield Series(*about, "tell", (f"advance-{name}",))


def _published(settings: Row, name: str, case: Row) -> Iterator[Series]:
    """What the published errors need beyond the main runs."""
    problem, label = PUBLISHED[name], {"case": name}
    parameters, effort = case["parameters"] | dict(problem.parameters), CASES[problem.case]
    effort = effort._replace(nanoseconds=effort.nanoseconds * problem.relative_cost)
    if name != problem.case:
        yield Series(f"exact-{name}", "exact", problem.case, parameters, "", (Point(label),))
    methods, needs = list(problem.counterparts.values()), [f"exact-{name}"]
    methods = [x for x in methods if x not in RIVALS or x in settings["methods"]]
    if "nested-mc" not in settings["methods"]:  # then nothing has been tuned
        methods = [method for method in methods if not method.endswith(TUNED)]
    elif any(method.endswith(TUNED) for method in methods):
        needs += [f"advance-{name}", f"tuning-{name}"]
    budgets = _budgets(settings, case)
    in_main_runs = budgets if name == problem.case and problem.measure in MEASURES else []
    points = tuple(
        Point(
            label | {"measure": problem.measure, "method": method, "budget": budget},
            runs=settings["runs"] * (settings["plain_factor"] if "nested" in method else 1),
            seconds=contests.budget_seconds(
                effort, "nested-mc" if "nested" in method else method, budget
            ),
            uses=_uses(method),
        )
        for method in [*methods, "auto"]
        for budget in problem.budgets
        if (budget in budgets if method.endswith(TUNED) else budget <= max(budgets))
        and not (method == "auto" and budget in in_main_runs)
    )
    if points:
        about = f"published-{name}", "published", problem.case, parameters
        yield Series(*about, "run", points, "plan", tuple(needs))


def reference(model: Any, values: Row, stream: Any) -> Row:
    """A user's own values, or else those of `auto` on a larger budget than any in the study."""
    if "var" in values:
        return contests.given_reference(values)
    return contests.both_measures(model, values, "auto", stream)


def advance(model: Any, values: Row, stream: Any) -> Row:
    level = {"alpha": values["alpha"] or model.alpha}
    return contests.both_measures(model, values | level, values["method"], stream)


def pose(values: Row, constants: Mapping[str, list[Row]]) -> Row:
    return contests.posed("exceedance", constants["exact"][0])


def noise(model: Any, values: Row, stream: Any) -> Row:
    """The deviation of one inner sample, over the scenarios whose loss is nearest to the VaR."""
    import numpy as np

    from mlsa.sampling.sampler import Sampler

    sampler, source = Sampler(model, 1), stream.source()
    y = source.normals(model.outer_dim, _NOISE_SCENARIOS)
    losses = np.ravel(model.exact_loss(y[:, :, None]))
    nearest = np.argsort(np.abs(losses - values["threshold"]), kind="stable")
    scenarios = sampler.prepare(y[:, nearest[:_NEAREST]], source)
    return {"deviation": math.sqrt(sampler.moments(scenarios, _NOISE_SAMPLES, source)[1].mean())}


def tell(values: Row, constants: Mapping[str, list[Row]]) -> Row:
    """What a scheme is told in advance."""
    (row,) = constants["advance"]
    return {"alpha": row["alpha"], "told_var": row["var"], "told_es": row["es"]}


def _told(values: Row, measures: tuple[str, ...]) -> Any:
    from mlsa.studies.budgets.schemes import Advance

    breadth = abs(values["told_es"] - values["told_var"]) or 1.0  # any step suits a flat tail
    return Advance(values["alpha"], values["told_var"], breadth, measures)


def tune(model: Any, values: Row, stream: Any) -> list[Row]:
    """The best setting for each measure. One run of a paper's scheme serves both."""
    from mlsa.studies.budgets import schemes, tuning

    scheme = schemes.SCHEMES[values["method"]]
    budget = schemes.Budget(values["budget"], model.outer_cost)

    @functools.cache
    def results(setting: Any, batch: int, measures: tuple[str, ...]) -> list[Any]:
        streams = map(stream.child(batch).child, range(values["count"]))
        return [scheme.run(model, _told(values, measures), setting, budget, x) for x in streams]

    def error(kind: str, setting: Any, batches: int) -> float:
        measures = (kind,) if values["method"] in RIVALS else MEASURES
        found = (one for batch in range(batches) for one in results(setting, batch, measures))
        return math.hypot(*(one.values[kind].value - values[f"told_{kind}"] for one in found))

    def best(kind: str) -> Any:
        return tuning.best_setting(scheme, budget, functools.partial(error, kind), values["most"])

    return [{"measure": kind} | asdict(best(kind)) for kind in MEASURES]


def plan(values: Row, constants: Mapping[str, list[Row]]) -> Row:
    if not values["method"].endswith(TUNED):
        return contests.posed(values["measure"], constants["exact"][0])
    key = (values["method"].removesuffix(TUNED), values["measure"], values["budget"])
    (row,) = (r for r in constants["tuning"] if (r["method"], r["measure"], r["budget"]) == key)
    setting = {name: row[name] for name in _SETTING if name in row}
    return tell(values, constants) | setting


def run(model: Any, values: Row, stream: Any) -> Row:
    method = values["method"]
    if method.endswith(TUNED):
        return _fixed_plan_row(method.removesuffix(TUNED), *_tuned(model, values, stream))
    if method.startswith("nested, "):
        return _plain_nested(model, values, stream)
    return contests.estimated(model, values, method_of(method), stream, inner=inner_of(method))


run_own = contests.attempted


def _tuned(model: Any, values: Row, stream: Any) -> tuple[Any, float]:
    from mlsa.studies.budgets.schemes import SCHEMES, Budget, Setting

    setting = Setting(**{name: values[name] for name in _SETTING if name in values})
    scheme = SCHEMES[values["method"].removesuffix(TUNED)]
    budget = Budget(values["budget"], model.outer_cost)
    result = scheme.run(model, _told(values, (values["measure"],)), setting, budget, stream)
    return result.values[values["measure"]], result.cost


def _plain_nested(model: Any, values: Row, stream: Any) -> Row:
    from mlsa.schemes.multilevel import Plan, multilevel_mc
    from mlsa.studies.budgets import plain_nested

    budget, alpha, threshold = values["budget"], values.get("alpha"), values.get("threshold")
    if threshold is None:
        k, weight = plain_nested.even_split(budget), 1.0
    else:
        k, weight = plain_nested.weighted_split(model, threshold, budget, stream.child("pilot"))
    plan = Plan(budget // (k + model.outer_cost), k, method="nested-mc")
    result = multilevel_mc(model, plan, alpha=alpha, threshold=threshold, seed=stream, threads=1)
    found = result.cdf._replace(value=1 - result.cdf.value) if result.cdf else result.var
    return _fixed_plan_row("nested-mc", found, result.cost) | {"weight": weight}


def _fixed_plan_row(scheme: str, found: Any, cost: float) -> Row:
    """Such a run knows only its standard error, so its interval leaves out the bias."""
    value, error = map(float, found)
    row = {
        "chosen": scheme,
        "value": value,
        "low": value - 1.96 * error,
        "high": value + 1.96 * error,
    }
    return row | {"own_error": error, "converged": math.isfinite(error), "cost": cost}
