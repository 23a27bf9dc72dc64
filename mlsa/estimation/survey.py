"""The pilot: where the tail begins, how wide it is, and how noisy the inner samples are there."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mlsa.estimation.noise import Noise, probe_noise
from mlsa.estimation.population import Population
from mlsa.estimation.request import Request
from mlsa.sampling.sampler import Sampler
from mlsa.sampling.streams import Stream

HITS = 100  # scenarios wanted on the rare side of the quantile
_FEWEST_HITS = 15
_PROBED = 48  # scenarios near the quantile in which the noise is measured
_LOOKOUT = 30_000  # scenarios searched for outliers
_FUTILE_NORMALS = 3e8  # stop refining what looks like an atom once a round takes this many


@dataclass(frozen=True)
class Survey:
    """What the pilot found.

    Attributes
    ----------
    centre, side
        The quantile or the threshold, and the probability of its rarer side.
    scale
        `side` over the loss density: the distance over which the tail thins by a factor e.
    noise, plain_variance
        The inner noise near the centre, and its mean variance over all scenarios.
    median, spread
        Of the loss.
    obstacle
        `"atom"` or `"budget"`, if the findings cannot carry a plan.
    """

    population: Population
    centre: float
    side: float
    scale: float
    noise: Noise
    plain_variance: float
    median: float
    spread: float
    obstacle: str | None
    on_lattice: bool = False

    @property
    def tail(self) -> float:
        return self.side if self.population.sign > 0 else 1 - self.side

    @property
    def hits(self) -> int:
        return int(self.population.beyond(self.centre).sum())

    @property
    def noiseless(self) -> bool:
        return self.noise.variance == 0 and self.plain_variance == 0


def survey(
    sampler: Sampler, request: Request, stream: Stream, allowance: float, hits: float = HITS
) -> Survey:
    """Look at the model, at a cost of at most `allowance`."""
    return _Surveyor(sampler, request, stream, sampler.cost + allowance).run(hits)


@dataclass
class _Surveyor:
    sampler: Sampler
    request: Request
    stream: Stream
    last: float  # the sampler's cost must not pass this

    @property
    def room(self) -> float:
        return self.last - self.sampler.cost

    def run(self, hits: float) -> Survey:
        measure, tau = self.request.measure, self.sampler.model.outer_cost
        glance, k = self._glance()
        if measure.needs_quantile:
            sign = 1 if measure.alpha >= 0.5 else -1
            size = hits / min(measure.alpha, 1 - measure.alpha)
        else:
            above = float(glance.beyond(self.request.threshold).mean())
            sign, size = (1 if above <= 0.5 else -1), hits / max(min(above, 1 - above), 0.02)
        # A threshold's probability is unknown, so the population grows until it is seen, or until
        # it is known to be small beside the target error.
        enough = max(8 / self.request.rmse, 2000) if self.request.rmse else math.inf
        for attempt in range(64):
            self.request.check_forecast(size * (k + tau))
            affordable = max(self.room / 3 / (k + tau), 1)
            population = Population.draw(
                self.sampler, math.ceil(min(size, affordable)), k, sign, self.stream.child(attempt)
            )
            found = self._resolve(population, glance, k, self.stream.child(f"refine{attempt}"))
            if measure.kind == "es" and attempt == 0 and size < affordable and not found.obstacle:
                size = self._size_for_outliers(found, k)
                if size:
                    continue
            if (
                measure.needs_quantile
                or found.hits >= 0.4 * hits
                or size >= min(enough, affordable)
            ):
                break
            if found.hits == 0 and size > 1e5 and self.request.rmse:
                self.request.check_forecast(enough / 4 * (k + tau))
            size = min(size * min(hits / max(found.hits, 1), 8), enough)
            if self.room / 3 / (k + tau) < 1.5 * population.size:
                break
        return found

    def _size_for_outliers(self, found: Survey, k: int) -> float:
        """Look cheaply for rare, huge losses, such as a default: they can make up much of an ES.

        Returns the size of a survey that would hold enough of them, or 0 if none matter.
        """
        flat = found.noiseless and np.ptp(found.population.mean) == 0
        k, tau = max(k // 8, min(k, 2)), self.sampler.model.outer_cost
        size = int(min(_LOOKOUT * (30 if flat else 1), self.room / 4 / (k + tau)))
        if size < 2 * found.population.size:
            return 0
        more = Population.draw(self.sampler, size, k, 1, self.stream.child("lookout"))
        margin = Noise(found.plain_variance, found.noise.jump).margin(more.variance, k, 6)
        excess = more.mean - found.centre
        # With a bare tail above an atom, the scale means nothing, and every loss counts.
        outliers = excess[excess - margin > 10 * found.scale * (found.hits >= _FEWEST_HITS)]
        if outliers.sum() / (size * found.tail) <= self.request.rmse / 4:
            return 0
        return max(30 * size / outliers.size, 2 * found.population.size)

    def _glance(self) -> tuple[Population, int]:
        """A few scenarios, with enough inner samples to bring their noise below their spread."""
        model, stream = self.sampler.model, self.stream.child("glance")
        k = 2 if model.inner_dim else 1
        size = int(min(256, max(self.room / 16 / (k + model.outer_cost), 2)))
        glance = Population.draw(self.sampler, size, k, 1, stream)
        while model.inner_dim and size * k < min(self.room / 24, _FUTILE_NORMALS / 16):
            spread, noise = glance.mean.var(), glance.variance.mean() / (k - 1)
            if spread > 2 * noise or (spread == noise == 0 and k >= 64):
                break
            if self.request.measure.needs_quantile and 0 < noise < (self.request.rmse / 20) ** 2:
                break  # the target is too loose for the spread to matter
            glance.refine(self.sampler, np.arange(size), k, stream.child(k))
            k *= 2
        return glance, k

    def _locate(self, population: Population) -> tuple[float, float, float]:
        """The centre, its rank and the scale there."""
        measure, gap = self.request.measure, 0.0
        if measure.needs_quantile:
            rank = population.size * min(measure.alpha, 1 - measure.alpha)
            centre = population.ranked([rank + 0.5])[0]
        else:
            centre = self.request.threshold
            rank = float(population.beyond(centre).sum())
            if rank < _FEWEST_HITS:
                rank = min(_FEWEST_HITS, population.size / 2)
                gap = abs(centre - population.ranked([rank])[0]) / 3
        wide, narrow = population.scales(rank, [0.7, 2 / math.sqrt(rank)])
        return centre, rank, max(narrow if narrow < wide / 2 else wide, gap)

    def _probe(self, population: Population, centre: float, depth: int, stream: Stream) -> Noise:
        near = population.nearest(centre, _PROBED)
        depth = int(min(max(depth, 256), 4096, self.room / 8 / near.size))
        noise = probe_noise(self.sampler, population.scenarios[near], depth, stream)
        if noise.variance or not self.sampler.model.inner_dim:
            return noise
        # The model takes inner normals, yet shows no noise: it may have very rare jumps.
        depth = int(min(2**20 / self.sampler.model.inner_dim**0.5, self.room / 4) / near.size)
        return probe_noise(self.sampler, population.scenarios[near], depth, stream.child("deep"))

    def _resolve(
        self, population: Population, glance: Population, k: int, stream: Stream
    ) -> Survey:
        """Double the inner samples of the scenarios near the centre, until its scale shows."""
        unbiased = k / max(k - 1, 1)
        plain_variance = unbiased * float(
            max(glance.variance.mean(), population.variance.mean() / 4)
        )
        spread = math.sqrt(max(glance.mean.var() - plain_variance / k, 0))
        if spread**2 < plain_variance / k / 2:  # it never rose above the noise
            spread = 0.0
        centre, rank, scale = self._locate(population)
        noise = self._probe(population, centre, k, stream)
        tolerance = self.request.rmse / 4 if self.request.measure.needs_quantile else 0.0
        obstacle, near = None, population.nearest(centre, _PROBED)
        while True:
            blur = max(math.sqrt(noise.variance / k), noise.jump / k / 3)
            margin = noise.margin(population.variance * unbiased, population.samples, 2.5)
            unsure = np.flatnonzero(np.abs(population.mean - centre) < margin)
            # An atom looks like a scale a few times the blur, so the blur must fall well below it.
            piled_up = scale < spread / 8 or spread == 0
            if (
                blur <= max(scale / 6, 0 if piled_up else min(scale / 2, tolerance))
                or not unsure.size
            ):
                break
            futile = unsure.size * k * self.sampler.model.inner_dim > _FUTILE_NORMALS
            if piled_up and (
                futile or blur < min(filter(None, (tolerance, spread / 100)), default=0)
            ):
                obstacle = "atom"
                break
            if unsure.size * k > 0.9 * self.room:
                obstacle = "budget" if blur > 1.2 * scale else None
                break
            population.refine(self.sampler, unsure, k, stream.child(k))
            k, unbiased = 2 * k, 1.0
            centre, rank, scale = self._locate(population)
            near = population.nearest(centre, _PROBED)
            if (
                population.samples[near].sum() > 256 * near.size
            ):  # they now know more than the probe
                variance = np.average(population.variance[near], weights=population.samples[near])
                noise = replace(noise, variance=float(variance))

        close = population.mean[near] - centre
        if (
            noise.variance == 0
            and np.count_nonzero(close == 0) > 2
            and self.request.measure.kind == "var"
        ):
            obstacle = "atom"
        if rank < _FEWEST_HITS:
            obstacle = "budget"
        scale = scale or spread or float(np.ptp(population.mean)) or tolerance
        scale = scale or 1e-9 * abs(centre) or 1.0  # a flat loss: any scale will do
        repeats = np.unique(np.round(close / scale, 6)).size < 0.8 * near.size
        median = float(np.median(glance.mean))
        return Survey(
            population,
            centre,
            rank / population.size,
            scale,
            noise,
            plain_variance,
            median,
            spread,
            obstacle,
            on_lattice=repeats and noise.variance > 0,
        )
