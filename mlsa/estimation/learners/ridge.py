"""Weighted ridge regression with one penalty for each group of terms, by marginal likelihood."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from mlsa.estimation.regression.moments import Moments

_MOST_ROUNDS, _SETTLED = 30, 0.05  # of MacKay's update; degrees of freedom that may still move
_FIRST_PENALTY = 0.03  # of a group's mean square; the update recovers from either side
_LEAST_PENALTY, _MOST_PENALTY = 1e-11, 10.0  # rounding needs the one; the other keeps a direction
_LEAST_NOISE = 1e-14  # of the target's variance: below it the residual is rounding
_IDLE = 0.6  # degrees of freedom, below which a shrinking group is dropped: chance gives it so much


@dataclass(frozen=True)
class Ridge:
    """`errors` are the coefficients' posterior deviations."""

    intercept: float
    coefficients: np.ndarray
    errors: np.ndarray


def fit_ridge(moments: Moments, groups: np.ndarray, lasting: np.ndarray) -> Ridge:
    """`groups` numbers the terms from 0. The `lasting` terms are never shrunk away altogether."""
    gram, cross, total = (
        moments.products[:-1, :-1],
        moments.products[-1, :-1],
        moments.products[-1, -1],
    )
    coefficients, errors = np.zeros((2, groups.size))
    if not total > 0:
        return Ridge(moments.means[-1], coefficients, errors)

    def by_group(values: np.ndarray, terms: np.ndarray | slice = slice(None)) -> np.ndarray:
        return np.bincount(groups[terms], values, groups.max() + 1)

    sizes = by_group(gram.diagonal()) / np.maximum(by_group(np.ones(groups.size)), 1)
    lasts = by_group(lasting) > 0
    penalties = sizes * np.where(lasts, 1 / moments.count, _FIRST_PENALTY)
    active = np.flatnonzero(sizes[groups] > 0)
    freedom = np.zeros(sizes.size)
    for _ in range(_MOST_ROUNDS):
        used, own = active, penalties[groups[active]]
        solution, variances = _solve(gram[np.ix_(used, used)], own, cross[used])
        earlier, freedom = freedom, by_group((1 - own * variances).clip(0), used)
        residual = total - solution @ (cross[used] + own * solution)
        noise = max(residual, _LEAST_NOISE * total) / max(moments.count - 1 - freedom.sum(), 1)
        penalties = noise * freedom / np.maximum(by_group(solution**2, used), _LEAST_NOISE * noise)
        highest = np.where(lasts, _MOST_PENALTY * sizes, np.inf)
        penalties = penalties.clip(_LEAST_PENALTY * sizes, highest)
        active = used[(lasts | (freedom > np.minimum(_IDLE, earlier)))[groups[used]]]
        if active.size == used.size and np.abs(freedom - earlier).max() < _SETTLED:
            break
    coefficients[used], errors[used] = solution, np.sqrt(noise * variances)
    intercept = moments.means[-1] - coefficients @ moments.means[:-1]
    return Ridge(intercept, coefficients, errors)


def _solve(
    gram: np.ndarray, penalties: np.ndarray, cross: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients, and the diagonal of the inverse matrix."""
    while True:
        factor, failed = lapack.dpotrf(gram + np.diag(penalties), lower=1)
        if not failed:
            break
        penalties = 10 * penalties  # rounding has made near-copies of a term look dependent
    inverse = lapack.dtrtri(factor, lower=1)[0]
    return lapack.dpotrs(factor, cross, lower=1)[0], np.einsum("ij,ij->j", inverse, inverse)
