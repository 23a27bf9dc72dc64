"""A trial of a mixture: one finely stratified set, from which the variance of any plan follows."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mlsa.estimation.classic.constants import TailConstants
from mlsa.estimation.methods.tail.level import TailSampling, weighted_scenarios
from mlsa.estimation.task import Task
from mlsa.sampling.sampler import average
from mlsa.sampling.streams import Source

_NEAR_SHARE, _FEWEST_NEAR = 1 / 8, 32  # of a trial's scenarios, taken to stand at the quantile
_THRESHOLDS = np.linspace(-0.2, 0.2, 5)  # in scales: an indicator moves too seldom at just one
# For normal noise, in quarters of the mean square difference of two halves: what inner noise adds
# to the variance of the fine payoff, and to that of the Richardson step.
_EXCESS_NOISE, _INDICATOR_NOISE = (1.0, 1.1), (1.4, 3.2)
_LEAST_OUTER = 0.15  # of a stratum's variance: the rest is a difference of two noisy numbers
_FLOOR = 1e-6  # of one event's square: a plan needs a variance above zero
_KEPT = 256  # scenarios from which the gain of screening is forecast


@dataclass(frozen=True)
class Trial:
    """Scenarios `y` with their weights, the means of two halves of `k` samples, and their variance.

    `centre` is the trial's own quantile, which its noise has moved.
    """

    k: int
    y: np.ndarray
    weights: np.ndarray
    halves: np.ndarray
    variances: np.ndarray
    centre: float

    @property
    def means(self) -> np.ndarray:
        return average(self.halves)

    @property
    def near(self) -> np.ndarray:
        count = max(int(_NEAR_SHARE * self.weights.size), _FEWEST_NEAR)
        return np.argsort(np.abs(self.means - self.centre), kind="stable")[:count]


@dataclass(frozen=True)
class Forecast:
    """What a trial with `k` inner samples showed, in the units of the measure.

    Attributes
    ----------
    outer
        A scenario's variance without inner noise, for 1, 2, 4, ... strata.
    inner
        What inner noise adds to it.
    unseen
        The variance from parts of the tail that the mixture reaches too seldom to show.
    event
        The weight of a scenario near the quantile.
    means, variances
        Of the inner samples in some of the trial's scenarios.
    """

    k: int
    outer: np.ndarray
    inner: float
    unseen: float
    event: float
    means: np.ndarray
    variances: np.ndarray


def run_trial(task: Task, constants: TailConstants, sampling: TailSampling) -> Trial:
    """One set of `sampling.strata` scenarios."""
    sampler, k, size = task.sampler, sampling.k, sampling.strata

    def work(rows: slice, source: Source) -> tuple[np.ndarray, ...]:
        scenarios, weights = weighted_scenarios(sampler, sampling, size, source)
        first = sampler.moments(scenarios, max(k // 2, 1), source)
        second = sampler.moments(scenarios, k // 2, source) if k > 1 else first
        means, variances = np.array([first, second]).transpose(1, 0, 2)
        return scenarios.y, weights, means, variances.mean(axis=0) + means.var(axis=0)

    y, weights, halves, variances = next(sampler.blocks(work, 1, 1, task.stream))
    trial = Trial(k, y, weights, halves, variances, constants.centre)
    if not constants.measure.needs_quantile:
        return trial
    return replace(trial, centre=weighted_quantile(trial.means, weights, constants.pilot.tail))


def weighted_quantile(values: np.ndarray, weights: np.ndarray, tail: float) -> float:
    """The value above which the weights, whose mean is about 1, hold the probability `tail`."""
    order = np.argsort(-values, kind="stable")
    index = int(np.searchsorted(weights[order].cumsum(), tail * values.size))
    return float(values[order[min(index, values.size - 1)]])


def forecast(trial: Trial, constants: TailConstants, unseen: float, stratified: bool) -> Forecast:
    size, means = trial.weights.size, trial.means
    gaps = np.array([means, *trial.halves])[:, None] - trial.centre
    gaps = gaps - constants.scale * _THRESHOLDS[:, None]
    payoffs = gaps.clip(0) if constants.is_es else gaps > 0
    fine, first, second = constants.unit * trial.weights * payoffs
    noise = float(((first - second) ** 2).mean()) / 4
    in_fine, in_step = _EXCESS_NOISE if constants.is_es else _INDICATOR_NOISE
    within = np.array(
        [
            fine.reshape(_THRESHOLDS.size, 2**power, -1).var(axis=2, ddof=1).mean()
            for power in range(int(math.log2(size)) - 1 if stratified else 1)
        ]
    )
    outer = np.maximum(within - in_fine * noise, _LEAST_OUTER * within)
    event = float(np.median(trial.weights[trial.near]))
    floor = (constants.unit * event * constants.payoff) ** 2 * _FLOOR
    kept = slice(None, None, max(size // _KEPT, 1))
    shifted = means[kept] + constants.centre - trial.centre
    return Forecast(
        trial.k, outer + floor, in_step * noise, unseen, event, shifted, trial.variances[kept]
    )
