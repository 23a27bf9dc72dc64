"""What a race simulates: the new methods alone."""

from collections.abc import Iterator, Mapping

from mlsa.cases import CASES
from mlsa.studies import contests, entrants
from mlsa.studies.pipeline.series import Point, Row, Series, exact_series
from mlsa.studies.race import rivals

_LARGEST = 1e5  # of the stored budgets, which a race takes unless it is given others
_SMALLEST = 1e4


def series(settings: Row) -> Iterator[Series]:
    stored, functions = rivals.stored(), entrants.split("race", settings["methods"])[1]
    for case in settings["cases"] or stored.exact:
        if case in stored.exact:  # a reference can take minutes to compute
            point = Point({"case": case}, stored.exact[case])
            yield Series(f"exact-{case}", "exact", case, {}, "reference", (point,))
        else:
            yield exact_series(case, {})
        usual = [budget for budget in stored.budgets(case) if _SMALLEST <= budget <= _LARGEST]
        budgets = settings["budgets"] or usual or [_SMALLEST, _LARGEST]
        for name, function in functions.items():
            points = tuple(
                Point(
                    {"case": case, "measure": measure, "method": name, "budget": budget},
                    runs=settings["runs"],
                    seconds=contests.budget_seconds(CASES[case], name, budget),
                )
                for measure in settings["measures"]
                for budget in budgets
            )
            title, needs = f"{name} on {case}", (f"exact-{case}",)
            yield Series(title, "runs", case, {}, "run", points, "plan", needs, method=function)


def reference(model: object, values: Row, stream: object) -> Row:
    return contests.given_reference(values)


def plan(values: Row, constants: Mapping[str, list[Row]]) -> Row:
    return contests.posed(values["measure"], constants["exact"][0])


run = contests.attempted
