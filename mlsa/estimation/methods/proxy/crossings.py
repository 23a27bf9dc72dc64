"""Wald's sequential test, for each scenario, of "the loss is the proxy" against "it has crossed".

Most scenarios are cleared by their first sample.
"""

from typing import NamedTuple

import numpy as np

from mlsa.estimation.methods.proxy.sketch import Sketch
from mlsa.estimation.pilot.scenarios import pooled_moments
from mlsa.estimation.regression.sites import Sites
from mlsa.estimation.regression.thinning import systematic
from mlsa.estimation.task import Task

# Log likelihood ratios. A scenario that has only just crossed is cleared about once in ten, and
# one that has not is hardly ever accused, even if its noise has heavy tails.
_CLEARED, _ACCUSED = -2.0, 16.0
_SUREST = 0.01  # of the gap: the least noise that a test assumes
_LOOK_SHARE = 1 / 3  # of what is left for the tests, in one look
_FEWEST_TO_ACCUSE = 8  # samples, so that the scenario's own variance means something


class Crossings(NamedTuple):
    """The proxy values and the mean losses of those that crossed, among `drawn` plain scenarios.

    The tests are `worth` fewer if their samples ran out.
    """

    values: np.ndarray
    means: np.ndarray
    drawn: int
    worth: float


def crossed_sites(
    task: Task, sketch: Sketch, sites: Sites, first: np.ndarray, samples: float
) -> Crossings:
    """The sites are thinned to a plain sample. Their `first` means say which to look at again."""
    masses = sites.masses()
    worth = 1 / masses.max()
    task = task.stage("", samples * worth)
    index = systematic(masses * worth, task.stream.child("plain").source())
    values = sketch.proxy(sites.scenarios[index])
    towards = np.where(values <= sketch.centre, 1, -1)
    gap = np.maximum(np.abs(sketch.centre - values), sketch.breadth)
    least = np.maximum(sketch.proxy.scatter.at(values), (_SUREST * gap) ** 2)

    def evidence(rows: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """The log likelihood ratio for each sample in these means."""
        moved = towards[rows] * (mean - values[rows])
        return gap[rows] * (moved - gap[rows] / 2) / np.maximum(variance, least[rows])

    def is_far_across(rows: np.ndarray) -> np.ndarray:
        """The same test, for a loss that lies where its `k` samples say: well beyond the gap."""
        moved = towards[rows] * (mean[rows] - values[rows])
        odds = k * moved**2 / (2 * np.maximum(variance[rows], least[rows]))
        return (moved > gap[rows]) & (odds > _ACCUSED) & (k >= _FEWEST_TO_ACCUSE)

    rows, (mean, variance), k = np.arange(index.size), np.zeros((2, index.size)), 0
    # A wild first sample earns a second look, and no more: only new samples can accuse.
    opening = (sites.k[index] * evidence(rows, first[index], variance)).clip(max=-_CLEARED)
    odds, has_crossed, missed = opening, np.zeros(index.size, bool), 0.0
    while (rows := rows[odds > _CLEARED]).size:
        more, odds = max(k, 1), odds[odds > _CLEARED]
        affordable = int(_LOOK_SHARE * task.room / more)
        if affordable < rows.size:  # the likeliest go on, and the search is worth that much less
            order = np.argsort(-odds, kind="stable")
            dropped = order[affordable:]
            has_crossed[rows[dropped]] = sure = is_far_across(rows[dropped])
            missed += _crossings_among(odds[dropped[~sure]])
            rows = np.sort(rows[order[:affordable]])
        new = sketch.proxy.value(task.stage(k), sites.scenarios[index[rows]], more)
        k += more
        mean[rows], variance[rows] = pooled_moments(mean[rows], variance[rows], *new, more / k)
        fresh = k * evidence(rows, mean[rows], variance[rows])
        accused = (fresh > _ACCUSED) & (k >= _FEWEST_TO_ACCUSE)
        has_crossed[rows[accused]] = True
        odds = np.where(accused, -np.inf, fresh + opening[rows])
    return Crossings(values[has_crossed], mean[has_crossed], index.size, max(worth - missed, 0))


def _crossings_among(odds: np.ndarray) -> float:
    """How many scenarios would have these log odds, had all of them crossed."""
    return float(np.exp(odds.clip(max=-_CLEARED)).sum())
