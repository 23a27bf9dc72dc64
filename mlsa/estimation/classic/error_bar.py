"""What a rough law or a gap adds to the error bar of an outcome.

If a default is a little likelier than the tail, the quantile lies just beyond a gap in the law, and
the density there says nothing of the other side. So a band of 3 standard errors around the c.d.f.
is inverted. If it reaches across a gap, so does the interval, and the run goes on. It gives up once
the tail's probability is known to 0.5%, and three times as well as the target needs.

Extrapolation overshoots beside the body of such a law, and can dip across the level inside the gap.
So a rough law's c.d.f. is kept within 2.5 deviations of an inner mean, sideways, of the c.d.f.
without extrapolation.
"""

import math
from dataclasses import replace

from mlsa.estimation.classic.band import ERRORS, Band
from mlsa.estimation.classic.constants import TailConstants
from mlsa.estimation.outcome import Obstacle, Outcome
from mlsa.estimation.verdict import reach

_GAP = 2.5  # times the error bar: the band's own noise is large, so only this much shows a gap
_ROUGH_ERRORS = 2.1  # between atoms no density holds, so a 95% band is always the least interval


def with_band(
    outcome: Outcome, band: Band, constants: TailConstants, k: float, steps: int
) -> Outcome:
    """`k` and `steps` are the run's finest inner samples, and its steps of extrapolation."""
    value, is_rough_var = outcome.value, constants.roughness and not constants.is_es
    low, high = quantile_range(band, constants, k, steps, ERRORS)
    if constants.is_es:
        low, high = band.shortfall_range((low, high))
    if max(value - low, high - value) > _GAP * (ERRORS * outcome.error + outcome.bias):
        # Beside a gap the quantile is at the very edge of a mode, where blur moves it furthest.
        edge = constants.rough_blur(k) if is_rough_var else 0.0
        return replace(_holding(outcome, low - edge, high + edge), obstacle=Obstacle.GAP)
    if is_rough_var:
        return _holding(outcome, *quantile_range(band, constants, k, steps, _ROUGH_ERRORS))
    if constants.roughness:
        return _holding(outcome, *(value + (end - value) * 2 / ERRORS for end in (low, high)))
    return outcome


def _holding(outcome: Outcome, low: float, high: float) -> Outcome:
    """With an interval that holds this range, and an error to match."""
    value, usual = outcome.value, reach(outcome.error, outcome.bias)
    below, above = max(value - low, usual), max(high - value, usual)
    if below == above == usual:
        return outcome
    error = math.sqrt(max((max(below, above) / 2) ** 2 - outcome.bias**2, outcome.error**2))
    return replace(outcome, error=error, bounds=(value - below, value + above))


def quantile_range(
    band: Band, constants: TailConstants, k: float, steps: int, errors: float
) -> tuple[float, float]:
    """Blur moves a rough c.d.f. up or down, but never sideways by much more than itself."""
    noise = errors * band.noise
    low, high = band.quantile_range(noise)
    if constants.roughness is None:
        return low, high
    lowest, highest = band.quantile_range(noise + constants.rough_probability(k, steps))
    blur = constants.rough_blur(k)
    return max(lowest, low - blur), min(highest, high + blur)
