"""What the studies that run methods through `estimate` share."""

import math
import textwrap
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from mlsa.cases import CASES, Effort
from mlsa.estimation.methods import METHODS, find_method
from mlsa.parsing import load_model
from mlsa.studies.entrants import inner_of, method_of
from mlsa.studies.pipeline.series import Point, Row, Series

REGRESSIONS = ("auto", "proxy", "lsmc")
USER_MODEL = Effort(15, 0.01, 20)  # a guess, for forecasts
_REFERENCE_SECONDS = 5.0  # as much of a guess
_LONGEST_FAILURE = 300  # characters
_NO_LIMIT = 1e13  # on a run's cost: a study's size is checked as a whole


def estimated(
    model: Any,
    values: Mapping[str, Any],
    method: str | Callable[..., Any],
    stream: Any,
    left_out: Iterable[str] = (),
    inner: str | None = None,
) -> Row:
    """One run on one thread, for the `measure` and the `target` or `budget` among the values.

    A method that gives no interval leaves its ends and its error empty.
    """
    from mlsa.estimation.estimate import run_request
    from mlsa.estimation.request import Request
    from mlsa.estimation.session import Setup

    alpha, threshold, rmse, budget = map(values.get, ("alpha", "threshold", "target", "budget"))
    request = Request.checked(values["measure"], alpha, threshold, rmse, budget, _NO_LIMIT)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # `converged` records it
        result = run_request(
            model, request, method, stream, Setup(1, inner=inner), frozenset(left_out)
        )
    low, high, error = *result.interval, result.rmse
    if find_method(method)[1].function and math.isinf(error):
        low = high = error = math.nan
    row = {"chosen": result.method, "value": result.value, "low": low, "high": high}
    return row | {"own_error": error, "converged": result.converged, "cost": result.cost}


def attempted(model: Any, values: Mapping[str, Any], stream: Any) -> Row:
    """One run of a user's `function`. If it fails, its row says why, and the other runs go on."""
    try:
        row, failure = estimated(model, values, values["function"], stream), ""
    except (Exception, SystemExit) as error:
        row = dict.fromkeys(("value", "low", "high", "own_error"), math.nan) | {"converged": False}
        failure = textwrap.shorten(f"{type(error).__name__}: {error}", _LONGEST_FAILURE)
    return row | {"chosen": values["method"], "failure": failure}


def posed(measure: str, exact: Mapping[str, Any]) -> Row:
    """An exceedance is that of the VaR, so that its answer is the tail's probability."""
    if measure == "exceedance":
        return {"threshold": float(f"{exact['var']:.10g}")}
    return {"alpha": float(f"{exact['alpha']:.10g}")}


def target(values: Row, exact: Mapping[str, Any]) -> float:
    """An `accuracy` is a share of ES − VaR, or of the probability for an exceedance."""
    size = 1 - exact["alpha"] if values["measure"] == "exceedance" else exact["es"] - exact["var"]
    return float(f"{values['accuracy'] * size:.3g}")


def methods_for(model: str, methods: Iterable[str]) -> list[str]:
    """Those that can run on a built-in case, or on a user's model, table or pricer."""
    if model in CASES:
        return list(methods)
    own = load_model(model)
    entries = {name: find_method(method_of(name))[1] for name in methods}
    return [
        name
        for name, entry in entries.items()
        if (own.exact_loss or not entry.exact)
        and (entry.on_tables or not own._table)
        and not (own._price and inner_of(name))  # it draws its own paths
    ]


def reference_series(
    study: str, name: str, own: Mapping[str, Any], effort: Row, method: str
) -> Series:
    """The VaR and ES of a user's model. Unless they are given, `method` makes that `effort`."""
    if name in CASES:
        raise ValueError(f"{study}.models: {name!r} is the name of a built-in case; choose another")
    known = {key: own[key] for key in ("alpha", "var", "es") if key in own}
    inputs, uses = (known, ()) if "var" in own else (known | effort, (f"method/{method}",))
    point = Point({"case": name}, inputs, 1, _REFERENCE_SECONDS, uses)
    return Series(f"exact-{name}", "exact", own["model"], {}, "reference", (point,))


def both_measures(model: Any, values: Row, method: str, stream: Any) -> Row:
    """A VaR and an ES, as a row of the table `exact`."""
    row = {"alpha": values["alpha"]}
    for kind in ("var", "es"):
        found = estimated(model, values | {"measure": kind}, method, stream.child(kind))
        row |= {kind: found["value"], f"{kind}_error": found["own_error"]}
    return row


def given_reference(values: Row) -> Row:
    row = {"alpha": values["alpha"], "var": float(values["var"]), "es": float(values["es"])}
    return row | {"var_error": 0.0, "es_error": 0.0}


def budget_seconds(effort: Effort, method: str, budget: float) -> float:
    """A forecast of one run. A regression's own arithmetic grows as a root of the budget."""
    sampling = 1.3e-9 * effort.nanoseconds * budget
    if method in METHODS and method not in REGRESSIONS:
        return 0.012 + sampling
    if method not in REGRESSIONS:  # a function, which gets each sample in an array
        own = {
            "sequential": 0.025 + 4e-8 * budget,
            "kernel-ridge": 0.07 + 2e-6 * min(budget, 2**17),
        }
        return sampling + 2e-8 * budget + own.get(method, 0.008)
    fitting = 0.09 * min(1 + effort.nanoseconds / 10, 5) * (1 + (budget / 3e5) ** 0.55)
    return sampling + fitting / (4 if method == "lsmc" else 1)
