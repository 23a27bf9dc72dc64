"""A second aim for a pool among many normals, where it cannot grow enough to meet the run's error.

The first aim rests on a few hundred scenarios of the tail, too few to place several parts among as
many normals. More would slow every run, so they are drawn only where the pool would set the error.
"""

import math
from dataclasses import replace

from mlsa.estimation.methods.proxy.shift import Fresh, Misfit
from mlsa.estimation.methods.proxy.sketch import Sketch
from mlsa.estimation.regression.pooling import SKETCH
from mlsa.estimation.task import Task

_FEWEST_NORMALS, _PER_NORMAL = 40, 10  # scenarios that an aim needs: the first has 400
_HITS, _STEPS = 4096, 2  # the second step starts from the parts that the first one found
_KEPT = 1 / 32  # of the largest pool, at most, which bounds the memory under a large state


def sharpened(task: Task, sketch: Sketch, trial: Fresh) -> Sketch:
    """With a better pool, if even the largest one would leave more error than the inner noise."""
    pooling = sketch.pooling
    hits = int(min(_HITS, _KEPT * pooling.largest(task, 0)))
    if task.model.outer_cost or not _FEWEST_NORMALS <= task.model.outer_dim <= hits / _PER_NORMAL:
        return sketch
    allowed = sketch.unit * sketch.accuracy(Misfit.usual(trial, sketch).inner_variance)
    if _deviation(sketch) <= allowed * math.sqrt(pooling.largest(task, sketch.request.budget)):
        return sketch
    for step in range(_STEPS):
        pooling = pooling.aimed_beyond(task.stage(step), sketch.pool, sketch.centre, hits)
    new = replace(sketch, pooling=pooling, pool=pooling.draw(task.stage("pool"), SKETCH))
    return min(sketch, new, key=_deviation) if new.is_usable else sketch


def _deviation(sketch: Sketch) -> float:
    """The error that its pool would have with one scenario."""
    return sketch.pool_error * math.sqrt(sketch.pool.size)
