"""An interval that needs no density and no bias expansion, for when no plan can be trusted.

Each scenario's loss lies within a margin of its inner mean. The measure rises with every loss, so
moving all means down and then up by their margins brackets it.
"""

import math
from statistics import NormalDist

import numpy as np

from mlsa.estimation.request import Request
from mlsa.estimation.survey import Survey


def bracket(request: Request, found: Survey) -> tuple[float, float, float]:
    """The value, and the two ends of an interval of at least 95%. An end may be infinite."""
    people, size = found.population, found.population.size
    # On an atom the quantile picks out the luckiest means, so the margin grows with the level.
    deviations = max(2.0, 0.7 - NormalDist().inv_cdf(found.side))
    variance = np.maximum(
        people.variance, found.plain_variance if found.obstacle == "budget" else 0
    )
    margin = found.noise.margin(variance, people.samples, deviations)

    if request.measure.kind == "exceedance":
        seen, sure, possible = (
            int(people.beyond(found.centre, m).sum()) for m in (0.0, -margin, margin)
        )
        low, high = _count_range(sure)[0] / size, min(_count_range(possible)[1] / size, 1.0)
        return (seen / size, low, high) if people.sign > 0 else (1 - seen / size, 1 - high, 1 - low)

    rank = size * found.side
    fewest, most = _count_range(rank)
    inner = (
        people.ranked([most], -margin)[0] if most <= people.mean.size else -people.sign * math.inf
    )
    outer = (
        people.ranked([math.floor(fewest)], margin)[0] if fewest >= 1 else people.sign * math.inf
    )
    low, high = sorted((inner, outer))
    if request.measure.kind == "var":
        return found.centre, low, high

    def shortfall(shift: np.ndarray | float) -> tuple[float, float]:
        quantile = people.ranked([rank + 0.5], people.sign * shift)[0]
        excess = np.maximum(people.mean + shift - quantile, 0) / (size * found.tail)
        return quantile + float(excess.sum()), math.sqrt(excess @ excess)

    (lowest, error), (highest, _) = shortfall(-margin), shortfall(margin)
    value, error = shortfall(0.0)[0], max(error, shortfall(0.0)[1])
    if size * found.tail < 10:
        return value, min(low, value), math.inf
    return value, lowest - 2 * error, highest + 3 * error


def _count_range(count: float) -> tuple[float, float]:
    """A 95% range for a Poisson count, by the square-root transform."""
    return max(math.sqrt(count) - 1, 0) ** 2, (math.sqrt(count + 1) + 1) ** 2
