"""A short trial of Sobol inner samples: what they gain on a model, and whether to rotate them.

Eight scenarios get four calls of k points each, which show the factor f by which the points lower a
call's variance. A call of k points then counts for k (k/4)^γ random samples, with
γ = min(log f / log(k/4), 1). If f is below k^0.2, then γ = 0. Short calls cannot rule a gain out,
so γ is then at least 0.7, as it is without a trial. A second trial decides on the rotation. That
must gain a factor of 4 on up to 32 normals, and may lose a fifth on more, where long sequences gain
most from it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlsa.estimation.engine.calls import SHORT_CALL, part_losses, sample_normals
from mlsa.estimation.engine.directions import directions
from mlsa.estimation.engine.tuning import Tuning
from mlsa.estimation.regression.blas import one_thread
from mlsa.estimation.task import Task
from mlsa.sampling.scenarios import Scenarios
from mlsa.sampling.sobol import NO_POINTS, Points

_SCENARIOS, _CALLS = 8, 4  # in the trial, and on each of them
_PAIR_CALLS = 12  # on each, in a trial of antithetic pairs
_ROUNDING = 1e-12  # of a variance


@dataclass(frozen=True)
class InnerSamples:
    """The variance of the mean of k of these `points` falls as 1 / k^(1 + `gain`)."""

    points: Points = NO_POINTS
    gain: float = 0.0


def choose_inner_samples(task: Task, cost: float, tuning: Tuning) -> InnerSamples:
    """For a run of this `cost`. The trial's samples serve nothing else, so they bias nothing."""
    model = task.model
    if task.inner != "sobol" or model._price or not model.inner_dim:
        return InnerSamples()
    points = Points.scrambled(model.inner_dim, cost / _SCENARIOS, task.generator("scramble"))
    shortest, longest = tuning.trial_calls
    k = min(tuning.trial_share * cost / _SCENARIOS - model.outer_cost, _CALLS * longest) / _CALLS
    if k < shortest:
        return InnerSamples(points, tuning.untried_gain)
    k = 1 << int(math.log2(k))
    calls = _trial_scenarios(task)
    plain = _Trial.run(task.stage("plain").on(points), calls, k)
    factor = plain.factor
    if model.inner_dim > 1 and not math.isnan(factor):
        rotated = _Trial.run(task.stage("rotated").on(_rotated(points, plain)), calls, k)
        if rotated.factor > factor * tuning.rotation_factors[model.inner_dim > tuning.many_normals]:
            points, factor = _rotated(points, plain, rotated), rotated.factor
    if math.isnan(factor):
        return InnerSamples(points, tuning.untried_gain)
    least, most = tuning.gains
    gain = min(math.log(factor, k / SHORT_CALL), most) if factor > k**least else 0.0
    # Short calls cannot show a gain that only long sequences have.
    return InnerSamples(points, max(gain, tuning.untried_gain * (k < tuning.telling_call)))


def antithetic_pairs(task: Task, cost: float, tuning: Tuning) -> Points:
    """Unless a trial shows that they add noise, as they do to a loss that is even in z."""
    model = task.model
    if model._price or not model.inner_dim:
        return NO_POINTS
    pairs = Points.antithetic(model.inner_dim)
    if _SCENARIOS * (_PAIR_CALLS * 2 + model.outer_cost) > tuning.trial_share * cost:
        return pairs
    trial = _Trial.run(task.on(pairs), _trial_scenarios(task, _PAIR_CALLS), 2)
    return NO_POINTS if trial.factor < 1 else pairs


def _trial_scenarios(task: Task, calls: int = _CALLS) -> Scenarios:
    blocks = task.sampler.draw(lambda scenarios, _: scenarios, _SCENARIOS, 1, task.stream)
    return Scenarios.join(list(blocks))[np.arange(_SCENARIOS).repeat(calls)]


@dataclass(frozen=True)
class _Trial:
    """The losses on a `task`'s points have the shape (parts, calls, samples)."""

    task: Task
    parts: np.ndarray

    @classmethod
    def run(cls, task: Task, calls: Scenarios, k: int) -> "_Trial":
        task.sampler.charge(len(calls) * k)
        normals = sample_normals(task, len(calls), k, task.stream.source())
        return cls(task, np.concatenate([part_losses(task, calls, z) for z in normals], axis=2))

    def normals(self) -> Iterator[np.ndarray]:
        """They are cheaper to make again than to keep."""
        _, count, k = self.parts.shape
        return sample_normals(self.task, count, k, self.task.stream.source())

    @cached_property
    def factor(self) -> float:
        """By which the points lower the variance of a call, or NaN if there is no noise."""
        k = self.parts.shape[2]
        losses = self.parts.sum(axis=0).reshape(_SCENARIOS, -1, k)
        losses = losses - losses[:, :1, :1]
        single, means = losses.var(axis=(1, 2)), losses.mean(axis=2).var(axis=1, ddof=1)
        if not single.any():
            return math.nan
        return 1 / max(k * np.mean(means[single > 0] / single[single > 0]), _ROUNDING)


@one_thread()
def _rotated(points: Points, *trials: _Trial) -> Points:
    parts = np.concatenate([trial.parts for trial in trials], axis=2)
    return points.along(directions(parts, lambda: (z for one in trials for z in one.normals())))
