"""What the theory predicts on `bachelier-swap`, where every inner mean is exactly normal."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr
from scipy.stats import norm

import mlsa
from mlsa.calibration.limits import Limit
from mlsa.schemes.sa_chain import StepSize, linearised_covariance
from mlsa.studies.clt import runs
from mlsa.studies.clt.drift import follow, normal_excess
from mlsa.studies.pipeline.series import Row
from mlsa.studies.quadrature.gauss import gauss_rule

_FINEST_K = 2**20  # beyond it, a level's variance is within 0.2% of its limit
CENTRING_STEPS = 10**5  # §7.2
_POINTS, _REACH = 12, 10  # of a Gauss rule on each panel, out to so many deviations


@dataclass(frozen=True)
class Prediction:
    """For one scheme, in the theorem's normalisation: (estimates - `centre`) / `scale`.

    `aim` is what the scheme converges to. `finite_mean` and `finite` are the mean and the
    covariance of the recursion, linearised about its mean path from the actual start.
    """

    aim: np.ndarray
    centre: np.ndarray
    scale: np.ndarray
    limit: Limit
    finite_mean: np.ndarray
    finite: np.ndarray

    @property
    def normalised_aim(self) -> np.ndarray:
        return (self.aim - self.centre) / self.scale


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


def innovations(case: Any, ks: list[int | None], iterates: np.ndarray) -> np.ndarray:
    """The covariance of each chain's VaR and ES innovations, at each column of `iterates`.

    The fine chain comes first. The coarse mean is the fine one plus an independent normal.
    """
    covariance, means = np.zeros((iterates.shape[1], 2 * len(ks), 2 * len(ks))), []
    for c, (k, x) in enumerate(zip(ks, iterates, strict=True)):
        sd = _deviation(case, k)
        above, excess = ndtr(-x / sd), normal_excess(-x, sd)
        means += [above, excess]
        products = np.array([[above, excess], [excess, sd**2 * above - x * excess]])
        covariance[:, 2 * c : 2 * c + 2, 2 * c : 2 * c + 2] = np.moveaxis(products, -1, 0)
    if len(ks) == 2 and ks[0]:
        sd, extra = _deviation(case, ks[0]), moments(case).inner_deviation / math.sqrt(ks[0])
        excess, weights = _panels(min(extra, sd) / 2, _REACH * sd)
        fine = iterates[0][:, None] + excess
        gap, weights = fine - iterates[1][:, None], weights * norm.pdf(fine, scale=sd)
        coarse = np.array([ndtr(gap / extra), normal_excess(gap, extra)])
        block = np.einsum("ap,bsp->sab", np.array([np.ones_like(excess), excess]), coarse * weights)
        covariance[:, :2, 2:], covariance[:, 2:, :2] = block, block.swapaxes(1, 2)
    return (covariance - np.einsum("as,bs->sab", means, means)) / (1 - case.alpha) ** 2


def _panels(narrowest: float, end: float) -> tuple[np.ndarray, np.ndarray]:
    """A Gauss rule from 0 to `end`, on panels that double in width."""
    edges = np.r_[0, np.geomspace(narrowest, end, math.ceil(math.log2(end / narrowest)) + 1)]
    return gauss_rule(edges, _POINTS)


def _at_roots(case: Any, ks: list[int | None]) -> np.ndarray:
    return innovations(case, ks, np.array([[case.exact_var(k=k)] for k in ks]))[0]


def level_variances(case: Any, k: int) -> list[float]:
    """The variance of the fine less the coarse excess, on the levels above a first one of `k`."""
    signs, tail = np.array([0, 1, 0, -1]), 1 - case.alpha
    fine = [k << level for level in range(1, (_FINEST_K // k).bit_length())]
    return [tail**2 * signs @ _at_roots(case, [n, n // 2]) @ signs for n in fine]


def _levels(plan: Row, steps: list[int]) -> list[tuple[list[int | None], int]]:
    """The inner samples of each level's chains, and its steps."""
    exact = runs.FAMILIES[plan["scheme"]] == "exact"
    ks = [None if exact else plan["k"] << level for level in range(len(steps))]
    return [(ks[max(level - 1, 0) : level + 1][::-1], count) for level, count in enumerate(steps)]


def _step_size(plan: Row) -> StepSize:
    return StepSize(plan["gain"], plan["offset"], plan["power"])


