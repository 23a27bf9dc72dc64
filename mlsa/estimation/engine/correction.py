"""Draws of the measures: the proxy's law, corrected by the fresh samples.

Each draw perturbs everything that is unsure: the shift, the misfit, the rows' losses, the mass that
each row stands for, and the pool. docs/estimator.md has the equations.
"""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np
from scipy.special import ndtr, stdtrit

from mlsa.estimation.engine.allowances import atom_mass, flat_mass, gap_span, trend
from mlsa.estimation.engine.answers import Draws
from mlsa.estimation.engine.goals import Level
from mlsa.estimation.engine.law import CorrectedLaw, Law
from mlsa.estimation.engine.misfit import Misfit
from mlsa.estimation.engine.residuals import TINY, Residuals
from mlsa.estimation.engine.shapes import draw_losses, draw_shapes
from mlsa.estimation.engine.tuning import Tuning

# Only rows that may end up on the other side of a level enter its draws: those within so many
# errors of it, and in any case the nearest few.
_NEAR_ERRORS, _FEWEST_NEAR = 4, 256


def draw_level(
    law: Law,
    rows: Residuals,
    misfit: Misfit,
    level: Level,
    kinds: Collection[str],
    reach: float,
    count: int,
    tuning: Tuning,
    rng: np.random.Generator,
) -> dict[str, Draws]:
    """`count` draws of each kind of measure. `reach` is the error of the level's place."""
    b, (centres, deviations) = misfit.shift, misfit.posterior(rows)
    x, span = level.threshold, tuple[float, ...]()
    if x is None:
        losses = centres + deviations * rng.standard_normal(len(rows))
        one = CorrectedLaw(law, np.array([[b]]), losses[None], rows.g[None] + b, rows.masses[None])
        x = one.quantile(np.array([[level.tail]])).item()
        if count == tuning.draws:  # fewer draws only plan a round, and need no interval
            span = gap_span(rows, one, x, level.tail, tuning)
    in_reach = np.abs(rows.g + b - x) < tuning.shape_reach * misfit.spread
    near = np.flatnonzero(in_reach | _may_cross(rows, misfit, x, reach))

    size, evenly = (count, near.size), (np.arange(count) + 0.5) / count
    shifts = b + misfit.shift_error * _student(misfit.freedom, count, rng)
    spreads = rng.permutation(misfit.spreads[(evenly * misfit.spreads.size).astype(int)])[:, None]
    shapes = rng.permutation(draw_shapes(rows, misfit, in_reach, evenly, tuning))
    means = misfit.posterior(rows, near, (shifts, spreads))[0]
    factors = 1 + np.sqrt(rows.unseen[near]) * (rng.standard_exponential(size) - 1)
    at_means = CorrectedLaw(law, shifts, means, rows.g[near] + shifts, rows.masses[near] * factors)
    losses = draw_losses(rows, misfit, near, (shifts, spreads, shapes), tuning, rng)
    drawn = replace(at_means, losses=losses)
    powers = (spreads / (spreads.max() or 1)) ** np.array([1, 2])
    laws = np.hstack([powers, shapes[:, None] == np.unique(shapes)])
    by_pool = [one * _student(len(law.masses) - 1, count, rng) for one in law.errors(x - b)]

    seen, slant = _seen_share(rows, misfit, near, x, reach), trend(rows, misfit, x, tuning)
    own = misfit.own_share(rows)
    by_rows = abs(x - b - law.place(level)) if level.threshold is None else own * misfit.skew
    slant = math.hypot(slant, min(misfit.skew, by_rows))
    if level.threshold is not None:
        found = [one.survival(x) + by_pool[0] for one in (drawn, at_means)]
        by_trend = float(np.mean(drawn.survival(x - slant) - drawn.survival(x + slant))) / 2
        by_trend = max(by_trend, flat_mass(rows, misfit, x, tuning) / 2)
        atom = atom_mass(rows, misfit, x, drawn, tuning) / 2
        draws = _draws(found, laws, seen, own)
        return {"exceedance": replace(draws, trend=by_trend, atom=atom)}

    tails = (level.tail + by_pool[0]).clip(1e-15, 1 - 1e-12)
    pairs = [(one, one.quantile(tails)) for one in (drawn, at_means)]
    var = _draws([q for _, q in pairs], laws, seen, own)
    measures = {"var": replace(var, trend=slant, span=span)}
    if "es" in kinds:
        edge = np.clip(x - b, *law.quantile(np.minimum([3 * level.tail, level.tail], 1)))
        in_tail = rows.g > edge
        rest = _draw_residuals(rows, in_tail, b, shifts, tuning, rng) + by_pool[1]
        found = [q + (one.excess(q, in_tail[near]) + rest) / level.tail for one, q in pairs]
        measures["es"] = _draws(found, laws, seen, own)
    return measures


