"""Losses made to defeat a regression. No state gives any of them away."""

import numpy as np
from scipy.special import ndtr

from mlsa.sampling.model import Model
from mlsa.studies.stress.problem import (
    NORMAL,
    Array,
    Curve,
    Problem,
    diagonal,
    from_survival,
    over_a_normal,
    rising,
)

_TURN = np.linalg.qr(np.random.default_rng(0).standard_normal((5, 5)))[0]
_CORNER = (ndtr(-0.38) - ndtr(-0.62)) * (ndtr(1.1) - ndtr(0.9))  # its probability


def _pocket(y: Array) -> Array:
    return 5 * np.exp(-(((y - 0.7) / 0.008) ** 2))


def _corner(y: Array) -> Array:
    return 4.0 * ((np.abs(y[1] + 0.5) < 0.12) & (np.abs(y[2] - 1) < 0.1))


def _two_sides(u: Array) -> Array:
    return np.maximum(u, -1.6 * u - 2)


def _scaled_by_chi(x: float) -> float:
    """The survival function of a normal times the root mean square of four others."""
    return (1 + x) * np.exp(-2 * x) / 2


def _with_noise(loss: Curve, outer_dim: int, deviation: float = 2.0) -> Model:
    """No control variate in z or z**2 removes any of this noise."""
    return Model(lambda y, z: loss(y) + deviation * z[0] * z[1], outer_dim, 2)


TRAPS = {
    "pocket": Problem(
        _with_noise(lambda y: y[0] + _pocket(y[1]), 2),
        0.99,
        from_survival(over_a_normal(lambda x, v: ndtr(_pocket(v) - x))),
    ),
    "two sides": Problem(
        _with_noise(lambda y: _two_sides(diagonal(y)), 6),
        0.99,
        from_survival(lambda x: ndtr(-x) + ndtr(-(x + 2) / 1.6), 0.0),
    ),
    "worst of 5": Problem(
        _with_noise(lambda y: np.tensordot(_TURN, y, 1).max(axis=0), 5),
        0.99,
        from_survival(lambda x: 1 - ndtr(x) ** 5),
    ),
    "random volatility": Problem(
        _with_noise(lambda y: np.exp(0.5 * y[0]) * diagonal(y[1:]), 10),
        0.99,
        from_survival(over_a_normal(lambda x, v: ndtr(-x * np.exp(-0.5 * v)))),
    ),
    "3 of 200": Problem(
        _with_noise(lambda y: y[17] + 0.5 * y[90] * y[150], 200),
        0.99,
        from_survival(over_a_normal(lambda x, v: ndtr(-x / np.sqrt(1 + v * v / 4)))),
    ),
    "no control": Problem(
        Model(lambda y, z: y[0] + 6 * np.sin(3 * z[0]) * z[1] * z[2], 1, 3), 0.99, NORMAL
    ),
    "straddle": Problem(
        _with_noise(lambda y: np.abs(diagonal(y)), 30, 1.5),
        0.975,
        from_survival(lambda x: 2 * ndtr(-x), 0.0),
    ),
}

# No setting of the proxy was tuned on these, though a test holds it to them.
HELD_OUT = {
    "corner": Problem(
        _with_noise(lambda y: y[0] + _corner(y), 3, 1.0),
        0.975,
        from_survival(lambda x: (1 - _CORNER) * ndtr(-x) + _CORNER * ndtr(4 - x)),
    ),
    "worst of 12, correlated": Problem(
        _with_noise(lambda y: 0.6 * y[0] + 0.8 * y[1:].max(axis=0), 13, 1.0),
        0.995,
        from_survival(over_a_normal(lambda x, v: 1 - ndtr((x - 0.6 * v) / 0.8) ** 12)),
    ),
    "volatility of a sum of squares": Problem(
        _with_noise(lambda y: y[0] * np.sqrt((y[1:] ** 2).mean(axis=0)), 5, 3.0),
        0.975,
        from_survival(_scaled_by_chi, 0.0, 30.0),
    ),
    "3 of 200, curved": Problem(
        _with_noise(lambda y: np.exp(0.5 * diagonal(y[[3, 77, 199]])), 200, 3.0),
        0.995,
        rising(lambda y: np.exp(0.5 * y)),
    ),
    "noise of its own sign": Problem(
        Model(lambda y, z: y[0] + (1 + y[1] ** 2) * np.sign(z[0]) * z[1] ** 3 / 3, 2, 2),
        0.975,
        NORMAL,
    ),
}
