"""The exact law of a loss that is a function of one normal."""

import itertools
from collections.abc import Callable, Iterable

import numpy as np

from mlsa.cases.base import Law, normal_cdf, normal_pdf

_FARTHEST = 12.0  # deviations, beyond which lies a probability of 1e-33
_SCAN = 2**13  # points, 0.003 deviations apart: a payoff has no bend that narrow

ExactLoss = Callable[[np.ndarray], np.ndarray]


def turning_points(exact_loss: ExactLoss) -> list[float]:
    """Where a loss with no closed form for them changes direction."""
    from scipy.optimize import minimize_scalar

    y = np.linspace(-_FARTHEST, _FARTHEST, _SCAN)
    signs = np.sign(np.diff(exact_loss(y[None])))

    def turn(i: int) -> float:
        def height(x: float) -> float:
            return (signs[i + 1] - signs[i]) * float(exact_loss(np.array([x])))

        return minimize_scalar(height, bounds=(y[i], y[i + 2]), options={"xatol": 1e-10}).x

    return [turn(int(i)) for i in np.flatnonzero(np.diff(signs))]


def one_factor_law(exact_loss: ExactLoss, bends: Iterable[float] = ()) -> Law:
    """The loss must be monotone between the `bends`."""
    edges = [-_FARTHEST, *np.clip(sorted(bends), -_FARTHEST, _FARTHEST), _FARTHEST]

    def loss(y: float) -> float:
        return float(exact_loss(np.array([y])))

    def above(x: float) -> list[tuple[float, float]]:
        from scipy.optimize import brentq

        pieces = []
        for low, high in itertools.pairwise(edges):
            starts, ends = loss(low) > x, loss(high) > x
            if starts != ends:
                root = brentq(lambda y: loss(y) - x, low, high, xtol=1e-14)
                pieces.append((low, root) if starts else (root, high))
            elif starts:
                pieces.append((low, high))
        return pieces

    def cdf(x: float) -> float:
        return 1 - sum(normal_cdf(high) - normal_cdf(low) for low, high in above(x))

    def var(alpha: float) -> float:
        from scipy.optimize import brentq

        values = [loss(edge) for edge in edges]
        return brentq(lambda x: cdf(x) - alpha, min(values), max(values), xtol=1e-12)

    def es(alpha: float) -> float:
        from scipy.integrate import quad

        x = var(alpha)
        excess = sum(quad(lambda y: (loss(y) - x) * normal_pdf(y), *piece)[0] for piece in above(x))
        return x + excess / (1 - alpha)

    return Law(var, es, cdf)
