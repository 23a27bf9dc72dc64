"""What the study simulates."""

import functools
import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, fields
from typing import Any

from mlsa.cases import CASES, Effort
from mlsa.parsing import load_model
from mlsa.studies import contests
from mlsa.studies.budgets.published import PUBLISHED
from mlsa.studies.pipeline.series import Point, Row, Series, exact_series

# The methods that also run on a plan tuned in advance, each with the scheme that it then runs.
TUNABLE = {
    "nested-mc": "scheme/multilevel",
    "ml2r": "scheme/multilevel",
    "adaptive-mlmc": "scheme/adaptive",
    "mlsa": "scheme/sa",
}
TUNED = " tuned"
MEASURES = ("var", "es")
_PROXIES = ("auto", "proxy")

_REFERENCE_BUDGETS = 10  # times the largest, for a run that stands in for the truth
_NOISE_SCENARIOS, _NEAREST, _NOISE_SAMPLES = 2**16, 64, 1024  # which give it to about 2%
_FEWEST_TUNING_RUNS = 8
_LEAST_FOR_TAIL = 1e7  # samples, to get past its pilot
_TRIED_K, _FIXED_PLAN_SECONDS = 6, 0.003  # for forecasts: values of K alone, and the least run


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


def _effort(name: str, own: Row) -> Effort:
    effort = CASES.get(name, contests.USER_MODEL)
    return effort._replace(nanoseconds=own.get("nanoseconds", effort.nanoseconds))


def _runs(settings: Row, budget: float) -> int:
    is_large = budget >= settings["large"]["budget"]
    return min(settings["runs"], settings["large"]["runs"]) if is_large else settings["runs"]


def _uses(method: str) -> tuple[str]:
    if method.endswith(TUNED):
        return (TUNABLE[method.removesuffix(TUNED)],)
    if method.startswith("nested, "):
        return (TUNABLE["nested-mc"],)
    return (f"method/{method.partition(' ')[0]}",)


def _contest(settings: Row, name: str, model: str, own: Row) -> Iterator[Series]:
    effort, parameters = _effort(name, own), own.get("parameters", {})
    methods, budgets = contests.methods_for(model, settings["methods"]), _budgets(settings, own)
    if not methods:
        raise ValueError(f"budgets.methods: none of them can run on {name!r}; add auto")
    needs = [f"exact-{name}"]
    user = None if name in CASES else load_model(model)
    on_normals = not (user and (user._table or user._price))
    if on_normals:
        tuned = [method for method in methods if method in TUNABLE]
        methods += [method + TUNED for method in tuned]
        if tuned:
            yield from _tuning(settings, name, model, own, tuned)
            needs += [f"advance-{name}", f"tuning-{name}"]
    if on_normals and (not user or user.exact_loss):
        point = Point({"case": name}, seconds=1e-9 * _NOISE_SCENARIOS * effort.exact_nanoseconds)
        yield Series(
            f"noise-{name}", "noise", model, parameters, "noise", (point,), "pose", (needs[0],)
        )
    # Apart, so that a change to the proxy outdates only its own runs.
    for prefix, is_proxy in (("runs", False), ("proxy", True)):
        points = tuple(
            Point(
                {"case": name, "measure": measure, "method": method, "budget": budget},
                runs=_runs(settings, budget),
                seconds=contests.budget_seconds(effort, method.partition(" ")[0], budget),
                uses=_uses(method),
            )
            for method in methods
            if (method in _PROXIES) == is_proxy
            for measure in MEASURES
            for budget in budgets
        )
        if points:
            needed = tuple(needs[:1] if is_proxy else needs)
            yield Series(
                f"{prefix}-{name}", "runs", model, parameters, "run", points, "plan", needed
            )


def _tuning(settings: Row, name: str, model: str, own: Row, tuned: list[str]) -> Iterator[Series]:
    """First a long run that stands in for the truth. A user's model may be too slow for `tail`."""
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
        seconds = _FIXED_PLAN_SECONDS + 1.3e-9 * effort.nanoseconds * budget
        count = min(max(int(limits["seconds"] / seconds), _FEWEST_TUNING_RUNS), limits["runs"])
        labels = {"case": name, "method": scheme, "budget": budget}
        tried = min(limits["settings"], _TRIED_K) if scheme == "nested-mc" else limits["settings"]
        inputs = {"count": count, "most": limits["settings"]}
        return Point(labels, inputs, 1, 2 * tried * count * seconds, (TUNABLE[scheme],))

    points = tuple(point(scheme, budget) for scheme in tuned for budget in budgets)
    needs = (f"advance-{name}",)
    yield Series(f"tuning-{name}", "tuning", model, parameters, "tune", points, "tell", needs)


