"""The window of thresholds on which a run keeps its tallies.

It spans 1.5 of the tail's scales to each side of the pilot's quantile, and all that lies within 4
standard errors of it. The c.d.f. is kept on 2,048 cells there, so memory never grows.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from mlsa.estimation.classic.pilot.record import Pilot
from mlsa.schemes.tally import Grid

_HALF_WIDTH = 1.5  # scales: ranks from a fifth to five times the quantile's
_MARGIN = 0.5  # scales beyond the plausible range
_STRETCHED = 1.5  # times the usual width, beyond which evenly spread anchors are too sparse
_RANK_ERRORS = np.arange(-3, 4)  # the places of the further anchors


@dataclass(frozen=True)
class AnchoredGrid(Grid):
    """It also keeps variances at `places`: across a gap, those at even steps say nothing."""

    places: tuple[float, ...]

    @functools.cached_property
    def anchors(self) -> np.ndarray:
        return np.r_[Grid(self.low, self.high, self.focus).anchors, self.places]


def window(
    pilot: Pilot, centre: float, scale: float, plausible: tuple[float, float], rough: bool
) -> Grid:
    """Around the centre, and over the whole range in which the quantile may lie."""
    usual = Grid.around(centre, _HALF_WIDTH * scale)
    low = min(usual.low, plausible[0] - _MARGIN * scale)
    high = max(usual.high, plausible[1] + _MARGIN * scale)
    if not rough and high - low < _STRETCHED * (usual.high - usual.low):
        return Grid(low, high, centre)
    root = math.sqrt(pilot.side * pilot.sample.size)
    places = pilot.sample.ranked(list((root + _RANK_ERRORS / 2).clip(1) ** 2))
    return AnchoredGrid(low, high, centre, tuple(x for x in places if low < x < high))
