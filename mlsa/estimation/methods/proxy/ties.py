"""Whether the loss has atoms near the centre. On the same inner normals, equal losses tie."""

from dataclasses import dataclass

import numpy as np

from mlsa.estimation.methods.proxy.sketch import Sketch
from mlsa.estimation.pilot.common_normals import common_means
from mlsa.estimation.regression.pooling import SKETCH
from mlsa.estimation.task import Task

_FEWEST, _MOST = 16, 1024  # scenarios: the most show a tie among 100,000 atoms
_SAMPLES = 2  # a tie needs no more
_BAND = 0.5  # of the rare side's probability, each way
_EQUAL = 1e-9  # of the tail's breadth
_PAIRS = 4  # that are tried again, on all the samples that are left
_LARGE = 0.6  # of the band


@dataclass(frozen=True)
class Ties:
    """The probability of the largest atom that was seen, and whether it fills most of the band."""

    mass: float = 0.0
    is_large: bool = False


def find_ties(task: Task, sketch: Sketch) -> Ties:
    """It spends at most the task's room: a third each on a pool and on two looks."""
    count = int(min(task.room / 3 / task.price(_SAMPLES), _MOST))
    candidates = sketch.pooling.affordable(task.stage("", task.room / 3), SKETCH // 2)
    if min(count, candidates) < _FEWEST:
        return Ties()
    ends = [sketch.pool.beside(sketch.tail, 1 + sign * _BAND) for sign in (-1, 1)]

    def in_band(values: np.ndarray) -> np.ndarray:
        return 1.0 * ((min(ends) <= values) & (values <= max(ends)))

    picked = sketch.pooling.pick(task.stage("pick"), sketch.pool, candidates, in_band, count)[1]
    if picked.values.size < 2:
        return Ties()
    means = common_means(task.stage("first"), picked.scenarios, _SAMPLES)
    tolerance = _EQUAL * sketch.breadth
    classes = tied_classes(means, tolerance)
    if not classes:
        return Ties()

    # A payoff that is mostly flat ties too, until enough samples tell its losses apart.
    pairs = np.array([(members[0], members[-1]) for members in classes[:_PAIRS]])
    k = int(task.room / pairs.size) if task.model.inner_dim else 1
    if k < 1:
        return Ties()
    again = common_means(task.stage("again"), picked.scenarios[pairs.ravel()], k)
    lasting = np.abs(np.diff(again.reshape(-1, 2))).ravel() <= tolerance
    if 2 * lasting.sum() <= lasting.size:
        return Ties()
    mass = float(picked.masses[classes[int(lasting.argmax())]].sum())
    return Ties(mass, mass > _LARGE * picked.masses.sum())


def tied_classes(means: np.ndarray, tolerance: float) -> list[np.ndarray]:
    """The rising indices of each set of equal means, the largest set first."""
    order = np.argsort(means, kind="stable")
    classes = np.split(order, np.flatnonzero(np.diff(means[order]) > tolerance) + 1)
    return sorted((np.sort(one) for one in classes if one.size > 1), key=len, reverse=True)
