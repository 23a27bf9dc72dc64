"""What a method that is a function gets: a problem, which counts its samples."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mlsa import checks
from mlsa.estimation.task import Task
from mlsa.sampling.faults import ModelError
from mlsa.sampling.scenarios import prepare, state_tables
from mlsa.sampling.streams import Source
from mlsa.sampling.table import row_keys

_PROBES = 8  # scenarios on which `scenario` must repeat itself


class Problem:
    """One run's question, and the means to sample for it. `estimate` makes it for your method.

    It holds neither the model nor its name, so a method cannot look the answer up.

    Attributes
    ----------
    measure, alpha, threshold
        `"var"` or `"es"` at the level `alpha`, or `"exceedance"` for P(L > threshold). The one that
        does not apply is None.
    budget
        What the method may spend, in inner samples.
    outer_dim, outer_cost
        The normals in a scenario, and what a scenario costs when it is first used.
    rng
        A NumPy generator that follows the run's seed.
    """

    def __init__(self, task: Task) -> None:
        request, model = task.request, task.model
        self.measure = request.measure.kind
        self.alpha: Any = request.measure.alpha if request.measure.needs_quantile else None
        self.threshold: Any = None if request.measure.needs_quantile else request.threshold
        self.budget = task.room
        self.outer_dim, self.outer_cost = model.outer_dim, model.outer_cost
        self.rng = task.generator("method")
        self._remaining, self._state, self._sample = _counted(task)

    @property
    def remaining(self) -> float:
        """What is left of the budget."""
        return self._remaining()

    def scenarios(self, n: int) -> np.ndarray:
        """Standard normals, of shape (outer_dim, n). A method may make its own instead."""
        return self.rng.standard_normal((self.outer_dim, checks.integer("n", n, 0)))

    def state(self, y: Any) -> np.ndarray:
        """The numbers that the model's `scenario` makes of `y`, with the shape (features, n)."""
        return self._state(self._checked(y))

    def sample(self, y: Any, k: int) -> np.ndarray:
        """`k` new inner samples of each scenario, with the shape (n, k).

        A call that would pass the budget raises a ValueError, and costs nothing.
        """
        return self._sample(self._checked(y), checks.integer("k", k))

    def empirical(self, losses: Any) -> float:
        """The measure that is asked for, if these `losses` were equally likely."""
        losses = np.atleast_1d(np.squeeze(np.asarray(losses, float)))
        if losses.ndim > 1 or not losses.size:
            raise ValueError(
                "losses must hold one number for each scenario, such as the mean of its samples, "
                f"but have the shape {losses.shape}"
            )
        if np.isnan(losses).any():
            raise ValueError("losses must be numbers, but some are NaN")
        if self.alpha is None:
            return float(np.mean(losses > self.threshold))
        var = float(np.quantile(losses, self.alpha, method="inverted_cdf"))
        if self.measure == "var":
            return var
        return var + float(np.maximum(losses - var, 0).mean()) / (1 - self.alpha)

    def _checked(self, y: Any) -> np.ndarray:
        y = np.asarray(y, float)
        if y.ndim != 2 or len(y) != self.outer_dim:
            raise ValueError(
                f"y must have the shape (outer_dim, n) = ({self.outer_dim}, n), not {y.shape}"
            )
        if not np.isfinite(y).all():
            raise ValueError("y must be finite, but has NaN or infinity")
        return np.ascontiguousarray(y)


def _counted(task: Task) -> tuple[Callable[[], float], Callable[..., Any], Callable[..., Any]]:
    """What remains, the state, and samples. As closures, they keep the model out of sight."""
    sampler, model, paid, calls = task.sampler, task.model, set[int](), 0
    _require_repeatable(task)

    def pay(y: np.ndarray, samples: int) -> None:
        new = set(row_keys(y).tolist()) - paid if model.outer_cost and y.size else set()
        cost = samples + model.outer_cost * len(new)
        if cost > task.room and not math.isclose(cost, task.room, rel_tol=1e-12):
            raise ValueError(
                f"the method is over its budget: it asked for {cost:,.10g} inner samples, and "
                f"{task.room:,.10g} remain"
            )
        paid.update(new)
        sampler.charge(cost - samples)

    def state(y: np.ndarray) -> np.ndarray:
        pay(y, 0)
        found = np.vstack(state_tables(prepare(model, y if y.size else np.zeros((len(y), 1)))))
        return found[:, : y.shape[1]]

    def sample(y: np.ndarray, k: int) -> np.ndarray:
        nonlocal calls
        count, calls = y.shape[1] * k, calls + 1
        pay(y, count)

        def work(samples: slice, source: Source) -> np.ndarray:
            """A mean over one sample is that sample, in a kernel and in a pricer alike."""
            rows = np.arange(samples.start, samples.stop) // k
            scenarios = prepare(model, y[:, rows[0] : rows[-1] + 1])
            return sampler.means(scenarios[rows - rows[0]] if k > 1 else scenarios, 1, source)

        blocks = sampler.blocks(work, count, sampler.block_size(1), task.stream.child(calls))
        return np.concatenate([np.empty(0), *blocks]).reshape(-1, k)

    return lambda: max(task.room, 0.0), state, sample


def _require_repeatable(task: Task) -> None:
    """A method names a scenario by its normals, so those must decide it."""
    y = task.stream.child("probe").source().normals(task.model.outer_dim, _PROBES)
    first, again = (state_tables(prepare(task.model, y)) for _ in range(2))
    if not all(
        np.allclose(a, b, 1e-5, 0, equal_nan=True) for a, b in zip(first, again, strict=True)
    ):
        raise ModelError(
            f"scenario is random, and the method {task.method} must be able to return to a "
            "scenario; make it a function of y alone"
        )
