"""A validation round: its samples correct the proxy that chose them."""

import math
from dataclasses import replace

import numpy as np

from mlsa.estimation.engine import allocation
from mlsa.estimation.engine.allocation import Allowance, Band
from mlsa.estimation.engine.answers import Answer
from mlsa.estimation.engine.calls import Calls
from mlsa.estimation.engine.correction import draw_level, draw_mean
from mlsa.estimation.engine.goals import Level
from mlsa.estimation.engine.law import Law
from mlsa.estimation.engine.ledger import Ledger
from mlsa.estimation.engine.pool import Pool
from mlsa.estimation.engine.residuals import TINY, Misfit, Residuals
from mlsa.estimation.engine.state import Batch, Correction, State
from mlsa.estimation.mixture import Mixture
from mlsa.estimation.regression.blas import one_thread
from mlsa.estimation.regression.inputs import width
from mlsa.estimation.regression.scatter import Scatter
from mlsa.estimation.task import Task


@one_thread()
def ask(task: Task, state: State, allowance: Allowance) -> Batch:
    pool, proxy, setting, costs = state.pool, state.proxy, state.setting, state.costs
    assert pool is not None and proxy is not None
    tuning, search = setting.tuning, state.rounds[0].search_share
    shares, bands = _shares(state), dict(state.bands or _first_bands(state))
    scales = np.array([band.scale(pool, tuning) for band in bands.values()])
    follow, factor = _follow_ups(state, scales, allowance.cost)
    allowance = allowance.less((follow.paths + costs.call).sum())

    noise = state.correction.rows.noise if state.correction else _first_noise(proxy.scatter)
    misfits, centres = np.array([(one.misfit, one.centre(pool.values)) for one in bands.values()]).T
    deepest = sum(tuning.validation) * state.horizon / tuning.fewest_rows / len(bands)
    resolutions = np.minimum(tuning.noise_over_misfit * misfits, factor * scales)
    resolutions = np.maximum(resolutions, np.sqrt(noise.at(centres) / deepest))
    variances = noise.at(pool.values)
    variances = np.maximum(variances, 1e-6 * variances.max() + TINY)
    k = allocation.depths(pool.values, variances, bands.values(), resolutions, tuning)
    least = allocation.least_samples(costs, max(tuning.validation) * state.horizon, tuning)
    k = np.clip(k, least, max(allowance.cost / 4, 2))

    deviations = np.sqrt(variances + proxy.scatter.at(pool.values))
    density = search * allocation.everywhere(pool, tuning)
    for goal, share in zip(setting.goals, (1 - search) * shares, strict=True):
        band = bands[goal.level] if goal.level else None
        density += share * allocation.goal_density(pool, goal, band, deviations, tuning)
    design = allocation.draw_rows(pool, costs, density, k, allowance, 2, task.generator("rows"))
    for level, band in bands.items():
        latest = (band.width(pool.values, tuning), (1 - search) * allowance.cost)
        bands[level] = replace(band, widths=(*band.widths, latest))
    return Batch(pool, replace(design, calls=Calls.joined(follow, design.calls)), bands)


def tell(task: Task, state: State, batch: Batch, means: np.ndarray) -> State:
    ledger = Ledger(batch.design, means).after(state.ledger)
    return corrected(task, replace(state, ledger=ledger, bands=batch.bands))


@one_thread()
def corrected(task: Task, state: State) -> State:
    """With what its ledger says."""
    pool, ledger, setting, tuning = state.pool, state.ledger, state.setting, state.setting.tuning
    assert pool is not None and ledger is not None
    rows, rng = Residuals.of(pool, ledger, tuning), task.generator("draws")
    count = tuning.planning_draws if len(state.rounds) > 1 else tuning.draws
    bands, misfits, found = {}, {}, {}
    for level, band in state.bands.items():
        kernel = band.kernel(rows.g, band.sampled_width(rows.g, tuning))
        misfits[level] = misfit = Misfit.near(rows, kernel, tuning)
        kinds = {goal.kind for goal in setting.goals if goal.level == level}
        found[level] = draw_level(
            pool.law, rows, misfit, level, kinds, band.error, count, tuning, rng
        )
        place, error = level.threshold, misfit.shift_error
        if place is None:
            low, place, high = np.quantile(found[level]["var"].values, [0.16, 0.5, 0.84])
            error = (high - low) / 2
        bands[level] = replace(
            band, place=place, error=error, shift=misfit.shift, misfit=misfit.spread
        )
    answers = tuple(
        Answer.of(found[goal.level][goal.kind], tuning)
        if goal.level
        else Answer.of(draw_mean(pool.law, rows, count, rng), tuning)
        for goal in setting.goals
    )
    history = (*state.history, (task.sampler.cost, answers))
    return replace(
        state, bands=bands, correction=Correction(rows, misfits, answers), history=history
    )


