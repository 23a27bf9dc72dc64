"""The calls made since the last fit, and what they say of each scenario that they valued."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlsa.estimation.engine.calls import Calls


@dataclass(frozen=True)
class Moments:
    """For each valued row: the mean of its `k` samples, by part and in total.

    `squares` is the sum over its calls of paths × (the call's mean − the row's mean)². Over its
    degrees of `freedom`, that estimates the variance of one sample. `products` are the like sums
    for each part with the total, and `part_squares` those for each part with itself.
    """

    k: np.ndarray
    parts: np.ndarray
    products: np.ndarray
    part_squares: np.ndarray
    freedom: np.ndarray

    @classmethod
    def of(cls, places: np.ndarray, paths: np.ndarray, means: np.ndarray) -> "Moments":
        """`places` numbers each call's row from 0."""
        k, origin = np.bincount(places, paths), np.empty((len(means), places.max() + 1))
        origin[:, places] = means  # sums about one of a row's own means keep equal means equal
        offsets = means - origin[:, places]
        shifts = np.array([np.bincount(places, paths * part) / k for part in offsets])
        offsets -= shifts[:, places]
        total = paths * offsets.sum(axis=0)
        products = np.array([np.bincount(places, total * part) for part in offsets])
        squares = np.array([np.bincount(places, paths * part**2) for part in offsets])
        return cls(k, origin + shifts, products, squares, np.bincount(places) - 1.0)

    @cached_property
    def mean(self) -> np.ndarray:
        return self.parts.sum(axis=0)

    @cached_property
    def squares(self) -> np.ndarray:
        return self.products.sum(axis=0).clip(0)


@dataclass(frozen=True)
class Design:
    """Some `calls`, and the chances by which they were drawn.

    For each row of the pool, by rank: `missed` is the probability that it was not drawn, and
    `expected` is the number of samples that it could expect, follow-ups aside.
    """

    calls: Calls
    missed: np.ndarray
    expected: np.ndarray

    def then(self, later: "Design") -> "Design":
        calls = Calls.joined(self.calls, later.calls)
        return Design(calls, self.missed * later.missed, self.expected + later.expected)


@dataclass(frozen=True)
class Ledger:
    """The calls of a `design` with their `means`, which have a row for each part."""

    design: Design
    means: np.ndarray

    @property
    def calls(self) -> Calls:
        return self.design.calls

    def after(self, earlier: "Ledger | None") -> "Ledger":
        if earlier is None:
            return self
        return Ledger(earlier.design.then(self.design), np.hstack([earlier.means, self.means]))

    @cached_property
    def _numbering(self) -> tuple[np.ndarray, np.ndarray]:
        ranks, places = np.unique(self.calls.ranks, return_inverse=True)
        return ranks, places

    @property
    def ranks(self) -> np.ndarray:
        """Of the valued rows, in rising order."""
        return self._numbering[0]

    @cached_property
    def moments(self) -> Moments:
        return Moments.of(self._numbering[1], self.calls.paths, self.means)

    @cached_property
    def unbiased(self) -> Moments:
        """Without the follow-ups, which go to the rows whose first means were unusual."""
        own = ~self.calls.follow_up
        return Moments.of(self._numbering[1][own], self.calls.paths[own], self.means[:, own])

    @cached_property
    def events(self) -> float:
        """The effective number of calls that show the inner noise. Rare payoffs make it small."""
        means = self.means.sum(axis=0)
        squares = self.calls.paths * (means - self.moments.mean[self._numbering[1]]) ** 2
        if not squares.any():
            return 0.0
        squares /= squares.max()
        return float(squares.sum() ** 2 / (squares @ squares))
