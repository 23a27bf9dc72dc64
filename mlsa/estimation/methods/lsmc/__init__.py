"""`lsmc`: least-squares Monte Carlo. A polynomial stands in for the loss, and nothing checks it."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mlsa.estimation.methods.lsmc.polynomial import Polynomial, fit_polynomial
from mlsa.estimation.outcome import Obstacle, Outcome, only_level
from mlsa.estimation.regression import reading
from mlsa.estimation.regression.blas import one_thread
from mlsa.estimation.regression.inputs import Inputs, width
from mlsa.estimation.regression.pool import Pool
from mlsa.estimation.regression.pooling import SKETCH, Pooling, widened
from mlsa.estimation.regression.scatter import Scatter
from mlsa.estimation.regression.sites import Sites, draw_sites, site_counts, uncontrolled
from mlsa.estimation.task import Task

_FIRST_ROUND = 2**12  # scenarios: they show a scenario's size, and what a target will cost
_FIRST_SHARE = 0.25  # of a budget, at most
_MOST_ROUNDS, _MARGIN = 6, 1.2  # on the samples that a target needs
_POOL_SHARE = 0.2  # of the cost, if the pool's scenarios have one
_POOL_ERROR = 0.2  # of the fit's
_FAR_OUT = 0.3  # a site with a lower likelihood weight counts for less, or it would bend the fit
_NEAR = 0.02  # the share of the sites that stands for the quantile


def run(task: Task) -> Outcome:
    design, has_state = widened(task.model.outer_dim), task.model.scenario is not None
    for_sites = 1 - _POOL_SHARE * bool(has_state and task.model.outer_cost)

    def more(number: int, cost: float, earlier: Sites | None) -> Sites:
        site_width = width(earlier.scenarios) if earlier else task.model.outer_dim
        counts = site_counts(task, for_sites * cost, site_width)
        sites = draw_sites(task.stage(number), design, *counts, uncontrolled)
        return earlier.joined(sites) if earlier else sites

    def read(number: int, sites: Sites) -> Outcome:
        allowance = _POOL_SHARE / for_sites * task.sampler.cost
        return _read(task.stage(f"read{number}", allowance), sites, has_state)

    sites = more(0, min(_FIRST_SHARE * task.room, _FIRST_ROUND * task.price(1)), None)
    return in_rounds(task, sites if task.request.rmse else more(1, task.room, sites), more, read)


def in_rounds(
    task: Task,
    sites: Sites,
    more: Callable[[int, float, Sites], Sites],
    read: Callable[[int, Sites], Outcome],
) -> Outcome:
    """`read` the sites and, while a target is missed, add `more` for a cost."""
    request, history = task.request, []
    for number in range(2, _MOST_ROUNDS + 2):
        outcome = read(number, sites)
        history.append((task.sampler.cost, outcome.value, outcome.rmse))
        is_last = number > _MOST_ROUNDS or not request.rmse
        if is_last or outcome.rmse <= request.rmse or task.room < task.sampler.cost / 10:
            break
        needed = _MARGIN * task.sampler.cost * (outcome.rmse / request.rmse) ** 2
        request.check_forecast(needed)
        task.on_forecast(min(needed, request.cap))
        sites = more(number, min(needed - task.sampler.cost, task.room), sites)
    return replace(outcome, history=tuple(history))


def fit_sites(sites: Sites, in_state: bool) -> tuple[Polynomial, np.ndarray]:
    """Twice, so that the second fit can weigh each site by its noise. Also gives the inputs."""
    inputs = Inputs.choose(sites.scenarios, sites.mean, normals=not in_state, state=in_state)
    x, some = inputs.read(sites.scenarios), slice(_FIRST_ROUND)
    values = fit_polynomial(inputs, x[:, some], sites.mean[some], 1.0 * sites.k[some]).at(x)
    scatter = Scatter.of(values[some], (sites.k * (sites.mean - values) ** 2)[some])
    quietest = scatter.values[scatter.variances.argmin()]
    nearness = np.minimum(sites.masses() * len(sites) / _FAR_OUT, 1)
    weights = sites.k * nearness * scatter.precision(values, quietest)
    return fit_polynomial(inputs, x, sites.mean, weights), x


def _read(task: Task, sites: Sites, in_state: bool) -> Outcome:
    request = task.request
    with one_thread():
        fitted, x = fit_sites(sites, in_state)
    pooling = Pooling(fitted, sites.designs[0][0], width(sites.scenarios))
    pooling = pooling.aimed(task.stage("aim", task.room / 4))
    pool = pooling.draw(task.stage("sketch"), pooling.affordable(task, SKETCH))
    by_fit = _fit_error(task, sites, fitted, x, pool)
    allowed = max(_POOL_ERROR * by_fit, reading.pool_error(request, pool) / pool.size)
    wanted = pool.size * (reading.pool_error(request, pool) / allowed) ** 2 if allowed else 0
    if more := int(max(min(wanted, pooling.largest(task, sites.k.sum())) - pool.size, 0)):
        pool = pooling.grown(task.stage("pool"), pool, more)
    error = math.hypot(by_fit, reading.pool_error(request, pool))
    return Outcome(
        "lsmc",
        reading.read(request, pool),
        error,
        0.0,
        only_level(float(sites.k.mean()), len(sites), float(sites.k.sum()), error),
        details={"bias_measured": False, "terms": len(fitted.terms)},
        obstacle=Obstacle.UNMEASURED_BIAS,
    )


def _fit_error(task: Task, sites: Sites, fitted: Polynomial, x: np.ndarray, pool: Pool) -> float:
    """From the fit's mean error near the quantile or, for an ES, beyond it."""
    centre = reading.level(task.request, pool)[0]
    near = near_level(fitted.at(x), centre, task.request.measure.kind == "es")
    with one_thread():
        error = fitted.error(x[:, near], sites.masses()[near])
    ends = [reading.read(task.request, pool, sign * 2 * error) for sign in (1, -1)]
    return abs(ends[0] - ends[1]) / 4


def near_level(values: np.ndarray, centre: float, beyond: bool) -> np.ndarray:
    """The sites whose fitted `values` are near the `centre`, or else `beyond` it."""
    near = np.argsort(np.abs(values - centre), kind="stable")[: math.ceil(_NEAR * values.size)]
    return np.union1d(near[:1], np.flatnonzero(values > centre)) if beyond else near
