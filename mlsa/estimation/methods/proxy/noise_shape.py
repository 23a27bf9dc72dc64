"""How far the inner noise is from normal. The nested correction blurs the proxy as if it were."""

import math
from dataclasses import dataclass

import numpy as np

from mlsa.estimation.methods.proxy.screening import Screen, Screened

_FEWEST = 64  # scenarios, to say anything of a third moment
# Blurring each scenario by its own estimated variance adds a fourth cumulant of 3 times that
# estimate's variance. The real noise has up to 1 times it.
_FALSE_CUMULANT = 2.5


@dataclass(frozen=True)
class NoiseShape:
    """Of one inner sample. `spread` is its kurtosis less 1: the relative variance of its square."""

    skewness: float
    spread: float

    @classmethod
    def of(cls, sample: Screened, screen: Screen) -> "NoiseShape | None":
        """From the finished scenarios that the proxy puts nearest to the centre.

        The covariance of a mean and its estimated variance is the mean's third cumulant.
        """
        last = np.zeros(sample.values.size, np.intp)
        np.maximum.at(last, sample.owners, np.arange(sample.owners.size))
        distances = np.abs(sample.values + screen.shift - screen.centre)
        finished = np.flatnonzero(sample.noise > 0)
        near = finished[distances[finished] <= screen.reach]
        if near.size < _FEWEST:
            return None
        noise, residuals = sample.noise[near], sample.means[last[near]] - sample.values[near]
        products = (residuals - residuals.mean()) * (noise / noise.mean() - 1)
        beyond_chance = max(abs(products.mean()) - products.std() / math.sqrt(near.size), 0)
        skewness = beyond_chance * math.sqrt(screen.k / noise.mean())
        return cls(skewness, screen.k * float((noise / noise.mean()).var()))

    def bias(self, noise: float, k: int, scale: float) -> float:
        """Of a quantile, where the density changes by a factor e over `scale`."""
        third = self.skewness * noise**1.5 / math.sqrt(k)
        fourth = _FALSE_CUMULANT * self.spread * noise**2 / k
        return math.hypot(third / (6 * scale**2), fourth / (24 * scale**3))
