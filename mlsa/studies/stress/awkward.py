"""Smooth losses with awkward noise, levels or sizes."""

import numpy as np
from scipy.special import chdtrc, chdtri, ndtr, ndtri

from mlsa.sampling.model import Model
from mlsa.studies.stress.problem import NORMAL, Array, Problem, diagonal, from_survival, rising

# Two parts in different directions: 0.4% of scenarios pass the near edge, and 0.1% the far one.
_NEAR, _FAR = -ndtri(0.004), ndtri(0.995 / 0.996)


def _two_parts(y: Array) -> Array:
    first, second = map(diagonal, np.split(y, 2))
    return np.maximum(first, _NEAR - 2 * (second + _FAR))[None]


def _chi_square(alpha: float) -> tuple[float, float]:
    var = chdtri(20, 1 - alpha)
    return var, 20 * chdtrc(22, var) / (1 - alpha)


def _noisy(y: Array, z: Array) -> Array:
    return y[0] + z[0] * z[1]  # no control variate in z or z**2 can remove this noise


AWKWARD = {
    "no noise": Problem(Model(lambda y, z: y[0] + 0 * z[0], 1, 1), 0.99, NORMAL),
    "no inner normals": Problem(Model(lambda y, z: y[0], 1, 0), 0.99, NORMAL),
    "noise 30 times the spread": Problem(Model(lambda y, z: y[0] + 30 * z[0], 1, 1), 0.9, NORMAL),
    "noise high in the tail": Problem(
        Model(lambda y, z: y[0] + np.exp(y[0] / 2) * z[0], 1, 1), 0.99, NORMAL
    ),
    "noise high far from the tail": Problem(
        Model(lambda y, z: y[0] + np.exp(-y[0] / 2) * z[0], 1, 1), 0.99, NORMAL
    ),
    "skewed": Problem(
        Model(lambda y, z: y[0] + np.exp(z[0]), 1, 1), 0.975, rising(lambda y: y + np.exp(0.5))
    ),
    "defaults": Problem(
        Model(lambda y, z: 0.6 * y[0] + 0.8 * z[0] > 2.3, 1, 1),
        0.99,
        rising(lambda y: ndtr((0.6 * y - 2.3) / 0.8)),
    ),
    "digital": Problem(
        Model(lambda y, z: 0.5 * y[0] + z[0] > 0, 1, 1), 0.95, rising(lambda y: ndtr(y / 2))
    ),
    "rare jumps": Problem(
        Model(lambda y, z: y[0] + 200 * (z[0] > 3.0902323), 1, 1), 0.95, rising(lambda y: y + 0.2)
    ),
    "heavy tail": Problem(
        Model(lambda y, z: ndtr(-y[0]) ** (-1 / 3) + z[0], 1, 1),
        0.99,
        rising(lambda y: ndtr(-y) ** (-1 / 3)),
    ),
    "200 outer": Problem(
        Model(_noisy, 200, 2, scenario=lambda y: diagonal(y)[None]), 0.975, NORMAL
    ),
    "200 inner": Problem(Model(lambda y, z: y[0] + z.sum(axis=0) / 10, 1, 200), 0.975, NORMAL),
    "no direction": Problem(
        Model(_noisy, 20, 2, scenario=lambda y: (y**2).sum(axis=0)[None]), 0.99, _chi_square
    ),
    "median": Problem(Model(_noisy, 1, 2), 0.5, NORMAL),
    "99.99%": Problem(Model(_noisy, 1, 2), 0.9999, NORMAL),
    "distant second part": Problem(
        Model(_noisy, 20, 2, scenario=_two_parts),
        0.995,
        from_survival(lambda x: 1 - ndtr(x) * ndtr(_FAR + (x - _NEAR) / 2), high=30.0),
    ),
}
