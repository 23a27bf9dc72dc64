"""The fresh samples against the proxy: their design weights and their noise."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlsa.estimation.engine.ledger import Ledger
from mlsa.estimation.engine.pool import Pool
from mlsa.estimation.engine.tuning import Tuning
from mlsa.estimation.regression.scatter import Scatter

TINY = 1e-120  # stands in for 0 as a divisor
_MOST_BINS = 32


@dataclass(frozen=True)
class Residuals:
    """One entry for each valued row of the pool, in the order of the proxy's values `g`.

    Attributes
    ----------
    mean, k, freedom
        Of all its samples, and the degrees of freedom between its calls.
    pooled_variance, variance, cautious_variance
        Of one sample: its neighbours', a mix of that and its own, and the larger of the two.
    own_noise
        The variance of its mean, from its own calls alone.
    first, first_k
        Without the follow-ups: the mean less `g`, and the samples.
    masses
        The probability that it stands for: its weight over its chance to be drawn.
    linear_weights
        The like for sums of `first`, in which a row that was drawn twice counts twice.
    unseen
        The share of its mass that belongs to scenarios without samples.
    replicates
        How many sets of Sobol sequences the `ledger`'s calls share. 0, if they are independent.
    is_shared
        Whether it has calls on those sequences.
    """

    ranks: np.ndarray
    g: np.ndarray
    mean: np.ndarray
    k: np.ndarray
    freedom: np.ndarray
    pooled_variance: np.ndarray
    variance: np.ndarray
    cautious_variance: np.ndarray
    own_noise: np.ndarray
    first: np.ndarray
    first_k: np.ndarray
    masses: np.ndarray
    linear_weights: np.ndarray
    unseen: np.ndarray
    noise: Scatter
    ledger: Ledger
    replicates: int
    is_shared: np.ndarray

    @classmethod
    def of(cls, pool: Pool, ledger: Ledger, tuning: Tuning) -> "Residuals":
        ranks, every, first = ledger.ranks, ledger.moments, ledger.unbiased
        g, weights, missed = pool.values[ranks], pool.weights[ranks], ledger.design.missed[ranks]
        # Calls on shared sequences are far longer than the search's, so they are pooled apart.
        shared = np.isin(ranks, ledger.calls.ranks[ledger.calls.slots >= 0])
        pooled = np.empty(g.size)
        for kind in filter(np.any, (~shared, shared)):
            noise = _pooled_noise(g[kind], first.squares[kind], first.freedom[kind], tuning)
            pooled[kind] = noise.at(g[kind])
        prior, drawn = tuning.prior_freedom, ledger.drawn_weights(tuning.shared_weight)
        return cls(
            ranks=ranks,
            g=g,
            mean=every.mean,
            k=every.k,
            freedom=every.freedom,
            pooled_variance=pooled,
            variance=(prior * pooled + every.squares) / (prior + every.freedom),
            cautious_variance=np.maximum(pooled, every.squares / every.freedom.clip(1)),
            first=first.mean - g,
            first_k=first.k,
            own_noise=every.squares / every.freedom.clip(1) / every.k,
            masses=weights / np.maximum(1 - missed, TINY),
            linear_weights=weights * drawn / ledger.design.expected[ranks],
            unseen=missed if pool.is_table else np.ones(ranks.size),
            noise=noise,
            ledger=ledger,
            is_shared=shared,
            replicates=tuning.inner_replicates * bool(shared.any()),
        )

    def __len__(self) -> int:
        return self.ranks.size

    @property
    def events(self) -> float:
        return self.ledger.events

    @property
    def is_confirmed(self) -> np.ndarray:
        """Two calls can agree on a wild value by chance, but hardly four."""
        return (self.freedom >= 3) | (self.cautious_variance == 0)

    def residuals(self, follow_ups: Any) -> np.ndarray:
        """Each row's mean less `g`, with its `follow_ups` or without."""
        return np.where(follow_ups, self.mean - self.g, self.first)

    def sum_error(
        self, weights: np.ndarray, shift: float, follow_ups: Any = False, misfit: float = 0.0
    ) -> tuple[float, float]:
        """The standard error of a weighted sum of `residuals`, and its degrees of freedom."""
        k = np.where(follow_ups, self.k, self.first_k)
        expected = self.variance / k + self.unseen * misfit**2
        squares = (self.residuals(follow_ups) - shift) ** 2
        squares = self.unseen * squares + (1 - self.unseen) * expected
        if weights**2 @ squares < weights**2 @ expected:
            squares = expected
        terms = weights**2 * squares
        if not terms.any():
            return 0.0, math.inf
        variance, terms = terms.sum(), terms / terms.max()
        freedom = terms.sum() ** 2 / (terms**2 / (1 + (1 - self.unseen) * self.freedom)).sum()
        if count := self.replicates:
            sums = self.ledger.replicate_sums(weights, self.g + shift, follow_ups, count)
            # Replicates can agree by chance on a jump, whose error falls only as 1 / samples.
            least = variance * min(count / freedom, 1)
            variance, freedom = max(count * sums.var(ddof=1), least), min(freedom, count - 1)
        return math.sqrt(variance), max(min(freedom, self.events or math.inf), 1.0)


def _pooled_noise(
    g: np.ndarray, squares: np.ndarray, freedom: np.ndarray, tuning: Tuning
) -> Scatter:
    """The variance of one inner sample, from bins of rows that are narrower toward both ends."""
    if not squares.any():
        return Scatter(g[:1], np.zeros(1))
    total = freedom.cumsum()
    count = int(np.clip(total[-1] // tuning.noise_freedom, 1, _MOST_BINS))
    cuts, ends = (
        total[-1] * np.arange(1, count) / count,
        tuning.noise_freedom * 2.0 ** np.arange(20),
    )
    ends = ends[1.5 * ends < total[-1] / count]
    starts = np.unique(np.r_[0, total.searchsorted(np.r_[cuts, ends, total[-1] - ends])])
    sums, counts = np.add.reduceat(squares, starts), np.add.reduceat(freedom, starts).clip(1)
    # A bin that happened to meet no rare payoff is not free of noise.
    variances = np.where(sums > 0, sums / counts, squares.sum() / total[-1])
    return Scatter(np.add.reduceat(g * freedom, starts) / counts, variances)


def normalised(x: np.ndarray) -> np.ndarray:
    return x / x.sum()


def evenly_drawn(weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Systematic sampling of places, by `weights` that sum to 1."""
    return weights.cumsum()[:-1].searchsorted((np.arange(count) + rng.random()) / count, "right")


def weighted_median(values: np.ndarray, weights: np.ndarray) -> float:
    order = np.argsort(values, kind="stable")
    sums = weights[order].cumsum()
    return float(values[order[sums.searchsorted(sums[-1] / 2)]])
