"""The pilot's scenarios, whose inner means are refined where it matters."""

import math
from dataclasses import dataclass

import numpy as np

from mlsa.sampling.model import Scenarios
from mlsa.sampling.sampler import Sampler
from mlsa.sampling.streams import Source, Stream

_KEPT_NORMALS = 2**21


@dataclass
class Population:
    """Plain scenarios, of which only the likeliest to lie on the rare side may have been kept.

    `sign` is -1 if the rare side is the lower one. Ranks count from the rare end.
    """

    size: int
    sign: int
    scenarios: Scenarios
    mean: np.ndarray
    variance: np.ndarray
    samples: np.ndarray

    @classmethod
    def draw(cls, sampler: Sampler, size: int, k: int, sign: int, stream: Stream) -> "Population":
        def work(scenarios: Scenarios, source: Source) -> tuple:
            return scenarios, *sampler.moments(scenarios, k, source)

        def merged(parts: list[tuple], most: int) -> tuple:
            batches, means, variances = zip(*parts, strict=True)
            scenarios = Scenarios.join(list(batches))
            mean, variance = np.concatenate(means), np.concatenate(variances)
            if mean.size <= most:
                return scenarios, mean, variance
            kept = np.sort(np.argpartition(-sign * mean - np.sqrt(variance / k), most)[:most])
            return scenarios[kept], mean[kept], variance[kept]

        most = min(max(_KEPT_NORMALS // sampler.model.outer_dim, 2**14), 2**19)
        parts: list[tuple] = []
        for part in sampler.draw(work, size, k, stream):
            parts.append(part)
            if sum(len(held[0]) for held in parts) > 1.5 * most:
                parts = [merged(parts, most)]
        scenarios, mean, variance = merged(parts, most)
        return cls(size, sign, scenarios, mean, variance, np.full(mean.size, float(k)))

    def refine(self, sampler: Sampler, chosen: np.ndarray, k: int, stream: Stream) -> None:
        """Give each chosen scenario `k` further inner samples."""

        def work(rows: slice, source: Source) -> tuple[np.ndarray, ...]:
            return sampler.moments(self.scenarios[chosen[rows]], k, source)

        blocks = sampler.blocks(work, chosen.size, sampler.block_size(k), stream)
        mean, variance = np.concatenate(list(blocks), axis=1)
        self.samples[chosen] += k
        share, gap = k / self.samples[chosen], mean - self.mean[chosen]
        self.mean[chosen] += share * gap
        self.variance[chosen] += share * (variance - self.variance[chosen] + (1 - share) * gap**2)

    def ranked(self, ranks: list[float], shift: np.ndarray | float = 0.0) -> list[float]:
        """The means of the given ranks, after a `shift` toward the rare end.

        Rank 1 is the extreme.
        """
        depth = min(math.ceil(max(ranks)) + 1, self.mean.size)
        top = np.sort(np.partition(-self.sign * self.mean - shift, depth - 1)[:depth])
        return (-self.sign * np.interp(ranks, np.arange(1, depth + 1), top)).tolist()

    def beyond(self, x: float, shift: np.ndarray | float = 0.0) -> np.ndarray:
        """Which scenarios lie on the rare side of `x`. The upper side is the strict one."""
        return self.mean + shift > x if self.sign > 0 else self.mean - shift <= x

    def nearest(self, x: float, count: int) -> np.ndarray:
        count = min(count, self.mean.size)
        return np.sort(np.argpartition(np.abs(self.mean - x), count - 1)[:count])

    def scales(self, rank: float, reaches: list[float]) -> list[float]:
        """Rare-side probability over density, from the spacing of ranks rank * exp(+-reach)."""
        steps = np.minimum(reaches, max(math.log(0.75 * self.size / rank), 0.1))
        inner, outer = np.reshape(self.ranked(list(rank * np.exp([*steps, *-steps]))), (2, -1))
        return (np.abs(outer - inner) / (2 * steps)).tolist()