@one_thread()
def other_quantile(state: State, alpha: float, rng: np.random.Generator) -> Answer:
    """At a level that no round aimed at, from the rows that happen to lie near it."""
    assert state.pool is not None and state.correction is not None
    law, rows, tuning = state.pool.law, state.correction.rows, state.setting.tuning
    band = Band(law.place(Level(alpha)), 0, 0, 0)
    least = band.reach(rows.g, tuning.fewest_rows)
    misfit = Misfit.near(rows, band.kernel(rows.g, max(least, law.scale(band.place) / 4)), tuning)
    found = draw_level(law, rows, misfit, Level(alpha), (), 0, tuning.planning_draws, tuning, rng)
    return Answer.of(found["var"], tuning)


def refined(task: Task, state: State) -> Pool:
    """The pool, with enough scenarios in its law for the samples that are still to come."""
    pool, proxy, data, goals = state.pool, state.proxy, state.training, state.setting.goals
    assert pool is not None and proxy is not None and data is not None
    if not isinstance(state.source, Mixture):
        return pool
    tuning = state.setting.tuning
    samples = sum(tuning.validation) * state.horizon / len(goals)

    def is_enough(law: Law) -> bool:
        for goal in goals:
            x = law.place(goal.level) if goal.level else law.mean
            error = math.sqrt(proxy.scatter.at(x) / samples)
            if goal.kind == "exceedance":
                error = (law.survival(x - error) - law.survival(x + error)) / 2
            if law.error(goal) / tuning.pool_error_share > max(error, task.request.rmse / 2):
                return False
        return True

    return pool.refined(task, proxy, state.source, state.horizon, width(data.scenarios), is_enough)


def _first_bands(state: State) -> dict[Level, Band]:
    """Before any fresh sample, the misfit is guessed from the noise of the fit."""
    assert state.proxy is not None and state.training is not None
    variances = _first_noise(state.proxy.scatter).at(np.array(state.places))
    errors = np.sqrt(variances / state.training.k.sum())
    pairs = zip(state.setting.levels, state.places, errors, strict=True)
    return {level: Band(place, 0.0, 0.0, 3 * error) for level, place, error in pairs}


def _first_noise(scatter: Scatter) -> Scatter:
    """Where the scatter about the fit is far above its median, that may be misfit and no noise."""
    return replace(scatter, variances=np.minimum(scatter.variances, np.median(scatter.variances)))


def _shares(state: State) -> np.ndarray:
    mean_share = state.setting.tuning.mean_share
    shares = np.array([1.0 if goal.level else mean_share for goal in state.setting.goals])
    return shares / shares.sum()


def _follow_ups(state: State, scales: np.ndarray, allowance: float) -> tuple[Calls, float]:
    """They take the share of the round that unresolved rows have of the error."""
    if state.correction is None or state.costs.noiseless:
        return Calls.none(), 1.0
    tuning, answers = state.setting.tuning, state.correction.answers
    unresolved = _shares(state) @ [answer.unresolved for answer in answers]
    share = tuning.follow_share * tuning.search_share(state.horizon)
    least = allowance * max(unresolved - share, 0) / (1 - share)
    most = max(least, share * allowance)
    rows, resolutions = state.correction.rows, tuning.follow_resolution * scales
    bands = state.bands.values()
    return allocation.follow_ups(rows, bands, resolutions, state.costs, least, most, tuning)
