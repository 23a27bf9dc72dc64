"""A few small calls that catch a model on which every method would give a wrong number.

The same scenarios and normals go in twice, and then as part of a smaller batch. A right model gives
the same values each time, or else draws new, independent noise for every entry.
"""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mlsa.estimation.pricer_check import check_pricer
from mlsa.estimation.task import Task
from mlsa.sampling.faults import ModelError
from mlsa.sampling.inner import evaluate, tile_samples
from mlsa.sampling.model import Model
from mlsa.sampling.scenarios import Scenarios, state_tables
from mlsa.sampling.streams import Source

_SCENARIOS, _SAMPLES = 32, 4  # enough that even a payoff which is mostly zero shows itself
_CALLS, _SHARE = 3, 0.1  # of a small budget, at most
_WIDENING, _FARTHEST = 1.5, 3.5  # scenarios reach into the tails, but no further than a run's do

# Rounding, as a share of the values' deviation: between equal calls, and between batch sizes,
# where a float32 product of matrices takes another path. A batch's own statistics move far more.
_SAME_CALL, _OTHER_BATCH, _ROUNDING_UNITS = 1e-5, 3e-3, 16
_FEWEST_MOVED = 24  # entries: independent noise would not leave the twins of so many equal

_OWN_NOISE = (
    "return a separate sample for each of the (n, k) entries, made from z or from one generator "
    "that is seeded once; either way needs inner_dim=1 or more"
)


@dataclass(frozen=True)
class Calls:
    """One function's values, of shape (n, k), on a batch in which every entry has twins.

    Scenarios 2i and 2i + 1 are equal, and so are samples 2j and 2j + 1 if `twin_samples`.
    """

    first: np.ndarray
    again: np.ndarray
    twin_samples: bool

    def differ(self, a: np.ndarray, b: np.ndarray, share: float) -> np.ndarray:
        """Beyond rounding. The run itself reports NaN and infinity, with their scenario."""
        values = self.first[np.isfinite(self.first)]
        if not values.size:
            return np.zeros(a.shape, bool)
        single = np.array_equal(values, values.astype(np.float32))
        unit = np.finfo(np.float32 if single else np.float64).eps * np.abs(values).max()
        return np.abs(a - b) > share * values.std() + _ROUNDING_UNITS * unit

    @property
    def moved(self) -> int:
        return int(self.differ(self.first, self.again, _SAME_CALL).sum())

    def twins_differ(self, share: float) -> list[bool]:
        """Across scenarios and, if they have twins too, across samples."""
        sides = [self.first, self.first.T][: 1 + self.twin_samples]
        return [bool(self.differ(side[::2], side[1::2], share).any()) for side in sides]


def check_model(task: Task, loss_name: str = "loss") -> None:
    """Raise a ModelError that names the cause and the cure. The calls count toward the cost."""
    if task.model._kernel is not None:  # the run will not call its Python form
        return
    k = _SAMPLES if task.model.inner_dim else 1
    affordable = _SHARE * task.room / _CALLS / task.price(k)
    pairs = int(min(_SCENARIOS, tile_samples(task.model) / k, affordable) / 2)

    def work(rows: slice, source: Source) -> None:
        with np.errstate(all="ignore"):
            y = np.sort(_WIDENING * source.normals(1, max(pairs, 2))[0])
            # Up and then down, so that a model which sorts its batch must move some values.
            y = np.r_[y[1::2], y[::2][::-1]]
            others = _WIDENING * source.normals(task.model.outer_dim - 1, y.size)
            y = np.vstack([y, others]).clip(-_FARTHEST, _FARTHEST).repeat(2, axis=1)
            scenarios = _checked_scenarios(task, y, source)
            if task.model._price:
                check_pricer(task, scenarios[np.argsort(y[0], kind="stable")], source)
            else:
                _check_loss(task, loss_name, scenarios, k, source)

    next(task.sampler.blocks(work, 1, 1, task.stream))


