"""Huge losses, drawn in so that one of them cannot spoil a fit.

A VaR or an exceedance asks only on which side they lie, and that stays as it is.
"""

import math
from dataclasses import replace

import numpy as np

from mlsa.estimation.regression.sites import Sites
from mlsa.estimation.request import Request
from mlsa.estimation.task import Task
from mlsa.sampling.streams import Source

_DEEPER = 10  # times rarer than the quantile: the bulk's ends then enclose it, even from few sites
_THRESHOLD_SIDE = 0.01  # stands in for an exceedance's, which is not yet known
# Widths of the bulk, beyond its ends. Ordinary payoffs and noise reach about 3.
_HUGE, _KEPT = 8, 1
_WITNESSES = 8  # of the huge means, which are drawn again to tell a loss from inner noise


def tamed(task: Task, sites: Sites) -> Sites:
    """If some losses are huge, all far ones grow only as their logarithm, with no kink.

    The sites then lose their normals: controls would be fitted to the misfit, and add noise.
    """
    if task.request.measure.kind == "es":
        return sites
    low, high = _bulk(task.request, sites)
    width = high - low
    huge = np.flatnonzero(np.abs(sites.mean - sites.mean.clip(low, high)) > _HUGE * width)
    if not (width and huge.size):
        return sites
    # Rare inner jumps are part of every scenario's loss, so they must stay whole.
    again = _drawn_again(task, sites, huge)
    if np.mean((again < low) | (again > high)) <= 0.5:
        return sites
    reach = _KEPT * width
    inside = sites.mean.clip(low - reach, high + reach)
    excess = sites.mean - inside
    mean = inside + np.sign(excess) * reach * np.log1p(np.abs(excess) / reach)
    return replace(sites, mean=mean, normals=sites.normals[:, :0])


def _bulk(request: Request, sites: Sites) -> tuple[float, float]:
    """The ends of a range that holds nearly all the probability, and the quantile or threshold."""
    is_var = request.measure.kind == "var"
    rare = (request.side if is_var else _THRESHOLD_SIDE) / _DEEPER
    ends = np.quantile(sites.mean, [rare, 1 - rare], weights=sites.masses(), method="inverted_cdf")
    ends = ends if is_var else np.r_[ends, request.threshold]
    return float(ends.min()), float(ends.max())


def _drawn_again(task: Task, sites: Sites, huge: np.ndarray) -> np.ndarray:
    huge = huge[:: math.ceil(huge.size / _WITNESSES)]
    sampler, scenarios, k = task.sampler, sites.scenarios[huge], int(sites.k[huge].min())

    def work(rows: slice, source: Source) -> np.ndarray:
        return sampler.means(scenarios[rows], k, source)

    return np.concatenate(list(sampler.blocks(work, huge.size, sampler.block_size(k), task.stream)))
