"""The fresh samples against the proxy: their design weights, their noise, and the local misfit."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import convolve1d

from mlsa.estimation.engine.ledger import Ledger
from mlsa.estimation.engine.pool import Pool
from mlsa.estimation.engine.tuning import Tuning
from mlsa.estimation.regression.scatter import Scatter

TINY = 1e-120  # stands in for 0 as a divisor
_MOST_BINS, _GRID, _PASSES = 32, 64, 6
_SD_PER_MAD = 1.4826  # for a normal law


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
        shared, pooled = (
            np.isin(ranks, ledger.calls.ranks[ledger.calls.slots >= 0]),
            np.empty(g.size),
        )
        for kind in filter(np.any, (~shared, shared)):
            noise = _pooled_noise(g[kind], first.squares[kind], first.freedom[kind], tuning)
            pooled[kind] = noise.at(g[kind])
        prior = tuning.prior_freedom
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
            linear_weights=weights
            * ledger.drawn_weights(tuning.shared_weight)
            / ledger.design.expected[ranks],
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


@dataclass(frozen=True)
class Misfit:
    """Near a level, the loss less the proxy has the mean `shift` and the deviation `spread`.

    `spreads` are evenly spaced quantiles of that deviation. The `outliers` are rows that it does
    not explain. `weights` are the rows' shares in all this. A row's own deviation is at least its
    `floor`, as the proxy may be much worse away from the level.
    """

    shift: float
    shift_error: float
    freedom: float
    spreads: np.ndarray
    outliers: np.ndarray
    weights: np.ndarray
    floor: np.ndarray

    @property
    def spread(self) -> float:
        return float(np.median(self.spreads))

    @classmethod
    def near(cls, rows: Residuals, kernel: np.ndarray, tuning: Tuning) -> "Misfit":
        """By moments, in a few passes, as the weights and the outliers depend on the result.

        Follow-ups add to a row's weight as they add to its precision. At equal weights, the choice
        of whom to follow up would bias the shift.
        """
        residuals, pooled = rows.residuals(True), rows.pooled_variance + TINY
        caution = np.where(rows.is_confirmed, 1, tuning.unconfirmed)
        doubts = rows.cautious_variance / rows.k * caution
        local, gains = rows.linear_weights * kernel, np.ones(len(rows))
        if rows.replicates:  # blocks of a sequence cancel each other's noise only at equal weights
            drawn = rows.ledger.drawn_weights(tuning.shared_weight)
            each = local / drawn
            local = drawn * np.minimum(each, tuning.flat_top * weighted_median(each, local))
        # Medians start it, as one wild row would otherwise hide behind its own effect.
        shift = weighted_median(residuals, local)
        square = (_SD_PER_MAD * weighted_median(np.abs(residuals - shift), local)) ** 2
        for _ in range(_PASSES):
            outliers = (residuals - shift) ** 2 > tuning.outlier_errors**2 * (square + doubts)
            outliers &= bool(local @ ~outliers)
            weights = normalised(local * gains * ~outliers)
            shift, seconds = weights @ residuals, normalised(weights * gains)
            terms = (residuals - shift) ** 2 / max(1 - weights @ weights, 0.1) - rows.own_noise
            square = max(seconds @ terms, 0.0)
            gains = (square + pooled / rows.first_k) / (square + pooled / rows.k)
        noise = rows.variance / rows.k
        if_normal = math.sqrt(2) * _norm(seconds * (square + noise))
        error = max(_norm(seconds * (terms - seconds @ terms)), if_normal)
        spreads = _spreads(square, seconds @ noise, error, tuning.draws)
        shift_error, freedom = rows.sum_error(weights, shift, True, math.sqrt(square))
        return cls(
            shift, shift_error, freedom, spreads, outliers, weights, _floor(rows, shift, tuning)
        )

    def own_weights(
        self, rows: Residuals, spread: np.ndarray | float, some: np.ndarray | slice = slice(None)
    ) -> np.ndarray:
        """How far a row's loss is taken from its own mean, rather than from the proxy."""
        noise, spread = (rows.variance / rows.k)[some], np.maximum(spread, self.floor[some])
        shrunk = spread**2 / np.maximum(spread**2 + noise, TINY)
        return np.where(self.outliers[some] | (noise == 0), 1, shrunk)

    def own_share(self, rows: Residuals) -> float:
        """The mean of the `own_weights` in the band."""
        return float(self.weights @ self.own_weights(rows, self.spread))

    def posterior(
        self,
        rows: Residuals,
        some: np.ndarray | slice = slice(None),
        draws: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the deviation of each row's loss, for `draws` of the shift and spread."""
        shift, spread = draws or (self.shift, self.spread)
        own = self.own_weights(rows, spread, some)
        mean = own * rows.mean[some] + (1 - own) * (rows.g[some] + shift)
        return mean, np.sqrt(own * (rows.variance / rows.k)[some])


def _floor(rows: Residuals, shift: float, tuning: Tuning) -> np.ndarray:
    """The deviation that each row's neighbours in the proxy's order show beyond doubt."""
    first, count = rows.ledger.unbiased, tuning.neighbours
    terms = (rows.first - shift) ** 2 - first.squares / first.freedom.clip(1) / first.k
    unit, window = np.abs(terms).max() or 1, np.full(count, 1 / count)
    mean, square = (convolve1d(one, window) for one in (terms / unit, (terms / unit) ** 2))
    errors = np.sqrt((square - mean**2).clip(0) / min(count, len(rows)))
    return np.sqrt(unit * np.where(mean > tuning.floor_errors * errors, mean, 0))


def normalised(x: np.ndarray) -> np.ndarray:
    return x / x.sum()


def weighted_median(values: np.ndarray, weights: np.ndarray) -> float:
    order = np.argsort(values, kind="stable")
    sums = weights[order].cumsum()
    return float(values[order[sums.searchsorted(sums[-1] / 2)]])


def _norm(x: np.ndarray) -> float:
    return float(np.linalg.norm(x))


def _spreads(square: float, noise: float, error: float, count: int) -> np.ndarray:
    """Quantiles of a deviation, under a flat prior on its root, from an estimate of its `square`.

    That square plus the `noise` is taken for a chi-square variable with this standard `error`.
    """
    if not error:
        return np.full(count, math.sqrt(square))
    total = square + noise
    freedom = max(2 * (total / error) ** 2, 1)
    low, high = np.sqrt(np.maximum(square + np.array([-4, 8]) * error, 0))
    grid = np.linspace(low**0.5, high**0.5, _GRID) ** 2
    ratios = (total + TINY) / (grid**2 + noise + TINY)
    mass = np.exp(freedom / 2 * (np.log(ratios) + 1 - ratios)).cumsum()
    return np.interp((np.arange(count) + 0.5) / count * mass[-1], mass, grid)
