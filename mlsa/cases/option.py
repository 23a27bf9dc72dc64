"""`option`: a payoff of -W(1)**2 on a Brownian motion (Crépey, Frikha and Louzi 2023, §5)."""

import functools
import math
from typing import Any

import numpy as np

from mlsa import checks
from mlsa.cases.base import Case, Law, normal_cdf, normal_pdf, normal_quantile
from mlsa.sampling.model import Model
from mlsa.sampling.tiles import tile_kernel
from mlsa.sampling.vecmath import f32


@tile_kernel
def _kernel(constants: Any, state: Any, z: Any, out: Any, lanes: int) -> None:
    before, after = constants[0], constants[1]
    for i in range(lanes):
        position = before * state[i] + after * z[i]
        out[i] = position * position - f32(1)


def build(horizon: float = 0.5, alpha: float = 0.975) -> Case:
    horizon = checks.probability("horizon", horizon)
    before, after = math.sqrt(horizon), math.sqrt(1 - horizon)

    def loss(y: np.ndarray, z: np.ndarray) -> np.ndarray:
        return (before * y[0] + after * z[0]) ** 2 - 1

    return Case(
        Model(loss, 1, 1, exact_loss=lambda y: horizon * (y[0] ** 2 - 1)),
        alpha,
        chi_square_law(horizon),
        kernel=(_kernel, [before, after]),
        nested_law=functools.partial(_nested_law, horizon),
    )


def chi_square_law(horizon: float) -> Law:
    """The law of horizon * (Y**2 - 1): (5.2) and (5.3)."""

    def es(alpha: float) -> float:
        edge = -normal_quantile((1 - alpha) / 2)
        return 2 * horizon * edge * normal_pdf(edge) / (1 - alpha)

    return Law(
        var=lambda alpha: horizon * (normal_quantile((1 - alpha) / 2) ** 2 - 1),
        es=es,
        cdf=lambda x: 1 - 2 * normal_cdf(-math.sqrt(max(1 + x / horizon, 0))),
    )


def _nested_law(horizon: float, k: int) -> Law:
    """The law of the mean of k inner samples.

    Given Y it is a scaled noncentral chi-square. Over Y too, it is a quadratic form in normals with
    two eigenvalues: X + 1 = (horizon + b) U**2 + b V, with b = (1 - horizon) / k, U normal and V
    chi-square with k - 1 degrees of freedom. One quadrature over V remains.
    """
    from scipy import optimize, special

    small = (1 - horizon) / k
    large = horizon + small
    nodes, weights = np.polynomial.legendre.leggauss(400)
    levels, weights = 8 * nodes, 8 * weights * np.exp(-32 * nodes**2) / math.sqrt(2 * math.pi)
    rest = small * special.chdtri(k - 1, special.ndtr(levels)) if k > 1 else 0 * levels

    def cdf(x: float) -> float:
        return 1 - 2 * float(weights @ special.ndtr(-np.sqrt(np.maximum(x + 1 - rest, 0) / large)))

    def var(alpha: float) -> float:
        return optimize.brentq(lambda x: cdf(x) - alpha, -1, 200, xtol=1e-12)

    def es(alpha: float) -> float:
        quantile = var(alpha)
        gap = (quantile + 1 - rest) / large
        edge = np.sqrt(np.maximum(gap, 0))
        excess = edge * np.exp(-(edge**2) / 2) / math.sqrt(2 * math.pi)
        excess += (1 - gap) * special.ndtr(-edge)
        return quantile + 2 * large * float(weights @ excess) / (1 - alpha)

    return Law(var, es, cdf)
