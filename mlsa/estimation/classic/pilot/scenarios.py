"""The pilot's scenarios, whose inner means are refined where it matters."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlsa.sampling.sampler import Sampler
from mlsa.sampling.scenarios import Scenarios
from mlsa.sampling.streams import Source, Stream

# Memory: keep 16 MB of outer normals, and never so many scenarios that sorting them takes long.
# Large scenarios get up to 64 MB, for the sake of a usual pilot, and the largest what they need.
_KEPT_NORMALS, _MOST_KEPT = 2**21, 2**19
_USUAL_KEPT, _MOST_NORMALS, _FEWEST_KEPT = 2**14, 2**23, 2**9
_SURPLUS = 1.5  # pruning waits for this, so that it is rare
_KEPT_PER_HIT = 5  # noisy means may rank a scenario of the tail this far down
_DEEPEST_SHARE = 0.75  # a spacing of ranks stops here, short of the far tail
_LEAST_REACH = 0.1  # but always spans some ranks


def _lowest(values: np.ndarray, count: int) -> np.ndarray:
    """The indices of the `count` lowest values, in rising order. The first of equal values win.

    `np.argpartition` picks among equal values differently on each kind of CPU.
    """
    cut = np.partition(values, count - 1)[count - 1] if count else -np.inf
    chosen = values < cut
    chosen[np.flatnonzero(values == cut)[: count - chosen.sum()]] = True
    return np.flatnonzero(chosen)


@dataclass(frozen=True)
class ScenarioMeans:
    """`size` plain scenarios, of which only the likeliest to lie on the rare side may be kept.

    `sign` is -1 if the rare side is the lower one. Ranks count from the rare end. Each scenario
    has the `mean` and the `variance` (divisor `samples`) of its inner samples.
    """

    size: int
    sign: int
    scenarios: Scenarios
    mean: np.ndarray
    variance: np.ndarray
    samples: np.ndarray

    @classmethod
    def draw(
        cls, sampler: Sampler, size: int, k: int, sign: int, stream: Stream
    ) -> "ScenarioMeans":
        def work(scenarios: Scenarios, source: Source) -> tuple:
            return scenarios, *sampler.moments(scenarios, k, source)

        def merged(parts: list[tuple], most: int) -> tuple:
            batches, means, variances = zip(*parts, strict=True)
            scenarios = Scenarios.join(list(batches))
            mean, variance = np.concatenate(means), np.concatenate(variances)
            if mean.size <= most:
                return scenarios, mean, variance
            kept = _lowest(-sign * mean - np.sqrt(variance / k), most)
            return scenarios[kept], mean[kept], variance[kept]

        most = _most_kept(sampler.model.outer_dim)
        parts: list[tuple] = []
        for part in sampler.draw(work, size, k, stream):
            parts.append(part)
            if sum(len(held[0]) for held in parts) > _SURPLUS * most:
                parts = [merged(parts, most)]
        scenarios, mean, variance = merged(parts, most)
        return cls(size, sign, scenarios, mean, variance, np.full(mean.size, float(k)))

    @classmethod
    def joined(cls, parts: "Sequence[ScenarioMeans]", share: float) -> "ScenarioMeans":
        """Independent samples of the same rare side as one, keeping their leading `share`."""
        parts = [part._only(part.leading(share * part.size)) for part in parts]
        columns = zip(*((part.mean, part.variance, part.samples) for part in parts), strict=True)
        scenarios = Scenarios.join([part.scenarios for part in parts])
        size = sum(part.size for part in parts)
        return cls(size, parts[0].sign, scenarios, *map(np.concatenate, columns))

    def _only(self, kept: np.ndarray) -> "ScenarioMeans":
        columns = (self.mean[kept], self.variance[kept], self.samples[kept])
        return ScenarioMeans(self.size, self.sign, self.scenarios[kept], *columns)

    def refined(
        self, sampler: Sampler, chosen: np.ndarray, k: int, stream: Stream
    ) -> "ScenarioMeans":
        """The same scenarios, after `k` further inner samples for each chosen one."""

        def work(rows: slice, source: Source) -> tuple[np.ndarray, ...]:
            return sampler.moments(self.scenarios[chosen[rows]], k, source)

        blocks = sampler.blocks(work, chosen.size, sampler.block_size(k), stream)
        new_mean, new_variance = np.concatenate(list(blocks), axis=1)
        mean, variance, samples = self.mean.copy(), self.variance.copy(), self.samples.copy()
        samples[chosen] += k
        mean[chosen], variance[chosen] = pooled_moments(
            mean[chosen], variance[chosen], new_mean, new_variance, k / samples[chosen]
        )
        return replace(self, mean=mean, variance=variance, samples=samples)

    def ranked(self, ranks: Sequence[float], shift: np.ndarray | float = 0.0) -> list[float]:
        """The means of the given ranks, after a `shift` toward the rare end.

        Rank 1 is the extreme.
        """
        depth = min(math.ceil(max(ranks)) + 1, self.mean.size)
        top = np.sort(np.partition(-self.sign * self.mean - shift, depth - 1)[:depth])
        return (-self.sign * np.interp(ranks, np.arange(1, depth + 1), top)).tolist()

    def beyond(self, x: float, shift: np.ndarray | float = 0.0) -> np.ndarray:
        """Which scenarios lie on the rare side of `x`. The upper side is the strict one."""
        return self.mean + shift > x if self.sign > 0 else self.mean - shift <= x

    def leading(self, count: float) -> np.ndarray:
        """The scenarios of the first `count` ranks, in the order in which they were drawn."""
        kept = min(math.ceil(count), self.mean.size)
        return _lowest(-self.sign * self.mean, kept)

    def nearest(self, x: float, count: int) -> np.ndarray:
        return _lowest(np.abs(self.mean - x), min(count, self.mean.size))

    def reach_within(self, rank: float, reach: float) -> float:
        """`reach`, cut so that the rank rank * exp(reach) stays short of the far tail."""
        return min(reach, max(math.log(_DEEPEST_SHARE * self.size / rank), _LEAST_REACH))

    def scales(self, rank: float, reaches: Sequence[float]) -> list[float]:
        """Rare-side probability over density, from the spacing of ranks rank * exp(+-reach)."""
        steps = np.array([self.reach_within(rank, reach) for reach in reaches])
        inner, outer = np.reshape(self.ranked(list(rank * np.exp([*steps, *-steps]))), (2, -1))
        return (np.abs(outer - inner) / (2 * steps)).tolist()


def most_hits(outer_dim: int) -> int:
    """The most scenarios on the rare side that one sample can be trusted to hold."""
    return _most_kept(outer_dim) // _KEPT_PER_HIT


def _most_kept(outer_dim: int) -> int:
    least = max(min(_USUAL_KEPT, _MOST_NORMALS // outer_dim), _FEWEST_KEPT)
    return min(max(_KEPT_NORMALS // outer_dim, least), _MOST_KEPT)


def pooled_moments(
    mean: np.ndarray,
    variance: np.ndarray,
    new_mean: np.ndarray,
    new_variance: np.ndarray,
    share: np.ndarray | float,
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the variance of two sets of samples, of which the new one is this `share`."""
    gap = new_mean - mean
    return mean + share * gap, variance + share * (new_variance - variance + (1 - share) * gap**2)
