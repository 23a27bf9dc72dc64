"""Fresh scenarios that the proxy puts at the quantile, but whose loss is far on the common side.

Such a scenario takes its probability out of the tail, however far it falls. As a part of the
misfit's variance it would count by the square of that distance.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mlsa.estimation.methods.proxy.shift import Fresh, Misfit
from mlsa.estimation.methods.proxy.sketch import Sketch
from mlsa.estimation.regression import reading

_FAR = 3  # times the tail's breadth, where a twentieth of a scenario's effect is left
_WILD = 6  # upper quartiles of the residuals' size: 7 deviations, if they are normal
_SURE, _FEWEST_SAMPLES = 4, 16  # its own errors, which one inner jump among so many cannot explain
_MOST = 0.25  # of the band: more are no exception, and the misfit's variance should show them
_DOUBT = 0.5  # of the move: the rest of the tail may hold more such scenarios, or fewer


def misfit_of(batches: Sequence[Fresh], sketch: Sketch) -> Misfit:
    """Of the scenarios that have not fallen, and the quantile's move from the others."""
    marks = [has_fallen(batch, sketch) for batch in batches]
    if not any(mark.any() for mark in marks):
        return Misfit.pooled(batches, sketch)
    pairs = list(zip(batches, marks, strict=True))
    misfit = Misfit.pooled([batch[~mark] for batch, mark in pairs], sketch)
    count = sum(mark.size for mark in marks)
    shares = np.concatenate([batch.weights[mark] * mark.size / count for batch, mark in pairs])
    move = sketch.pool.beside(sketch.tail, 1 / (1 - shares.sum())) - sketch.centre
    error = reading.quantile_error(sketch.pool, sketch.tail, math.hypot(*shares) * sketch.side)
    return replace(
        misfit,
        mean=misfit.mean + move,
        mean_error=math.hypot(misfit.mean_error, error),
        bend=math.hypot(misfit.bend, _DOUBT * move),
    )


def has_fallen(fresh: Fresh, sketch: Sketch) -> np.ndarray:
    """None for an ES, whose scenarios come from the whole tail."""
    is_known = fresh.k >= _FEWEST_SAMPLES or not fresh.noise.any()
    if sketch.request.measure.kind == "es" or not is_known:
        return np.zeros(fresh.values.size, bool)
    middle, quartile = fresh.bulk
    falls = (fresh.residuals - middle) * (1 if sketch.pool.lower else -1)
    reach = max(_FAR * sketch.breadth, _WILD * quartile)
    marks = falls > np.maximum(reach, _SURE * np.sqrt(fresh.noise))
    return marks & bool(fresh.weights[marks].sum() <= _MOST)
