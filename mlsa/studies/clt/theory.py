"""What the theory predicts on `bachelier-swap`, where every inner mean is exactly normal."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.stats import norm

import mlsa
from mlsa.schemes.sa_chain import linearised_covariance
from mlsa.studies.clt.runs import FAMILIES
from mlsa.studies.pipeline.series import Row

_FINEST_K = 2**20  # beyond it, a level's variance is within 0.2% of its limit


@dataclass(frozen=True)
class Prediction:
    """For one scheme, in the theorem's normalisation: (estimates - `centre`) / `scale`.

    `aim` is what the scheme converges to. `finite` is the covariance of the linearised recursion at
    the actual steps and levels, of which `limit` is the limit.
    """

    aim: np.ndarray
    centre: np.ndarray
    scale: np.ndarray
    mean: np.ndarray
    limit: np.ndarray
    finite: np.ndarray


def _deviation(case: Any, k: int | None) -> float:
    return case.exact_var(0.9, k) / norm.ppf(0.9)


def moments(case: Any, k: int | None = None) -> Any:
    """Of the loss, or of its mean over k inner samples."""
    alpha, sd, z = case.alpha, _deviation(case, k), norm.ppf(case.alpha)
    first = sd * (norm.pdf(z) - z * (1 - alpha))
    second = sd**2 * ((1 + z**2) * (1 - alpha) - z * norm.pdf(z))
    noise = _deviation(case, 1) ** 2 - _deviation(case, None) ** 2
    widening = noise / (2 * sd**2)
    biases = {"var_bias": case.exact_var() * widening, "es_bias": case.exact_es() * widening}
    own = mlsa.TailMoments(alpha, norm.pdf(z) / sd, first, second - first**2, **biases)
    return replace(own, inner_deviation=math.sqrt(noise), inner_tail_variance=noise)


def _innovations(case: Any, ks: list[int | None]) -> np.ndarray:
    """The covariance of each chain's VaR and ES innovations at its root; the fine chain first.

    The coarse mean is the fine one plus an independent normal, so one quadrature serves.
    """
    tail, sds = 1 - case.alpha, [_deviation(case, k) for k in ks]
    roots, covariance = [case.exact_var(k=k) for k in ks], np.zeros((2 * len(ks),) * 2)
    own = [moments(case, k) for k in ks]
    for c, m in enumerate(own):
        cross = case.alpha * m.excess_mean
        covariance[2 * c : 2 * c + 2, 2 * c : 2 * c + 2] = [
            [case.alpha * tail, cross],
            [cross, m.excess_variance],
        ]
    if len(ks) == 2:
        nodes, weights = np.polynomial.legendre.leggauss(200)
        excess, extra = 5 * sds[0] * (nodes + 1), math.sqrt(sds[1] ** 2 - sds[0] ** 2)
        weights = 5 * sds[0] * weights * norm.pdf(roots[0] + excess, scale=sds[0])
        d = (roots[0] + excess - roots[1]) / extra
        fine = np.array([np.ones_like(excess), excess])
        coarse = np.array([norm.cdf(d), extra * (d * norm.cdf(d) + norm.pdf(d))])
        block = (fine * weights) @ coarse.T - np.outer(
            [tail, own[0].excess_mean], [tail, own[1].excess_mean]
        )
        covariance[:2, 2:], covariance[2:, :2] = block, block.T
    return covariance / tail**2


def level_variances(case: Any, k: int) -> list[float]:
    """The variance of the fine less the coarse excess, on the levels above a first one of `k`."""
    signs, tail = np.array([0, 1, 0, -1]), 1 - case.alpha
    fine = [k << level for level in range(1, (_FINEST_K // k).bit_length())]
    return [tail**2 * signs @ _innovations(case, [n, n // 2]) @ signs for n in fine]


def predict(case: Any, plan: Row) -> Prediction:
    scheme, family = plan["scheme"], FAMILIES[plan["scheme"]]
    steps = [int(count) for count in str(plan["steps"]).split()]
    step_size = mlsa.StepSize(plan["gain"], plan["offset"], plan["power"])
    ks = [None] if family == "exact" else [plan["k"] << level for level in range(len(steps))]
    limit = mlsa.sa_limit(
        scheme,
        moments(case),
        step_size,
        k=ks[0],
        first_level=moments(case, ks[0]),
        level_variances=level_variances(case, plan["k"]) if family == "multilevel" else (),
    )
    scale = (1 / ks[-1] if ks[-1] else plan["accuracy"]) ** np.array(limit.rates)
    finite = np.zeros((2, 2))
    for level, count in enumerate(steps):
        chains = ks[max(level - 1, 0) : level + 1][::-1]
        slopes = np.array([moments(case, k).density / (1 - case.alpha) for k in chains])
        finite += linearised_covariance(
            _innovations(case, chains), slopes, step_size, count, scheme.startswith("a")
        )
    aim = np.array([case.exact_var(k=ks[-1]), case.exact_es(k=ks[-1])])
    centre = aim if family == "multilevel" else np.array([case.exact_var(), case.exact_es()])
    return Prediction(
        aim, centre, scale, limit.mean, limit.covariance, finite / np.outer(scale, scale)
    )
