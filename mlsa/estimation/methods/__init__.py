"""The methods of `estimate`. The command line, the settings and the figures all read this table."""

import importlib
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from mlsa import checks

if TYPE_CHECKING:
    from mlsa.estimation.outcome import Outcome
    from mlsa.estimation.task import Task
    from mlsa.sampling.model import Model


class Method(NamedTuple):
    """`module`, in this folder, has `run(task) -> Outcome`. Figures use the next three.

    An `exact` method draws the model's `exact_loss`, and no inner samples. `on_tables` is its
    module for a table, if it has one. A method that `plans_calls` knows what a pricer's call costs.
    `inner` are the kinds of inner samples that it takes, with its default first.

    A method with a `function` of a `Problem` needs a budget. A rival's is given by its name.
    """

    module: str
    label: str
    colour: str
    marker: str
    exact: bool = False
    on_tables: str | None = None
    plans_calls: bool = False
    inner: tuple[str, ...] = ("random",)
    function: Callable[..., Any] | str | None = None

    def counts_calls(self, model: "Model") -> bool:
        return bool(model._table or (model._price and self.plans_calls))

    def run(self, task: "Task") -> "Outcome":
        """The module loads only now, so that reading the table costs nothing."""
        module = self.on_tables if task.model._table else self.module
        run, function = importlib.import_module(f"{__name__}.{module}").run, self.function
        if isinstance(function, str):
            function = getattr(importlib.import_module(f"mlsa.rivals.{function}"), function)
        return run(task) if function is None else run(task, function)


def _of_function(function: Callable[..., Any] | str, label: str, *look: str) -> Method:
    colour, marker = look or ("#000000", "o")
    return Method("function", label, colour, marker, on_tables="function", function=function)


_EITHER = ("random", "sobol")
_ENGINE: dict[str, Any] = {"on_tables": "proxy", "plans_calls": True, "inner": ("sobol", "random")}

# The colours are Paul Tol's colour-blind-safe ones, and the markers differ too.
METHODS = {
    "auto": Method("proxy", "auto", "#000000", ".", **_ENGINE),
    "proxy": Method("proxy", "proxy", "#882255", "h", **_ENGINE),
    "lsmc": Method(
        "lsmc", "LSMC", "#DDAA33", "d", on_tables="lsmc", plans_calls=True, inner=_EITHER
    ),
    "tail": Method("tail", "tail", "#CC3311", "*"),
    "nested-mc": Method(
        "multilevel", "nested MC", "#0077BB", "p", on_tables="nested_table", inner=_EITHER
    ),
    "mlmc": Method("multilevel", "MLMC", "#999933", "<"),
    "ml2r": Method("multilevel", "ML2R", "#EE7733", ">"),
    "adaptive-mlmc": Method("adaptive", "adaptive MLMC", "#AA4499", "P"),
    "nsa": Method("sa", "nested SA", "#332288", "s"),
    "ansa": Method("sa", "averaged nested SA", "#88CCEE", "D"),
    "mlsa": Method("sa", "multilevel SA", "#117733", "^"),
    "amlsa": Method("sa", "averaged multilevel SA", "#44AA99", "v"),
    "sa": Method("sa", "SA", "#777777", "o", exact=True),
    "asa": Method("sa", "averaged SA", "#BBBBBB", "X", exact=True),
}

RIVALS = {
    "sequential": _of_function("sequential", "sequential", "#33BBEE", "X"),
    "jackknife": _of_function("jackknife", "jackknife", "#EE3377", "s"),
    "kernel-ridge": _of_function("kernel_ridge", "kernel ridge", "#009988", "o"),
    "adaptive-mlsa": _of_function("adaptive_mlsa", "adaptive multilevel SA", "#999933", "v"),
}


def find_method(method: str | Callable[..., Any]) -> tuple[str, Method]:
    """The name and the entry of a method of ours, or of a user's function."""
    if callable(method):
        function = getattr(method, "func", method)  # inside a `functools.partial`
        name = str(getattr(function, "__name__", type(function).__name__))
        return name, _of_function(method, name)
    known = METHODS | RIVALS
    return checks.one_of("method", method, known), known[method]
