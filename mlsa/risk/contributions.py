"""E[part | L in the tail] for each part of a loss. docs/estimator.md has the equation.

It is the ES's own estimator, with a fit of the part as the control variate. A tail whose edge is
slightly wrong moves an ES only to second order, but a part to first: by its covariance with the
error of L along that edge.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, stdtrit

from mlsa.estimation.engine.answers import DIGITS
from mlsa.estimation.engine.goals import Level
from mlsa.estimation.engine.residuals import TINY
from mlsa.estimation.engine.row_losses import RowLosses
from mlsa.estimation.engine.state import State
from mlsa.estimation.regression.blas import one_thread
from mlsa.estimation.task import Task


@dataclass(frozen=True)
class Split:
    """Each part's contribution, and how far its 95% interval reaches to each side."""

    values: np.ndarray
    reaches: np.ndarray


def part_fits(task: Task, state: State) -> np.ndarray:
    """Each part's fit on every row of the pool, by rank. An exact table needs none."""
    pool, proxy, count = state.pool, state.proxy, len(task.model._parts)
    assert pool is not None
    if proxy is None:
        return np.zeros((count, len(pool)))
    return pool.candidates.read(task, proxy.terms, proxy.inputs.reads_state)[:count, pool.rows]


def part_losses(state: State, fits: np.ndarray, rows: RowLosses) -> np.ndarray:
    """Each part's loss in every row of the pool. What they lack of its loss is shared equally."""
    assert state.ledger is not None
    ranks, parts = state.ledger.ranks, fits.copy()
    parts[:, ranks] += rows.own[ranks] * (state.ledger.moments.parts - fits[:, ranks])
    return parts + (rows.losses - parts.sum(axis=0)) / len(parts)


@one_thread()
def contributions(state: State, fits: np.ndarray, level: Level, es: float | None) -> Split:
    """They add up to the `es`, if that is given."""
    pool, ledger, correction, band = state.pool, state.ledger, state.correction, state.bands[level]
    assert pool is not None and ledger is not None and correction is not None
    rows, misfit, every = correction.rows, correction.misfits[level], ledger.moments
    (losses, deviations), own = misfit.posterior(rows), misfit.own_weights(rows, misfit.spread)
    chances = ndtr((losses - band.place) / (deviations + TINY))
    by_proxy = pool.values + misfit.shift > band.place
    in_tail, weights = by_proxy[rows.ranks], pool.weights * by_proxy

    # The rows on the tail's edge give each part's value there, about which everything is centred.
    distances = np.abs(losses - band.place)
    widths = np.hypot(deviations, (1 - own) * band.sampled_width(rows.g, state.setting.tuning))
    widths = np.maximum(widths, TINY)
    density = rows.masses * _bell(distances, widths)
    edge = rows.masses * _bell(distances - distances.min(), widths)
    edge /= edge.sum()
    centre = every.parts @ edge

    linear, moved = rows.linear_weights * in_tail, rows.masses * (chances - in_tail)
    residuals = ledger.unbiased.parts - fits[:, rows.ranks]
    shifts = residuals @ linear / (linear.sum() or 1)
    noise = every.products / every.freedom.clip(1) / every.k
    along_edge = every.parts - fits[:, rows.ranks]
    along_edge -= (along_edge @ edge)[:, None]
    covariances = (1 - own) * along_edge * (rows.mean - rows.g - misfit.shift) - noise
    centred, offsets = fits + (shifts - centre)[:, None], every.parts - centre[:, None]
    terms = linear * (residuals - shifts[:, None]) + moved * offsets + density * covariances
    values = centre + (centred @ weights + terms.sum(axis=1)) / level.tail

    factors = linear + moved + edge * (level.tail - weights.sum() - moved.sum())
    part_noise = every.part_squares / every.freedom.clip(1) / rows.first_k
    squares = rows.unseen * terms**2 + (1 - rows.unseen) * factors**2 * part_noise
    squares += (rows.masses * offsets) ** 2 * chances * (1 - chances)
    variances = squares.sum(axis=1)
    if not pool.is_table:
        replicates = pool.rows * pool.candidates.replicates // len(pool)
        sums = np.array([np.bincount(replicates, part * weights) for part in centred])
        variances += sums.var(axis=1, ddof=1) * sums.shape[1]
    variances = variances / level.tail**2

    # What the parts lack of the ES goes to each in proportion to its variance.
    lacking = 0.0 if es is None else es - values.sum()
    shares = (variances + TINY) / (variances + TINY).sum()
    errors = np.sqrt(variances + shares * lacking**2 + (DIGITS * values) ** 2)
    squares /= squares.max(axis=1, keepdims=True) + TINY
    counts = 1 + (1 - rows.unseen) * rows.freedom
    freedom = squares.sum(axis=1) ** 2 / ((squares**2 / counts).sum(axis=1) + TINY)
    reaches = state.setting.tuning.margin * stdtrit(freedom.clip(2), 0.975) * errors
    return Split(values + shares * lacking, reaches)


def _bell(distances: np.ndarray, widths: np.ndarray) -> np.ndarray:
    scores = np.minimum(distances, 40 * widths) / widths
    return np.exp(-(scores**2) / 2) / widths / math.sqrt(2 * math.pi)
