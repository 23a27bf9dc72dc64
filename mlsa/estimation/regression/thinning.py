"""Choosing some of many weighted scenarios, so that they still stand for all."""

from dataclasses import dataclass, replace

import numpy as np

from mlsa.sampling.scenarios import Scenarios
from mlsa.sampling.streams import Source


@dataclass(frozen=True)
class Picked:
    """Scenarios with their fitted `values`, and the probability that each stands for."""

    scenarios: Scenarios
    values: np.ndarray
    masses: np.ndarray

    def __getitem__(self, index: np.ndarray) -> "Picked":
        return Picked(self.scenarios[index], self.values[index], self.masses[index])

    def thinned(self, priorities: np.ndarray, count: int, source: Source) -> "Picked":
        """At most `count`, which still stand for all that have any priority."""
        chances = inclusion(self.masses * priorities, count)
        index = systematic(chances, source)
        return replace(self[index], masses=self.masses[index] / chances[index])


def inclusion(sizes: np.ndarray, count: float) -> np.ndarray:
    """Probabilities that sum to `count`, in proportion to `sizes` until they reach 1."""
    if np.count_nonzero(sizes) <= count:
        return (sizes > 0).astype(float)
    sure = np.zeros(sizes.size, bool)
    while True:
        chances = sizes * (count - np.count_nonzero(sure)) / (sizes[~sure].sum() or 1)
        if not (chances[~sure] > 1).any():
            return np.where(sure, 1, chances)
        sure |= chances > 1


def systematic(chances: np.ndarray, source: Source) -> np.ndarray:
    """Indices drawn with these probabilities, and never more than their sum, rounded up."""
    marks = np.floor(chances.cumsum() + source.uniforms(1)[0])
    return np.flatnonzero(np.diff(marks, prepend=0))
