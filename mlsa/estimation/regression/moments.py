"""The sums from which a weighted regression is solved."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

_CHUNK = 2048  # sites at a time, so that their terms stay in cache


@dataclass(frozen=True)
class Moments:
    """Weighted means of the terms and, last, of the target; and their centred cross products."""

    means: np.ndarray
    products: np.ndarray
    count: int

    @classmethod
    def of(
        cls,
        fill: Callable[[slice, np.ndarray], None],
        size: int,
        target: np.ndarray,
        weights: np.ndarray,
    ) -> "Moments":
        """`fill(sites, out)` writes the `size` terms of some sites, one row for each term."""
        origin, roots = float(weights @ target / weights.sum()), np.sqrt(weights)
        sums = np.zeros((size + 2, size + 2), order="F")
        for first in range(0, target.size, _CHUNK):
            sites = slice(first, first + _CHUNK)
            table = np.empty((size + 2, roots[sites].size))
            fill(sites, table[:size])
            table[size], table[size + 1] = target[sites] - origin, 1
            table *= roots[sites]
            sums = blas.dsyrk(1.0, table.T, 1.0, sums, trans=1, overwrite_c=1)
        sums += np.triu(sums, 1).T
        means = sums[-1, :-1] / sums[-1, -1]
        products = sums[:-1, :-1] - np.outer(means, sums[-1, :-1])
        means[-1] += origin
        return cls(means, products, target.size)
