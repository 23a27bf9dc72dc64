"""The built-in case studies."""

import importlib
import inspect
from typing import TYPE_CHECKING, Any

from mlsa import checks

if TYPE_CHECKING:
    from mlsa.cases.base import Case

NAMES = ("option", "swap", "bachelier-swap", "hedged-option", "life-insurance", "option-book")


def case(name: str, *, outer_cost: float = 0.0, **parameters: Any) -> "Case":
    """A built-in model, by name. Keywords change its parameters; docs/cases.md lists them."""
    module = checks.one_of("case", name, NAMES).replace("-", "_")
    build = importlib.import_module(f"mlsa.cases.{module}").build
    for key in parameters:
        checks.one_of(f"{name} parameter", key, inspect.signature(build).parameters)
    built: Case = build(**parameters)
    built.name, built.parameters = name, parameters
    built.outer_cost = checks.non_negative("outer_cost", outer_cost)
    return built
