"""Many rows with one loss, right at a level. Draws would scatter them to both sides of it."""

import math
from dataclasses import dataclass

import numpy as np

from mlsa.estimation.rows.draws import Tables
from mlsa.estimation.rows.posterior import Posterior

# In the rows' own deviations: a window about the level, and its flanks, which are twice as wide.
_WINDOW, _FLANKS = 4, 12
_PEAK, _FEWEST_ROWS = 1.3, 8  # the window's mass over the flanks', which is 0.5 for a smooth law
_SLOPE_ERRORS, _SCATTER_ERRORS = 2.8, 3.5  # by which rows must rise, or differ, to refute a cap
_CAP_ERRORS = 1.5  # below their mean, which the rows just under a cap have already lowered
_REACH = 2.5  # deviations, by which the scatter may have moved a quantile


@dataclass(frozen=True)
class Atom:
    """`reach` is in the loss. The two masses lie surely above the level, and possibly."""

    reach: float
    surely: float
    possibly: float


def find_atom(tables: Tables, level: float) -> Atom | None:
    (losses, variances), masses = tables.posterior.sampled(), tables.represented
    if len(tables.runs):  # they are no better known than their lenders' misfit
        lends = np.bincount(tables.lenders, minlength=losses.size) > 0
        typical = tables.posterior.typical[tables.posterior.knots.zones(tables.posterior.scores)]
        variances = np.where(lends & (variances == 0), typical**2, variances)
    widths, apart = np.sqrt(variances), losses - level
    near = (widths > 0) & (np.abs(apart) <= _WINDOW * widths)
    if np.count_nonzero(near) < _FEWEST_ROWS:
        return None
    width = masses[near].sum() / (masses[near] / widths[near]).sum()
    window = np.abs(apart) <= _WINDOW * width
    flanks = masses[~window & (np.abs(apart) <= _FLANKS * width)].sum()
    if np.count_nonzero(window) < _FEWEST_ROWS or masses[window].sum() <= _PEAK * flanks:
        return None
    surely = masses[~(window | near) & (apart > 0)].sum()
    return Atom(float(_REACH * width), float(surely), float(surely + masses[window | near].sum()))


def cap(posterior: Posterior, rank: int) -> float:
    """The least loss that all the rows from `rank` upward may share; or infinity, if their own
    samples show that they differ. A cap is far too sharp for the trend to follow."""
    if not posterior.variances.all():
        return math.inf
    weights, means = 1 / posterior.variances[::-1], posterior.ledger.mean[::-1]
    means, places = means - (origin := means[0]), posterior.scores[::-1] - posterior.scores[-1]
    terms = np.array([np.ones(means.size), means, means**2, places, places**2, means * places])
    total, (mean, square, place, reach, cross) = (
        (sums := (weights * terms).cumsum(axis=1))[0],
        sums[1:],
    )
    degrees, breadth = np.arange(means.size), reach - place**2 / total
    slopes = (cross - mean * place / total) / np.sqrt(breadth.clip(1e-12 * total))
    scatter = (square - mean**2 / total - degrees) / np.sqrt(2 * degrees + 1)
    first = np.count_nonzero(posterior.ranks >= rank)
    refuted = np.flatnonzero(((slopes > _SLOPE_ERRORS) | (scatter > _SCATTER_ERRORS))[first:])
    last = first - 1 + (refuted[0] if refuted.size else means.size - first)
    if last < max(first, _FEWEST_ROWS):
        return math.inf
    return float(origin + mean[last] / total[last] - _CAP_ERRORS / math.sqrt(total[last]))
