"""The change in a measure, as one run on a pair of models sees it from its own model's tail."""

import math
from typing import NamedTuple

import numpy as np

from mlsa.estimation.engine.law import Law
from mlsa.estimation.engine.ledger import Ledger
from mlsa.estimation.engine.misfit import Misfit
from mlsa.estimation.engine.residuals import TINY, Residuals
from mlsa.estimation.engine.row_losses import RowLosses
from mlsa.estimation.engine.state import State
from mlsa.estimation.regression.blas import one_thread
from mlsa.risk.contributions import contributions
from mlsa.risk.pairs import CHANGE

_DRAWS = 48
_REACH = 5  # errors, within which a scenario may cross the level


class LocalChange(NamedTuple):
    """`reordering` is how far the change moves scenarios past each other, in the tail's scale."""

    value: float
    error: float
    reordering: float


def shortfall_slope(state: State, fits: np.ndarray) -> LocalChange:
    """The mean change in the tail. The ES is convex, so it changes by at least that."""
    split = contributions(state, fits, state.setting.levels[0], None)
    assert state.ledger is not None and state.correction is not None
    # The ES's own estimate is better than the sum of these, and so tells of their common error.
    lacking, every = state.correction.answers[0].value - split.values.sum(), state.ledger.moments
    slope = every.products[CHANGE].sum() / (every.squares.sum() or math.inf)
    error = math.hypot(split.reaches[CHANGE] / 2, slope * lacking)
    return LocalChange(split.values[CHANGE] + slope * lacking, error, 0.0)


@one_thread()
def drawn_change(state: State, fits: np.ndarray, rng: np.random.Generator) -> LocalChange:
    """Of a VaR or an exceedance, from draws of every scenario's loss and of its change."""
    pool, ledger, correction = state.pool, state.ledger, state.correction
    assert pool is not None and ledger is not None and correction is not None
    (goal,), (level,), tuning = state.setting.goals, state.setting.levels, state.setting.tuning
    band, misfit, rows = state.bands[level], correction.misfits[level], RowLosses.of(state)
    fitted, ranks = fits[CHANGE], ledger.calls.ranks

    # The change's residuals are put about the loss's proxy, whose order the ledger follows.
    residuals = ledger.means[CHANGE] - fitted[ranks]
    own = Residuals.of(pool, Ledger(ledger.design, (pool.values[ranks] + residuals)[None]), tuning)
    width = band.sampled_width(own.g, tuning)
    of_change = Misfit.near(own, band.kernel(own.g, width), tuning)
    changes, errors = fitted + of_change.shift, np.full(len(pool), of_change.spread)
    means, errors[own.ranks] = of_change.posterior(own)
    changes[own.ranks] = fitted[own.ranks] + means - own.g

    weights, scale = misfit.weights, band.scale(pool, tuning) + TINY
    offsets = changes[own.ranks] - weights @ changes[own.ranks]
    spread = math.sqrt(weights @ offsets**2)
    reach = _REACH * (rows.errors + errors + spread + misfit.shift_error) + scale + np.abs(changes)
    near = np.flatnonzero(np.abs(rows.losses - band.place) <= reach)
    above = (pool.weights * (rows.losses > band.place + reach)).sum()

    def measure(losses: np.ndarray, masses: np.ndarray) -> float:
        """Scenarios that are far from the level stay on their side of it."""
        below = max(1 - above - masses.sum(), 0)
        ends = losses.min() - scale, losses.max() + scale
        return Law.of_rows(np.r_[ends, losses], np.r_[below, above, masses]).measure(goal)

    found = []
    for common in rng.standard_normal((_DRAWS, 2)) if near.size else ():
        noise = rng.standard_normal((2, near.size))
        losses = rows.losses[near] + rows.errors[near] * noise[0] + misfit.shift_error * common[0]
        moved = losses + changes[near] + errors[near] * noise[1] + of_change.shift_error * common[1]
        found.append(measure(moved, pool.weights[near]) - measure(losses, pool.weights[near]))
    if not found:
        return LocalChange(0.0, math.inf, math.inf)

    # If the proxy errs where the change is large, the true edge of the tail has another mix.
    slopes = weights * offsets
    covariance = slopes @ (correction.rows.residuals(True) - misfit.shift)
    doubt = correction.rows.sum_error(slopes, misfit.shift, True)[0]
    by_mix = math.hypot(covariance, doubt) / scale * (1 - misfit.own_share(correction.rows))
    if not goal.has_quantile:
        tail = float(pool.law.survival(band.centre(pool.values)))
        by_mix *= min(tail, 1 - tail) / scale
    error = math.hypot(tuning.margin * np.std(found, ddof=1), by_mix)
    reordering = spread if goal.has_quantile else math.hypot(spread, weights @ changes[own.ranks])
    return LocalChange(float(np.mean(found)), error, reordering / scale)
