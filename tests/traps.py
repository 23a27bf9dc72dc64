"""Losses made to defeat a regression, with known answers. No state gives any of them away."""

import numpy as np
from awkward import plain, rising
from scipy import integrate, optimize, stats
from scipy.special import ndtr

from mlsa import Model

normal = stats.norm


def from_survival(survival, low=-50.0, high=200.0):
    def truth(alpha):
        var = optimize.brentq(lambda x: survival(x) - (1 - alpha), low, high, xtol=1e-12)
        return var, var + integrate.quad(survival, var, high, limit=200)[0] / (1 - alpha)

    return truth


def over_a_normal(survival):
    """The survival function, from that given a second normal."""
    v = np.linspace(-8, 8, 8001)
    weights = normal.pdf(v) / normal.pdf(v).sum()
    return lambda x: weights @ survival(x, v)


def pocket(y):
    return 5 * np.exp(-(((y - 0.7) / 0.008) ** 2))


def corner(y):
    return 4.0 * ((np.abs(y[1] + 0.5) < 0.12) & (np.abs(y[2] - 1) < 0.1))


CORNER = (ndtr(-0.38) - ndtr(-0.62)) * (ndtr(1.1) - ndtr(0.9))


TURN = np.linalg.qr(np.random.default_rng(0).standard_normal((5, 5)))[0]


def two_sides(u):
    return np.maximum(u, -1.6 * u - 2)


def diagonal(y):
    return y.sum(axis=0) / np.sqrt(len(y))


def sparse(y):
    return y[17] + 0.5 * y[90] * y[150]


def own_noise(y, z):
    return np.sin(3 * z[0]) * z[1] * z[2]


def with_noise(loss, outer_dim, deviation=2.0):
    """No control variate in z or z**2 removes any of this noise."""
    return Model(lambda y, z: loss(y) + deviation * z[0] * z[1], outer_dim, 2)


MODELS = {
    "pocket": (
        with_noise(lambda y: y[0] + pocket(y[1]), 2),
        0.99,
        from_survival(over_a_normal(lambda x, v: ndtr(pocket(v) - x))),
    ),
    "two sides": (
        with_noise(lambda y: two_sides(diagonal(y)), 6),
        0.99,
        from_survival(lambda x: ndtr(-x) + ndtr(-(x + 2) / 1.6), 0.0),
    ),
    "worst of 5": (
        with_noise(lambda y: np.tensordot(TURN, y, 1).max(axis=0), 5),
        0.99,
        from_survival(lambda x: 1 - ndtr(x) ** 5),
    ),
    "random volatility": (
        with_noise(lambda y: np.exp(0.5 * y[0]) * diagonal(y[1:]), 10),
        0.99,
        from_survival(over_a_normal(lambda x, v: ndtr(-x * np.exp(-0.5 * v)))),
    ),
    "3 of 200": (
        with_noise(sparse, 200),
        0.99,
        from_survival(over_a_normal(lambda x, v: ndtr(-x / np.sqrt(1 + v * v / 4)))),
    ),
    "no control": (Model(lambda y, z: y[0] + 6 * own_noise(y, z), 1, 3), 0.99, plain),
    "straddle": (
        with_noise(lambda y: np.abs(diagonal(y)), 30, 1.5),
        0.975,
        from_survival(lambda x: 2 * ndtr(-x), 0.0),
    ),
    # The settings were chosen without looking at those below.
    "corner": (
        with_noise(lambda y: y[0] + corner(y), 3, 1.0),
        0.975,
        from_survival(lambda x: (1 - CORNER) * ndtr(-x) + CORNER * ndtr(4 - x)),
    ),
    "worst of 12, correlated": (
        with_noise(lambda y: 0.6 * y[0] + 0.8 * y[1:].max(axis=0), 13, 1.0),
        0.995,
        from_survival(over_a_normal(lambda x, v: 1 - ndtr((x - 0.6 * v) / 0.8) ** 12)),
    ),
    "volatility of a sum of squares": (
        with_noise(lambda y: y[0] * np.sqrt((y[1:] ** 2).mean(axis=0)), 5, 3.0),
        0.975,
        from_survival(
            lambda x: integrate.quad(
                lambda c: ndtr(-x / np.sqrt(c / 4)) * stats.chi2.pdf(c, 4), 0, 80
            )[0],
            0.0,
            30.0,
        ),
    ),
    "3 of 200, curved": (
        with_noise(lambda y: np.exp(0.5 * diagonal(y[[3, 77, 199]])), 200, 3.0),
        0.995,
        rising(lambda y: np.exp(0.5 * y)),
    ),
    "noise of its own sign": (
        Model(lambda y, z: y[0] + (1 + y[1] ** 2) * np.sign(z[0]) * z[1] ** 3 / 3, 2, 2),
        0.975,
        plain,
    ),
}