def corrected_limit(case: Any, plan: Row) -> Limit:
    family = runs.FAMILIES[plan["scheme"]]
    k = None if family == "exact" else plan["k"]
    own = level_variances(case, plan["k"]) if family == "multilevel" else ()
    options = {"k": k, "first_level": moments(case, k), "level_variances": own}
    return mlsa.sa_limit(plan["scheme"], moments(case), _step_size(plan), **options)


def printed_limit(case: Any, plan: Row, as_proved: bool = False) -> np.ndarray:
    """The covariance as the paper prints it, for a ratio of 2 between levels.

    `as_proved` takes the first term of the ES's variance from Step 8 of the theorem's proof.
    """
    printed = corrected_limit(case, plan).covariance.copy()
    if runs.FAMILIES[plan["scheme"]] != "multilevel":
        return printed
    own, tail, h, beta = moments(case), 1 - case.alpha, 1 / plan["k"], plan["power"]
    first, upper = moments(case, plan["k"]).excess_variance, tail * own.inner_tail_variance
    if plan["scheme"] == "mlsa":  # (4.12)
        s = (2 * beta - 1) / (2 * (1 + beta))
        first /= h * 2 ** (s / beta if as_proved else s)
        es = h**s * (2**s - 1) ** (1 / beta) * (first + upper / (2**s - 1))
    else:  # (5.3)
        printed[0, 0] *= own.density**2 / (tail**2 * (1 - 2**-0.25))
        first *= (h**-0.75 * (1 - 2**-0.25)) ** (1 if as_proved else 0.5)
        es = first + (h / 2) ** 0.25 * upper
    printed[1, 1] = es / tail**2
    return printed


def settled_covariance(case: Any, plan: Row) -> np.ndarray:
    """The normalised covariance of chains that start at their roots, at any accuracy.

    It sums the linearised recursion over the actual steps and levels, and uses no limit.
    """
    planned = runs.plan(plan, {})
    levels, total = _levels(plan | planned, planned["steps"]), np.zeros((2, 2))
    for ks, count in levels:
        slopes = np.array([moments(case, k).density for k in ks]) / (1 - case.alpha)
        averaged, steps = plan["scheme"].startswith("a"), float(count)
        total += linearised_covariance(
            _at_roots(case, ks), slopes, _step_size(plan), steps, averaged
        )
    scale = _scale(plan, levels, corrected_limit(case, plan | planned))
    return total / np.outer(scale, scale)


def _scale(plan: Row, levels: list[tuple[list[int | None], int]], limit: Limit) -> np.ndarray:
    finest = levels[-1][0][0]
    return (1 / finest if finest else plan["accuracy"]) ** np.array(limit.rates)


def predict(case: Any, plan: Row) -> Prediction:
    """For a stored plan."""
    levels = _levels(plan, [int(count) for count in str(plan["steps"]).split()])
    mean, covariance, averaged = np.zeros(2), np.zeros((2, 2)), plan["scheme"].startswith("a")
    for ks, count in levels:
        start, size = plan["start"], _step_size(plan)
        paths = [follow(_deviation(case, k), case.alpha, start, size, count, averaged) for k in ks]
        signs = (1, -1)[: len(ks)]
        noise = innovations(case, ks, np.array([path.iterates for path in paths]))
        weights = np.concatenate([s * p.weights for s, p in zip(signs, paths, strict=True)], axis=2)
        covariance += np.einsum("s,sia,sab,sjb->ij", paths[0].lengths, weights, noise, weights)
        mean += sum(sign * path.mean for sign, path in zip(signs, paths, strict=True))
    limit, finest = corrected_limit(case, plan), levels[-1][0][0]
    aim, scale = (
        np.array([case.exact_var(k=finest), case.exact_es(k=finest)]),
        _scale(plan, levels, limit),
    )
    truth = np.array([case.exact_var(), case.exact_es()])
    centre = aim if runs.FAMILIES[plan["scheme"]] == "multilevel" else truth
    return Prediction(
        aim, centre, scale, limit, (mean - centre) / scale, covariance / np.outer(scale, scale)
    )


def papers_centre(case: Any, nested: Row) -> np.ndarray:
    """Where the paper's run of nested SA, on which it centres the multilevel errors, would end."""
    deviation, size = _deviation(case, nested["k"]), _step_size(nested)
    return follow(deviation, case.alpha, nested["start"], size, CENTRING_STEPS, False).mean
