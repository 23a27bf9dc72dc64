"""A second aim for a pool among many normals, where it cannot grow enough to meet the run's error.

The first aim rests on a few hundred scenarios of the tail, too few to place several parts among as
many normals. More would slow every run, so they are drawn only where the pool would set the error.
"""

import math
from dataclasses import replace

import numpy as np

from mlsa.estimation.methods.proxy.sketch import Sketch
from mlsa.estimation.mixture_fit import fit_mixture
from mlsa.estimation.regression.blas import one_thread
from mlsa.estimation.regression.pooling import SKETCH, Pooling
from mlsa.estimation.task import Task

_FEWEST_NORMALS, _PER_NORMAL = 40, 10  # scenarios that an aim needs: the first has 400
_HITS, _STEPS = 4096, 2  # the second step starts from the parts that the first one found
_KEPT = 1 / 32  # of the largest pool, at most, which bounds the memory under a large state
_NARROWEST = 0.8  # a part's width along its axis, as in the first aim


def sharpened(task: Task, sketch: Sketch, inner_variance: float) -> Sketch:
    """With a better pool, if even the largest one would leave more error than the inner noise."""
    pooling, largest = sketch.pooling, sketch.pooling.largest(task, sketch.request.budget)
    can_gain = _FEWEST_NORMALS <= task.model.outer_dim <= _hits(task, pooling) / _PER_NORMAL
    if not can_gain or task.model.outer_cost:
        return sketch
    allowed = sketch.unit * sketch.accuracy(inner_variance)
    if _deviation(sketch) <= allowed * math.sqrt(largest):
        return sketch
    for step in range(_STEPS):
        pooling = _aimed(task.stage(step), sketch, pooling)
    pool = pooling.draw(task.stage("pool"), SKETCH)
    new = replace(sketch, pooling=pooling, pool=pool)
    return min(sketch, new, key=_deviation) if new.is_usable else sketch


def _deviation(sketch: Sketch) -> float:
    """The error that its pool would have with one scenario."""
    return sketch.pool_error * math.sqrt(sketch.pool.size)


def _hits(task: Task, pooling: Pooling) -> int:
    return int(min(_HITS, _KEPT * pooling.largest(task, 0)))


def _aimed(task: Task, sketch: Sketch, pooling: Pooling) -> Pooling:
    def priority(values: np.ndarray) -> np.ndarray:
        return 1.0 * (values <= sketch.centre if pooling.lower else values >= sketch.centre)

    _, picked = pooling.pick(task, sketch.pool, 2 * SKETCH, priority, _hits(task, pooling))
    if not picked.values.size:
        return pooling
    with one_thread():
        mixture = fit_mixture(picked.scenarios.y, picked.masses, _NARROWEST)[0]
    return replace(pooling, mixture=mixture)
