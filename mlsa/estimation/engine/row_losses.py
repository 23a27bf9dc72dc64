"""The loss in every scenario of the pool, as far as a run can tell."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import convolve1d

from mlsa.estimation.engine.candidates import WORST_ROWS
from mlsa.estimation.engine.goals import Level
from mlsa.estimation.engine.misfit import Misfit
from mlsa.estimation.engine.pool import Pool
from mlsa.estimation.engine.residuals import TINY, Residuals
from mlsa.estimation.engine.state import State
from mlsa.estimation.engine.validation import guessed_misfit
from mlsa.estimation.outcome import WorstRow

_NEIGHBOURS = 33  # valued rows in the proxy's order, which show the misfit around one of them


@dataclass(frozen=True)
class RowLosses:
    """By rank in the `pool`: the expected loss, its error, and the scenario's own fresh samples.

    `own` is the share of that loss which comes from those samples, and not from the proxy.
    """

    pool: Pool
    losses: np.ndarray
    errors: np.ndarray
    samples: np.ndarray
    own: np.ndarray

    @classmethod
    def of(cls, state: State) -> "RowLosses":
        """Each row takes the shift and the misfit of the level that is nearest to it."""
        pool, levels = state.pool, state.setting.levels
        assert pool is not None
        found, samples = np.zeros((3, len(pool))), np.zeros(len(pool))
        if state.ledger is None:
            return cls(pool, pool.values, guessed_misfit(state, pool.values), samples, samples)
        centres = np.array([state.bands[level].centre(pool.values) for level in levels])
        nearest = np.abs(pool.values - centres[:, None]).argmin(axis=0)
        for number, level in enumerate(levels):
            found = np.where(nearest == number, _at_level(state, level), found)
        samples[state.ledger.ranks] = state.ledger.paths
        return cls(pool, found[0], found[1], samples, found[2])

    @property
    def worst(self) -> tuple[WorstRow, ...]:
        ranks = np.argsort(-self.losses, kind="stable")[:WORST_ROWS]
        columns = (self.pool.rows, self.losses, self.errors, self.samples)
        return self.pool.candidates.listed(*(column[ranks] for column in columns))


def _at_level(state: State, level: Level) -> np.ndarray:
    """The shift and the misfit were measured in the band. Outside it the misfit may be larger."""
    assert state.pool is not None and state.correction is not None
    pool, misfit, rows = state.pool, state.correction.misfits[level], state.correction.rows
    band, tuning, errors = state.bands[level], state.setting.tuning, np.zeros(len(pool))
    if state.proxy:
        outside = 1 - band.kernel(pool.values, band.sampled_width(rows.g, tuning))
        errors = outside * np.interp(pool.values, rows.g, _largest_misfits(rows, misfit))
    errors = np.maximum(errors, np.interp(pool.values, rows.g, misfit.floor).clip(misfit.spread))
    local = replace(misfit, floor=errors[rows.ranks])
    losses, own = pool.values + misfit.shift, np.zeros(len(pool))
    losses[rows.ranks], errors[rows.ranks] = local.posterior(rows)
    own[rows.ranks] = local.own_weights(rows, misfit.spread)
    return np.array([losses, np.hypot(errors, misfit.shift_error * (1 - own)), own])


def _largest_misfits(rows: Residuals, misfit: Misfit) -> np.ndarray:
    """The deviation of each row's neighbours about the proxy, if chance hid one error of it."""
    noise = rows.variance / rows.k + misfit.spread**2 + TINY
    weights = np.maximum(noise.min() / noise, 1e-12) ** 2
    terms = (rows.residuals(True) - misfit.shift) ** 2 - rows.variance / rows.k
    total, sums = (
        convolve1d(x, np.ones(_NEIGHBOURS), mode="constant") for x in (weights, weights * terms)
    )
    return np.sqrt((sums / total).clip(0) + noise.min() * np.sqrt(2 / total))
