"""The two-time-scale recursion (2.7) of Crépey, Frikha and Louzi (2023), and its own error bar."""

from dataclasses import dataclass

import numpy as np

from mlsa import checks
from mlsa.sampling.jit import kernel, reduction
from mlsa.sampling.vecmath import bitcast


@dataclass(frozen=True)
class StepSize:
    """The steps gain / (offset + n)**power, for n = 1, 2, ..."""

    gain: float
    offset: float = 0.0
    power: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "gain", checks.positive("gain", self.gain))
        object.__setattr__(self, "offset", checks.non_negative("offset", self.offset))
        object.__setattr__(self, "power", checks.positive("power", self.power))
        if self.power > 1:
            raise ValueError(f"power must be at most 1, not {self.power:g}")

    def __call__(self, n: np.ndarray) -> np.ndarray:
        shifted = self.offset + n
        return self.gain / shifted if self.power == 1 else self.gain * shifted**-self.power


@kernel
def _advance(
    losses: np.ndarray,
    steps: np.ndarray,
    tail: float,
    state: np.ndarray,
    distances: np.ndarray,
    noise: np.ndarray,
) -> None:
    """Take one step per loss. `state` is the start, the iterate's move from it, and their sum."""
    start, moved, total = state
    jump = 1 / tail - 1
    for n in range(losses.size):
        gap = losses[n] - start - moved
        distances[(bitcast(gap) >> 52) & 0x7FF] += 1
        # The ES payoff takes the iterate from before the step.
        noise[1, n] = moved + max(gap, 0.0) / tail
        noise[0, n] = jump if gap >= 0 else -1.0
        moved += steps[n] * noise[0, n]
        total += moved
    state[1], state[2] = moved, total


@kernel
def _accumulate(noise: np.ndarray, sums: np.ndarray, products: np.ndarray) -> None:
    for a in range(len(noise)):
        sums[a] += _dot(noise[a], noise[a, :0])
        for b in range(a + 1):
            products[a, b] += _dot(noise[a], noise[b])
            products[b, a] = products[a, b]


@reduction
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    """The sum of a * b, or of a alone if b is empty."""
    total = 0.0
    for i in range(b.size):
        total += a[i] * b[i]
    for i in range(b.size, a.size):
        total += a[i]
    return total


class Chains:
    """One chain, or the fine and the coarse chain of a level, fed by the same scenarios.

    The ES iterate of (2.7) is the running mean of its payoff, so it forgets its start at once.
    """

    def __init__(self, alpha: float, starts: list[float], step_size: StepSize) -> None:
        self.tail, self.step_size, self.steps = 1 - alpha, step_size, 0
        self._states = np.array([[start, 0.0, 0.0] for start in starts])
        self._signs = np.array([1.0, -1.0][: len(starts)])
        self._distances = np.zeros((len(starts), 2048), np.int64)  # by binary exponent
        self._sums = np.zeros(2 * len(starts))
        self._products = np.zeros((2 * len(starts),) * 2)

    def advance(self, losses: np.ndarray, steps: np.ndarray) -> None:
        """Feed a block of losses, with one row per chain."""
        noise = np.empty((2 * len(losses), steps.size))
        for c, row in enumerate(losses):
            _advance(row, steps, self.tail, self._states[c], self._distances[c], noise[2 * c :])
        _accumulate(noise, self._sums, self._products)
        self.steps += steps.size

    def estimates(self, averaged: bool) -> np.ndarray:
        """(VaR, ES) of the single chain, or fine less coarse."""
        start, moved, total = self._states.T
        var = start + (total / self.steps if averaged else moved)
        return np.array([var, start + self._sums[1::2] / self.steps]) @ self._signs

    def densities(self) -> np.ndarray:
        """Each chain's loss density at its iterates, from how often a loss fell close to them."""
        events = self.steps * min(self.tail, 1 - self.tail)
        wanted = max(min(0.8 * events, 3 * events**0.8), 8)
        densities = []
        for counts in self._distances.cumsum(axis=1):
            first = int(np.searchsorted(counts, 1))
            last = min(max(int(np.searchsorted(counts, wanted, "right")) - 1, first, 64), 2045)
            densities.append(counts[last] / (2 * 2.0 ** (last - 1022) * self.steps))
        return np.array(densities)

    def covariance(self, averaged: bool) -> np.ndarray:
        """The covariance of `estimates`, from this run alone."""
        mean = self._sums / self.steps
        noise = self._products / self.steps - np.outer(mean, mean)
        slopes = self.densities() / self.tail
        return linearised_covariance(noise, slopes, self.step_size, self.steps, averaged)


def linearised_covariance(
    noise: np.ndarray, slopes: np.ndarray, step_size: StepSize, steps: float, averaged: bool
) -> np.ndarray:
    """The covariance of a level's (VaR, ES) after finitely many steps.

    Near its root a chain is linear, so its error is a weighted sum of each step's noise. The
    central limit theorems are the limits of these sums. `noise` is the covariance of the VaR and ES
    innovations, chain by chain, and `slopes` holds each chain's density / (1 - alpha).
    """
    edges = np.unique(np.r_[np.linspace(0, steps, 4097), np.geomspace(1, steps, 512)].round())
    lengths = np.diff(edges)
    gammas = step_size(edges[:-1] + (lengths + 1) / 2)
    weights = np.full((2 * len(slopes), lengths.size), 1 / steps)
    for c, slope in enumerate(slopes):
        weights[2 * c] = _influence(gammas, lengths, slope, averaged)
    terms = noise * ((weights * lengths) @ weights.T)
    combine = np.kron([1.0, -1.0][: len(slopes)], np.eye(2))
    return combine @ terms @ combine.T


@kernel
def _influence(gammas: np.ndarray, lengths: np.ndarray, slope: float, averaged: bool) -> np.ndarray:
    """The weight, in the final VaR, of the noise in the middle of each stretch of steps."""
    out, steps = np.empty(gammas.size), lengths.sum()
    last, every = 1.0, 0.0  # what a unit move leaves in the last iterate, and in the sum of all
    for i in range(gammas.size - 1, -1, -1):
        contraction = min(max(slope * gammas[i], 1e-200), 1 - 1e-12)
        for half, count in enumerate(((lengths[i] - 1) / 2, (lengths[i] + 1) / 2)):
            lost = -np.expm1(count * np.log1p(-contraction))
            last, every = (
                last * (1 - lost),
                every * (1 - lost) + (1 - contraction) * lost / contraction,
            )
            if half == 0:
                out[i] = gammas[i] * ((1 + every) / steps if averaged else last)
    return out
