"""The law of the loss, in the few numbers that a figure needs."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from mlsa.estimation.rows.goals import Laws

DRAWS = 40  # of the whole table: enough for a band
_BINS, _POINTS = 60, 160
_NARROWEST = 1e-12  # of the loss
_BEYOND = 10  # the curve goes on to a tail so many times rarer than the highest level's
_LOWEST = 0.002  # of the mass, that the figure leaves out on the left


@dataclass(frozen=True)
class Distribution:
    """A histogram; and for each probability in `tails`, the loss exceeded so often, with a band."""

    edges: tuple[float, ...]
    densities: tuple[float, ...]
    tails: tuple[float, ...]
    losses: tuple[float, ...]
    lows: tuple[float, ...]
    highs: tuple[float, ...]

    @classmethod
    def of(cls, draws: np.ndarray, masses: np.ndarray, alphas: list[float]) -> "Distribution":
        """`draws` has a row of losses for each draw."""
        laws = Laws.of(draws, masses)
        ends = ndtri([min(_LOWEST, alphas[0] / 2), 1 - min(1 - alphas[-1], 0.05) / _BEYOND])
        tails = ndtr(-np.linspace(ends[0], ends[1], _POINTS))
        low, middle, high = np.quantile([laws.quantile(t) for t in tails], [0.025, 0.5, 0.975], 1)
        bins = int(np.clip(2 * np.sqrt(masses.size), 8, _BINS))
        weights = np.broadcast_to(masses / len(draws), draws.shape)
        margin = _NARROWEST * np.abs(middle).max()  # a constant loss still needs bins
        span = (middle[0] - margin, middle[-1] + margin)
        heights, edges = np.histogram(draws, bins, span, weights=weights)
        columns = (edges, heights / np.diff(edges), tails, middle, low, high)
        return cls(*(tuple(column.tolist()) for column in columns))
