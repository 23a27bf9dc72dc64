"""A short trial of Sobol inner samples: what they gain on a model, and whether to rotate them."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from mlsa.estimation.engine.calls import SHORT_CALL, part_samples
from mlsa.estimation.engine.tuning import Tuning
from mlsa.estimation.regression.blas import one_thread
from mlsa.estimation.task import Task
from mlsa.sampling.scenarios import Scenarios
from mlsa.sampling.sobol import NO_POINTS, Points

_SCENARIOS, _CALLS = 8, 4  # in the trial, and on each of them
_MOST_DIRECTIONS = 16  # each costs about a tenth of the normals' own time
_MEAN_NOISES, _REST_NOISES = 4, 1.5  # variances, which noise alone seldom reaches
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
    blocks = task.sampler.draw(lambda scenarios, _: scenarios, _SCENARIOS, 1, task.stream)
    calls = Scenarios.join(list(blocks))[np.arange(_SCENARIOS).repeat(_CALLS)]
    factor, slopes = _trial(task.stage("plain").on(points), calls, k)
    if model.inner_dim > 1 and slopes.any():
        with one_thread():
            rotated = points.along(slopes)
        other = _trial(task.stage("rotated").on(rotated), calls, k)[0]
        if other > factor * tuning.rotation_factors[model.inner_dim > tuning.many_normals]:
            points, factor = rotated, other
    if math.isnan(factor):
        return InnerSamples(points, tuning.untried_gain)
    least, most = tuning.gains
    gain = min(math.log(factor, k / SHORT_CALL), most) if factor > k**least else 0.0
    # Short calls cannot show a gain that only long sequences have.
    return InnerSamples(points, max(gain, tuning.untried_gain * (k < tuning.telling_call)))


def _trial(task: Task, calls: Scenarios, k: int) -> tuple[float, np.ndarray]:
    """The factor by which the points lower the variance of a call, or NaN if there is no noise.

    Also the covariances of each part with the inner normals, for the parts that have the largest.
    """
    chunks, products, z_sums = list[np.ndarray](), np.zeros(1), np.zeros(1)
    for z, parts in part_samples(task, calls, k, task.stream.source()):
        chunks.append(parts)
        offsets = (parts - chunks[0][:, :, :1]).reshape(len(parts), -1)
        products = products + np.einsum("ps,ds->pd", offsets, z.reshape(len(z), -1))
        z_sums = z_sums + z.sum(axis=2)
    task.sampler.charge(len(calls) * k)
    parts = np.concatenate(chunks, axis=2) - chunks[0][:, :, :1]
    products -= np.einsum("pc,dc->pd", parts.mean(axis=2), z_sums)
    slopes = _denoised(products, k * parts.var(axis=2).sum(axis=1, keepdims=True))
    slopes = slopes[np.argsort(-(slopes**2).sum(axis=1), kind="stable")[:_MOST_DIRECTIONS]]

    losses = np.concatenate(chunks, axis=2).sum(axis=0).reshape(-1, _CALLS, k)
    losses = losses - losses[:, :1, :1]
    single, means = losses.var(axis=(1, 2)), losses.mean(axis=2).var(axis=1, ddof=1)
    if not single.any():
        return math.nan, slopes
    return 1 / max(k * np.mean(means[single > 0] / single[single > 0]), _ROUNDING), slopes


def _denoised(slopes: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Neighbouring steps of a path have much the same slope, and a part has none on most normals.

    So a moving mean, and what is left beside it, are each kept as far as they exceed their `noise`.
    """

    def kept(squares: np.ndarray, least: np.ndarray) -> np.ndarray:
        return 1 - least / np.maximum(squares, least + np.finfo(float).tiny)

    window = math.isqrt(slopes.shape[1]) | 1
    local = uniform_filter1d(slopes, window)
    left = slopes - local
    by_mean = kept(local**2, _MEAN_NOISES * noise / window)
    return by_mean * local + kept(uniform_filter1d(left**2, window), _REST_NOISES * noise) * left
