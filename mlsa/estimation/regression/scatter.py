"""How widely the inner samples lie about a fit."""

from dataclasses import dataclass

import numpy as np

# Bins of the sites by rank: narrow at both ends, where the noise changes fastest.
_BIN_EDGES = np.array([0, 0.01, 0.04, 0.12, 0.3, 0.5, 0.7, 0.88, 0.96, 0.99, 1])
_FEWEST_IN_BIN = 30
# Of the values' range: weights that followed a finer misfit would spoil a perfect fit.
_LEAST_DEVIATION = 1e-4


@dataclass(frozen=True)
class Scatter:
    """The variance of one inner sample about the fit, its misfit included, by the fitted value."""

    values: np.ndarray
    variances: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, squares: np.ndarray) -> "Scatter":
        order, count = np.argsort(values, kind="stable"), values.size
        edges = (_BIN_EDGES * count).astype(int)
        edges = np.r_[
            0, edges[(edges >= _FEWEST_IN_BIN) & (edges <= count - _FEWEST_IN_BIN)], count
        ]
        sums = np.add.reduceat(squares[order], edges[:-1])
        return cls(values[order[(edges[1:] + edges[:-1]) // 2]], sums / np.diff(edges))

    def at(self, values: np.ndarray | float) -> np.ndarray:
        """By logarithms, so that one bin with huge losses does not swamp its neighbours."""
        if not self.variances.all():
            return np.interp(values, self.values, self.variances)
        return np.exp(np.interp(values, self.values, np.log(self.variances)))

    def precision(self, values: np.ndarray, centre: float) -> np.ndarray:
        """Weights that are low where the noise is high, and at most twice that at the `centre`."""
        noise = self.at(values) + self.at(centre) + (_LEAST_DEVIATION * np.ptp(self.values)) ** 2
        return noise.min() / noise if noise.min() else np.ones(values.size)
