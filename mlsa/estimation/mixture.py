"""A mixture of normals from which to draw scenarios, with their likelihood weights."""

import math
from dataclasses import dataclass

import numpy as np

from mlsa.sampling.jit import kernel
from mlsa.sampling.streams import Source
from mlsa.sampling.vecmath import to_normals

_WIDEST = 1.6  # so that a first look meets few scenarios beyond 6 deviations


@dataclass(frozen=True)
class Mixture:
    """Each part is normal, with its own mean and width along an axis, and one width across it.

    Part 0 is the plain standard normal, so no weight exceeds 1 / shares[0].
    """

    shares: np.ndarray
    axes: np.ndarray  # unit vectors, one row per part
    shifts: np.ndarray
    along: np.ndarray
    across: np.ndarray

    @classmethod
    def plain(cls, axis: np.ndarray) -> "Mixture":
        return cls(np.ones(1), axis[None].copy(), np.zeros(1), np.ones(1), np.ones(1))

    def draw(self, count: int, strata: int, source: Source) -> np.ndarray:
        """Outer normals, of shape (dim, count), in independent sets of `strata` scenarios.

        One uniform picks both the part and the position along its axis, and a set has one in each
        of `strata` equal slices. Every set turns its slices by a random amount, so that the
        variance does not depend on where in a slice the threshold falls.
        """
        dim = self.axes.shape[1]
        u = source.uniforms(count)
        if strata > 1:
            u = (u.reshape(-1, strata) + np.arange(strata)) / strata
            u = (u + source.uniforms(count // strata)[:, None]).ravel()
            u -= u >= 1
        edges = np.r_[0, self.shares.cumsum()]
        parts = np.searchsorted(edges[1:-1], u)
        position = ((u - edges[parts]) / self.shares[parts]).clip(2.0**-54, 1 - 2.0**-53)
        to_normals(position)
        y = source.normals(dim, count) if dim > 1 else np.zeros((1, count))
        position = self.shifts[parts] + self.along[parts] * position
        _place(y, parts, position, self.axes, self.across)
        return y

    def locate(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each scenario: its weight, its likeliest shifted part, and its place on that axis."""
        places, square = _project(np.ascontiguousarray(y), self.axes)
        shift, along, across = self.shifts[:, None], self.along[:, None], self.across[:, None]
        offset = np.log(self.shares / self.along) - (len(y) - 1) * np.log(self.across)
        logs = (square - ((places - shift) / along) ** 2 - (square - places**2) / across**2) / 2
        logs += offset[:, None]
        weights = 1 / np.exp(np.minimum(logs, 600)).sum(axis=0)
        if len(logs) <= 2:
            return weights, np.full(weights.size, len(logs) - 1), places[-1]
        parts = 1 + logs[1:].argmax(axis=0)
        return weights, parts, places[parts, np.arange(parts.size)]


def widened(dim: int) -> Mixture:
    """Half plain and half wider, by less in more dimensions so that the weights stay even."""
    widths = np.array([1, math.sqrt(1 + (_WIDEST**2 - 1) / math.sqrt(dim))])
    return Mixture(np.full(2, 0.5), np.eye(1, dim).repeat(2, 0), np.zeros(2), widths, widths)


def defensive(mixture: Mixture, share: float) -> Mixture:
    """With this `share` from `widened`, for any part of the tail that its other parts miss."""
    broad, shifted = widened(mixture.axes.shape[1]), mixture.shares[1:]
    if not shifted.size:
        return broad
    shares = np.r_[share * broad.shares, (1 - share) * shifted / shifted.sum()]
    names = ("axes", "shifts", "along", "across")
    return Mixture(shares, *(np.r_[getattr(broad, x), getattr(mixture, x)[1:]] for x in names))


@kernel
def _place(
    y: np.ndarray, parts: np.ndarray, position: np.ndarray, axes: np.ndarray, across: np.ndarray
) -> None:
    """Scale each column of normals, and replace its coordinate along its part's axis."""
    move = position.copy()
    for d in range(len(y)):
        for i in range(move.size):
            y[d, i] *= across[parts[i]]
            move[i] -= axes[parts[i], d] * y[d, i]
    for d in range(len(y)):
        for i in range(move.size):
            y[d, i] += axes[parts[i], d] * move[i]


@kernel
def _project(y: np.ndarray, axes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    places, square = np.zeros((len(axes), y.shape[1])), np.zeros(y.shape[1])
    for d in range(len(y)):
        for i in range(square.size):
            square[i] += y[d, i] ** 2
        for part in range(len(axes)):
            for i in range(square.size):
                places[part, i] += axes[part, d] * y[d, i]
    return places, square
