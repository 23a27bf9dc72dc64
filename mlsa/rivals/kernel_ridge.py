"""Kernel ridge regression, after Wang, Wang and Zhang (2024), arXiv:2201.02958.

The scenarios' means are smoothed by ridge regression with a Matérn kernel, and the estimate is the
measure of the fitted values. Generalised cross-validation chooses the kernel and the penalty.

The exact fit takes a time of order n³, which would allow too few scenarios for a far tail. So the
fit is a sum of kernels at a few of the scenarios, the inducing points.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from mlsa import Problem

MOST_SCENARIOS, MOST_NUMBERS = 2**17, 2**24  # in a run, and in their normals
INDUCING_POINTS = 128
TRIAL_SCENARIOS = 2**11  # on which the kernel is chosen, and in one block
SMOOTHNESSES, LENGTHS = (1.5, 2.5), (0.5, 1.5, 4.5, 13.5)  # in typical distances from the centre
PENALTIES = np.geomspace(1e-10, 1e4, 43)


class Kernel(NamedTuple):
    smoothness: float
    length: float

    def __call__(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Between the rows of `a` and those of `b`."""
        squares = (a**2).sum(axis=1)[:, None] + (b**2).sum(axis=1) - 2 * a @ b.T
        r = np.sqrt(np.maximum(squares, 0)) * (math.sqrt(2 * self.smoothness) / self.length)
        return (1 + r if self.smoothness == 1.5 else 1 + r + r * r / 3) * np.exp(-r)


def kernel_ridge(problem: Problem, inner: int = 1) -> float:
    """Each scenario gets `inner` samples, or more if there would be too many scenarios."""
    most = min(MOST_SCENARIOS, MOST_NUMBERS // problem.outer_dim)
    k = max(inner, math.ceil(problem.budget / most - problem.outer_cost))
    y = problem.scenarios(int(problem.budget // (k + problem.outer_cost)))
    means, x = problem.sample(y, k).mean(axis=1), standardised(problem.state(y))

    # Half of the inducing points are the outermost scenarios, as the tail lies among those.
    outermost = np.argsort(-(x**2).sum(axis=1), kind="stable")[: INDUCING_POINTS // 2]
    points = x[np.union1d(outermost, np.arange(min(INDUCING_POINTS // 2, len(x))))]
    trial = slice(TRIAL_SCENARIOS)
    kernels = itertools.starmap(Kernel, itertools.product(SMOOTHNESSES, LENGTHS))
    best = min(kernels, key=lambda kernel: fit(kernel, points, x[trial], means[trial])[1])
    return problem.empirical(fit(best, points, x, means)[0])


def standardised(state: np.ndarray) -> np.ndarray:
    """A row for each scenario, at a typical distance of 1 from their centre."""
    state = state[np.isfinite(state).all(axis=1)]
    state = state[np.ptp(state, axis=1) > 0]
    return (state.T - state.mean(axis=1)) / (state.std(axis=1) * math.sqrt(len(state)))


def fit(
    kernel: Kernel, points: np.ndarray, x: np.ndarray, means: np.ndarray
) -> tuple[np.ndarray, float]:
    """The fitted values at the best penalty, and their score in generalised cross-validation."""
    sizes, axes = np.linalg.eigh(kernel(points, points))
    kept = sizes > 1e-10 * sizes[-1]
    whitening = axes[:, kept] / np.sqrt(sizes[kept])  # after which the penalty is a sum of squares
    blocks = np.split(x, range(TRIAL_SCENARIOS, len(x), TRIAL_SCENARIOS))
    features = np.vstack([kernel(block, points) @ whitening for block in blocks])
    features -= features.mean(axis=0)
    offsets = means - means.mean()

    squares, axes = np.linalg.eigh(features.T @ features)
    products, inverses = offsets @ features @ axes, 1 / (squares.clip(0) + PENALTIES[:, None])
    residual = offsets @ offsets - (inverses * (2 - inverses * squares)) @ products**2
    freedom = len(x) - 1 - inverses @ squares
    # Near an interpolation both are rounding errors, and their ratio means nothing.
    scores = np.where(freedom > len(x) / 4, residual.clip(0) / freedom.clip(1e-9) ** 2, np.inf)
    coefficients = axes @ (inverses[scores.argmin()] * products)
    return means.mean() + features @ coefficients, scores.min()
