"""A proxy: a function of the scenario that stands in for the loss, and its control variates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlsa.estimation.methods.proxy.controls import Controls, fit_controls
from mlsa.estimation.methods.proxy.smooth import Smooth, fit_smooth
from mlsa.estimation.methods.proxy.soft_maxima import fit_soft_maxima
from mlsa.estimation.methods.proxy.terms import Term
from mlsa.estimation.regression.blas import one_thread
from mlsa.estimation.regression.inputs import Inputs, relevance
from mlsa.estimation.regression.scatter import Scatter
from mlsa.estimation.regression.sites import Controlled, Sites
from mlsa.estimation.task import Task
from mlsa.sampling.scenarios import Scenarios
from mlsa.sampling.streams import Source

_FAR_OUT = 0.05  # the share of the sites that lie so far out that they count for less
_MIXED = 24  # inputs in a soft maximum: with more, too few planes are affordable


@dataclass(frozen=True)
class Proxy:
    inputs: Inputs
    smooth: Smooth
    controls: Controls | None
    scatter: Scatter

    def __call__(self, scenarios: Scenarios) -> np.ndarray:
        return self.smooth(self.inputs.read(scenarios))

    def controlled(self, scenarios: Scenarios) -> Scenarios:
        if self.controls is None:
            return scenarios
        return replace(scenarios, slopes=self.controls.slopes(self.inputs.read(scenarios)))

    def value(self, task: Task, scenarios: Scenarios, k: int) -> tuple[np.ndarray, np.ndarray]:
        return new_moments(task, scenarios, k, self.controlled)

    def targets(self, sites: Sites) -> np.ndarray:
        return _less_controls(sites, self.inputs.read(sites.scenarios), self.controls)


def new_moments(
    task: Task, scenarios: Scenarios, k: int, controlled: Controlled
) -> tuple[np.ndarray, np.ndarray]:
    """Each scenario's mean over `k` new inner samples, and their variance with divisor k."""
    sampler = task.sampler

    def work(rows: slice, source: Source) -> tuple[np.ndarray, ...]:
        return sampler.moments(controlled(scenarios[rows]), k, source)

    blocks = sampler.blocks(work, len(scenarios), sampler.block_size(k), task.stream)
    mean, variance = np.hstack([np.empty((2, 0)), *map(np.array, blocks)])
    return mean, variance


def first_fit(sites: Sites, reads_state: bool) -> Proxy:
    """Without controls or a known noise: only a start for `refit`."""
    with one_thread():
        inputs = Inputs.choose(sites.scenarios, sites.mean, normals=True, state=reads_state)
        x = inputs.read(sites.scenarios)
        return _fitted(sites, inputs, x, None, sites.k * _nearness(sites))


def refit(sites: Sites, earlier: Proxy, centre: float) -> Proxy:
    """Controls from the `earlier` proxy's residuals; then the proxy, on the quieter means."""
    with one_thread():
        x = earlier.inputs.read(sites.scenarios)
        values = earlier.smooth(x)
        weights = _weights(sites, earlier, values, centre)
        controls, own = earlier.controls, sites.open
        if sites.normals.size and (controls is None or sites.normals.shape[1] == len(sites)):
            residuals = (sites.mean - values)[own]
            frame = earlier.smooth.frame
            controls = fit_controls(frame, x[:, own], sites.normals, residuals, weights[own])
        return _fitted(sites, earlier.inputs, x, controls, weights)


def flexible_fit(sites: Sites, earlier: Proxy, centre: float) -> Proxy | None:
    """With soft maxima among its terms, or None if they gain nothing on the `earlier` proxy."""
    with one_thread():
        x, frame = earlier.inputs.read(sites.scenarios), earlier.smooth.frame
        values = earlier.smooth(x)
        weights = _weights(sites, earlier, values, centre)
        target = _less_controls(sites, x, earlier.controls)
        rows = np.sort(np.argsort(-relevance(x, target - target.mean()), kind="stable")[:_MIXED])
        maxima, freedom = fit_soft_maxima(
            frame.bounded(x), rows, target, weights / weights.mean(), values
        )
        if not maxima:
            return None
        return _fitted(sites, earlier.inputs, x, earlier.controls, weights, maxima, freedom)


def _weights(sites: Sites, earlier: Proxy, values: np.ndarray, centre: float) -> np.ndarray:
    return sites.k * _nearness(sites) * earlier.scatter.precision(values, centre)


def _nearness(sites: Sites) -> np.ndarray:
    masses = sites.masses()
    return np.minimum(masses / np.quantile(masses, _FAR_OUT), 1)


def _less_controls(sites: Sites, x: np.ndarray, controls: Controls | None) -> np.ndarray:
    target = sites.mean.copy()
    if controls:
        slopes = controls.slopes(x[:, sites.open])
        target[sites.open] -= np.einsum("cn,cn->n", slopes, sites.normals)
    return target


def _fitted(
    sites: Sites,
    inputs: Inputs,
    x: np.ndarray,
    controls: Controls | None,
    weights: np.ndarray,
    learned: Sequence[Term] = (),
    learned_freedom: float = 0.0,
) -> Proxy:
    target = _less_controls(sites, x, controls)
    smooth = fit_smooth(x, inputs.in_state, target, weights / weights.mean(), learned)
    smooth = replace(smooth, freedom=smooth.freedom + learned_freedom)
    values = smooth(x)
    unseen = len(sites) / max(len(sites) - smooth.freedom, 1)  # a fit is closer to its own sites
    scatter = Scatter.of(values, unseen * sites.k * (target - values) ** 2)
    return Proxy(inputs, smooth, controls, scatter)
