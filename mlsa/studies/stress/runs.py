"""What the study simulates."""

import itertools
import math
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

from mlsa.cases import Effort
from mlsa.studies import contests
from mlsa.studies.pipeline.series import Point, Row, Series

_UNUSED = "option"  # a series must name a model, but each run here builds its own
# For forecasts. A hard model takes longer than a case of the same size.
_NANOSECONDS, _PER_NORMAL, _TARGET_SAMPLES, _SLOWER = 15, 0.3, 5e5, 1.6
_ENGINE_RUNS = {"reports": 2, "sobol": 1.3, "rules": 18}  # that take as long as one run of a table
_TOO_LARGE = ("3 of 200", "3 of 200, curved", "200 outer", "a million rows")  # for `rules`
EVERY_RULE = "none"  # is switched off


def series(settings: Row) -> Iterator[Series]:
    points = {"runs": list(_at_budgets(settings)), "targets": list(_at_targets(settings))}
    of_engine = {table: tuple(_of_engine(settings, table)) for table in _ENGINE_RUNS}
    if not any((points | of_engine).values()):
        raise ValueError("stress: there is nothing to run; give a method some runs in a group")
    for table, own in points.items():
        # Apart, so that a change to the proxy outdates only its own runs.
        for name, is_fit in ((table, False), (f"proxy-{table}", True)):
            if some := [p for p in own if (p.labels["method"] in contests.REGRESSIONS) == is_fit]:
                yield Series(name, table, _UNUSED, {}, "run", tuple(some), ignores_model=True)
    for table, every in of_engine.items():
        if every:
            yield Series(table, table, _UNUSED, {}, f"run_{table}", every, ignores_model=True)


def _names(settings: Row, group: str) -> tuple[str, ...]:
    from mlsa.studies.stress.models import GROUPS

    return GROUPS[group][: settings["models"]]


def _seconds(name: str, method: str, budget: float) -> float:
    from mlsa.studies.stress.models import problem

    model = problem(name).model
    nanoseconds = _NANOSECONDS + _PER_NORMAL * (model.outer_dim + model.inner_dim)
    return _SLOWER * contests.budget_seconds(Effort(nanoseconds, 0, 0), method, budget)


def _at_budgets(settings: Row) -> Iterator[Point]:
    for group, own in settings["groups"].items():
        for budget in own["budgets"]:
            share = own["large_share"] if budget >= settings["large_budget"] else 1
            for method, most in own["method_runs"].items():
                runs = min(settings["runs"], most, max(math.ceil(share * most), 2))
                for name in _names(settings, group) if runs else ():
                    for measure in ("var", "es"):
                        labels = {"case": name, "measure": measure, "method": method}
                        seconds = _seconds(name, method, budget)
                        uses = (f"method/{method}",)
                        yield Point(labels | {"budget": budget}, {}, runs, seconds, uses)


def _at_targets(settings: Row) -> Iterator[Point]:
    own = settings["targets"]
    for method, runs in own["method_runs"].items():
        for name in _names(settings, "awkward") if runs else ():
            for measure in ("var", "es", "exceedance"):
                labels = {"case": name, "measure": measure, "method": method}
                yield Point(
                    labels | {"accuracy": own["accuracy"]},
                    runs=min(settings["runs"], runs),
                    seconds=_seconds(name, method, _TARGET_SAMPLES),
                    uses=(f"method/{method}",),
                )


def _of_engine(settings: Row, table: str) -> Iterator[Point]:
    own = settings.get(table, {"runs": 0})  # stored settings may be older than the table
    for group in settings["groups"] if own["runs"] else ():
        names = (name for name in _names(settings, group) if _belongs(name, table))
        for name, budget in itertools.product(names, own["budgets"]):
            seconds = _ENGINE_RUNS[table] * _seconds(name, "auto", budget)
            runs = min(settings["runs"], own["runs"])
            yield Point({"case": name, "budget": budget}, {}, runs, seconds, ("method/auto",))


def _belongs(name: str, table: str) -> bool:
    from mlsa.studies.stress.models import problem

    if table == "sobol":
        return not problem(name).model._price
    return table != "rules" or name not in _TOO_LARGE


def run_reports(_: Any, values: Row, stream: Any, hashed: bool = True) -> list[Row]:
    from mlsa.risk.report import risk_report

    model, exact = _posed(values["case"], stream.run, hashed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # `converged` records it
        report = risk_report(model, exact["alpha"], budget=values["budget"], seed=stream, threads=1)
    return [
        {"measure": line.measure, "value": line.value, "low": line.low, "high": line.high}
        | {"own_error": line.rmse, "converged": not line.warning, "exact": exact[line.measure]}
        for line in report.lines[1:]
    ]


def run_sobol(_: Any, values: Row, stream: Any) -> list[Row]:
    """Without the hash, so that Sobol points act. Runs take a VaR, an ES and a report in turn."""
    kind = ("var", "es", "report")[stream.run % 3]
    if kind == "report":
        return [{"through": "risk_report"} | row for row in run_reports(_, values, stream, False)]
    row = run(_, values | {"measure": kind, "method": "auto"}, stream, hashed=False)
    return [{"through": "estimate", "measure": kind} | row]


def run_rules(_: Any, values: Row, stream: Any) -> list[Row]:
    """The runs take the VaR and the ES in turn."""
    from mlsa.estimation.engine.tuning import RULES

    posed = {"measure": ("var", "es")[stream.run % 2], "method": "auto"}
    return [
        {"without": rule, "measure": posed["measure"]} | run(None, values | posed, stream, [rule])
        for rule in (EVERY_RULE, *RULES)
    ]


def run(_: Any, values: Row, stream: Any, left_out: Iterable[str] = (), hashed: bool = True) -> Row:
    (model, exact), measure = _posed(values["case"], stream.run, hashed), values["measure"]
    target = {"target": contests.target(values, exact)} if "accuracy" in values else {}
    posed = values | contests.posed(measure, exact) | target
    row = contests.estimated(model, posed, values["method"], stream, left_out)
    return row | target | {"exact": exact[measure]}


def _posed(name: str, run: int, hashed: bool) -> tuple[Any, Row]:
    """The model, and its exact answers."""
    from mlsa.studies.stress.models import answers, plain_problem, problem

    return (problem if hashed else plain_problem)(name, run).model, answers(name, run)
