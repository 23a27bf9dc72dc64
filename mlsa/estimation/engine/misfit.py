"""The loss less the proxy near a level, and what that says of each valued row."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import convolve1d

from mlsa.estimation.engine.residuals import TINY, Residuals, normalised, weighted_median
from mlsa.estimation.engine.tuning import Tuning

_GRID, _PASSES = 64, 6
_SD_PER_MAD = 1.4826  # for a normal law


@dataclass(frozen=True)
class Misfit:
    """Near a level, the loss less the proxy has the mean `shift` and the deviation `spread`.

    `spreads` are evenly spaced quantiles of that deviation. The `outliers` are rows that it does
    not explain. `weights` are the rows' shares in all this. A row's own deviation is at least its
    `floor`, as the proxy may be much worse away from the level. If most rows have met none of
    the rare payoffs that make the noise, `skew` is how far their mean lies from their median.
    """

    shift: float
    shift_error: float
    freedom: float
    spreads: np.ndarray
    outliers: np.ndarray
    weights: np.ndarray
    floor: np.ndarray
    skew: float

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
        floor = _floor(rows, shift, tuning)
        skew = normalised(local) @ rows.first - weighted_median(residuals, local)
        skew = abs(skew) * (0 < rows.events < 1 / (weights @ weights))
        return cls(shift, shift_error, freedom, spreads, outliers, weights, floor, skew)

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
    # Among so many windows, chance alone can lift one over the lower limit.
    here, anywhere = (mean > limit * errors for limit in tuning.floor_errors)
    return np.sqrt(unit * np.where(here & anywhere.any(), mean, 0))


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
