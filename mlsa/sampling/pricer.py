"""Valuing scenarios with a pricer that has its own generator: one scenario per call."""

import collections
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlsa.sampling.faults import ModelError, blame, real_numbers
from mlsa.sampling.model import Model
from mlsa.sampling.runner import Runner
from mlsa.sampling.scenarios import Scenarios
from mlsa.sampling.states import one_scenario
from mlsa.sampling.streams import Source

_SEEDS = 2**31 - 1  # from 1: several libraries take 0 for "seed from the clock"
_SEEDS_AT_ONCE = 64
_PIECES = 8  # calls that share a scenario's samples: with fewer, its variance is too rough to use
_RECENT_BATCHES, _RECENT_CALLS = 64, 256  # that are remembered, and of each


def bundle_of(model: Model) -> int:
    """The paths that make one inner sample for a method that knows nothing of calls.

    A call then costs at most twice its paths, however few samples it is for.
    """
    return max(round(model._call_cost), model._min_paths)


@dataclass(frozen=True)
class Prices:
    """For each call: its `parts`' means, in rows, and its paths' variance, or NaN if unknown."""

    parts: np.ndarray
    variance: np.ndarray

    @property
    def mean(self) -> np.ndarray:
        return self.parts.sum(axis=0)


class Pricing:
    """The calls of one run. One thread makes them, so that their seeds do not depend on timing.

    Attributes
    ----------
    bundle
        If not 0, so many paths make one inner sample, whose cost is nominal. See `spent`.
    gives_paths
        Whether the pricer returned one loss per path, when last asked for several.
    recent
        Some of the latest calls, in batches: their scenarios, their means and their paths.
    """

    def __init__(self, model: Model, runner: Runner, bundle: int = 0) -> None:
        self.model, self.runner, self.bundle = model, runner, bundle
        self.gives_paths = False
        self.paths = self.calls = 0
        self.on_call: Callable[[float], None] | None = None
        self.recent = collections.deque[tuple[Scenarios, np.ndarray, np.ndarray]](
            [], _RECENT_BATCHES
        )
        self._seeds: set[int] = set()

    @property
    def unit(self) -> float:
        """The most that one unit of the sampler's cost can take."""
        return self.bundle + self.model._call_cost if self.bundle else 1

    @property
    def spent(self) -> float:
        """Paths so far, plus `call_cost` for each call."""
        return float(self.paths + self.calls * self.model._call_cost)

    def prices(self, scenarios: Scenarios, paths: np.ndarray, source: Source) -> Prices:
        """One call for each scenario. The caller accounts for their cost."""
        calls = [
            (scenarios.y[:, i].copy(), one_scenario(scenarios.state, i), int(paths[i]), seed)
            for i, seed in zip(range(len(scenarios)), new_seeds(source, self._seeds), strict=False)
        ]
        results = np.empty((len(calls), 1 + max(len(self.model._parts), 1)))
        began = self.spent
        for index, result in self.runner.run(call_pricer, calls):
            results[index] = result
            self.paths, self.calls = self.paths + int(paths[index]), self.calls + 1
            if self.on_call:
                self.on_call(self.spent - began)
        if (paths > 1).any():
            self.gives_paths = not np.isnan(results[paths > 1, 0]).any()
        kept = np.arange(0, len(calls), len(calls) // _RECENT_CALLS + 1)
        self.recent.append((scenarios[kept], results[kept, 1:].sum(axis=1), paths[kept]))
        return Prices(results[:, 1:].T, results[:, 0])

    def moments(
        self, scenarios: Scenarios, k: int, source: Source, with_variance: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """As `inner_moments`. The variance of a bare mean takes several calls."""
        bundle, count = max(self.bundle, 1), len(scenarios)
        most = max(k * bundle // self.model._min_paths, 1)
        pieces = min(k, most, _PIECES) if with_variance and not self.gives_paths else 1
        sizes = np.diff(np.arange(pieces + 1) * k // pieces)
        copies = scenarios[np.arange(count).repeat(pieces)]
        found = self.prices(copies, np.tile(bundle * sizes, count), source)
        source.cost += count * (k + (0 if self.bundle else pieces * self.model._call_cost))
        means = found.mean.reshape(count, pieces)
        mean = means @ sizes / k
        if not with_variance or k == 1:
            return mean, np.zeros(count * with_variance)
        if pieces > 1:
            return mean, (means - mean[:, None]) ** 2 @ sizes / (pieces - 1) * (k - 1) / k
        return mean, found.variance / bundle * (k - 1) / k


def new_seeds(source: Source, used: set[int]) -> Iterator[int]:
    """Each one joins those `used`, and none is among them before."""
    while True:
        for seed in (1 + _SEEDS * source.uniforms(_SEEDS_AT_ONCE)).astype(int).tolist():
            if seed not in used and seed <= _SEEDS:
                used.add(seed)
                yield seed


def call_pricer(model: Model, y: np.ndarray, scenario: Any, paths: int, seed: int) -> np.ndarray:
    """The variance of the paths, or NaN, and then the mean of each part."""
    try:
        losses = priced_parts(model, scenario, paths, seed)
    except Exception as error:
        blame(error, y, call_text(paths, seed))
        raise
    variance = losses.sum(axis=0).var(ddof=1) if losses.shape[1] > 1 else np.nan
    return np.append(variance, losses.mean(axis=1))


def priced_parts(model: Model, scenario: Any, paths: int, seed: int) -> np.ndarray:
    """A row for each part, with its paths or only their mean."""
    assert model._price is not None
    result = _by_name(model._price(scenario, paths, seed), model._parts)
    losses = real_numbers(result, "price").astype(float)
    shape = (len(model._parts),) if model._parts else ()
    if losses.shape not in (shape, (*shape, 1), (*shape, paths)):
        each = f" for each of the {len(model._parts)} parts" if model._parts else ""
        raise ModelError(
            f"price returned shape {losses.shape} for {paths} paths; return the mean loss, or "
            f"one loss per path{each}"
        )
    if not np.isfinite(losses).all():
        raise ModelError("price returned NaN or infinity")
    return losses.reshape(max(len(model._parts), 1), -1)


def call_text(paths: int, seed: int) -> str:
    return f"price(scenario, paths={paths}, seed={seed})"


def _by_name(result: Any, parts: tuple[str, ...]) -> Any:
    """A dict or a Series of the parts, in their order."""
    keys = list(result.keys()) if parts and hasattr(result, "keys") else []
    if not any(isinstance(key, str) for key in keys):
        return result
    if set(keys) != set(parts):
        raise ModelError(f"price returned the parts {keys}, but they are named {list(parts)}")
    return [result[name] for name in parts]
