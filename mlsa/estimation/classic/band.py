"""Which values a run's samples rule out, read from a band around its c.d.f. and with no density.

An error bar from the density at the estimate is blind to a gap a few standard errors away. The
true quantile lies where the band holds the level, however far that is.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlsa.schemes.measures import Measure, Reading, crossing, read
from mlsa.schemes.tally import EXCESS, INDICATOR, Grid, Tally

ERRORS = 3  # a run looks at its band after every round, and the wrong side of a gap is far off
_BLURS = 2.5  # inner noise moves no part of a c.d.f. sideways by more than this
_COLLAPSED = 1 / 3  # of the variance at a threshold with the same probability
_LEAST_SPREAD = 0.1  # a threshold ten times rarer than the level says too little to scale up
_SLOPES, _SLOPE_ERRORS = 5, 8  # secants, over so many standard errors to each side
_SLOPE_REACHES = (0.05, 0.5)  # but within these shares of the tail


@dataclass(frozen=True)
class Band:
    """A run's tallies with their weights, and its survival function at the edges of their cells."""

    measure: Measure
    levels: tuple[tuple[float, Tally], ...]
    survival: np.ndarray

    @classmethod
    def of(cls, measure: Measure, tallies: Sequence[Tally], weights: Sequence[float]) -> "Band":
        levels = tuple(zip(weights, tallies, strict=True))
        return cls(measure, levels, np.dot(weights, [tally.curves()[0] for tally in tallies]))

    def tamed(self, plain: Sequence[Tally], blur: float) -> "Band":
        """Kept within reach of the survival function without extrapolation, the sum of `plain`.

        Beside a steep edge, extrapolation overshoots. In a gap that can carry the curve across the
        level, far from the quantile; the whole length of the dip would then count against it.
        """
        offsets, curve = self.grid.offsets, np.sum([tally.curves()[0] for tally in plain], axis=0)
        if self.measure.alpha >= 0.5:  # screening makes dips too, far from the rare side
            curve = np.maximum.accumulate(curve[::-1])[::-1]
        else:
            curve = np.minimum.accumulate(curve)
        least = np.interp(offsets + _BLURS * blur, offsets, curve, right=-np.inf)
        most = np.interp(offsets - _BLURS * blur, offsets, curve, left=np.inf)
        return replace(self, survival=np.minimum(np.maximum(self.survival, least), most))

    @property
    def grid(self) -> Grid:
        return self.levels[0][1].grid

    @functools.cached_property
    def quantile(self) -> float:
        return self._quantiles(np.zeros(1))[0]

    @functools.cached_property
    def noise(self) -> float:
        """The standard error of the c.d.f. at the quantile."""
        own = self._variance(self.quantile)
        # On a cap nothing lies beyond, and so nothing varies. Borrow from the likest threshold.
        anchors, alpha = self.grid.anchors, self.measure.alpha
        edges = np.searchsorted(self.grid.offsets, anchors - self.grid.low, "right")
        survival = self.survival[edges.clip(max=self.survival.size - 1)]
        spreads = (survival * (1 - survival)).clip(1e-300) / (alpha * (1 - alpha))
        likest = np.abs(np.log(spreads)).argmin()
        borrowed = self._variance(anchors[likest]) / max(spreads[likest], _LEAST_SPREAD)
        return math.sqrt(own if own > _COLLAPSED * borrowed else borrowed)

    def _variance(self, x: float) -> float:
        return sum(w * w * t.variance(INDICATOR, x) / t.units for w, t in self.levels)

    def quantile_range(self, probability: float) -> tuple[float, float]:
        """If the c.d.f. may be out by this much. The range ends where the window does."""
        ends = self._quantiles(np.array([1, -1]) * probability)
        return min(ends), max(ends)

    def shortfall_range(self, quantiles: tuple[float, float]) -> tuple[float, float]:
        """The ES is the least of x + E(L - x)+ / tail, which is convex in x.

        So it lies below the value at our quantile, and above the tangent there, whose slope is
        only as certain as the c.d.f.
        """
        (weights, tallies), tail = zip(*self.levels, strict=True), 1 - self.measure.alpha
        reading = read(replace(self.measure, kind="es"), tallies, weights, self.survival)
        x, value, reach = self.quantile, reading.value, ERRORS * reading.error
        descent = max(x - quantiles[0], quantiles[1] - x) * ERRORS * self.noise / tail
        return value - math.hypot(reach, descent), value + reach

    def typical_density(self) -> float:
        """The median of several secants near the quantile, which one gap cannot move."""
        side = min(self.measure.alpha, 1 - self.measure.alpha)
        reach = side * float(np.clip(_SLOPE_ERRORS * self.noise / side, *_SLOPE_REACHES))
        widths = np.abs(np.diff(self._quantiles(np.linspace(-reach, reach, _SLOPES + 1))))
        inside = widths[widths > 0]  # the others lie beyond the window
        return 2 * reach / _SLOPES / (float(np.median(inside)) if inside.size else self.grid.cell)

    def _quantiles(self, moves: np.ndarray) -> list[float]:
        """Moves of the level are taken on a log scale, on which a usual tail is straight."""
        tail = 1 - self.measure.alpha
        side, sign = min(tail, 1 - tail), 1 if tail <= 0.5 else -1
        levels = tail + sign * side * np.expm1(np.minimum(moves / side, -math.log(side)))
        return [self.grid.low + crossing(self.grid, self.survival, level) for level in levels]


def with_typical_density(reading: Reading, band: Band) -> Reading:
    """For a rough law. A secant across a gap would ask for samples that the band does not need."""
    density = band.typical_density()
    if reading.payoff == EXCESS:
        return replace(reading, density=density)
    return replace(reading, error=band.noise / density, scale=1 / density, density=density)