def _checked_scenarios(task: Task, y: np.ndarray, source: Source) -> Scenarios:
    scenarios, half = task.sampler.prepare(y, source), y.shape[1] // 2
    if task.model.scenario is None:
        return scenarios

    @functools.cache
    def smaller_batch(attempt: int) -> list[np.ndarray]:
        return state_tables(task.sampler.prepare(y[:, half:], source))

    tables = zip(*map(state_tables, (scenarios, task.sampler.prepare(y, source))), strict=True)
    for index, (first, again) in enumerate(tables):

        def alone(attempt: int, index: int = index) -> np.ndarray:
            return smaller_batch(attempt)[index].T

        calls = Calls(first.T, again.T, twin_samples=False)
        check_calls(
            "scenario", calls, calls.first[half:], alone, may_be_random=not task.model._table
        )
    return scenarios


def _check_loss(task: Task, name: str, scenarios: Scenarios, k: int, source: Source) -> None:
    count, inner_dim = len(scenarios), task.model.inner_dim
    z = source.inner_normals(inner_dim, count // 2, -(-k // 2)).repeat(2, 1).repeat(2, 2)[:, :, :k]
    half, some = count // 2, slice(max(k - 1, 1))
    scenarios = scenarios[np.arange(count) // 2 * 2]  # twins, even if `scenario` is random

    runner, numbers = task.sampler.runner, itertools.count()

    def values(part: Scenarios, normals: np.ndarray) -> np.ndarray:
        source.cost += normals.shape[1] * normals.shape[2]
        return runner.one(_probe, part, normals, next(numbers)).copy()

    calls = Calls(values(scenarios, z), values(scenarios, z), twin_samples=k > 1)
    if not runner.is_plain and inner_dim and (calls.moved or any(calls.twins_differ(_OTHER_BATCH))):
        raise ModelError(
            f"{name} has a generator of its own, whose draws would repeat on each worker and after "
            "a resume; take all randomness from z, or use Model.from_pricer, which passes a seed"
        )

    def alone(attempt: int) -> np.ndarray:
        return values(scenarios[half:], z[:, half:, some])

    check_calls(name, calls, calls.first[half:, some], alone, may_be_random=inner_dim > 0)


def _probe(model: Model, scenarios: Scenarios, z: np.ndarray, number: int) -> np.ndarray:
    """The `number` keeps a checkpoint or an executor from answering one call with another's."""
    return evaluate(model, scenarios, z.copy())


def check_calls(
    name: str,
    calls: Calls,
    some: np.ndarray,
    alone: Callable[[int], np.ndarray],
    may_be_random: bool,
) -> None:
    """`alone(attempt)` gives `some` of the first values again, from a call of their own."""
    cure = _OWN_NOISE if name == "loss" else "make it a function of y alone"
    if calls.moved and not may_be_random:
        setting = " with inner_dim=0" if name == "loss" else ""
        raise ModelError(
            f"{name} is random{setting}: two equal calls gave different values, and that noise "
            f"would be taken for part of the loss; {cure}"
        )
    if calls.moved:
        if calls.moved >= _FEWEST_MOVED and not all(calls.twins_differ(_SAME_CALL / _FEWEST_MOVED)):
            raise ModelError(
                f"{name} has a generator of its own, and shares its draws between the entries of "
                f"a call, which must be independent; {cure}"
            )
        return
    if any(calls.twins_differ(_OTHER_BATCH)):
        raise ModelError(
            f"{name} gives equal inputs different values, yet repeats itself from call to call: it "
            "reseeds a generator on each call, or a value depends on its place in the batch; "
            f"{cure}"
        )
    found = alone(0)
    if found.shape != some.shape or calls.differ(some, found, _OTHER_BATCH).any():
        if may_be_random and calls.differ(found, alone(1), _SAME_CALL).any():
            return  # rare noise from a generator of its own, which only now has shown
        raise ModelError(
            f"a value of {name} depends on the rest of its batch, as after centring, scaling or "
            "sorting across scenarios or samples; batches vary in size and are not plain samples, "
            "so compute each entry on its own, with any such constant fixed beforehand"
        )
