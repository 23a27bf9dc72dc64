"""A validation round: its samples correct the proxy that chose them.

With Sobol inner samples, the goals' scenarios are drawn apart from the search's, and:

- Each gets two calls. They are dealt in the proxy's order to 8 replicates, each with two sequences
  that go on from round to round. The search and the follow-ups get independent shifts.
- All calls have one length, so that min(192, 0.6 √B) scenarios take 0.65 B. It falls toward the
  resolution min(0.7 δ, s), by at most a factor of 1.8 in a round unless random samples would reach
  that resolution too.
- The band holds at least 32 of the pool's scenarios, and 30% of its samples go to a band of width
  √(h s). Its scenarios are never suspects, and follow-ups keep to their share while the scenarios
  rest mostly on the proxy.
- One false outlier of the search would set the error. So a suspect gets two follow-ups before it is
  settled, and none gets its first in the last two rounds.
- In a linear sum, a sample of the search counts for 1/30. In the shift, no sample's weight exceeds
  0.3 of the median one, since noise cancels only at equal weights.
- The replicates can agree by chance on a jump, so their spread is at least √(8/n) of the error
  that n independent scenarios would have.
"""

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
from mlsa.estimation.engine.ledger import Design, Ledger
from mlsa.estimation.engine.misfit import Misfit
from mlsa.estimation.engine.pool import Pool
from mlsa.estimation.engine.residuals import TINY, Residuals
from mlsa.estimation.engine.state import Batch, Correction, State
from mlsa.estimation.mixture import Mixture
from mlsa.estimation.regression.blas import one_thread
from mlsa.estimation.task import Task


@one_thread()
def ask(task: Task, state: State, allowance: Allowance) -> Batch:
    pool, proxy, setting, costs = state.pool, state.proxy, state.setting, state.costs
    assert pool is not None and proxy is not None
    tuning, search = setting.tuning, state.rounds[0].search_share
    bands = dict(state.bands or _first_bands(state))
    scales = np.array([band.scale(pool, tuning) for band in bands.values()])
    follow, factor = _follow_ups(state, scales, allowance.cost)
    allowance = allowance.less((follow.paths + costs.call).sum())

    noise = state.correction.rows.noise if state.correction else proxy.noise(tuning)
    variances = noise.at(pool.values)
    variances = np.maximum(variances, 1e-6 * variances.max() + TINY)
    deviations, density = np.sqrt(variances + proxy.scatter.at(pool.values)), np.zeros(len(pool))
    wide = tuning.wide_share if state.sequences else 0.0
    for goal, share in zip(setting.goals, (1 - search) * _shares(state), strict=True):
        band = bands[goal.level] if goal.level else None
        density += share * allocation.goal_density(pool, goal, band, deviations, wide, tuning)

    misfits, centres = np.array([(one.misfit, one.centre(pool.values)) for one in bands.values()]).T
    ratio = tuning.shared_noise_over_misfit if state.sequences else tuning.noise_over_misfit
    resolutions = np.minimum(ratio * misfits, factor * scales)
    rng, design = task.generator("rows"), None
    if state.sequences:
        design = _draw_shared(state, density, variances, resolutions.min(), allowance, rng)
        density = np.zeros(len(pool))
        allowance = replace(allowance, limit=allowance.limit - design.calls.paths.sum())
    if search or not design:
        finest = np.sqrt(noise.at(centres) / (2 * costs.worth(_deepest(state) / 2)))
        resolutions = np.maximum(resolutions, finest)
        worth = allocation.depths(pool.values, variances, bands.values(), resolutions, tuning)
        k = np.clip(costs.samples(worth), _shallowest(state), max(allowance.cost / 4, 2))
        density += search * allocation.search_density(pool, state.places, tuning)
        drawn = allocation.draw_rows(pool, costs, density, k, allowance, 2, rng)
        design = design.then(drawn) if design else drawn
    for level, band in bands.items():
        latest = (band.width(pool.values, tuning), (1 - search) * allowance.cost)
        bands[level] = replace(band, widths=(*band.widths, latest))
    design = replace(design, calls=Calls.joined(follow, design.calls))
    return Batch(pool, design, bands, state.sequences)


