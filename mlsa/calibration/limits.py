"""The central limit theorems of Crépey, Frikha, Louzi and Pagès (2023), for the SA schemes.

docs/papers.md derives the three entries that differ from the printed ones.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlsa import checks
from mlsa.schemes.sa_chain import StepSize

SCHEMES = ("sa", "asa", "nsa", "ansa", "mlsa", "amlsa")


@dataclass(frozen=True)
class TailMoments:
    """What the limits need to know of a loss X at its VaR.

    Attributes
    ----------
    density, excess_mean, excess_variance
        The density of X, and the mean and variance of (X - VaR)+.
    var_bias, es_bias
        The limits of K times the bias with K inner samples.
    inner_deviation
        The mean deviation of an inner sample, given X = VaR.
    inner_tail_variance
        The mean variance of an inner sample, given X > VaR.
    """

    alpha: float
    density: float
    excess_mean: float
    excess_variance: float
    var_bias: float = 0.0
    es_bias: float = 0.0
    inner_deviation: float = 0.0
    inner_tail_variance: float = 0.0

    def __post_init__(self) -> None:
        checks.probability("alpha", self.alpha)
        checks.positive("density", self.density)


@dataclass(frozen=True)
class Limit:
    """(VaR error / h**rates[0], ES error / h**rates[1]) tends to N(mean, covariance).

    Errors are about the true VaR and ES, except for the multilevel schemes, whose theorems centre
    them on the values at the finest level h. Single-level schemes take 1 / h**2 steps.
    """

    mean: np.ndarray
    covariance: np.ndarray
    rates: tuple[float, float]


def sa_limit(
    scheme: str,
    moments: TailMoments,
    step_size: StepSize,
    *,
    k: int | None = None,
    ratio: int = 2,
    first_level: TailMoments | None = None,
    level_variances: Sequence[float] = (),
) -> Limit:
    """Theorems 2.1 (`nsa`), 3.1 (`ansa`), 4.1 (`mlsa`) and 5.1 (`amlsa`), and the unbiased cases.

    The multilevel schemes also need their first level: its `k`, and the moments of its inner mean.
    In their ES the coarse levels keep their weight in the limit. So `level_variances` gives, for
    levels 1, 2, ..., the variance of the fine less the coarse excess, each over its own VaR. Any
    later level is taken to have the variance that fine levels tend to, which is only approximate.
    """
    averaged = checks.one_of("scheme", scheme, SCHEMES) in ("asa", "ansa", "amlsa")
    checks.instance("moments", moments, TailMoments)
    checks.instance("step_size", step_size, StepSize)
    alpha, tail, f = moments.alpha, 1 - moments.alpha, moments.density
    gain, beta = step_size.gain, step_size.power
    if beta <= 0.5 or (averaged and beta == 1):
        raise ValueError("the limits need a power above 1/2 and, for averaging, below 1")
    restoring = 2 * f - (tail / gain if beta == 1 else 0)
    if restoring <= 0:
        raise ValueError(f"with power 1, the limit needs a gain above {tail / (2 * f):g}")
    per_indicator_variance = 1 / f**2 if averaged else gain / (tail * restoring)

    if scheme not in ("mlsa", "amlsa"):
        same_rate = averaged or beta == 1
        cross = alpha * moments.excess_mean / (tail * f) if same_rate else 0.0
        var, es = alpha * tail * per_indicator_variance, moments.excess_variance / tail**2
        mean = np.array([moments.var_bias * same_rate, moments.es_bias]) * (scheme[-3:] == "nsa")
        return Limit(mean, np.array([[var, cross], [cross, es]]), (1.0 if averaged else beta, 1.0))

    if k is None or first_level is None:
        raise ValueError(f"{scheme} needs k and first_level")
    k, ratio = checks.integer("k", k), checks.integer("ratio", ratio, 2)
    b = 1.0 if averaged else beta  # the plan (5.2) is (4.11) at beta = 1
    s = (2 * b - 1) / (2 * (1 + b))
    flips = f * moments.inner_deviation * math.sqrt(2 * (ratio - 1) / math.pi)  # E[|G| f_G]
    first = first_level.excess_variance * k ** (3 / (2 * (1 + b)))
    upper = tail * (ratio - 1) * moments.inner_tail_variance * k**-s / (ratio**s - 1)
    for level, variance in enumerate(level_variances, 1):
        h, usual = 1 / (k * ratio**level), tail * (ratio - 1) * moments.inner_tail_variance
        upper += (checks.non_negative("level_variances", variance) / h - usual) * h**s
    es = (1 - ratio**-s) ** (1 / b) * (first + upper) / tail**2
    return Limit(
        np.zeros(2), np.diag([flips * per_indicator_variance, es]), (1.0, (2 + s) / (2 * b))
    )
