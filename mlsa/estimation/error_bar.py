"""What a rough law, a gap or a heavy tail adds to the error bar of an outcome."""

import math
from dataclasses import replace

from mlsa.estimation.band import ERRORS, Band
from mlsa.estimation.constants import TailConstants
from mlsa.estimation.heavy_tail import TailIndex
from mlsa.estimation.outcome import Obstacle, Outcome
from mlsa.estimation.verdict import reach

# The band replaces the error bar on a side where it is this many times as wide. Its own noise is
# large, so on a law that the pilot found smooth only a clear gap counts.
_SMOOTH_TOLERANCE, _ROUGH_TOLERANCE = 2.5, 1.25


def with_band(
    outcome: Outcome, band: Band, constants: TailConstants, k: float, steps: int
) -> Outcome:
    """`k` and `steps` are the run's finest inner samples, and its steps of extrapolation."""
    low, high = quantile_range(band, constants, k, steps, ERRORS)
    if constants.is_es:
        low, high = band.shortfall_range((low, high))
    value, usual = outcome.value, reach(outcome.error, outcome.bias)
    tolerance = _ROUGH_TOLERANCE if constants.roughness else _SMOOTH_TOLERANCE
    limit = tolerance * (ERRORS * outcome.error + outcome.bias)
    below, above = (side if side > limit else usual for side in (value - low, high - value))
    if below == above == usual:
        return outcome
    error = math.sqrt(max(below, above) ** 2 / 4 - outcome.bias**2 * (max(below, above) > usual))
    bounds = (value - below, value + above)
    return replace(outcome, error=error, bounds=bounds, obstacle=Obstacle.GAP)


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


def with_tail_index(outcome: Outcome, tail: TailIndex | None) -> Outcome:
    """A heavy tail holds more than any sample has shown, so the ES has no upper bound."""
    if tail is None or not tail.is_heavy:
        return outcome
    outcome = replace(outcome, details={**outcome.details, "tail_index": tail.index})
    low = (
        outcome.bounds[0] if outcome.bounds else outcome.value - reach(outcome.error, outcome.bias)
    )
    return replace(outcome, bounds=(low, math.inf), obstacle=Obstacle.HEAVY_TAIL)
