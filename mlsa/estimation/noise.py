"""The size and the shape of the inner noise."""

import math
from dataclasses import dataclass

import numpy as np

from mlsa.sampling.model import Scenarios
from mlsa.sampling.sampler import Sampler
from mlsa.sampling.streams import Source, Stream


@dataclass(frozen=True)
class Noise:
    """An inner sample's variance, and the size of its rare jumps: 0 if it is close to normal."""

    variance: float = 0.0
    jump: float = 0.0

    @classmethod
    def of(cls, samples: np.ndarray) -> "Noise":
        """From single inner samples, with one column per scenario."""
        if len(samples) < 2:
            return cls()
        shifted = samples - samples[0]
        squares = (shifted - shifted.mean(axis=0)) ** 2
        variances = squares.mean(axis=0)
        variance = float(variances.mean())
        if variance == 0:
            return cls()
        # The fourth cumulant, scenario by scenario: a variance that varies is no jump.
        cumulant = ((squares / variance) ** 2).mean() - 3 * ((variances / variance) ** 2).mean()
        return cls(
            variance * len(samples) / (len(samples) - 1), math.sqrt(max(cumulant, 0) * variance)
        )

    def margin(self, variance: np.ndarray, k: np.ndarray | int, deviations: float) -> np.ndarray:
        """How far a mean of k samples may lie from the loss. Its own `variance` may be too low."""
        return deviations * np.sqrt(np.maximum(variance, self.variance) / k) + 2 * self.jump / k

    def samples_for(self, scale: float) -> float:
        """The K at which the noise of a mean falls to `scale`."""
        return max(self.variance / scale**2, self.jump / scale)


def probe_noise(sampler: Sampler, scenarios: Scenarios, depth: int, stream: Stream) -> Noise:
    """Draw `depth` single samples in each scenario."""
    if depth < 2 or sampler.model.inner_dim == 0:
        return Noise()

    def work(rows: slice, source: Source) -> np.ndarray:
        return sampler.group_means(scenarios[rows], 1, depth, source)

    size = max(sampler.block_size(1) // depth, 1)
    return Noise.of(np.hstack(list(sampler.blocks(work, len(scenarios), size, stream))))
