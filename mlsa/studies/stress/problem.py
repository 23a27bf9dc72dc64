"""A model with its exact answers, and the ways to find them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import integrate, optimize
from scipy.special import ndtri

from mlsa.sampling.model import Model

Array = np.ndarray
Curve = Callable[[Any], Any]
Truth = Callable[[float], tuple[float, float]]


class Problem(NamedTuple):
    """`truth` gives the VaR and the ES at a level."""

    model: Model
    alpha: float
    truth: Truth


def density(x: Any) -> Any:
    return np.exp(-x * x / 2) / np.sqrt(2 * np.pi)


def rising(g: Curve) -> Truth:
    """Of g(Y), for a rising g and a standard normal Y."""

    def truth(alpha: float) -> tuple[float, float]:
        edge = ndtri(alpha)
        return g(edge), integrate.quad(lambda y: g(y) * density(y), edge, 12)[0] / (1 - alpha)

    return truth


def from_survival(survival: Curve, low: float = -50.0, high: float = 200.0) -> Truth:
    def truth(alpha: float) -> tuple[float, float]:
        var = optimize.brentq(lambda x: survival(x) - (1 - alpha), low, high, xtol=1e-12)
        return var, var + integrate.quad(survival, var, high, limit=200)[0] / (1 - alpha)

    return truth


def over_a_normal(survival: Callable[[float, Array], Array]) -> Curve:
    """The survival function, from that given a second normal."""
    v = np.linspace(-8, 8, 8001)
    weights = density(v) / density(v).sum()
    return lambda x: weights @ survival(x, v)


def diagonal(y: Array) -> Array:
    """A standard normal to which every factor adds alike."""
    return y.sum(axis=0) / np.sqrt(len(y))


NORMAL = rising(lambda y: y)
