"""Huge losses, drawn in so that one of them cannot spoil a fit.

A VaR or an exceedance asks only on which side they lie, and that stays as it is.
"""

import math
from dataclasses import replace

import numpy as np

from mlsa.estimation.methods.proxy.fit import Proxy, new_moments, refit
from mlsa.estimation.regression.sites import Sites, uncontrolled
from mlsa.estimation.request import Request
from mlsa.estimation.task import Task

_DEEPER = 10  # times rarer than the quantile: the bulk's ends then enclose it, even from few sites
_THRESHOLD_SIDE = 0.01  # stands in for an exceedance's, which is not yet known
# Widths of the bulk, beyond its ends. Ordinary payoffs and noise reach about 3.
_HUGE, _KEPT = 8, 1
_WITNESSES = 8  # of the huge means, which are drawn again to tell a loss from inner noise
_TRIED, _TRIAL_SAMPLES = 32, 4  # scenarios, and samples of each, on which controls are tried
_TRIAL_SHARE = 0.2  # of what is left, at most: a dearer trial would starve the later stages
_LEFT = 0.5  # of the variance: so few samples show no smaller gain


def tamed(task: Task, sites: Sites) -> Sites:
    """If some losses are huge, all far ones grow only as their logarithm, with no kink."""
    if task.request.measure.kind == "es":
        return sites
    low, high = _bulk(task.request, sites)
    width = high - low
    huge = np.flatnonzero(np.abs(sites.mean - sites.mean.clip(low, high)) > _HUGE * width)
    if not (width and huge.size):
        return sites
    # Rare inner jumps are part of every scenario's loss, so they must stay whole.
    huge = huge[:: math.ceil(huge.size / _WITNESSES)]
    again = new_moments(task, sites.scenarios[huge], int(sites.k[huge].min()), uncontrolled)[0]
    if np.mean((again < low) | (again > high)) <= 0.5:
        return sites
    reach = _KEPT * width
    inside = sites.mean.clip(low - reach, high + reach)
    excess = sites.mean - inside
    mean = inside + np.sign(excess) * reach * np.log1p(np.abs(excess) / reach)
    return replace(sites, mean=mean)


def without_normals(sites: Sites) -> Sites:
    """No controls can be fitted on these."""
    return replace(sites, normals=sites.normals[:, :0])


def wary_refit(task: Task, sites: Sites, earlier: Proxy, centre: float) -> Proxy:
    """Beside huge losses, controls may be fitted to the misfit. So they must prove their worth."""
    proxy = refit(sites, earlier, centre)
    if proxy.controls is None or _controls_help(task, sites, proxy, centre):
        return proxy
    return refit(without_normals(sites), replace(earlier, controls=None), centre)


def _controls_help(task: Task, sites: Sites, proxy: Proxy, centre: float) -> bool:
    """With and without them, on the same new samples near the centre."""
    if _TRIAL_SHARE * task.room < 2 * _TRIED * _TRIAL_SAMPLES:
        return False
    nearest = np.argsort(np.abs(proxy(sites.scenarios) - centre), kind="stable")[:_TRIED]
    controlled, plain = (
        new_moments(task, sites.scenarios[nearest], _TRIAL_SAMPLES, way)[1].mean()
        for way in (proxy.controlled, uncontrolled)
    )
    return bool(controlled < _LEFT * plain)


def _bulk(request: Request, sites: Sites) -> tuple[float, float]:
    """The ends of a range that holds nearly all the probability, and the quantile or threshold."""
    is_var = request.measure.kind == "var"
    rare = (request.side if is_var else _THRESHOLD_SIDE) / _DEEPER
    ends = np.quantile(sites.mean, [rare, 1 - rare], weights=sites.masses(), method="inverted_cdf")
    ends = ends if is_var else np.r_[ends, request.threshold]
    return float(ends.min()), float(ends.max())
