"""The law of a mean of k inner samples near a threshold, on nodes of the outer factor.

Each node looks at the side of the threshold on which its loss does not lie. Whatever a mean does
there is its whole error, so small biases are computed directly and not as differences.
"""

import copy
import math
from typing import Any

import numpy as np
from scipy import optimize, stats

from mlsa.studies.quadrature.gauss import gauss_rule
from mlsa.studies.quadrature.inner_laws import LawOf, Resolution

_SPAN, _PANEL = 6.5, 0.5  # of the outer factor: 1e-10 of it lies further out
_PERIOD = 48  # deviations of a mean, beyond which a Fourier series repeats its law
_FURTHEST = 20  # deviations from the threshold, beyond which no mean crosses it
_DEPTH, _DEPTH_POINTS = 12, 40  # a Gauss rule over the deviations beyond the threshold


def outer_nodes(roots: list[float], narrowest: float, points: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights for a standard normal, on panels that halve toward each of the `roots`."""
    widths = _PANEL * 0.5 ** np.arange(max(math.ceil(math.log2(_PANEL / narrowest)), 0) + 1)
    near = np.add.outer(roots, np.r_[-widths, 0, widths]).ravel()
    edges = np.unique(np.r_[np.arange(-_SPAN, _SPAN + _PANEL / 2, _PANEL), near])
    y, weights = gauss_rule(edges, points)
    return y, weights * stats.norm.pdf(y)


def _crossings(case: Any, threshold: float) -> list[float]:
    def gap(y: Any) -> Any:
        return case.exact_loss(np.array([y])) - threshold

    y = np.linspace(-_SPAN, _SPAN, 261)
    changes = np.flatnonzero(np.diff(gap(y) > 0))
    return [optimize.brentq(lambda x: float(gap(x)), y[i], y[i + 1], xtol=1e-14) for i in changes]


class InnerMeans:
    """For means of up to `most` samples.

    `gap` is each node's loss less the threshold, and `sign` is 1 where its far side is the upper
    one. The *overshoot* of a mean is how far it lies on that side, in its own deviations.
    """

    def __init__(
        self, case: Any, law_of: LawOf, threshold: float, most: float, resolution: Resolution
    ) -> None:
        roots = _crossings(case, threshold)
        y, self.weights = outer_nodes(roots, most**-0.5, resolution.points)
        self.resolution, self._law = resolution, law_of(case, y, resolution)
        self.deviation, self._loss = self._law.deviation, case.exact_loss(y[None])
        self._t = (np.arange(resolution.frequencies) + 0.5) * 2 * math.pi / _PERIOD
        self._place(threshold)

    def _place(self, threshold: float) -> None:
        self.threshold, self.gap = threshold, self._loss - threshold
        self.sign = np.where(self.gap > 0, -1.0, 1.0)
        self._transforms: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def at(self, threshold: float) -> "InnerMeans":
        """On the same nodes, which serve for a threshold within the noise of the first."""
        moved = copy.copy(self)
        moved._place(threshold)
        return moved

    def distance(self, k: int) -> np.ndarray:
        return np.abs(self.gap) * math.sqrt(k) / self.deviation

    def _series(self, k: int, factors: np.ndarray, depths: Any) -> tuple[np.ndarray, np.ndarray]:
        """The nodes within reach, and their Fourier sums with these factors, by depth."""
        if k not in self._transforms:
            distance = self.distance(k)
            rows = np.flatnonzero(distance < _FURTHEST)
            log_cf = k * self._law.log_cf(rows, self._t / math.sqrt(k))
            phase = self.sign[rows, None] * log_cf.imag - np.outer(distance[rows], self._t)
            self._transforms[k] = rows, np.exp(log_cf.real + 1j * phase)
        rows, transform = self._transforms[k]
        return rows, transform @ (factors[:, None] * np.exp(-1j * np.outer(self._t, depths)))

    def _spread(self, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
        every = np.zeros((self.gap.size, values.shape[1]))
        every[rows] = values
        return every

    def survival(self, k: int, depths: Any = 0.0) -> np.ndarray:
        """P(overshoot > depth), by node and depth (Gil-Pelaez)."""
        rows, sums = self._series(k, 2 / (_PERIOD * self._t), depths)
        return self._spread(rows, 0.5 + sums.imag)

    def density(self, k: int, depths: Any = 0.0) -> np.ndarray:
        rows, sums = self._series(k, np.full(self._t.size, 2 / _PERIOD), depths)
        return self._spread(rows, sums.real)

    def excess(self, k: int, depths: Any = 0.0) -> np.ndarray:
        """E(overshoot - depth)+, from the Fourier series of a triangular wave."""
        rows, sums = self._series(k, 2 / (_PERIOD * self._t**2), depths)
        mean = -np.add.outer(self.distance(k)[rows], np.atleast_1d(depths))
        return self._spread(rows, _PERIOD / 4 - sums.real + mean / 2)

    def beyond(self, k: int) -> tuple[np.ndarray, np.ndarray]:
        """Overshoots above 0, and the probability of each by node: a rule for any integral."""
        depths, weights = gauss_rule(np.array([0, _DEPTH]), _DEPTH_POINTS)
        return depths, self.density(k, depths) * weights
