"""The loss less the proxy as a function of the risk factors, from a validation set.

Nobody drew its points with known chances, so the difference estimator does not apply. This is a
Gaussian process in its place, which grows unsure away from the points:

    loss(x) - g(x) = b + 2c d(x) + Σₖ τₖ φₖ(x)ᵀβₖ + δ ε(x)

Here b has a nearly flat prior, and c, βₖ and ε(x) are standard normal. d(x) is how far g lies from
a parabola that goes on from the edge of the fitting set. It counts twice, as a convex loss outgrows
the parabola too. The φₖ are groups of features of g and of the factors. Their sizes τₖ and the
misfit δ are drawn by the Metropolis algorithm, under flat priors on their roots.

The rows of a tail lie closer together than the points do, so a table's rows share 40% of the
variance of ε. Beyond 400 points, neighbours in g are averaged.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular

_MOST_FACTORS, _MOST_PAIRED = 40, 14  # with terms of their own, and with products
_BUMPS, _FINE_BUMPS = np.linspace(-2, 2, 5), np.linspace(-3, 3, 13)  # in deviations
_WAVES, _FREQUENCY = 192, 1.5  # random Fourier features of a Gaussian kernel
_MOST_POINTS = 400  # beyond them, neighbours in the proxy's order are averaged
# The sizes that a group of terms may have, over that of the residuals.
_SIZES = np.geomspace(3e-3, 3, 25)
_WIDE = 10  # the like size of the mean residual, which the points alone should set
_DOUBT = 2  # on d(x): a convex loss outgrows the parabola too, the more so if the fit is biased
_BURN_IN, _LONGEST_STEP = 20, 6  # sweeps of the Markov chain, and places among the sizes


class Sites(NamedTuple):
    """The proxy's inputs and its own terms, in rows; its value; and `doubt`, which is d(x)."""

    x: np.ndarray
    own_terms: np.ndarray
    g: np.ndarray
    doubt: np.ndarray


@dataclass(frozen=True)
class Terms:
    """Smooth functions of some inputs, of their sum along a `direction`, and of the proxy."""

    rows: np.ndarray
    direction: np.ndarray
    centres: np.ndarray
    scales: np.ndarray
    waves: np.ndarray

    @classmethod
    def over(cls, sites: Sites, sample: Sites, rng: np.random.Generator) -> "Terms":
        """The `direction` leads from the body of the table's `sample` to its tail."""
        x, deviations = sites.x, np.where(sites.x.std(1) > 0, sites.x.std(1), np.inf)
        scores = np.abs(x @ (sites.g - sites.g.mean())) / deviations
        rows = np.argsort(-scores, kind="stable")[:_MOST_FACTORS]
        direction = sample.x @ (sample.g - sample.g.mean()) / deviations**2
        every = np.vstack([x[rows], direction @ x, sites.g])
        waves = rng.standard_normal((_WAVES, rows.size)) * _FREQUENCY / math.sqrt(rows.size)
        scales = np.where(every.std(1) > 0, every.std(1), 1)
        return cls(rows, direction, every.mean(1)[:, None], scales[:, None], waves)

    def groups(self, sites: Sites) -> list[np.ndarray]:
        every = np.vstack([sites.x[self.rows], self.direction @ sites.x, sites.g])
        u, v = np.split((every - self.centres) / self.scales, [-2])
        first, second = np.triu_indices(min(len(u), _MOST_PAIRED))
        # Real-world scenarios lie deep inside a cube, and nearly all of its own points far out.
        radius = np.sqrt((u**2).mean(axis=0))
        angles = (self.waves @ u).astype(np.float32)
        return [
            np.array([v[1], v[1] ** 2 / 2]),
            *np.exp(-2 * (v[:, None] - _FINE_BUMPS[:, None]) ** 2),
            u,
            np.array([radius, radius * v[1]]),
            sites.own_terms,
            u[first] * u[second],
            np.exp(-((u[:, None] - _BUMPS[:, None]) ** 2)).reshape(-1, sites.g.size),
            np.vstack([np.sin(angles), np.cos(angles)]),
        ]


