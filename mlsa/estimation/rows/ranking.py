"""The rows in the order of a proxy, and the runs of rows that have no samples yet."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from mlsa.sampling.streams import Source

_FARTHEST_SCORE = 5.0
_FINE, _COARSE = 1.015, 1.1  # a run's width grows so with its distance from a level, or an end
_SCORE_STEPS = np.arange(-_FARTHEST_SCORE, _FARTHEST_SCORE, 0.04)  # and is never wider than this


@dataclass(frozen=True)
class Ranking:
    """The `rows` by their rising proxy `values`. A rank is a place in this order."""

    rows: np.ndarray
    values: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, weights: np.ndarray) -> "Ranking":
        order = np.argsort(values, kind="stable")
        return cls(order, values[order], weights[order])

    def __len__(self) -> int:
        return self.rows.size

    @functools.cached_property
    def ranks(self) -> np.ndarray:
        """Of each row."""
        ranks = np.empty_like(self.rows)
        ranks[self.rows] = np.arange(ranks.size)
        return ranks

    @functools.cached_property
    def below(self) -> np.ndarray:
        """The mass below each rank, and the whole."""
        return np.r_[0, self.weights.cumsum()]

    @functools.cached_property
    def centre(self) -> float:
        return float(self.values[self.rank_at(0.5)])

    def rank_at(self, mass: np.ndarray | float) -> np.ndarray:
        return (self.below.searchsorted(mass) - 1).clip(0, len(self) - 1)

    def scores(self, ranks: np.ndarray) -> np.ndarray:
        """Where a standard normal has as much below it."""
        middles = (self.below[ranks] + self.below[ranks + 1]) / 2 / self.below[-1]
        return ndtri(middles).clip(-_FARTHEST_SCORE, _FARTHEST_SCORE)

    def value_at(self, scores: np.ndarray) -> np.ndarray:
        return self.values[self.rank_at(ndtr(scores))]

    def runs(self, sampled: np.ndarray, levels: Sequence[int]) -> "Runs":
        """Between the `sampled` ranks. Rows near the ranks of the `levels` stand alone."""
        size = len(self)
        edges = [sampled, sampled + 1, self.rank_at(ndtr(_SCORE_STEPS))]
        for rank, growth in [(0, _COARSE), (size, _COARSE), *((rank, _FINE) for rank in levels)]:
            steps = np.r_[0, growth ** np.arange(np.log(size) / np.log(growth) + 1)].astype(int)
            edges += [rank - steps, rank + steps]
        ends = np.unique(np.concatenate(edges).clip(0, size))
        weighted = self.weights * (self.values - self.centre)
        masses, sums = (np.add.reduceat(terms, ends[:-1]) for terms in (self.weights, weighted))
        free = ~np.isin(ends[:-1], sampled, kind="table")
        first, last = ends[:-1][free], ends[1:][free]
        values = self.centre + sums[free] / masses[free].clip(np.finfo(float).tiny)
        values = values.clip(self.values[first], self.values[last - 1])
        return Runs(first, last, masses[free], values, self.scores((first + last - 1) // 2))

    def pick(
        self, runs: "Runs", counts: np.ndarray, source: Source
    ) -> tuple[np.ndarray, np.ndarray]:
        """On average `counts` ranks from each run, evenly spread by mass; and the run of each."""
        is_whole = counts >= runs.sizes
        ends = np.r_[0, np.minimum(counts, runs.sizes).cumsum()]
        places = np.arange(source.uniforms(1)[0], ends[-1])
        chosen = ends.searchsorted(places, "right") - 1
        within, first = (places - ends[chosen]) / np.diff(ends)[chosen], runs.first[chosen]
        # Each moves within its own slice, or a pattern in the weights could beat with the steps.
        moved = (within + source.uniforms(within.size) / counts[chosen].clip(1)) % 1
        ranks = np.where(
            is_whole[chosen],
            first + (within * runs.sizes[chosen]).astype(int),
            self.rank_at(self.below[first] + moved * runs.masses[chosen]),
        )
        ranks, kept = np.unique(ranks.clip(first, runs.last[chosen] - 1), return_index=True)
        return ranks, chosen[kept]


@dataclass(frozen=True)
class Runs:
    """Each holds the ranks from `first` up to, but without, `last`."""

    first: np.ndarray
    last: np.ndarray
    masses: np.ndarray
    values: np.ndarray
    scores: np.ndarray

    def __len__(self) -> int:
        return self.first.size

    @property
    def sizes(self) -> np.ndarray:
        return self.last - self.first
