"""The directions in the inputs along which a proxy may bend freely."""

from dataclasses import dataclass

import numpy as np

from mlsa.estimation.learners.structure import STANDS_OUT, binned_structure
from mlsa.sampling.jit import kernel

_MOST_AXES, _TRIED_AXES = 3, 12  # each costs some 30 terms
_SAME_AXIS = 0.97  # a correlation above which two count as one
_NULL_DIRECTION = 1e-3  # of the mean variance: such a mix of inputs is a near-copy of others


@dataclass(frozen=True)
class Frame:
    """The inputs and, after them, sums along `directions`. `axes` are the rows that matter most.

    Terms that bend see each row only within the range of the sites, and are flat beyond it.
    """

    directions: np.ndarray
    axes: tuple[int, ...]
    lows: np.ndarray
    highs: np.ndarray

    def bounded(self, x: np.ndarray) -> np.ndarray:
        return _bounded(x, self.directions, self.lows, self.highs)


@kernel
def _bounded(
    x: np.ndarray, directions: np.ndarray, lows: np.ndarray, highs: np.ndarray
) -> np.ndarray:
    count, size = x.shape
    out = np.empty((count + len(directions), size))
    out[count:] = 0
    for row in range(len(out)):
        low, high, values, target = (
            lows[row],
            highs[row],
            x[row] if row < count else out[row],
            out[row],
        )
        for index in range(len(directions) if row < count else 0):
            factor, total = directions[index, row], out[count + index]
            for i in range(size):
                total[i] += factor * values[i]
        for i in range(size):
            target[i] = min(max(values[i], low), high)
    return out


def curved_direction(x: np.ndarray, rows: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """Along which the residuals bend most: the principal Hessian direction of Li (1992)."""
    centred = x[rows] - x[rows].mean(axis=1, keepdims=True)
    variances, vectors = np.linalg.eigh(centred @ centred.T)
    real = variances > _NULL_DIRECTION * variances.mean()
    whitening = vectors[:, real] / np.sqrt(variances[real])
    hessian = whitening.T @ ((centred * residuals) @ centred.T) @ whitening
    curvatures, axes = np.linalg.eigh(hessian)
    direction = np.zeros(len(x))
    direction[rows] = whitening @ axes[:, np.abs(curvatures).argmax()]
    return direction


def choose_frame(x: np.ndarray, directions: list[np.ndarray], residuals: np.ndarray) -> Frame:
    """The axes are the linear index, and then the rows along which most structure is left."""
    scaled = np.array([one / ((one @ x).std() or 1) for one in directions])
    rows = np.vstack([x, scaled @ x])
    structure = np.array([binned_structure(residuals, row) for row in rows])
    structure[len(x)] = np.inf
    axes: list[int] = []
    for row in np.argsort(-structure, kind="stable")[:_TRIED_AXES]:
        if len(axes) == _MOST_AXES or (axes and structure[row] < STANDS_OUT):
            break
        if np.ptp(rows[row]) and all(
            abs(np.corrcoef(rows[row], rows[axis])[0, 1]) < _SAME_AXIS for axis in axes
        ):
            axes.append(int(row))
    return Frame(scaled, tuple(axes) or (0,), rows.min(axis=1), rows.max(axis=1))
