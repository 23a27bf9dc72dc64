"""How much a proxy's jumps may misplace. Each edge is known only to the nearest sites."""

import math
from dataclasses import dataclass

import numpy as np

from mlsa.estimation.methods.proxy.sketch import Sketch
from mlsa.estimation.methods.proxy.terms import Box
from mlsa.estimation.regression.sites import Sites

_NEAREST = 32  # sites, which show what lies along an edge
_WANDER = 5  # sites over which an edge wanders, for each squared ratio of their noise to its jump


@dataclass(frozen=True)
class EdgeDoubt:
    """Standard errors of the proxy's probability beyond the centre, and of its mean excess."""

    probability: float = 0.0
    excess: float = 0.0


def edge_doubt(sketch: Sketch, sites: Sites) -> EdgeDoubt:
    proxy, variances = sketch.proxy, np.zeros(2)
    boxes = [(term, size[0]) for term, size in proxy.smooth.terms if isinstance(term, Box)]
    if not boxes:
        return EdgeDoubt()
    inputs = proxy.inputs.read(sites.scenarios)
    x, offsets = proxy.smooth.frame.bounded(inputs), proxy.smooth(inputs) - sketch.centre
    masses, noise = sites.masses(), proxy.scatter.at(offsets + sketch.centre) / sites.k
    for box, jump in boxes:
        within = (x[box.rows] > box.lows[:, None]) & (x[box.rows] <= box.highs[:, None])
        flipped = offsets + np.where(within.all(axis=0), -jump, jump)
        for side, row in enumerate(box.rows):
            beside = np.flatnonzero(np.delete(within, side, 0).all(axis=0))
            for end in filter(math.isfinite, (box.lows[side], box.highs[side])):
                distances = np.abs(x[row, beside] - end)
                near = beside[np.argsort(distances, kind="stable")[:_NEAREST]]
                a, b = offsets[near], flipped[near]
                moves = masses[near] * np.array([1.0 * (b > 0) - (a > 0), b.clip(0) - a.clip(0)])
                count = min(1 + _WANDER * noise[near].mean() / jump**2, _NEAREST)
                variances += count**2 * (moves**2).mean(axis=1)
    return EdgeDoubt(*map(math.sqrt, variances))
