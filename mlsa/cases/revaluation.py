"""A reference law, with its own error, for a loss that can be revalued exactly in each scenario."""

import functools
import math
from collections.abc import Callable

import numpy as np

from mlsa.cases.base import Law

_POINTS = 2**16


def revalued_law(exact_loss: Callable[[np.ndarray], np.ndarray], dim: int, count: int) -> Law:
    """Revalue `count` sets of scrambled Sobol scenarios, on first use.

    A plain set first shows in which directions the worst 1% of scenarios spread; the others are
    widened to match, and weighted back. Errors come from the spread between the sets. None of this
    shares code with the estimators that it judges.
    """

    def normals(seed: int) -> np.ndarray:
        from scipy.special import ndtri
        from scipy.stats import qmc

        return ndtri(qmc.Sobol(dim, seed=seed).random(_POINTS) + 2.0**-31).T

    @functools.cache
    def sets() -> list[tuple[np.ndarray, np.ndarray]]:
        y = normals(0)
        worst = y[:, np.argsort(exact_loss(y[:, :, None]).ravel())[-_POINTS // 100 :]]
        squares, axes = np.linalg.eigh(worst @ worst.T / worst.shape[1])
        axes *= np.sign(axes.sum(axis=0))
        widths, axes = np.sqrt(np.where(squares > 1.4, squares, 1))[::-1], axes[:, ::-1]
        drawn = []
        for seed in range(1, count + 1):
            x = normals(seed)
            weights = widths.prod() * np.exp((1 - widths**2) @ x**2 / 2) / _POINTS
            losses = exact_loss((axes * widths @ x)[:, :, None]).ravel()
            order = np.argsort(-losses)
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
