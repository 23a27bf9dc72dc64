"""A method that is a function of a `Problem`: a user's own, or one of `mlsa.rivals`."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from mlsa import checks
from mlsa.estimation.outcome import Obstacle, Outcome
from mlsa.estimation.problem import Problem
from mlsa.estimation.task import Task


def run(task: Task, function: Callable[[Problem], Any]) -> Outcome:
    before = task.sampler.cost
    value, bounds = _answer(task.method, function(Problem(task)))
    error = (bounds[1] - bounds[0]) / (2 * 1.96) if bounds else math.inf
    level = dict.fromkeys(("inner_samples", "scenarios", "mean", "variance"), math.nan)
    return Outcome(
        task.method,
        value,
        error,
        0.0,
        (level | {"weight": 1.0, "cost": task.sampler.cost - before},),
        ((task.sampler.cost, value, error),),
        {"bias_measured": False, "from_interval": True},
        bounds,
        None if bounds else Obstacle.NO_INTERVAL,
    )


def _answer(name: str, returned: Any) -> tuple[float, tuple[float, float] | None]:
    """The value, and the interval if there is one."""
    numbers = np.ravel(np.array(returned, object)).tolist()
    if len(numbers) not in (1, 3):
        raise ValueError(
            f"{name} must return a value or (value, low, high), not {len(numbers):,} numbers"
        )
    value = checks.real(f"the value of {name}", numbers[0])
    if len(numbers) == 1:
        return value, None
    low, high = (
        float(end) if end in (-math.inf, math.inf) else checks.real(f"the interval of {name}", end)
        for end in numbers[1:]
    )
    if low > high:
        raise ValueError(f"the interval of {name} runs backwards, from {low:g} to {high:g}")
    if not low <= value <= high:
        warnings.warn(
            f"the value of {name} lies outside its interval; the order is (value, low, high)",
            stacklevel=2,
        )
    return value, (low, high)