def _published(settings: Row, name: str, case: Row) -> Iterator[Series]:
    """What the published errors need beyond the main runs."""
    problem, label = PUBLISHED[name], {"case": name}
    parameters, effort = case["parameters"] | dict(problem.parameters), CASES[problem.case]
    effort = effort._replace(nanoseconds=effort.nanoseconds / 10 ** (name != problem.case))
    if name != problem.case:
        yield Series(f"exact-{name}", "exact", problem.case, parameters, "", (Point(label),))
    methods, needs = list(problem.plain.values()), [f"exact-{name}"]
    if "nested-mc" not in settings["methods"]:  # then nothing has been tuned
        methods = [method for method in methods if not method.endswith(TUNED)]
    elif any(method.endswith(TUNED) for method in methods):
        needs += [f"advance-{name}", f"tuning-{name}"]
    methods += ["auto"] * (problem.measure not in MEASURES)
    points = tuple(
        Point(
            label | {"measure": problem.measure, "method": method, "budget": budget},
            runs=settings["runs"] * (1 if method == "auto" else settings["plain_factor"]),
            seconds=contests.budget_seconds(effort, method, budget),
            uses=_uses(method),
        )
        for method in methods
        for budget in problem.budgets
        if budget in _budgets(settings, case)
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


def _told(values: Row) -> Any:
    from mlsa.studies.budgets.schemes import Advance

    breadth = abs(values["told_es"] - values["told_var"]) or 1.0  # any step suits a flat tail
    return Advance(values["alpha"], values["told_var"], breadth)


def tune(model: Any, values: Row, stream: Any) -> list[Row]:
    """The best setting for each measure. One run of a setting serves both."""
    from mlsa.studies.budgets import schemes, tuning

    scheme = schemes.SCHEMES[values["method"]]
    budget = schemes.Budget(values["budget"], model.outer_cost)

    @functools.cache
    def results(setting: Any, batch: int) -> list[Any]:
        streams = map(stream.child(batch).child, range(values["count"]))
        return [scheme.run(model, _told(values), setting, budget, one) for one in streams]

    def error(kind: str, setting: Any, batches: int) -> float:
        found = (one for batch in range(batches) for one in results(setting, batch))
        return math.hypot(*(one.values[kind].value - values[f"told_{kind}"] for one in found))

    def best(kind: str) -> Any:
        return tuning.best_setting(scheme, budget, functools.partial(error, kind), values["most"])

    return [{"measure": kind} | asdict(best(kind)) for kind in MEASURES]


def plan(values: Row, constants: Mapping[str, list[Row]]) -> Row:
    if not values["method"].endswith(TUNED):
        return contests.posed(values["measure"], constants["exact"][0])
    key = (values["method"].removesuffix(TUNED), values["measure"], values["budget"])
    (row,) = (r for r in constants["tuning"] if (r["method"], r["measure"], r["budget"]) == key)
    setting = {name: row[name] for name in ("k", "depth", "odds", "first", "factor")}
    return tell(values, constants) | setting


def run(model: Any, values: Row, stream: Any) -> Row:
    method = values["method"]
    if method.endswith(TUNED):
        return _fixed_plan_row(method.removesuffix(TUNED), *_tuned(model, values, stream))
    if method.startswith("nested, "):
        return _plain_nested(model, values, stream)
    return contests.estimated(model, values, method, stream)


def _tuned(model: Any, values: Row, stream: Any) -> tuple[Any, float]:
    from mlsa.studies.budgets.schemes import SCHEMES, Budget, Setting

    setting = Setting(**{field.name: values[field.name] for field in fields(Setting)})
    scheme = SCHEMES[values["method"].removesuffix(TUNED)]
    budget = Budget(values["budget"], model.outer_cost)
    result = scheme.run(model, _told(values), setting, budget, stream)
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