@dataclass(frozen=True)
class Posterior:
    """Draws, in rows, of the `coefficients` of the features, and of the misfit's deviation."""

    terms: Terms
    coefficients: np.ndarray
    misfits: np.ndarray

    def at(self, sites: Sites) -> np.ndarray:
        """A row for each draw of the smooth part of the residual."""
        return self.coefficients @ _features(self.terms.groups(sites), sites)


def _features(groups: list[np.ndarray], sites: Sites) -> np.ndarray:
    return np.vstack([np.ones(sites.g.size), sites.doubt, *groups])


def posterior(
    points: Sites,
    sample: Sites,
    residuals: np.ndarray,
    errors: np.ndarray,
    count: int,
    rng: np.random.Generator,
) -> Posterior:
    """From the `residuals` at the `points`, for a table of which this is a `sample`.

    The sizes of the groups and of the misfit are drawn by the Metropolis algorithm, under flat
    priors on their roots. The coefficients are then drawn from the prior, and moved to the data.
    """
    both = Sites(*(np.concatenate(pair, axis=-1) for pair in zip(points, sample, strict=True)))
    terms = Terms.over(both, sample, rng)
    unit = math.sqrt(residuals.var() + np.mean(errors**2)) or abs(residuals[0]) or 1e-100
    groups = terms.groups(both)
    kinds = np.repeat(np.arange(len(groups) + 1), [2, *map(len, groups)])
    norms = [math.sqrt(group.var(axis=1).sum()) or math.inf for group in groups]
    scales = np.r_[
        _WIDE * math.hypot(1, residuals.mean() / unit),
        _DOUBT / unit,
        1 / np.take(norms, kinds[2:] - 1),
    ]

    sets = np.array_split(np.argsort(points.g, kind="stable"), min(residuals.size, _MOST_POINTS))
    columns = np.vstack([_features(terms.groups(points), points), residuals, errors**2])
    means, counts = (
        np.array([columns[:, one].mean(axis=1) for one in sets]),
        np.array([*map(len, sets)]),
    )
    design, data, noise = means[:, :-2] * scales, means[:, -2] / unit, means[:, -1] / unit**2
    kernels = np.array(
        [design[:, kinds == kind] @ design[:, kinds == kind].T for kind in range(len(groups) + 1)]
    )

    def solved(places: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The log posterior of these sizes, the root of the data's covariance, and their noise."""
        covariance = np.tensordot(np.r_[1, _SIZES[places[:-1]] ** 2], kernels, 1)
        variances = (noise + _SIZES[places[-1]] ** 2) / counts
        covariance.flat[:: data.size + 1] = (1 + 1e-12) * covariance.diagonal() + variances
        root = cholesky(covariance, lower=True, check_finite=False)
        scores = solve_triangular(root, data, lower=True, check_finite=False)
        prior = np.log(_SIZES[places]).sum() / 2
        return prior - scores @ scores / 2 - np.log(root.diagonal()).sum(), root, variances

    places, draws = np.full(len(groups) + 1, 2 * _SIZES.size // 3), []
    current = solved(places)
    for _ in range(_BURN_IN + count // 2):
        for moved in np.eye(places.size, dtype=int):
            trial = places + moved * rng.integers(1, _LONGEST_STEP + 1) * rng.choice([-1, 1])
            if trial.min() >= 0 and trial.max() < _SIZES.size:
                found = solved(trial)
                if found[0] - current[0] > -rng.standard_exponential():
                    places, current = trial, found
        (_, root, variances), sizes = current, np.r_[1, _SIZES[places[:-1]]][kinds]
        prior = sizes * rng.standard_normal(kinds.size)
        simulated = design @ prior + np.sqrt(variances) * rng.standard_normal(data.size)
        for sign in (-1, 1):  # antithetic, so that the draws' median adds little error
            moves = sizes**2 * (cho_solve((root, True), data - sign * simulated) @ design)
            draws.append(unit * np.r_[scales * (sign * prior + moves), _SIZES[places[-1]]])
    kept = np.array(draws[2 * _BURN_IN :])
    return Posterior(terms, kept[:, :-1], kept[:, -1])
