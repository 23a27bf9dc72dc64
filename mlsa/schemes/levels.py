"""A level of a Monte Carlo scheme: a way to draw scenarios, and the tallies that they feed."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mlsa.sampling.sampler import Sampler, average
from mlsa.sampling.streams import Source, Stream
from mlsa.schemes.tally import Grid, Tally

Tallies = dict[str, Tally]


class Level:
    """Tallies that can be extended with new scenarios.

    `draw(count, source)` tallies one block. Its `"main"` tally enters the estimate; the others are
    diagnostics. Scenarios come in multiples of `unit`, and take about `k` inner samples each.
    """

    def __init__(
        self,
        sampler: Sampler,
        draw: Callable[[int, Source], Any],
        k: int,
        stream: Stream,
        unit: int = 1,
    ) -> None:
        self.k, self.unit, self.scenarios, self.cost = k, unit, 0, 0.0
        self.tallies: Tallies = {}
        self._sampler, self._draw, self._stream = sampler, draw, stream

    @property
    def main(self) -> Tally:
        return self.tallies["main"]

    @property
    def work(self) -> float:
        """The cost of one scenario."""
        return self.cost / self.scenarios

    def grow_to(self, scenarios: float) -> "Level":
        count = self.unit * int(np.ceil((scenarios - self.scenarios) / self.unit))
        if count <= 0:
            return self
        sampler, before = self._sampler, self._sampler.cost
        stream = self._stream.child(self.scenarios) if self.scenarios else self._stream
        size = max(sampler.block_size(self.k), self.unit)
        for block in sampler.blocks(self._block, count, size, stream):
            self._collect(block)
        self.scenarios += count
        self.cost += sampler.cost - before
        return self

    def _block(self, rows: slice, source: Source) -> Any:
        return self._draw(rows.stop - rows.start, source)

    def _collect(self, block: Tallies) -> None:
        for name, tally in block.items():
            if name in self.tallies:
                self.tallies[name].merge(tally)
            else:
                self.tallies[name] = tally


def difference(groups: np.ndarray, antithetic: bool = True) -> tuple[np.ndarray, list[float]]:
    """Fine less coarse, as values and weights, from the means of equal groups of inner samples."""
    coarse = groups if antithetic else groups[:1]
    return np.vstack([average(groups), coarse]), [1.0] + [-1 / len(coarse)] * len(coarse)


def halves(quarters: np.ndarray) -> np.ndarray:
    return (quarters[::2] + quarters[1::2]) / 2


def curvature(quarters: np.ndarray) -> tuple[np.ndarray, list[float]]:
    """2 f(K) - 3 f(K/2) + f(K/4). If the bias is c1/K + c2/K**2, its mean is 6 c2 / K**2."""
    middle = halves(quarters)
    return np.vstack([average(middle), middle, quarters]), [2.0] + [-1.5] * 2 + [0.25] * 4


def bias_tallies(quarters: np.ndarray, focus: float, weights: np.ndarray | float = 1.0) -> Tallies:
    """The first and the second difference in K, from which a run measures its own bias."""
    terms = {"difference": difference(halves(quarters)), "curvature": curvature(quarters)}
    return {
        name: Tally(Grid.at(focus)).add(values, np.outer(signs, weights))
        for name, (values, signs) in terms.items()
    }


def level_terms(
    sampler: Sampler, count: int, k: int, coupling: str | None, source: Source
) -> tuple[np.ndarray, list[float]]:
    """Values and weights for a first level (no coupling), or `"antithetic"` or `"standard"`."""
    scenarios = sampler.scenarios(count, source)
    if coupling is None:
        return sampler.means(scenarios, k, source)[None], [1.0]
    return difference(sampler.group_means(scenarios, k // 2, 2, source), coupling == "antithetic")


def plain_level(
    sampler: Sampler, k: int, coupling: str | None, grid: Grid, stream: Stream
) -> Level:
    def draw(count: int, source: Source) -> Tallies:
        return {"main": Tally(grid).add(*level_terms(sampler, count, k, coupling, source))}

    return Level(sampler, draw, k, stream)
