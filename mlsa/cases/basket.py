"""Assets that all have the same pairwise correlation."""

import math
from dataclasses import dataclass

import numpy as np

from mlsa import checks


@dataclass(frozen=True)
class Basket:
    """The correlation matrix's symmetric root: `own` on its diagonal, plus `shared` all over."""

    own: float
    shared: float

    @classmethod
    def of(cls, assets: int, correlation: float) -> "Basket":
        if checks.non_negative("correlation", correlation) >= 1:
            raise ValueError(f"correlation must be below 1, not {correlation}")
        own = math.sqrt(1 - correlation)
        return cls(own, (math.sqrt(1 + (assets - 1) * correlation) - own) / assets)

    def correlated(self, normals: np.ndarray) -> np.ndarray:
        """The assets are on the first axis."""
        return self.own * normals + self.shared * normals.sum(axis=0)
