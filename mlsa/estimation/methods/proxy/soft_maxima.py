"""The proxy's flexible learner: the difference of two soft maxima, each over several planes.

With enough planes it can follow any continuous function.
A few are enough for the worst of several mixes of the factors, or for kinks in many directions.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from mlsa.estimation.methods.proxy.terms import SoftMaximum, soft_maximum
from mlsa.estimation.regression.moments import Moments

_MOST_PLANES, _FEWEST_PLANES = 12, 4  # in each maximum
_MOST_SLOPES = 400  # in all: a step's time grows as their square
_SITES_PER_SLOPE = 12  # at least
_FIRST_SITES = 2**14  # settle the planes; the others then only polish them
_MOST_STEPS, _POLISHING_STEPS, _FEWEST_STEPS = 40, 4, 8  # the first few only break the symmetry
# In units of the loss's deviation, a maximum starts with this softness, and with these slopes.
_SOFTNESS, _FIRST_SLOPES = 0.1, (0.3, 0.1)
_PRIOR = 0.5  # the precision of every slope, in the same units
_FIRST_DAMPING, _DAMPING_FACTOR, _MOST_DAMPING = 0.01, 4, 1e4  # for each site
_SETTLED = 0.03  # of what the slopes gain on noise alone: a step that gains less is the last
_WORTH_A_SLOPE = 2.5  # in chi-square: Akaike's 2, and some for having chosen among directions


@dataclass(frozen=True)
class _Problem:
    """`x` ends in a row of ones. The rows of `plain` enter linearly. The weights average 1."""

    x: np.ndarray
    plain: np.ndarray
    target: np.ndarray
    weights: np.ndarray

    def every(self, stride: int) -> "_Problem":
        parts = (self.x, self.plain, self.target, self.weights)
        return _Problem(*(np.ascontiguousarray(part[..., ::stride]) for part in parts))

    def unpack(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The linear coefficients, the factors of the two maxima, and their planes."""
        linear, factors, planes = np.split(numbers, [len(self.plain), len(self.plain) + 2])
        return linear, factors, planes.reshape(2, -1, len(self.x)) / _SOFTNESS

    def residuals(self, numbers: np.ndarray) -> np.ndarray:
        linear, factors, planes = self.unpack(numbers)
        maxima = [soft_maximum(self.x, one)[0] for one in planes]
        left = self.target - linear @ self.plain - _SOFTNESS * factors @ maxima
        return left - np.average(left, weights=self.weights)

    def linearised(self, numbers: np.ndarray, residuals: np.ndarray) -> Moments:
        """The regression of the residuals on the fit's derivatives."""
        linear, factors, planes = self.unpack(numbers)

        def fill(sites: slice, out: np.ndarray) -> None:
            x = np.ascontiguousarray(self.x[:, sites])
            out[: linear.size] = self.plain[:, sites]
            by_plane = out[linear.size + 2 :].reshape(*planes.shape, -1)
            for side, factor in enumerate(factors):
                values, shares = soft_maximum(x, planes[side])
                out[linear.size + side] = _SOFTNESS * values
                np.multiply(factor * shares[:, None], x, out=by_plane[side])

        return Moments.of(fill, numbers.size, residuals, self.weights)


def fit_soft_maxima(
    x: np.ndarray, rows: np.ndarray, target: np.ndarray, weights: np.ndarray, fitted: np.ndarray
) -> tuple[list[SoftMaximum], float]:
    """The two maxima in these `rows` of x, and their degrees of freedom.

    There are none, unless they gain on the values already `fitted`, which they may build on.
    """
    slopes = min(_MOST_SLOPES, target.size // _SITES_PER_SLOPE)
    count, unit = min(slopes // (2 * (rows.size + 1)), _MOST_PLANES), fitted.std()
    if count < _FEWEST_PLANES or not unit:
        return [], 0.0
    centred = (fitted - fitted.mean()) / unit, (target - fitted.mean()) / unit
    inputs = np.vstack([x[rows], np.ones(target.size)])
    problem = _Problem(inputs, np.vstack([centred[0], x[rows]]), centred[1], weights)

    # A fixed start, so that a fit depends on its sites alone.
    planes = np.random.default_rng(0).standard_normal((2, count * len(inputs)))
    planes *= np.array(_FIRST_SLOPES)[:, None] / math.sqrt(len(inputs))
    numbers = np.r_[np.zeros(len(problem.plain)), 1, -1, planes.ravel()]
    stride = math.ceil(target.size / _FIRST_SITES)
    numbers, freedom = _descend(problem.every(stride), numbers, _MOST_STEPS, _FIRST_DAMPING)
    if stride > 1:
        numbers, freedom = _descend(problem, numbers, _POLISHING_STEPS, 0.0)

    before, after = (
        weights @ left**2 for left in (centred[1] - centred[0], problem.residuals(numbers))
    )
    if before - after <= _WORTH_A_SLOPE * freedom * after / target.size:
        return [], 0.0
    return [SoftMaximum(rows, planes) for planes in problem.unpack(numbers)[2]], freedom


def _descend(
    problem: _Problem, numbers: np.ndarray, steps: int, damping: float
) -> tuple[np.ndarray, float]:
    """Levenberg and Marquardt's method. It also returns the effective number of parameters."""
    weights, left, identity = problem.weights, problem.residuals(numbers), np.eye(numbers.size)
    for step in range(steps):
        products, squares = problem.linearised(numbers, left).products, weights @ left**2
        gram, noise = products[:-1, :-1], squares / left.size
        # Rounding needs some penalty even where the fit is perfect.
        penalty = max(_PRIOR * noise, 1e-9 * gram.diagonal().max())
        gradient = products[-1, :-1] - penalty * numbers
        while True:
            matrix = gram + (penalty + damping * left.size) * identity
            moved = numbers + linalg.cho_solve(linalg.cho_factor(matrix), gradient)
            new = problem.residuals(moved)
            gain = squares - weights @ new**2 + penalty * (numbers @ numbers - moved @ moved)
            if gain > 0 or damping > _MOST_DAMPING:
                break
            damping = max(_DAMPING_FACTOR * damping, penalty / left.size)
        if gain > 0:
            numbers, left, damping = moved, new, damping / _DAMPING_FACTOR
        if not gain > _SETTLED * numbers.size * noise * (step >= _FEWEST_STEPS):
            break
    sizes = linalg.eigvalsh(gram).clip(0)
    return numbers, float((sizes / (sizes + penalty)).sum())
