"""The law of a fitted function, from many weighted scenarios and no inner samples."""

import bisect
import functools
import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

# A normal law on evenly spaced nodes, which suit an integrand with steps better than Gauss's do.
NODES = np.linspace(-5, 5, 61)
NODE_WEIGHTS = np.exp(-(NODES**2) / 2) / np.exp(-(NODES**2) / 2).sum()
_NEIGHBOURS = 64  # on each side, for a local mean
_ROOT_PRECISION = 1e-5  # of the blur
_SECANT_LEVELS = np.exp(np.linspace(-0.5, 0.5, 6))  # times the rare side's probability

PoolSet = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Pool:
    """Independent `sets` of values with their likelihood weights.

    Probabilities are summed from the rare end, which is the `lower` one or the upper. Each reading
    may be `blur`red by a normal noise of that deviation.
    """

    sets: Sequence[PoolSet]
    lower: bool = False

    @functools.cached_property
    def size(self) -> int:
        return sum(values.size for values, _ in self.sets)

    @functools.cached_property
    def _sorted(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rising values, their masses, and the survival function at each."""
        values, weights = (np.concatenate(column) for column in zip(*self.sets, strict=True))
        order = np.argsort(values, kind="stable")
        masses = weights[order] / self.size
        above = 1 - masses.cumsum() if self.lower else masses[::-1].cumsum()[::-1] - masses
        return values[order], masses, above + masses / 2

    @functools.cached_property
    def _depths(self) -> tuple[np.ndarray, np.ndarray]:
        """The mass from each value upward, and the mean excess over that value."""
        values, masses, _ = self._sorted
        mass = masses[::-1].cumsum()[::-1]
        return mass, np.append((np.diff(values) * mass[1:])[::-1].cumsum()[::-1], 0)

    def survival(self, x: float, blur: float = 0.0) -> float:
        values, _, above = self._sorted
        places, weights = _blurred(x, blur)
        return float(weights @ np.interp(places, values, above, max(above[0], 1), 0))

    def rarity(self, x: np.ndarray) -> np.ndarray:
        """The mass from the value next below each x upward. It is never 0."""
        return self._depths[0][(np.searchsorted(self._sorted[0], x) - 1).clip(0)]

    def excess(self, x: float, blur: float = 0.0) -> float:
        """The mean of the part of a value that lies above x."""
        values, (mass, excess), (places, weights) = (
            self._sorted[0],
            self._depths,
            _blurred(x, blur),
        )
        nearest = np.searchsorted(values, places).clip(max=values.size - 1)
        return float(
            weights @ (excess[nearest] + (values[nearest] - places).clip(0) * mass[nearest])
        )

    def quantile(self, tail: float, blur: float = 0.0) -> float:
        """The value with the probability `tail` above it."""
        values, _, above = self._sorted
        if not blur:
            last = bisect.bisect(above, -tail, 1, values.size - 1, key=operator.neg)
            return float(np.interp(tail, above[[last, last - 1]], values[[last, last - 1]]))
        centre = self.quantile(tail)

        def surplus(blurs: float) -> float:
            return self.survival(centre + blurs * blur, blur) - tail

        if not surplus(NODES[0]) > 0 > surplus(NODES[-1]):
            return centre
        return centre + blur * brentq(surplus, NODES[0], NODES[-1], xtol=_ROOT_PRECISION)

    def shortfall(self, tail: float, blur: float = 0.0) -> float:
        quantile = self.quantile(tail, blur)
        return quantile + self.excess(quantile, blur) / tail

    def side(self, tail: float) -> float:
        return 1 - tail if self.lower else tail

    def beside(self, tail: float, factor: float) -> float:
        """The quantile at which the rare side has `factor` times the probability."""
        return self.quantile(self.side(min(self.side(tail) * factor, 1)))

    def scale(self, tail: float) -> float:
        """Over which the rare side thins by a factor e. One gap cannot move a median of secants."""
        widths = np.abs(np.diff([self.beside(tail, factor) for factor in _SECANT_LEVELS]))
        return float(np.median(widths / np.diff(np.log(_SECANT_LEVELS))))

    def probability_error(self, x: float) -> float:
        """Of `survival`. Sets that agree by chance are still unsure of one scenario each."""
        sums = [w[values < x if self.lower else values > x].sum() for values, w in self.sets]
        values, masses, _ = self._sorted
        place = int(np.searchsorted(values, x))
        return math.hypot(self._error(sums), masses[max(place - 2, 0) : place + 2].min())

    def weight_near(self, x: float) -> float:
        """The mean likelihood weight of the scenarios whose value is close to x."""
        values, masses, _ = self._sorted
        place = int(np.searchsorted(values, x))
        return float(masses[max(place - _NEIGHBOURS, 0) : place + _NEIGHBOURS].mean()) * self.size

    def excess_error(self, x: float) -> float:
        """Of `excess`. A far tail is drawn so seldom that its largest term is unsure in full."""
        terms = [weights * (values - x).clip(0) for values, weights in self.sets]
        largest = max(one.max() for one in terms) / self.size
        return math.hypot(self._error([one.sum() for one in terms]), largest)

    def _error(self, sums: Sequence[float]) -> float:
        """From the spread between the sets, taken one standard error high."""
        sizes, count = np.array([values.size for values, _ in self.sets]), len(self.sets)
        squares = (np.array(sums) - sizes * sum(sums) / self.size) ** 2
        high = squares.sum() + squares.std() * math.sqrt(count)
        return math.sqrt(high * count / max(count - 1, 1)) / self.size

    def cells(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """A value and a mass for each of `count` runs of equally many scenarios."""
        values, masses, _ = self._sorted
        edges = np.unique(np.linspace(0, values.size, count + 1).astype(int))
        return values[(edges[1:] + edges[:-1]) // 2], np.add.reduceat(masses, edges[:-1])


def _blurred(x: float, blur: float) -> tuple[np.ndarray, np.ndarray]:
    return (x + blur * NODES, NODE_WEIGHTS) if blur else (np.array([x]), np.ones(1))
