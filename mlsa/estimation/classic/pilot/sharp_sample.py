"""A pilot's scenarios, of which those in and near the tail are valued again on shared normals."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mlsa.estimation.classic.pilot.common_normals import common_means
from mlsa.estimation.classic.pilot.record import FEWEST_HITS, Pilot
from mlsa.estimation.classic.pilot.roughness import SharpLaw
from mlsa.estimation.classic.pilot.scenarios import ScenarioMeans
from mlsa.estimation.classic.pilot.spacings import odd_stretch, tiny_spacings
from mlsa.estimation.task import Task
from mlsa.sampling.sampler import average

# Ranks, as multiples of the quantile's, that are valued again, and that are judged. The rest of
# the valued ones keep the edge of their selection out of sight.
_VALUED, _JUDGED, _DEEPEST_SHARE = 4, (1 / 6, 2.5), 0.85
_SHARED_ERRORS = 2.5  # how far shared noise may have moved the sample against a threshold
# Few samples of a digital payoff make ties and gaps of their own, which new samples move. So what
# is found must persist, in so many scenarios, with this many times the samples.
_CHECK_DEPTH, _CHECK_SHARE, _CHECKED_TIES, _CHECKED_AT_ENDS = 8, 1 / 8, 16, 4
_FEWEST_SURVIVORS = 4  # of those ties, for a second look: a lattice alone leaves about three
_STILL_TIED = 3  # times the bound within which they were found


@dataclass(frozen=True)
class SharpSample:
    """The means of the `valued` scenarios come from `k` shared samples: 0 if they needed none.

    Their noise is not all shared: what is left is that of `unshared_k` independent samples.
    The quantile has the `rank`. An exceedance has its `threshold` within this range instead.
    """

    sample: ScenarioMeans
    valued: np.ndarray
    k: int
    rank: float
    threshold: tuple[float, float] | None
    unshared_k: float = math.inf

    @classmethod
    def of(
        cls, task: Task, pilot: Pilot, sample: ScenarioMeans, allowance: float, depth: int
    ) -> "SharpSample":
        """With as many samples as `allowance` buys, up to `depth` times the pilot's."""
        by_level, deepest = task.request.measure.needs_quantile, pilot.sample.samples.max()
        rank = pilot.side * sample.size if by_level else _threshold_rank(pilot, sample)
        valued = sample.leading(_VALUED * rank)
        k = 0 if pilot.noiseless else int(min(allowance / valued.size, depth * deepest))
        k, unshared_k = k - k % 2, math.inf
        if k:
            scenarios, mean = sample.scenarios[valued], sample.mean.copy()
            halves = np.array([common_means(task.stage(i), scenarios, k // 2) for i in (0, 1)])
            mean[valued] = average(halves)
            sample, unshared = replace(sample, mean=mean), unshared_variance(halves)
            unshared_k = pilot.noise.variance / unshared if unshared else math.inf
        doubt = _SHARED_ERRORS * pilot.noise.blur(k or deepest)
        threshold = None if by_level else (pilot.centre - doubt, pilot.centre + doubt)
        return cls(sample, valued, k, float(rank), threshold, unshared_k)

    @property
    def multiplicity(self) -> float:
        """How many scenarios share a typical one's mean, as they do under a digital payoff."""
        counts = np.unique(self.sample.mean[self.valued], return_counts=True)[1]
        return float(counts @ counts / counts.sum())

    def law(self) -> SharpLaw:
        return SharpLaw.of(self.sample, self.rank, self.threshold)

    def has_atoms_or_gaps(self, task: Task) -> bool:
        """Whether the losses near the quantile have ties, a gap or a peak that persists."""
        sample, first = self.sample, int(_JUDGED[0] * self.rank)
        last = int(min(_JUDGED[1] * self.rank, _DEEPEST_SHARE * sample.size))
        order = np.argsort(-sample.sign * sample.mean[self.valued], kind="stable")
        judged = self.valued[order[first:last]]
        if judged.size < FEWEST_HITS:
            return False
        values = sample.sign * sample.mean[judged]
        tiny, bounds = tiny_spacings(values)
        if tiny.size and self._ties_persist(task, judged[tiny], judged[tiny + 1], bounds):
            return True
        judged, values = np.delete(judged, tiny + 1), np.delete(values, tiny + 1)
        stretch = odd_stretch(values, first + 1.0 + np.arange(values.size), sample.size)
        if stretch is None:
            return False
        inward = np.arange(np.clip((stretch.last - stretch.first) // 8, 1, _CHECKED_AT_ENDS))
        ends = judged[stretch.first + inward], judged[stretch.last - inward]
        return stretch.persists(float(self._gaps_again(task.stage("ends"), *ends).mean()))

    def _ties_persist(
        self, task: Task, rarer: np.ndarray, others: np.ndarray, bounds: np.ndarray
    ) -> bool:
        """Most must survive one deeper look. A digital payoff on atoms takes two: the first only
        parts the atoms that the lattice had joined.
        """
        tied = np.linspace(0, rarer.size - 1, min(_CHECKED_TIES, rarer.size)).astype(int)
        for look in (1, 2):
            stage, depth = task.stage(f"ties {look}"), _CHECK_DEPTH**look
            gaps = self._gaps_again(stage, rarer[tied], others[tied], depth)
            survivors = tied[np.abs(gaps) <= _STILL_TIED * bounds[tied]]
            if 2 * survivors.size > tied.size:
                return True
            if survivors.size < _FEWEST_SURVIVORS:
                break
            tied = survivors
        return False

    def _gaps_again(
        self, task: Task, rarer: np.ndarray, others: np.ndarray, depth: int = _CHECK_DEPTH
    ) -> np.ndarray:
        """How far apart these pairs of scenarios are, on new and more shared normals."""
        both, places = np.unique([rarer, others], return_inverse=True)
        k = int(min(depth * self.k, _CHECK_SHARE * task.room / both.size))
        means = self.sample.mean[both]
        if k > self.k:
            means = common_means(task, self.sample.scenarios[both], k)
        first, second = means[places.reshape(2, -1)]
        return self.sample.sign * (first - second)


def unshared_variance(halves: np.ndarray) -> float:
    """The noise in the mean of two `halves` that scenarios of like loss do not share."""
    differences = (halves[0] - halves[1])[np.argsort(average(halves), kind="stable")]
    return float(np.mean(np.diff(differences) ** 2)) / 8 if differences.size > 1 else 0.0


def _threshold_rank(pilot: Pilot, sample: ScenarioMeans) -> float:
    """Never so small that an atom just short of the threshold would go unseen."""
    return max(float(sample.beyond(pilot.centre).sum()), min(FEWEST_HITS, sample.size / 2))
