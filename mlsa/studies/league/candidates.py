"""The variance reductions that `tail` could use, each as the factor by which it cuts a variance."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from mlsa.cases.base import Case
from mlsa.estimation.methods.tail.evidence import NARROWEST_INDICATOR
from mlsa.estimation.mixture_fit import fit_mixture
from mlsa.sampling.scenarios import prepare
from mlsa.sampling.streams import Source, Stream

K, SET = 32, 256  # inner samples in a mean, and scenarios in a set
_WORST = 500  # scenarios in the tail, to fit a mixture on


def _sobol(dim: int, count: int, rng: np.random.Generator) -> np.ndarray:
    return qmc.Sobol(dim, seed=rng).random(count).T + 2.0**-31


class _SobolSource(Source):
    """Stands in for the random numbers of one set."""

    def __init__(self, dim: int, rng: np.random.Generator) -> None:
        self._points = _sobol(dim + 1, SET, rng)

    def uniforms(self, count: int) -> np.ndarray:
        return self._points[0].copy()

    def normals(self, dim: int, count: int) -> np.ndarray:
        return ndtri(self._points[1:]).copy()


def gains(case: Case, repeats: int, stream: Stream) -> dict[str, float]:
    rng = np.random.default_rng(int(2**53 * stream.source().uniforms(1)[0]))
    y = rng.standard_normal((case.outer_dim, round(_WORST / (1 - case.alpha))))
    worst = y[:, np.argsort(_losses(case, y), kind="stable")[-_WORST:]]
    inner = _inner_gains(case, np.tile(worst[:, :1], repeats), rng)
    return inner | _outer_gains(case, worst, repeats, rng, stream)


def _gain(name: str, plain: np.ndarray, reduced: np.ndarray, count: int = 1) -> dict[str, float]:
    """The variance of a mean of `count` plain values over that of `reduced`; its relative error."""
    variance = plain.var() / count
    least = 1e-12 * variance  # below it there is only rounding
    if reduced.var() < least:
        return {name: variance / least, f"{name}_error": 0.0}
    squares = [(one - one.mean()) ** 2 for one in (plain, reduced)]
    error = math.hypot(*(one.std() / one.mean() / math.sqrt(one.size) for one in squares))
    return {name: variance / reduced.var(), f"{name}_error": error}


def _losses(case: Case, y: np.ndarray) -> np.ndarray:
    assert case.exact_loss
    return np.ravel(case.exact_loss(y[:, :, None]))


def _inner_gains(case: Case, y: np.ndarray, rng: np.random.Generator) -> dict[str, float]:
    """For a mean of K samples, in copies of one scenario at the VaR."""
    dim, repeats, state = case.inner_dim, y.shape[1], prepare(case, y).state
    z = rng.standard_normal((dim, repeats, K))
    plain = case.loss(state, z)
    features = np.concatenate([np.ones_like(z[:1]), z, z * z - 1]).reshape(2 * dim + 1, -1).T
    residuals = plain.ravel() - features @ np.linalg.lstsq(features, plain.ravel())[0]
    pairs = np.concatenate([z[..., : K // 2], -z[..., : K // 2]], axis=2)
    points = ndtri(np.stack([_sobol(dim, K, rng) for _ in range(repeats)], axis=1))
    return (
        _gain("controls", plain, residuals.reshape(plain.shape).mean(axis=1), K)
        | _gain("inner_pairs", plain, case.loss(state, pairs).mean(axis=1), K)
        | _gain("inner_sobol", plain, case.loss(state, points).mean(axis=1), K)
    )


def _outer_gains(
    case: Case, worst: np.ndarray, repeats: int, rng: np.random.Generator, stream: Stream
) -> dict[str, float]:
    """For a set of weighted scenarios from a fitted mixture, with the exact loss."""
    mixture = fit_mixture(worst, np.full(_WORST, (1 - case.alpha) / _WORST), NARROWEST_INDICATOR)[0]
    threshold = _losses(case, worst[:, :1])[0]

    def shares(draw: Callable[[Source], np.ndarray]) -> np.ndarray:
        sets = (draw(stream.child(repeat).source()) for repeat in range(repeats))
        return np.array([mixture.locate(y)[0] @ (_losses(case, y) > threshold) for y in sets])

    plain = shares(lambda source: mixture.draw(SET, 1, source))
    strata = shares(lambda source: mixture.draw(SET, SET, source))
    sobol = shares(lambda _: mixture.draw(SET, 1, _SobolSource(case.outer_dim, rng)))
    return _gain("strata", plain, strata) | _gain("outer_sobol", plain, sobol)
