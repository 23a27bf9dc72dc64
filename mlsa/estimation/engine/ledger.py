"""The calls made since the last fit, and what they say of each scenario that they valued."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mlsa.estimation.engine.calls import Calls


@dataclass(frozen=True)
class Moments:
    """For each valued row: the mean of its calls, by part and in total, and their worth `k`.

    `squares` is the sum over its calls of worth × (the call's mean − the row's mean)². Over its
    degrees of `freedom`, that estimates the variance of one sample. `products` are the like sums
    for each part with the total, and `part_squares` those for each part with itself.
    """

    k: np.ndarray
    parts: np.ndarray
    products: np.ndarray
    part_squares: np.ndarray
    freedom: np.ndarray

    @classmethod
    def of(cls, places: np.ndarray, worth: np.ndarray, means: np.ndarray) -> "Moments":
        """`places` numbers each call's row from 0."""
        k, origin = np.bincount(places, worth), np.empty((len(means), places.max() + 1))
        origin[:, places] = means  # sums about one of a row's own means keep equal means equal
        offsets = means - origin[:, places]
        shifts = np.array([np.bincount(places, worth * part) / k for part in offsets])
        offsets -= shifts[:, places]
        total = worth * offsets.sum(axis=0)
        products = np.array([np.bincount(places, total * part) for part in offsets])
        squares = np.array([np.bincount(places, worth * part**2) for part in offsets])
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
    `expected` is the weight of the samples that it could expect, follow-ups aside.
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

    @property
    def paths(self) -> np.ndarray:
        """The inner samples of each valued row."""
        return np.bincount(self._numbering[1], self.calls.paths)

    def drawn_weights(self, shared_weight: float) -> np.ndarray:
        """Each valued row's samples, follow-ups aside. One on a shared sequence counts for more."""
        calls = self.calls
        weights = calls.paths * np.where(calls.slots >= 0, shared_weight, ~calls.follow_up)
        return np.bincount(self._numbering[1], weights)

    @property
    def groups(self) -> np.ndarray:
        """A number for each valued row, which is the same for rows on the same inner normals."""
        slots, places = self.calls.slots, self._numbering[1]
        keys = np.empty(self.ranks.size, np.int64)
        keys[places] = np.where(slots < 0, -1 - places, self.calls.paths * slots.size + slots)
        return np.unique(keys, return_inverse=True)[1]

    def replicate_sums(
        self, weights: np.ndarray, centres: np.ndarray, follow_ups: Any, count: int
    ) -> np.ndarray:
        """A weighted sum of the rows' means less their `centres`, in so many independent parts.

        A row's two calls are on the two sequences of one replicate, where its follow-ups count too.
        """
        places, calls = self._numbering[1], self.calls
        shared, slots = calls.slots >= 0, 2 * np.arange(weights.size)
        slots[places[shared]] = calls.slots[shared]
        replicates = np.where(shared, calls.slots, slots[places]) // 2 % count
        worth = calls.worth * (
            np.broadcast_to(follow_ups, weights.shape)[places] | ~calls.follow_up
        )
        shares = worth * (weights / np.bincount(places, worth))[places]
        return np.bincount(replicates, shares * (self.means.sum(axis=0) - centres[places]), count)

    @cached_property
    def moments(self) -> Moments:
        return Moments.of(self._numbering[1], self.calls.worth, self.means)

    @cached_property
    def unbiased(self) -> Moments:
        """Without the follow-ups, which go to the rows whose first means were unusual."""
        own = ~self.calls.follow_up
        return Moments.of(self._numbering[1][own], self.calls.worth[own], self.means[:, own])

    @cached_property
    def events(self) -> float:
        """The effective number of calls that show the inner noise. Rare payoffs make it small."""
        means = self.means.sum(axis=0)
        squares = (means - self.moments.mean[self._numbering[1]]) ** 2
        if not squares.any():
            return 0.0
        # Shared calls differ widely in length. Smooth noise counts the same in each by its worth,
        # and a single payoff by the square of its paths. Only if both counts are low is noise rare.
        scales = [self.calls.worth] + [self.calls.paths**2.0] * bool((self.calls.slots >= 0).any())
        terms = (scale * (squares / squares.max()) for scale in scales)
        return float(max(one.sum() ** 2 / (one @ one) for one in terms))