def _draw_shared(
    state: State,
    density: np.ndarray,
    variances: np.ndarray,
    resolution: float,
    allowance: Allowance,
    rng: np.random.Generator,
) -> Design:
    """The goals' rows, whose calls go on along the shared sequences.

    Calls of one length cancel each other's noise, so all are as long as they may be, unless the
    `resolution` is coarse. The noise of much shorter calls is hard to foresee from the `variances`.
    So they shorten by steps, except as far as even random samples would do.
    """
    assert state.pool is not None and state.proxy is not None
    tuning, deepest, square = state.setting.tuning, _deepest(state), resolution**2 + TINY
    by_steps = deepest / tuning.shortening ** (len(tuning.validation) - len(state.rounds))
    if_random = state.proxy.noise(tuning).at(state.pool.values) / square
    least = np.minimum(by_steps, if_random).clip(_shallowest(state))
    most = max(min(deepest, allowance.cost / 4), 2)
    k = np.clip(state.costs.samples(variances / square), least, most)
    design = allocation.draw_rows(state.pool, state.costs, density, k, allowance, 2, rng)
    calls = design.calls.in_sequence(state.ledger.calls if state.ledger else Calls.none())
    return Design(calls, design.missed, tuning.shared_weight * design.expected)


def _deepest(state: State) -> float:
    """The most samples that one scenario is drawn for."""
    tuning = state.setting.tuning
    fewest: float = tuning.fewest_rows
    if state.sequences:
        fewest = min(tuning.shared_rows[0] * math.sqrt(state.horizon), tuning.shared_rows[1])
    return sum(tuning.validation) * state.horizon / fewest / len(state.setting.levels)


def _shallowest(state: State) -> float:
    tuning = state.setting.tuning
    return allocation.least_samples(state.costs, max(tuning.validation) * state.horizon, tuning)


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
        # A surprise can make the level's error large for one round, which must not widen the band.
        by_error = tuning.band_errors * min(error, 2 * misfit.shift_error)
        doubt = max(tuning.band_width * float(np.quantile(misfit.spreads, 0.9)), by_error)
        if state.sequences:  # the error is then so small that a table's band would be a few rows
            doubt = max(doubt, band.reach(pool.values, tuning.fewest_in_shared_band))
        bands[level] = Band(place, error, misfit.shift, misfit.spread, doubt, band.widths)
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
    band = Band(law.place(Level(alpha)), 0, 0, 0, 0)
    least = band.reach(rows.g, tuning.fewest_rows)
    misfit = Misfit.near(rows, band.kernel(rows.g, max(least, law.scale(band.place) / 4)), tuning)
    found = draw_level(law, rows, misfit, Level(alpha), (), 0, tuning.planning_draws, tuning, rng)
    return Answer.of(found["var"], tuning)


def refined(task: Task, state: State) -> Pool:
    """The pool, with enough scenarios in its law for the samples that are still to come."""
    pool, proxy, goals = state.pool, state.proxy, state.setting.goals
    assert pool is not None and proxy is not None
    if not isinstance(state.source, Mixture):
        return pool
    tuning = state.setting.tuning
    samples = sum(tuning.validation) * state.horizon / len(goals)
    worth = 2 * tuning.fewest_rows * state.costs.worth(samples / (2 * tuning.fewest_rows))
    targets = []
    for index, goal in enumerate(goals):
        x = pool.law.place(goal.level) if goal.level else pool.law.mean
        error = math.sqrt(proxy.scatter.at(x) / worth)
        if goal.kind == "exceedance":
            error = (pool.law.survival(x - error) - pool.law.survival(x + error)) / 2
        if state.correction and state.sequences:
            error = state.correction.answers[index].error / tuning.margin
        targets.append(tuning.pool_error_share * max(error, task.request.rmse / 2))

    def is_enough(law: Law) -> bool:
        return not any(law.error(goal) > most for goal, most in zip(goals, targets, strict=True))

    return pool.refined(task, proxy, state.source, state.horizon, proxy.numbers, is_enough)


def guessed_misfit(state: State, values: np.ndarray) -> np.ndarray:
    """From the noise of the fit, for where fresh samples have not measured it."""
    assert state.proxy is not None
    variances = state.proxy.noise(state.setting.tuning).at(values)
    return 3 * np.sqrt(variances / state.proxy.samples)


def _first_bands(state: State) -> dict[Level, Band]:
    misfits, tuning = guessed_misfit(state, np.array(state.places)), state.setting.tuning
    return {
        level: Band(place, 0.0, 0.0, misfit, tuning.band_width * misfit)
        for level, place, misfit in zip(state.setting.levels, state.places, misfits, strict=True)
    }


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
    rows, misfits = state.correction.rows, state.correction.misfits.values()
    if state.sequences and max(misfit.own_share(rows) for misfit in misfits) < 0.5:
        unresolved = 0  # new rows on the shared sequences then do more than follow-ups off them
    share = tuning.follow_share * tuning.search_share(state.horizon)
    least = allowance * max(unresolved - share, 0) / (1 - share)
    most = max(least, share * allowance)
    bands, resolutions = state.bands.values(), tuning.follow_resolution * scales
    # A follow-up can make a false outlier, which then needs the last two rounds to be cleared.
    may_confirm = len(state.rounds) > 2 or not state.sequences
    return allocation.follow_ups(
        rows, bands, resolutions, state.costs, least, most, may_confirm, tuning
    )
