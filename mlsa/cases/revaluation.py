"""A reference law, with its own error, for a loss that can be revalued exactly in each scenario."""

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

from mlsa.cases.base import Law

_POINTS = 2**16
_WORST = -(-_POINTS // 100)
_NORMALS_PER_BATCH = 2**21  # 16 MB, of which a revaluation makes about ten copies


def _noise_edge(dim: int) -> float:
    """The mean square above which a direction of the worst scenarios is worth widening.

    Chance alone reaches the Marchenko-Pastur edge, which is 1.4 for 20 normals. Up to 100 normals,
    few directions pass 1.4 by chance; beyond, so many do that the weights would degenerate.
    """
    return 1.4 if dim <= 100 else (1 + math.sqrt(dim / _WORST)) ** 2


def revalued_law(exact_loss: Callable[[np.ndarray], np.ndarray], dim: int, count: int) -> Law:
    """Revalue `count` sets of scrambled Sobol scenarios, on first use.

    A plain set first shows in which directions the worst 1% of scenarios spread; the others are
    widened to match, and weighted back. Errors come from the spread between the sets. None of this
    shares code with the estimators that it judges.
    """

    def batches(seed: int) -> Iterator[np.ndarray]:
        from scipy.special import ndtri
        from scipy.stats import qmc

        sobol = qmc.Sobol(dim, seed=seed)
        size = min(_POINTS, 1 << (_NORMALS_PER_BATCH // dim).bit_length() - 1)
        for _ in range(_POINTS // size):
            yield ndtri(sobol.random(size) + 2.0**-31).T

    def worst_scenarios() -> np.ndarray:
        worst, losses = np.empty((dim, 0)), np.empty(0)
        for y in batches(0):
            losses = np.append(losses, exact_loss(y[:, :, None]))
            kept = np.argsort(losses)[-_WORST:]
            worst, losses = np.hstack([worst, y])[:, kept], losses[kept]
        return worst

    @functools.cache
    def sets() -> list[tuple[np.ndarray, np.ndarray]]:
        worst = worst_scenarios()
        squares, axes = np.linalg.eigh(worst @ worst.T / worst.shape[1])
        axes *= np.sign(axes.sum(axis=0))
        widths = np.sqrt(np.where(squares > _noise_edge(dim), squares, 1))[::-1]
        axes, drawn = axes[:, ::-1] * widths, []
        for seed in range(1, count + 1):
            parts = [
                (exact_loss((axes @ x)[:, :, None]).ravel(), (1 - widths**2) @ x**2 / 2)
                for x in batches(seed)
            ]
            losses, exponents = np.hstack(parts)
            weights = widths.prod() * np.exp(exponents) / _POINTS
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
