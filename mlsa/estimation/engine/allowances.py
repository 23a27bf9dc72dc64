"""What the draws leave out: a trend along the proxy, an atom and a gap."""

import math

import numpy as np
from scipy.stats import norm

from mlsa.estimation.engine.law import RULE_OF_THREE, CorrectedLaw
from mlsa.estimation.engine.misfit import Misfit
from mlsa.estimation.engine.residuals import TINY, Residuals, weighted_median
from mlsa.estimation.engine.tuning import Tuning


def trend(rows: Residuals, misfit: Misfit, x: float, tuning: Tuning) -> float:
    """How far the mean residual moves over one deviation of the proxy in the band.

    That is beyond its noise, and only as far as the rows' own samples do not correct it. Under the
    tip of a peak that the proxy rounds off, the loss rises faster. On an atom it does not rise.
    """
    offsets = rows.g - misfit.weights @ rows.g
    deviation = math.sqrt(misfit.weights @ offsets**2)
    if not deviation:
        return 0.0
    weights = misfit.weights * offsets / deviation
    error = rows.sum_error(weights, misfit.shift, True)[0]
    # Sobol samples give the shift far more precisely than a slope, whose noise must not swamp it.
    noise = max(tuning.trend_errors * error, 2 * (error - misfit.shift_error))
    size = max(abs(weights @ (rows.residuals(True) - misfit.shift)) - noise, 0)
    # A band that is wide beside the tail has its mass far from the level x, and so has its shift.
    distance = abs(x - misfit.shift - misfit.weights @ rows.g) / deviation
    distance = np.clip(distance, *tuning.trend_reach) - tuning.trend_reach[0]
    return float(max(size, distance * math.hypot(size, error)) * (1 - misfit.own_share(rows)))


def atom_mass(
    rows: Residuals, misfit: Misfit, x: float, drawn: CorrectedLaw, tuning: Tuning
) -> float:
    """The mass within the losses' errors of x, less what a band three times as wide predicts.

    No sample can tell on which side of a threshold it counts. Rows of a table that lie close
    together by chance are no atom.
    """
    error = math.hypot(misfit.weights @ misfit.posterior(rows)[1], misfit.shift_error)
    blur = tuning.atom_errors * error
    inner, outer = (drawn.survival(x - h) - drawn.survival(x + h) for h in (blur, 3 * blur))
    one_row = misfit.weights @ (rows.masses * (1 - rows.unseen))
    by_chance = max(one_row, math.sqrt(one_row * abs(inner.mean())))
    return max(float(np.mean(3 * inner - outer) / 2 - tuning.atom_errors * by_chance), 0.0)


def flat_mass(rows: Residuals, misfit: Misfit, x: float, tuning: Tuning) -> float:
    """The mass of an atom at x that the proxy has smoothed over.

    Take the rows in the proxy's order, outward from x on either side. Such an atom is a run of
    them whose means are much likelier to be exactly x than to follow the proxy.
    """
    noise = rows.pooled_variance / rows.k + TINY
    if_flat = norm.logpdf(rows.mean, x, np.sqrt(noise))
    if_not = norm.logpdf(rows.mean, rows.g + misfit.shift, np.sqrt(noise + misfit.spread**2))
    gains = np.minimum(if_flat - if_not, tuning.row_evidence)  # one row is no atom
    centre, evidence, mass = rows.g.searchsorted(x - misfit.shift), 0.0, 0.0
    for side in (np.arange(centre)[::-1], np.arange(centre, len(rows))):
        sums = np.r_[0, gains[side].cumsum()]
        evidence += sums.max()
        # A run is as long as its rows allow, and not only as long as is likeliest.
        length = np.flatnonzero(sums >= sums.max() - tuning.row_evidence)[-1]
        mass += rows.masses[side[:length]].sum()
    return float(mass) if evidence > tuning.atom_evidence else 0.0


def gap_span(
    rows: Residuals, corrected: CorrectedLaw, x: float, tail: float, tuning: Tuning
) -> tuple[float, ...]:
    """Both sides of a gap in the law, if the quantile x is too close to it to tell. Else nothing.

    The proxy misplaces the edge of a jump by a sliver of probability, which may hold no valued row.
    """
    side = min(tail, 1 - tail)
    sliver = RULE_OF_THREE * weighted_median(rows.masses * rows.unseen, rows.masses)
    steps = np.array([min(sliver, tuning.widest_sliver * side), side / 2])
    near, far = (
        [corrected.quantile(np.array([[tail + h]])).item() for h in (s, -s)] for s in steps
    )
    return tuple(near) if np.ptp(near) > np.ptp(far) / 2 else ()
