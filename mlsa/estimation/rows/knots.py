"""Functions of a row's normal score that are linear between knots."""

from dataclasses import dataclass

import numpy as np

from mlsa.estimation.rows.ranking import Ranking

STEP = 0.5  # in the normal score: at 99.5%, the tail's mass changes about fourfold over it


@dataclass(frozen=True)
class Knots:
    scores: np.ndarray

    @classmethod
    def over(cls, ranking: Ranking) -> "Knots":
        low, high = ranking.scores(np.array([0, len(ranking) - 1])) / STEP
        return cls(STEP * np.arange(np.floor(low), np.floor(high) + 2))

    def __len__(self) -> int:
        return self.scores.size

    def zones(self, scores: np.ndarray) -> np.ndarray:
        """The nearest knot of each."""
        return np.rint((scores - self.scores[0]) / STEP).astype(np.intp).clip(0, len(self) - 1)

    def hats(self, scores: np.ndarray) -> np.ndarray:
        """The share of each knot, in rows, in each score."""
        return (1 - np.abs(scores - self.scores[:, None]) / STEP).clip(0)

    def at(self, heights: np.ndarray, scores: np.ndarray) -> np.ndarray:
        return np.interp(scores, self.scores, heights)
