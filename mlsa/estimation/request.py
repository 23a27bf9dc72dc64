"""What the user asked for, checked before anything runs."""

import math
from dataclasses import dataclass, replace

from mlsa import checks
from mlsa.sampling.model import Model
from mlsa.schemes.measures import Measure

MEASURES = ("var", "es", "exceedance")
MAX_COST = 1e11
_FEWEST_SCENARIOS = 50  # of two inner samples each: fewer cannot carry even a bracket
FEWEST_CALLS = 48  # of a pricer: with fewer, neither a fit nor its check has enough
MOST_FIXED = 0.7  # the share of a small budget that the calls themselves may take


def least_budget(outer_cost: float) -> float:
    return _FEWEST_SCENARIOS * (2 + outer_cost)


def least_call_budget(model: Model) -> float:
    """For a table, or for a pricer whose calls are planned one by one."""
    paths = max(model._min_paths, 2)
    return FEWEST_CALLS * (model._call_cost / MOST_FIXED + 2 * (paths + model.outer_cost))


def first_calls_cost(model: Model) -> float:
    """Of the first stage of a run with a target, at least."""
    return 4 * FEWEST_CALLS * (model._call_cost + model._min_paths)


class CostLimitError(ValueError):
    """A request is forecast to cost more than its `max_cost`."""


@dataclass(frozen=True)
class Request:
    """`rmse` is 0 if only a budget was given, and `budget` is inf if only an rmse was.

    Costs are counted in a `unit` of so many of the user's inner samples.
    """

    measure: Measure
    threshold: float
    rmse: float
    budget: float
    max_cost: float
    unit: float = 1.0

    @classmethod
    def checked(
        cls,
        measure: str,
        alpha: float | None,
        threshold: float | None,
        rmse: float | None,
        budget: float | None,
        max_cost: float,
    ) -> "Request":
        if checks.one_of("measure", measure, MEASURES) == "exceedance":
            if threshold is None or alpha is not None:
                raise ValueError("exceedance takes threshold, and no alpha")
            level, edge = math.nan, checks.real("threshold", threshold)
        elif alpha is None or threshold is not None:
            raise ValueError(f"{measure} takes alpha, such as 0.995, and no threshold")
        else:
            level, edge = checks.probability("alpha", alpha), math.nan
        if rmse is None and budget is None:
            raise ValueError("give rmse, budget or both")
        request = cls(
            Measure(measure, level),
            edge,
            0.0 if rmse is None else checks.positive("rmse", rmse),
            math.inf if budget is None else checks.positive("budget", budget),
            max_cost if max_cost == math.inf else checks.positive("max_cost", max_cost),
        )
        if rmse is not None and not 1e-150 < rmse < 1e150:
            raise ValueError(f"rmse must lie between 1e-150 and 1e150, not {rmse:g}")
        if rmse is None:
            request.check_forecast(request.budget)
        return request

    @property
    def cap(self) -> float:
        return min(self.budget, self.max_cost)

    @property
    def side(self) -> float:
        """The probability of the quantile's rarer side."""
        return min(self.measure.alpha, 1 - self.measure.alpha)

    def in_units(self, unit: float) -> "Request":
        return replace(self, budget=self.budget / unit, max_cost=self.max_cost / unit, unit=unit)

    def check_budget(self, least: float) -> None:
        if self.cap < least:
            raise ValueError(
                f"the budget must be at least {math.ceil(least * self.unit):g} inner samples, not "
                f"{self.cap * self.unit:g}"
            )

    def check_forecast(self, cost: float) -> None:
        if min(cost, self.budget) > self.max_cost:
            raise CostLimitError(
                f"the forecast cost is {min(cost, self.budget) * self.unit:.2g} inner samples, "
                f"above the limit of {self.max_cost * self.unit:.2g}; ask for less accuracy, set a "
                "smaller budget, or raise the limit (max_cost, or --max-cost on the command line)"
            )
