"""A pricer can be right with many paths and biased with few, so each run ends with long calls."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, stdtrit

from mlsa.estimation.engine.answers import DIGITS
from mlsa.estimation.outcome import Obstacle, Outcome
from mlsa.estimation.task import Task
from mlsa.estimation.verdict import reach
from mlsa.sampling.scenarios import Scenarios

SHARE = 0.2  # of a run's cost
_CALLS = (3, 10)  # long ones: at least the first, and the second if they are long enough
_LENGTHS = (2, 4, 16)  # of a long call over a short one: of any use, at least, and enough
_LONGEST = 2**15  # paths, for the pricer's memory, unless the short calls are nearly as long
_ERRORS, SUSPECT_ERRORS = 3.5, 2.0  # beyond which a bias shows, and beyond which it is suspected
_NOISE = 0.5  # of its variance, which is taken off the square of a measured bias


@dataclass(frozen=True)
class PathBias:
    """Calls of `few` paths exceed those of `many` by the `difference`, which has this `error`.

    It `is_suspect` if still shorter calls, whose bias would be larger, have shown one.
    """

    difference: float
    error: float
    few: float
    many: int
    is_suspect: bool = False

    @property
    def shows(self) -> bool:
        return abs(self.difference) > _ERRORS * self.error

    @property
    def negated(self) -> "PathBias":
        return replace(self, difference=-self.difference)

    def limits(self) -> tuple[float, float]:
        """Of the short calls' whole bias, if that falls only as the root of the paths."""
        size, factor = abs(self.difference), 1 / (1 - min(math.sqrt(self.few / self.many), 0.5))
        bias = math.copysign(math.sqrt(max(size**2 - _NOISE * self.error**2, 0)), self.difference)
        is_suspect = self.is_suspect or size > SUSPECT_ERRORS * self.error
        ends = bias - is_suspect * self.error, bias + is_suspect * self.error
        return factor * min(ends[0], 0), factor * max(ends[1], 0)

    def applied(self, outcome: Outcome, effect: Callable[[float], float] = float) -> Outcome:
        """With a longer interval. `effect` turns a bias of the loss into that of the measure."""
        half, (least, most) = reach(outcome.error, outcome.bias), map(effect, self.limits())
        low, high = outcome.bounds or (outcome.value - half, outcome.value + half)
        details = {**outcome.details, "path_bias": self.difference, "call_paths": round(self.few)}
        outcome = replace(outcome, bounds=(low - most, high - least), details=details)
        if not self.shows:
            return outcome
        bias = math.hypot(outcome.bias, effect(self.difference))
        return replace(outcome, bias=bias, obstacle=Obstacle.PATH_BIAS)


def averaged(a: PathBias | None, b: PathBias | None) -> PathBias | None:
    """Of two independent measurements."""
    if not (a and b):
        return a or b
    difference, error = (a.difference + b.difference) / 2, math.hypot(a.error, b.error) / 2
    return PathBias(difference, error, (a.few + b.few) / 2, min(a.many, b.many))


def allowance(task: Task) -> float:
    """What the long calls may cost, in paths."""
    pricing = task.sampler.pricing
    assert pricing is not None
    left = task.request.cap * pricing.unit - pricing.spent
    return min(pricing.spent * SHARE / (1 - SHARE), left)


def long_calls(task: Task, cost: float, few: float) -> tuple[int, int]:
    """Their number and their paths. There are none if the `cost` allows only short ones."""
    fixed, (useful, least, enough) = task.model._call_cost, few * np.array(_LENGTHS)
    longest, shortest = (cost / count - fixed for count in _CALLS)
    many = int(min(max(shortest, enough), max(_LONGEST, least), longest))
    return (int(cost // (many + fixed)), many) if many >= useful else (0, 0)


def means(task: Task, scenarios: Scenarios, paths: int, part: int | None = None) -> np.ndarray:
    """Of one call on each scenario: of the loss, or of one `part`."""
    pricing, count = task.sampler.pricing, len(scenarios)
    assert pricing is not None
    found = pricing.prices(scenarios, np.full(count, paths), task.stream.source())
    task.sampler.charge(count * (paths + task.model._call_cost) / pricing.unit)
    return found.mean if part is None else found.parts[part]


def mean_error(losses: np.ndarray, differences: np.ndarray, variances: np.ndarray) -> float:
    """Of the `differences`, by their spread or their `variances`; at least that of rounding."""
    error = math.sqrt(max(differences.var(ddof=1), variances.mean()) / differences.size)
    return max(error, DIGITS * np.abs(losses).max())


def with_path_bias(task: Task, outcome: Outcome) -> Outcome:
    """For a method that has no fit to compare with."""
    request = task.request
    found = measured(task, outcome.value if request.measure.needs_quantile else request.threshold)
    return applied_without_law(found, outcome, request.measure.needs_quantile)


def applied_without_law(found: PathBias | None, outcome: Outcome, is_loss: bool) -> Outcome:
    """Without the loss's density, a bias that shows could move a probability by any amount."""
    if found is None:
        return outcome
    return found.applied(outcome, float if is_loss else lambda x: float(np.sign(x)) * found.shows)


def measured(task: Task, level: float, part: int | None = None) -> PathBias | None:
    """In recent scenarios near a `level` of the loss. Half the cost goes to new short calls."""
    pricing = task.sampler.pricing
    assert pricing is not None
    batches, seen, paths = zip(*pricing.recent, strict=True)
    few, cost = int(np.median(np.concatenate(paths))), allowance(task) / 2
    count, many = long_calls(task, cost, few)
    if not count:
        return None
    nearest = np.argsort(np.abs(np.concatenate(seen) - level), kind="stable")
    scenarios = Scenarios.join(batches)[np.resize(nearest, count)]
    each = int(cost / count // (few + task.model._call_cost))
    short = means(task.stage("short"), scenarios[np.arange(count).repeat(each)], few, part)
    short = short.reshape(count, each)
    differences = short.mean(axis=1) - means(task.stage("long"), scenarios, many, part)
    noise = short.var(axis=1, ddof=1) if each > 1 else np.zeros(count)
    error = mean_error(short, differences, noise * (1 / each + few / many))
    # That error rests on few calls, so it is widened by Student's law.
    error *= stdtrit(max(count * (each - 1), count - 1), ndtr(_ERRORS)) / _ERRORS
    return PathBias(float(differences.mean()), error, few, many)
