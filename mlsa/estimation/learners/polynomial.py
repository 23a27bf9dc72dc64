"""A polynomial in the inputs, built term by term under an information criterion."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from mlsa.estimation.regression.inputs import Inputs, relevance
from mlsa.estimation.regression.moments import Moments
from mlsa.sampling.scenarios import Scenarios

Term = tuple[tuple[int, int], ...]  # inputs, each with the degree of its Hermite polynomial

_HIGHEST_DEGREE, _MOST_TERMS = 8, 300  # beyond what insurers' proxies use
_SITES_PER_TERM = 10  # at least
_MOST_MIXED = 24  # inputs that enter products
_MOST_TRIED, _MOST_PASSES = 200, 5  # new terms in one pass
_DEPENDENT = 1e-9  # the share of a term that the chosen ones must leave


def fill(terms: Sequence[Term], x: np.ndarray, out: np.ndarray) -> None:
    hermite: dict[int, list[np.ndarray]] = {}
    for term, row in zip(terms, out, strict=True):
        row[:] = 1
        for index, degree in term:
            known = hermite.setdefault(index, [np.ones(1), x[index]])
            while len(known) <= degree:
                known.append(x[index] * known[-1] - (len(known) - 1) * known[-2])
            row *= known[degree]


def table(terms: Sequence[Term], x: np.ndarray) -> np.ndarray:
    out = np.empty((len(terms), x.shape[1]))
    fill(terms, x, out)
    return out


@dataclass(frozen=True)
class Polynomial:
    """The fit is `level` at the terms' `means`. Its errors have these two variances."""

    inputs: Inputs
    terms: tuple[Term, ...]
    coefficients: np.ndarray
    means: np.ndarray
    level: float
    level_variance: float
    covariance: np.ndarray

    def __call__(self, scenarios: Scenarios) -> np.ndarray:
        return self.at(self.inputs.read(scenarios))

    def at(self, x: np.ndarray) -> np.ndarray:
        parts = np.array_split(x, -(-x.shape[1] // 4096) or 1, axis=1)
        sums = [np.einsum("t,tn->n", self.coefficients, table(self.terms, part)) for part in parts]
        return np.concatenate(sums) + (self.level - self.coefficients @ self.means)

    def error(self, x: np.ndarray, weights: np.ndarray) -> float:
        """Of the weighted mean of the fit over these scenarios, if the polynomial is right."""
        offset = table(self.terms, x) @ weights / weights.sum() - self.means
        return math.sqrt(self.level_variance + offset @ self.covariance @ offset)


def fit_polynomial(
    inputs: Inputs, x: np.ndarray, target: np.ndarray, weights: np.ndarray
) -> Polynomial:
    """Each pass offers the terms that lie just beyond the chosen ones, until none is taken."""
    weights, most = weights / weights.mean(), min(_MOST_TERMS, target.size // _SITES_PER_TERM)
    residuals = weights * (target - weights @ target / target.size)
    mixed = sorted(map(int, np.argsort(-relevance(x, residuals), kind="stable")[:_MOST_MIXED]))
    terms: list[Term] = []
    for number in range(_MOST_PASSES):
        new = [term for term in candidates(terms, len(x), mixed, number) if term not in terms]
        tried = terms + _most_promising(new, x, residuals)
        moments = _moments(tried, x, target, weights)
        # Akaike's penalty of 2, and more for a choice among many.
        chosen = select(moments, 2 + math.log(len(new) + 1), most)
        fitted = _solved(inputs, tried, moments, chosen)
        if number and set(fitted.terms) <= set(terms):
            break
        terms, residuals = list(fitted.terms), weights * (target - fitted.at(x))
    return fitted


def _moments(terms: list[Term], x: np.ndarray, target: np.ndarray, weights: np.ndarray) -> Moments:
    return Moments.of(lambda sites, out: fill(terms, x[:, sites], out), len(terms), target, weights)


def candidates(terms: Iterable[Term], inputs: int, mixed: Sequence[int], number: int) -> list[Term]:
    """First the low powers of each input; then all pairs, and each chosen term times one more.

    A power may also rise by two, as an even loss has no odd terms to lead there.
    """
    found: list[Term] = [((index, 1),) for index in range(inputs)]
    found += [((index, degree),) for degree in (2, 3, 4) for index in mixed]
    if number:
        found += [((a, 1), (b, 1)) for a, b in itertools.combinations(mixed, 2)]
    for term in terms:
        for index, rise in [*((index, 1) for index in mixed), *((index, 2) for index, _ in term)]:
            degrees = dict(term) | {index: dict(term).get(index, 0) + rise}
            if sum(degrees.values()) <= _HIGHEST_DEGREE:
                found.append(tuple(sorted(degrees.items())))
    return list(dict.fromkeys(found))


def _most_promising(terms: list[Term], x: np.ndarray, residuals: np.ndarray) -> list[Term]:
    """By their correlation with the residuals. The powers of one input are always tried."""
    pure, others = [t for t in terms if len(t) == 1], [t for t in terms if len(t) > 1]
    if len(others) <= _MOST_TRIED:
        return pure + others
    sums, squares = np.zeros((2, len(others)))
    for first in range(0, residuals.size, 4096):
        some = table(others, x[:, first : first + 4096])
        sums += some @ residuals[first : first + 4096]
        squares += np.einsum("tn,tn->t", some, some)
    best = np.argsort(-(sums**2) / squares.clip(1e-300), kind="stable")[:_MOST_TRIED]
    return pure + [others[index] for index in best]


def select(moments: Moments, penalty: float, most: int) -> list[int]:
    """Forward selection, while a term lowers n log(residual sum of squares) by the `penalty`."""
    left, chosen = moments.products.copy(), list[int]()
    least = _DEPENDENT * left.diagonal().copy()
    while len(chosen) < most and left[-1, -1] > _DEPENDENT * least[-1]:
        sizes = left.diagonal()[:-1]
        gains = left[-1, :-1] ** 2 / np.where(sizes > least[:-1], sizes, np.inf)
        best = int(gains.argmax())
        # The first is always taken: a constant would put every scenario at the quantile.
        if not gains[best] > bool(chosen) * left[-1, -1] * -math.expm1(-penalty / moments.count):
            break
        chosen.append(best)
        left -= np.outer(left[best], left[best]) / left[best, best]
    return chosen


def _solved(inputs: Inputs, tried: list[Term], moments: Moments, chosen: list[int]) -> Polynomial:
    inverse = np.linalg.inv(moments.products[np.ix_(chosen, chosen)])
    cross = moments.products[-1, chosen]
    coefficients = inverse @ cross
    residual = max(moments.products[-1, -1] - coefficients @ cross, 0)
    noise = residual / max(moments.count - len(chosen) - 1, 1)
    terms, means = tuple(tried[index] for index in chosen), moments.means[chosen]
    level = float(moments.means[-1])
    return Polynomial(
        inputs, terms, coefficients, means, level, noise / moments.count, noise * inverse
    )
