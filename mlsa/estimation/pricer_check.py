"""A few small calls that catch a pricer which ignores its seed."""

import dis
import inspect
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mlsa.estimation.task import Task
from mlsa.sampling.faults import ModelError
from mlsa.sampling.scenarios import Scenarios
from mlsa.sampling.streams import Source

_PATHS = 16  # of the first pair of calls; each later pair has twice as many, as noise may be rare
# Discrete payoffs often tie by chance, so only several equal pairs count. They take at most a share
# of the budget.
_FEWEST_PAIRS, _MOST_PAIRS, _SHARE = 4, 10, 0.3
_RETRIES = 12  # before a refusal; a count of rare payoffs repeats itself under half the time

_CURE = "seed its generator with it, and with nothing else, on every call"


class _Tie(NamedTuple):
    row: int
    paths: int
    mean: float
    variance: float


def check_pricer(task: Task, scenarios: Scenarios, source: Source) -> None:
    """Equal scenarios with different seeds must give different losses."""
    pricing, model = task.sampler.pricing, task.model
    assert pricing is not None and model._price is not None
    if _never_reads_seed(model._price):
        raise ModelError(f"price ignores its seed: it never reads that argument; {_CURE}")

    def priced(index: int, paths: int, calls: int) -> set[tuple[float, float]]:
        """The different means, with their variances. A pricer that returns a mean has none."""
        source.cost += calls * (paths + model._call_cost) / pricing.unit
        found = pricing.prices(scenarios[np.full(calls, index)], np.full(calls, paths), source)
        return set(zip(found.mean, np.nan_to_num(found.variance), strict=True))

    allowed, ties = _SHARE * task.room * pricing.unit, list[_Tie]()
    paths = int(np.clip(allowed / 2 ** (_FEWEST_PAIRS + 1), 3, _PATHS))
    paths = max(paths, model._min_paths)
    # To each side in turn, and not too far out: a payoff may be flat on one.
    order = np.argsort(np.abs(np.linspace(-1, 1, len(scenarios)) ** 2 - 0.5), kind="stable")
    for number, index in enumerate(np.resize(order[::3], _MOST_PAIRS).tolist()):
        if number >= _FEWEST_PAIRS and pricing.spent + 2 * (paths + model._call_cost) > allowed:
            break
        losses = priced(index, paths, 2)
        if len(losses) > 1:
            return
        ties.append(_Tie(index, paths, *losses.pop()))
        paths *= 2
    means = Counter(tie.mean for tie in ties)
    if len(means) == 1 and not any(tie.variance for tie in ties):
        return  # a constant is right as far as it was seen
    # A floor on the mean hides the noise of all but the shortest calls.
    if any(len(priced(tie.row, max(model._min_paths, 2), 2)) > 1 for tie in ties):
        return
    # A rare payoff ties at 0 in most pairs, and by chance in the one that met it.
    odd = min(ties, key=lambda tie: (not tie.variance, means[tie.mean]))
    if all(priced(odd.row, odd.paths, 1) == {(odd.mean, odd.variance)} for _ in range(_RETRIES)):
        raise ModelError(
            "price ignores its seed: calls with different seeds gave the same loss, so its noise "
            f"would never average out; {_CURE}. A loss with no noise needs Model(inner_dim=0)"
        )


def _never_reads_seed(price: Callable[..., Any]) -> bool:
    """Such a pricer may well be random, but no run of it can be repeated or resumed."""
    function = getattr(price, "func", price)  # of a partial
    function = function if inspect.isroutine(function) else type(function).__call__
    code = getattr(function, "__code__", None)
    if code is None or hasattr(function, "__wrapped__"):
        return False
    taken = list(inspect.signature(price).parameters.values())[:3]
    if len(taken) < 3 or any(one.kind > one.POSITIONAL_OR_KEYWORD for one in taken):
        return False
    name = taken[2].name
    if (
        {"locals", "vars", "eval"} & set(code.co_names)
        or name in code.co_cellvars
        or name not in code.co_varnames
    ):
        return False
    loads = (step.argval for step in dis.get_instructions(code) if "LOAD_FAST" in step.opname)
    return not any(name in (names if isinstance(names, tuple) else (names,)) for names in loads)
