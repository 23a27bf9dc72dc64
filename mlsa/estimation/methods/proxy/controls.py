"""Control variates in each inner normal z and in z**2 - 1, with slopes that follow the scenario."""

from dataclasses import dataclass, replace

import numpy as np

from mlsa.estimation.methods.proxy.frame import Frame
from mlsa.estimation.methods.proxy.ridge import fit_ridge
from mlsa.estimation.methods.proxy.terms import Curve
from mlsa.estimation.mixture_fit import denoised
from mlsa.estimation.regression.moments import Moments

_SPLINES = (0.5, 20)  # their step and most cells on the first axis: a barrier's delta bends so fast
_FARTHEST = 4.5  # deviations along an axis, beyond which the slopes stay as they are
_MOST_SOLVED = 160  # slopes in one regression; with more, each is a plain covariance
_SITES_PER_SLOPE = 6  # at least, or the slopes are constant
# The normals are orthogonal only in the limit. Each pass mends most of what the last one left.
_PASSES, _SETTLED = 6, 0.9
_LEAST_GAIN = 0.05  # of the variance, to be worth the time


@dataclass(frozen=True)
class Controls:
    """`table` has a row for each z and then each z**2 - 1, and a column for each shape.

    The shapes are powers of the frame's axes below `degrees`, and the splines of a `curve`.
    """

    frame: Frame
    degrees: int
    curve: Curve | None = None
    table: np.ndarray | None = None

    def shapes(self, x: np.ndarray) -> list[np.ndarray]:
        axes = self.frame.along_axes(x).clip(-_FARTHEST, _FARTHEST)
        powers = [np.ones((1, x.shape[1])), axes, axes * axes - 1][: self.degrees]
        return [*powers, self.curve.table(axes)] if self.curve else powers

    def slopes(self, x: np.ndarray) -> np.ndarray:
        assert self.table is not None
        return np.einsum("cs,sn->cn", self.table, np.vstack(self.shapes(x)))


def fit_controls(
    frame: Frame, x: np.ndarray, normals: np.ndarray, residuals: np.ndarray, weights: np.ndarray
) -> Controls | None:
    """`normals` holds each site's means of the controls. None, if they would remove too little."""
    affordable = residuals.size / _SITES_PER_SLOPE / len(normals)
    solvable, axes = min(affordable, _MOST_SOLVED / len(normals)), len(frame.axes)
    curve = Curve.over(frame.along_axes(x).clip(-_FARTHEST, _FARTHEST), 0, *_SPLINES)
    if solvable >= 1 + 2 * axes:
        controls = Controls(frame, 3, curve if solvable >= 1 + 2 * axes + curve.size else None)
        table, freedom = _solved(controls.shapes(x), normals, residuals, weights)
    else:
        controls = Controls(frame, 2 if affordable >= 1 + axes else 1)
        table, freedom = _by_passes(np.vstack(controls.shapes(x)), normals, residuals, weights)
    controls = replace(controls, table=table)
    left = residuals - np.einsum("cn,cn->n", controls.slopes(x), normals)
    on_new_sites = (weights @ left**2) * (1 + 2 * freedom / max(left.size - freedom, 1))
    return controls if on_new_sites < (1 - _LEAST_GAIN) * (weights @ residuals**2) else None


def _solved(
    kinds: list[np.ndarray], normals: np.ndarray, residuals: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, float]:
    """The table and its degrees of freedom. A penalty serves one kind of shape, on z or on z**2."""
    shapes, count = np.vstack(kinds), len(normals)
    kind = np.repeat(np.arange(len(kinds)), [len(one) for one in kinds])
    groups = (2 * kind + (np.arange(count) >= count // 2)[:, None]).ravel()

    def fill(sites: slice, out: np.ndarray) -> None:
        np.multiply(normals[:, None, sites], shapes[:, sites], out.reshape(count, len(shapes), -1))

    moments = Moments.of(fill, groups.size, residuals, weights / weights.mean())
    ridge = fit_ridge(moments, groups, groups == 0)
    return ridge.coefficients.reshape(count, -1), ridge.freedom


def _by_passes(
    shapes: np.ndarray, normals: np.ndarray, residuals: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, float]:
    """The same for many normals, on shapes that are first made orthogonal."""
    roots = np.sqrt(weights)
    basis, triangle = np.linalg.qr((shapes * roots).T)
    size = float(np.abs(residuals * roots).max()) or 1.0  # so that single precision holds any unit
    basis, target = basis.T.astype(np.float32), (residuals * roots / size).astype(np.float32)
    squares = normals * normals
    norms = squares @ (basis * basis).T
    slopes, left = np.zeros(norms.shape, np.float32), target
    for _ in range(_PASSES):
        weighted = basis * left
        errors = (np.sqrt(squares @ (weighted * weighted).T) / norms).clip(1e-15)
        found = slopes + normals @ weighted.T / norms
        slopes = errors * _shrunk(found / errors)
        earlier, left = left, target - np.einsum("sn,sn->n", slopes.T @ normals, basis)
        if left @ left > _SETTLED * (earlier @ earlier):
            break
    freedom = float((slopes / np.where(found, found, 1)).sum())
    return size * slopes.astype(float) @ np.linalg.pinv(triangle).T, freedom


def _shrunk(scores: np.ndarray) -> np.ndarray:
    """One shape's slopes on all the z are a family, and those on all the z**2 - 1 another."""
    for family in np.split(scores, 2):
        for column in family.T:
            column[:] = denoised(column, 1.0)
    return scores
