"""Placing the edges of a proxy's boxes: a row on the wrong side of one is off by a whole jump."""

import numpy as np

from mlsa.estimation.methods.proxy.fit import Proxy
from mlsa.estimation.methods.proxy.terms import Box
from mlsa.estimation.rows.scenario_set import Rows
from mlsa.estimation.task import Task
from mlsa.sampling.scenarios import Scenarios

ROUNDS = 2  # each places an edge some ten times more closely
_MOST_BOXES = 2  # the others are the patches of a poor fit
_UNSURE_SITES = 6  # the edges lie among the rows that are nearer to them than so many sites are


def jumps(proxy: Proxy, k: float) -> list[Box]:
    """The boxes whose jumps stand out of the noise of `k` samples, the largest first."""
    sizes = [(abs(size[0]), box) for box, size in proxy.smooth.terms if isinstance(box, Box)]
    least = 2 * np.sqrt(np.median(proxy.scatter.variances) / k)
    ordered = sorted(sizes, key=lambda pair: -pair[0])[:_MOST_BOXES]
    return [box for size, box in ordered if size > least]


def rows_at_edges(
    task: Task, rows: Rows, proxy: Proxy, boxes: list[Box], sites: Scenarios, count: int
) -> np.ndarray:
    """At most `count`, evenly spread over those that the `sites` leave in doubt."""

    def distances(scenarios: Scenarios) -> np.ndarray:
        x = proxy.smooth.frame.bounded(proxy.inputs.read(scenarios))
        depths = [
            np.minimum(x[box.rows] - box.lows[:, None], box.highs[:, None] - x[box.rows])
            for box in boxes
        ]
        return np.abs([depth.min(axis=0) for depth in depths]).min(axis=0)

    known = np.unique(distances(sites))
    found = rows.read(task, distances, proxy.inputs)
    unsure = np.flatnonzero(found <= known[min(_UNSURE_SITES, known.size - 1)])
    unsure = unsure[np.argsort(found[unsure], kind="stable")]
    return unsure[:: max(-(-unsure.size // count), 1)]
