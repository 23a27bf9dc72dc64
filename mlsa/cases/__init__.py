"""The built-in case studies."""

import functools
import importlib
import inspect
from typing import TYPE_CHECKING, Any, NamedTuple

from mlsa import checks

if TYPE_CHECKING:
    from mlsa.cases.base import Case


class Effort(NamedTuple):
    """How dear a case is. Only forecasts of run time read it, never an estimator.

    `nanoseconds` is per inner sample, on one core of the machine in docs/performance.md. `tail` is
    the tail's probability, and `natural_k` the K at which inner noise equals the tail's scale.
    `tail_samples` is what `tail` takes beyond its pilot for an error of ES - VaR, and
    `exact_nanoseconds` the time of one exact loss.
    """

    nanoseconds: float
    tail: float
    natural_k: float
    tail_samples: float = 0.0
    exact_nanoseconds: float = 40.0


# A case is the module of its name, with a function `build`, and one entry here.
CASES = {
    "option": Effort(0.85, 0.025, 7),
    "swap": Effort(3.8, 0.15, 45),
    "bachelier-swap": Effort(2.2, 0.15, 45),
    "hedged-option": Effort(1.5, 0.025, 300),
    "life-insurance": Effort(10.5, 0.005, 13, tail_samples=250),
    "option-book": Effort(25.0, 0.01, 60, tail_samples=4e3, exact_nanoseconds=4e3),
    "maturity-guarantee": Effort(1.2, 0.05, 45),
    "barrier-calls": Effort(400.0, 0.1, 13, tail_samples=100, exact_nanoseconds=4e3),
    "barrier-puts": Effort(2.5, 0.05, 30, tail_samples=100, exact_nanoseconds=400),
    "straddle": Effort(1.2, 0.01, 25),
    "book300": Effort(5000.0, 0.005, 200, exact_nanoseconds=1e3),
    "hedged-annuity": Effort(2e4, 0.05, 25, exact_nanoseconds=1e4),
}
NAMES = tuple(CASES)


def case(name: str, *, outer_cost: float = 0.0, **parameters: Any) -> "Case":
    """A built-in model, by name. Keywords change its parameters; docs/cases.md lists them."""
    module = checks.one_of("case", name, CASES).replace("-", "_")
    build = importlib.import_module(f"mlsa.cases.{module}").build
    for key in parameters:
        checks.one_of(f"{name} parameter", key, inspect.signature(build).parameters)
    try:
        built: Case = build(**parameters)
    except OverflowError:
        raise ValueError(f"{name} overflows with the parameters {parameters}") from None
    built._remember(functools.partial(case, name, **parameters))
    built.name, built.parameters = name, parameters
    built.outer_cost = checks.non_negative("outer_cost", outer_cost)
    return built
