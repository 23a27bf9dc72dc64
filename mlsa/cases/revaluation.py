"""A reference law, with its own error, for a loss that can be revalued exactly in each scenario."""

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

from mlsa.cases.base import Law

MAX_REFERENCE_SETS = 1024  # each keeps 1 MB
_POINTS = 2**16
_NORMALS_PER_BATCH = 2**21  # 16 MB, of which a revaluation makes about ten copies
# With more normals, the worst scenarios spread in so many directions by chance alone that the
# weights would degenerate.
_MOST_NORMALS_TO_WIDEN = 100


def revalued_law(exact_loss: Callable[[np.ndarray], np.ndarray], dim: int, count: int) -> Law:
    """Revalue `count` sets of scrambled Sobol scenarios, on first use.

    A plain set first shows in which directions the worst 1% of scenarios spread; the others are
    widened to match, and weighted back, unless the normals are many. Errors come from the spread
    between the sets. None of this shares code with the estimators that it judges.
    """
    size = min(_POINTS, 1 << (_NORMALS_PER_BATCH // dim).bit_length() - 1)

    def batches(seed: int) -> Iterator[np.ndarray]:
        from scipy.special import ndtri
        from scipy.stats import qmc

        sobol = qmc.Sobol(dim, seed=seed)
        for _ in range(_POINTS // size):
            yield ndtri(sobol.random(size) + 2.0**-31).T

    def revalued(y: np.ndarray) -> np.ndarray:
        return exact_loss(y[:, :, None]).ravel()

    @functools.cache
    def widening() -> tuple[np.ndarray, np.ndarray]:
        """The widths, and the axes scaled by them."""
        y = np.hstack(list(batches(0)))
        losses = np.hstack([revalued(batch) for batch in np.hsplit(y, _POINTS // size)])
        worst = y[:, np.argsort(losses, kind="stable")[-_POINTS // 100 :]]
        squares, axes = np.linalg.eigh(worst @ worst.T / worst.shape[1])
        axes *= np.sign(axes.sum(axis=0))
        widths = np.sqrt(np.where(squares > 1.4, squares, 1))[::-1]
        return widths, axes[:, ::-1] * widths

    def weighted(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if dim > _MOST_NORMALS_TO_WIDEN:
            return revalued(x), np.full(x.shape[1], 1 / _POINTS)
        widths, axes = widening()
        return revalued(axes @ x), widths.prod() * np.exp((1 - widths**2) @ x**2 / 2) / _POINTS

    @functools.cache
    def sets() -> list[tuple[np.ndarray, np.ndarray]]:
        drawn = []
        for seed in range(1, count + 1):
            losses, weights = np.hstack([weighted(x) for x in batches(seed)])
            order = np.argsort(-losses, kind="stable")
            drawn.append((losses[order], weights[order]))
        return drawn

    def each(measure: str, at: float) -> np.ndarray:
        values = []
        for losses, weights in sets():
            if measure == "cdf":
                values.append(1 - weights[losses > at].sum())
                continue
            var = np.interp(1 - at, weights.cumsum() - weights / 2, losses)
            values.append(
                var + (measure == "es") * weights @ np.maximum(losses - var, 0) / (1 - at)
            )
        return np.array(values)

    return Law(
        var=lambda alpha: float(each("var", alpha).mean()),
        es=lambda alpha: float(each("es", alpha).mean()),
        cdf=lambda x: float(each("cdf", x).mean()),
        error=lambda measure, at: float(each(measure, at).std(ddof=1)) / math.sqrt(count),
    )