def draw_mean(law: Law, rows: Residuals, count: int, rng: np.random.Generator) -> Draws:
    weights = rows.linear_weights / rows.linear_weights.sum()
    shift = weights @ rows.first
    error, freedom = rows.sum_error(weights, shift)
    noise = error * _student(freedom, count, rng)
    by_pool = law.errors(law.edges[0])[1] * _student(len(law.masses) - 1, count, rng)
    values = law.mean + shift + noise + by_pool
    return Draws(values[:, 0], np.zeros(count))


def _may_cross(rows: Residuals, misfit: Misfit, x: float, reach: float) -> np.ndarray:
    (centres, deviations), by_proxy = misfit.posterior(rows), rows.g + misfit.shift
    doubts = deviations + reach + misfit.shift_error
    distances = np.maximum(np.minimum(centres, by_proxy) - x, x - np.maximum(centres, by_proxy))
    # A row that is exactly where the proxy says corrects nothing, and an atom may have many.
    differs = doubts + np.abs(centres - rows.g - misfit.shift) > 0
    is_near = (distances <= _NEAR_ERRORS * doubts) & differs
    is_near[np.argsort(distances, kind="stable")[:_FEWEST_NEAR]] = True
    return is_near


def _seen_share(rows: Residuals, misfit: Misfit, near: np.ndarray, x: float, reach: float) -> float:
    """How far the rows that decide the level stand for themselves alone, as a table's may."""
    centres, deviations = misfit.posterior(rows, near)
    widths = np.hypot(deviations, reach) + TINY
    influence = rows.masses[near] ** 2 * deviations * ndtr(-np.abs(centres - x) / widths)
    return float(1 - influence @ rows.unseen[near] / influence.sum()) if influence.any() else 0.0


def _draw_residuals(
    rows: Residuals,
    some: np.ndarray,
    b: float,
    shifts: np.ndarray,
    tuning: Tuning,
    rng: np.random.Generator,
) -> np.ndarray:
    """The weighted sum of some rows' residuals about the `shifts`, which has no bias."""
    is_sure = rows.unseen < tuning.sure_chance
    weights = some * np.where(is_sure, rows.masses, rows.linear_weights)
    error, freedom = rows.sum_error(weights, b, is_sure)
    noise = error * _student(freedom, len(shifts), rng)
    return weights @ rows.residuals(is_sure) - weights.sum() * shifts + noise


def _draws(found: list[np.ndarray], laws: np.ndarray, seen: float, own: float) -> Draws:
    """From a measure with the rows' losses drawn, and with those at their means.

    The moves between the two follow the misfit's law in each draw, which the columns of `laws`
    describe. They scatter about that with the rows' losses. A row that stands for many scenarios
    averages over their losses, and its resampled mass already shows its error. So only the share
    that is `seen` keeps that scatter.
    """
    moves = (found[0] - found[1])[:, 0]
    by_misfit = laws @ np.linalg.lstsq(laws, moves, rcond=None)[0]
    moves = by_misfit + math.sqrt(max(seen, 0)) * (moves - by_misfit)
    return Draws(found[1][:, 0] + moves, moves, own)


def _student(freedom: float, count: int, rng: np.random.Generator) -> np.ndarray:
    """A column of evenly spaced quantiles of Student's law, in random order."""
    quantiles = stdtrit(np.clip(freedom, 1, 1e6), (np.arange(count) + 0.5) / count)
    return rng.permutation(quantiles)[:, None]
