"""An interval that needs no density and no bias expansion, for when no plan can be trusted.

Each scenario's loss lies within a margin of its inner mean. The measure rises with every loss, so
moving all means down and then up by their margins brackets it.
"""

import math
from statistics import NormalDist

import numpy as np

from mlsa.estimation.classic.pilot.record import PLAUSIBLE_ERRORS, Pilot
from mlsa.estimation.classic.pilot.scenarios import ScenarioMeans
from mlsa.estimation.outcome import Obstacle
from mlsa.estimation.request import Request

# On an atom the quantile picks out the luckiest means, so a margin reaches beyond the level's own
# normal quantile.
_FEWEST_DEVIATIONS, _BEYOND_LEVEL = 2.0, 0.7
_FEWEST_FOR_ES = 10  # scenarios in the tail, without which the ES has no upper bound
_ERRORS_BELOW, _ERRORS_ABOVE = 2, 3  # a mean excess is skewed to the right

Bracket = tuple[float, float, float]


def bracket(request: Request, pilot: Pilot) -> Bracket:
    """The value, and the two ends of an interval of at least 95%. An end may be infinite."""
    margin = margins(pilot)
    if request.measure.kind == "exceedance":
        return _exceedance(pilot.sample, pilot.centre, margin)
    low, high = quantile_range(pilot.sample, pilot.side, margin)
    return (pilot.centre, low, high) if request.measure.kind == "var" else _es(pilot, margin, low)


def margins(pilot: Pilot) -> np.ndarray:
    deviations = max(_FEWEST_DEVIATIONS, _BEYOND_LEVEL - NormalDist().inv_cdf(pilot.side))
    least = pilot.plain_variance if pilot.obstacle is Obstacle.BUDGET else 0
    sample = pilot.sample
    return pilot.noise.margin(np.maximum(sample.variance, least), sample.samples, deviations)


def quantile_range(sample: ScenarioMeans, side: float, margin: np.ndarray) -> tuple[float, float]:
    fewest, most = count_range(sample.size * side)
    rare_end = sample.sign * math.inf
    inner = sample.ranked([most], -margin)[0] if most <= sample.mean.size else -rare_end
    outer = sample.ranked([math.floor(fewest)], margin)[0] if fewest >= 1 else rare_end
    return min(inner, outer), max(inner, outer)


def plausible_range(pilot: Pilot) -> tuple[float, float]:
    """Where the quantile lies beyond reasonable doubt, as far as the pilot's scenarios reach."""
    sample, margin = pilot.sample, margins(pilot)
    root = math.sqrt(sample.size * pilot.side)
    inner = sample.ranked([(root + PLAUSIBLE_ERRORS / 2) ** 2], -margin)[0]
    outer = sample.ranked([max(root - PLAUSIBLE_ERRORS / 2, 1) ** 2], margin)[0]
    return min(inner, outer), max(inner, outer)


def count_range(count: float) -> tuple[float, float]:
    """A 95% range for a Poisson count, by the square-root transform."""
    return max(math.sqrt(count) - 1, 0) ** 2, (math.sqrt(count + 1) + 1) ** 2


def _exceedance(sample: ScenarioMeans, threshold: float, margin: np.ndarray) -> Bracket:
    seen, sure, possible = (int(sample.beyond(threshold, m).sum()) for m in (0.0, -margin, margin))
    value = seen / sample.size
    low, high = count_range(sure)[0] / sample.size, min(count_range(possible)[1] / sample.size, 1.0)
    return (value, low, high) if sample.sign > 0 else (1 - value, 1 - high, 1 - low)


def _es(pilot: Pilot, margin: np.ndarray, lowest_var: float) -> Bracket:
    sample = pilot.sample
    in_tail = sample.size * pilot.tail

    def shortfall(shift: np.ndarray | float) -> tuple[float, float]:
        quantile = sample.ranked([sample.size * pilot.side + 0.5], sample.sign * shift)[0]
        excess = np.maximum(sample.mean + shift - quantile, 0) / in_tail
        return quantile + float(excess.sum()), math.sqrt(excess @ excess)

    (lowest, low_error), (highest, _) = shortfall(-margin), shortfall(margin)
    value, error = shortfall(0.0)
    pruned = sample.sign < 0 and sample.mean.size < sample.size  # the large losses are gone
    if in_tail < _FEWEST_FOR_ES or pruned:
        return value, min(lowest_var, value), math.inf
    error = max(low_error, error)
    return value, lowest - _ERRORS_BELOW * error, highest + _ERRORS_ABOVE * error
