"""The pilot's first step: a few scenarios, with enough inner samples to show their spread."""

from dataclasses import dataclass

import numpy as np

from mlsa.estimation.classic.pilot.scenarios import ScenarioMeans
from mlsa.estimation.request import Request
from mlsa.estimation.task import Task

_SCENARIOS = 256  # a variance to about 10%
_FIRST_SHARE, _DOUBLING_SHARE = 1 / 16, 1 / 24  # of the pilot's allowance: an eighth at most in all
_MOST_SAMPLES = 3e8 / 16  # a constant loss never rises above its noise
_FLAT_K = 64  # samples after which a loss that has shown neither spread nor noise counts as flat
_NEGLIGIBLE = 1 / 20  # of the target error: noise this small cannot matter to a quantile


@dataclass(frozen=True)
class Overview:
    """Plain scenarios with `k` inner samples each."""

    sample: ScenarioMeans
    k: int


def take_overview(task: Task) -> Overview:
    """Double the inner samples until their noise is below the spread of the loss."""
    k = 2 if task.model.inner_dim else 1
    size = int(min(_SCENARIOS, max(_FIRST_SHARE * task.room / task.price(k), 2)))
    sample = ScenarioMeans.draw(task.sampler, size, k, 1, task.stream)
    while (
        task.model.inner_dim
        and size * k < min(_DOUBLING_SHARE * task.room, _MOST_SAMPLES)
        and not spread_shows(task.request, sample.mean.var(), sample.variance.mean() / (k - 1), k)
    ):
        sample = sample.refined(task.sampler, np.arange(size), k, task.stream.child(k))
        k *= 2
    return Overview(sample, k)


def spread_shows(request: Request, total: float, noise: float, k: int) -> bool:
    """Whether means with the variance `total`, of which `noise` is inner noise, are good enough."""
    if total == noise == 0:
        return k >= _FLAT_K
    negligible = request.measure.needs_quantile and 0 < noise < (_NEGLIGIBLE * request.rmse) ** 2
    return total > 2 * noise or negligible
