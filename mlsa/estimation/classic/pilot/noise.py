"""The size and the shape of the inner noise."""

import math
from dataclasses import dataclass

import numpy as np

from mlsa.estimation.task import Task
from mlsa.sampling.sampler import Sampler
from mlsa.sampling.scenarios import Scenarios
from mlsa.sampling.streams import Source, Stream

# Samples per scenario in a probe: enough to show a jump of 1 in 10,000 over its scenarios, and at
# most an eighth of what the pilot has left.
_SHALLOWEST, _DEEPEST, _PROBE_SHARE = 256, 4096, 1 / 8
_DEEP_SAMPLES, _DEEP_SHARE = 2**20, 1 / 4  # of a second probe, if the first saw no noise at all
_MARGIN_JUMPS = 2  # a mean may hold this many jumps too few or too many, whatever its variance says
_JUMPS_PER_DEVIATION = 3  # a jump blurs a mean as a normal noise of a third of its size would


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
        deviation = np.sqrt(np.maximum(variance, self.variance) / k)
        return deviations * deviation + _MARGIN_JUMPS * self.jump / k

    def blur(self, k: float) -> float:
        """The noise of a mean of k samples."""
        return max(math.sqrt(self.variance / k), self.jump / k / _JUMPS_PER_DEVIATION)

    def samples_for(self, scale: float) -> float:
        """The K at which the noise of a mean falls to `scale`."""
        return max(self.variance / scale**2, self.jump / scale)


def measure_noise(task: Task, scenarios: Scenarios, k: int) -> Noise:
    """The noise in these scenarios, whose means take `k` samples so far."""
    count, inner_dim = len(scenarios), task.model.inner_dim
    depth = int(min(max(k, _SHALLOWEST), _DEEPEST, _PROBE_SHARE * task.room / count))
    noise = _probe(task.sampler, scenarios, depth, task.stream)
    if noise.variance or not inner_dim:
        return noise
    # The model takes inner normals, yet shows no noise: it may have very rare jumps.
    depth = int(min(_DEEP_SAMPLES / inner_dim**0.5, _DEEP_SHARE * task.room) / count)
    return _probe(task.sampler, scenarios, depth, task.stream.child("deep"))


def _probe(sampler: Sampler, scenarios: Scenarios, depth: int, stream: Stream) -> Noise:
    """Draw `depth` single samples in each scenario."""
    if depth < 2 or sampler.model.inner_dim == 0:
        return Noise()

    def work(rows: slice, source: Source) -> np.ndarray:
        return sampler.group_means(scenarios[rows], 1, depth, source)

    size = max(sampler.block_size(1) // depth, 1)
    return Noise.of(np.hstack(list(sampler.blocks(work, len(scenarios), size, stream))))
