"""A cheap search for rare, huge losses, such as a default: they can make up much of an ES."""

import numpy as np

from mlsa.estimation.classic.pilot.noise import Noise
from mlsa.estimation.classic.pilot.record import FEWEST_HITS, Pilot
from mlsa.estimation.classic.pilot.scenarios import ScenarioMeans
from mlsa.estimation.task import Task

_SCENARIOS = 30_000  # enough to meet an event of 1 in 10,000
_FLAT_FACTOR = 30  # a loss that looks constant has nothing else to spend on
_SHARE = 1 / 4  # of the pilot's room
_FEWER_SAMPLES = 8  # a huge loss shows through more noise than the tail's scale does
_DEVIATIONS = 6  # that noise must not explain it, even once in so many scenarios
_SCALES = 10  # nor must an exponential tail: e**-10 of it lies this far out
_NEGLIGIBLE = 1 / 4  # of the target error
_WANTED = 30  # outliers in a pilot that is to plan for them


def size_for_outliers(task: Task, pilot: Pilot, k: int) -> float:
    """The size of a pilot that would hold enough outliers, or 0 if none matter."""
    flat = pilot.noiseless and np.ptp(pilot.sample.mean) == 0
    k = max(k // _FEWER_SAMPLES, min(k, 2))
    size = int(min(_SCENARIOS * (_FLAT_FACTOR if flat else 1), _SHARE * task.room / task.price(k)))
    if size < 2 * pilot.sample.size:
        return 0
    excess = outlying_excess(pilot, ScenarioMeans.draw(task.sampler, size, k, 1, task.stream), k)
    if excess.sum() / (size * pilot.tail) <= _NEGLIGIBLE * task.request.rmse:
        return 0
    return max(_WANTED * size / excess.size, 2 * pilot.sample.size)


def outlying_excess(pilot: Pilot, sample: ScenarioMeans, k: int) -> np.ndarray:
    """How far each outlier in `sample` lies above the pilot's centre."""
    margin = Noise(pilot.plain_variance, pilot.noise.jump).margin(sample.variance, k, _DEVIATIONS)
    excess = sample.mean - pilot.centre
    # With a bare tail above an atom, the scale means nothing, and every loss counts.
    return excess[excess - margin > _SCALES * pilot.scale * (pilot.hits >= FEWEST_HITS)]
