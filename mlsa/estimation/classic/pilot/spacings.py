"""Whether sorted losses are spaced as those from a smooth density would be.

Under a smooth density, neighbouring spacings are independent and exponential, with a mean that
changes slowly. Atoms show as too many tiny spacings, and a gap or a peak as a run of spacings that
is much wider or narrower than those on its two sides.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

_FALSE_ALARMS = 0.004  # for each of the two tests: an alarm costs time, and never accuracy
_TINY = (1e-6, 1e-3, 3e-2)  # shares of the usual spacing: ties, and clusters of two widths
_FLANK = 16  # spacings on each side, at least, that say what is usual
_FEWEST_IN_FLANK = 4
_SHORTEST_PEAK = 4  # spacings; fewer are left to the count of tiny ones
_CONTRAST = 1.6  # a smooth tail's own curvature stays below this ratio


@dataclass(frozen=True)
class Stretch:
    """The values from index `first` to `last` span `width`, where `expected` is usual."""

    first: int
    last: int
    width: float
    expected: float

    def persists(self, width: float) -> bool:
        """Whether a new measurement is nearer, as a ratio, to this width than to the usual one."""
        middle = math.sqrt(self.width * self.expected)
        return width > middle if self.width > self.expected else abs(width) <= middle


def tiny_spacings(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The spacings of falling `values` that are too small for chance, if any, and their bounds."""
    spacings, index = -np.diff(values), np.arange(values.size - 1)
    before, after = (index - _FLANK).clip(0), (index + _FLANK).clip(max=values.size - 1)
    usual = (values[before] - values[after]) / (after - before)
    for share in _TINY:
        tiny = np.flatnonzero(spacings <= share * usual)
        # One gap inflates what is usual nearby, so a loose bound must also hold against the median.
        tiny = tiny[spacings[tiny] <= max(2 * share * np.median(spacings), _TINY[0] * usual.max())]
        chance = special.pdtrc(tiny.size - 1, share * spacings.size) if tiny.size else 1
        if chance < _FALSE_ALARMS / len(_TINY):
            return tiny, share * usual[tiny]
    return index[:0], usual[:0]


def odd_stretch(values: np.ndarray, ranks: np.ndarray, size: int) -> Stretch | None:
    """The least likely gap or peak in falling `values`, which have these `ranks` among `size`."""
    # Against the spacings of normal scores, those of any usual law change only slowly.
    steps = np.diff(special.ndtri(ranks / (size + 1)))
    sums = np.r_[0, np.cumsum(-np.diff(values) / steps)]
    count, best = steps.size, None
    lengths = [1 << power for power in range((count // 4).bit_length())]
    least = _FALSE_ALARMS / max(len(lengths), 1)
    for length in lengths:
        first = np.arange(_FEWEST_IN_FLANK, count - length - _FEWEST_IN_FLANK + 1, -(-length // 4))
        last, flank = first + length, max(length, _FLANK)
        left, right = np.minimum(first, flank), np.minimum(count - last, flank)
        usual = np.sqrt(
            (sums[first] - sums[first - left]) / left * (sums[last + right] - sums[last]) / right
        )
        ratio = (sums[last] - sums[first]) / length / np.where(usual > 0, usual, np.inf)
        wide, narrow = ratio > _CONTRAST, (ratio > 0) & (ratio < 1 / _CONTRAST)
        odd = np.flatnonzero(wide | (narrow & (length >= _SHORTEST_PEAK)))
        if not odd.size:
            continue
        freedom = 2 * length, 8 / (1 / left[odd] + 1 / right[odd])
        tails = special.fdtr(*freedom, ratio[odd]), special.fdtrc(*freedom, ratio[odd])
        chances = np.minimum(*tails) * first.size
        if chances.min() < least:
            i, least = odd[chances.argmin()], chances.min()
            width = float(values[first[i]] - values[last[i]])
            best = Stretch(int(first[i]), int(last[i]), width, width / float(ratio[i]))
    return best
