"""The mean, the variance and the work of a level, for the indicator or for the excess."""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from mlsa.schemes.inner_rule import InnerRule
from mlsa.studies.quadrature.inner_means import InnerMeans

Counts = dict[int, np.ndarray | float]  # the probability of each number of inner samples, by node


@dataclass(frozen=True)
class LevelLaw:
    """`mean` and `variance` are of fine less coarse, and `bias` is that of the fine term alone.

    `work` counts the samples that choose a count; `first_work` is that of a first level.
    """

    mean: float
    variance: float
    bias: float
    fine_mean: float
    fine_variance: float
    inner_samples: float
    work: float
    first_work: float


class Levels:
    """`payoff` is `"exceedance"` or `"excess"`.

    A payoff is a linear part, which antithetic levels cancel exactly, plus a *nonlinear* part
    that is 0 unless the mean overshoots the threshold.
    """

    def __init__(self, means: InnerMeans, payoff: str = "exceedance") -> None:
        self.means, self._is_excess = means, payoff == "excess"
        self._exact = means.gap.clip(0) if self._is_excess else 1.0 * (means.gap > 0)
        self._sign = 1.0 if self._is_excess else means.sign
        self._nonlinear = functools.cache(self._nonlinear_moments)
        self._square = functools.cache(self._mean_square)
        self.of_rule = functools.cache(self._of_rule)

    def _nonlinear_moments(self, k: int) -> tuple[np.ndarray, np.ndarray]:
        if not self._is_excess:
            probability = self.means.survival(k)[:, 0]
            return probability, probability
        (depths, masses), unit = self.means.beyond(k), self.means.deviation / math.sqrt(k)
        return unit * self.means.excess(k)[:, 0], unit**2 * (masses @ depths**2)

    def _cross(self, few: int, many: int) -> np.ndarray:
        """The mean product of the nonlinear parts of a mean, and of a larger one that holds it."""
        (depths, masses), rest = self.means.beyond(few), many - few
        needed = -depths * math.sqrt(few / rest)
        if not self._is_excess:
            return (masses * self.means.survival(rest, needed)).sum(axis=1)
        units = self.means.deviation**2 * math.sqrt(rest / few) / many
        return units * ((masses * self.means.excess(rest, needed)) @ depths)

    def _mean_square(self, few: int, many: int, coupling: str) -> np.ndarray:
        """Of a level's difference, by node."""
        (coarse, coarse_square), (fine, fine_square) = self._nonlinear(few), self._nonlinear(many)
        if coupling != "antithetic" and self._is_excess:
            raise ValueError("only antithetic levels cancel the linear part of the excess")
        if coupling == "independent":
            return fine_square - 2 * fine * coarse + coarse_square
        if few == many:
            return np.zeros_like(fine)
        share = few / many if coupling == "antithetic" else 1
        averaged = share * coarse_square + (1 - share) * coarse**2
        return fine_square - 2 * self._cross(few, many) + averaged

    def _noise(self, k: int) -> np.ndarray:
        """The variance of the payoff, given the node."""
        (first, second), means = self._nonlinear(k), self.means
        if not self._is_excess:
            return first * (1 - first)
        above = means.deviation**2 / k - second - 2 * means.gap * first
        return np.where(means.gap > 0, above, second) - first**2

    def conditional_variance(self, k: int) -> float:
        """The mean variance of the payoff given the scenario, with `k` inner samples."""
        return float(self.means.weights @ self._noise(k))

    def _bias(self, counts: Counts) -> float:
        nonlinear = sum(chance * self._nonlinear(k)[0] for k, chance in counts.items())
        return float(self.means.weights @ (self._sign * nonlinear))

    def _law(self, fine: Counts, coarse: Counts, coupling: str, trials: tuple = (0, 0)) -> LevelLaw:
        """`trials` are the samples that choose the fine count and the coarse one."""
        weights, square, fine_square, work = self.means.weights, 0.0, 0.0, sum(trials)
        for (k, p), (other, q) in itertools.product(fine.items(), (coarse or fine).items()):
            chance, groups = weights * p * q, max(other // k, 1) if coarse else 1
            level_mean = self._exact + self._sign * self._nonlinear(k)[0]
            fine_square += chance @ (level_mean**2 + self._noise(k) / groups)
            if coarse:
                square += chance @ self._square(min(k, other), max(k, other), coupling)
                work += chance.sum() * (k + other if coupling == "independent" else max(k, other))
        bias, samples = self._bias(fine), sum((weights * p).sum() * k for k, p in fine.items())
        fine_mean, first_work = float(weights @ self._exact) + bias, samples + trials[0]
        alone = (bias, fine_mean, float(fine_square - fine_mean**2), samples)
        if not coarse:
            return LevelLaw(fine_mean, alone[2], *alone, first_work, first_work)
        mean = bias - self._bias(coarse)
        return LevelLaw(mean, float(square - mean**2), *alone, work, first_work)

    def fixed(self, k: int, coupling: str | None = "antithetic") -> LevelLaw:
        """`k` samples against half as many, or alone if there is no `coupling`."""
        return self._law({k: 1.0}, {k // 2: 1.0} if coupling else {}, coupling or "")

    def _of_rule(self, rule: InnerRule, level: int) -> LevelLaw:
        fine, trials = chosen_counts(self.means, rule, level)
        coarse, more = chosen_counts(self.means, rule, level - 1) if level else ({}, 0.0)
        coupling = "antithetic" if rule.antithetic else "independent"
        return self._law(fine, coarse, coupling, (trials, more))


def chosen_counts(means: InnerMeans, rule: InnerRule, level: int) -> tuple[Counts, float]:
    """The law of `rule.counts`, and the mean number of samples that it draws to decide.

    Its test compares a mean with a sample deviation. Their joint law is taken as it is for many
    normal samples, which is the one approximation here.
    """
    n, most = rule.fewest(level), rule.n0 * 4**level
    if rule.kind != "adaptive":
        return {n: 1.0}, 0.0
    counts: Counts = {}
    undecided, trials, delta = np.ones(means.gap.size), 0.0, means.distance(1)
    noisy = means.resolution.noisy_deviation
    while 2 * n < most:
        margin = rule.confidence * (most / n) ** (1 / rule.r) / math.sqrt(most)
        centre = margin * (1 - noisy * 3 / (4 * n))
        spread = math.sqrt((1 + noisy * margin**2 / 2) / n)
        clear = ndtr((delta - centre) / spread) + ndtr((-delta - centre) / spread)
        trials += n * float(means.weights @ undecided)
        counts[n], undecided, n = undecided * clear, undecided * (1 - clear), 2 * n
    return counts | {most: undecided}, trials
