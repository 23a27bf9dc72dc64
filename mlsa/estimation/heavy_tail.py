"""The index of the loss's tail. At 2 or below, the mean excess behind an ES has no variance."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from mlsa.estimation.outcome import Obstacle, Outcome
from mlsa.estimation.verdict import reach
from mlsa.schemes.levels import Tallies
from mlsa.schemes.tally import Grid, Tally

LIGHTEST_FLAGGED = 2.3  # an interval from the variance already covers too seldom just above 2
SURE_HITS = 4000  # with so many, the largest losses lie far enough out to show the real index
_LARGEST, _VERY_LARGEST = 200, 16  # losses: an index to 7%, and a check that it holds at the top
_BOUNDED = 4  # an index above this among the very largest is a jump or a cap, and no power law
_EXPONENTIAL, _ERRORS = 0.36, 2.5  # 1 / index, as it reads on a whole exponential tail
_LOGS = Grid(0.0, 32.0, 0.0)


def extremes(losses: np.ndarray, weights: np.ndarray, centre: float, scale: float) -> Tallies:
    """Tallies of the log losses above `centre`, from an origin two scales below it.

    That origin makes a tail of index 2 exactly Pareto, and owes nothing to the loss's own zero.
    """
    above = np.flatnonzero(losses > centre)
    logs = np.log1p((losses[above] - centre) / (2 * scale))[None]
    return {
        "log losses": Tally(_LOGS).add(logs, weights[above]) if above.size else Tally(_LOGS),
        "log loss counts": Tally(_LOGS).add(logs, [1.0]),
    }


@dataclass(frozen=True)
class TailIndex:
    """Hill's estimate from the largest losses, and from the very largest, of `hits` in the tail.

    It is right for an index near 2 and below. On a lighter tail it reads too low, yet above 2.
    """

    index: float
    top_index: float
    hits: int

    @classmethod
    def of(cls, tallies: Mapping[str, Tally]) -> "TailIndex | None":
        counts = tallies.get("log loss counts")
        if counts is None or counts.units < _VERY_LARGEST:
            return None
        mass, excess = tallies["log losses"].curves()
        above = counts.curves()[0] * counts.units

        def hill(count: int) -> float:
            edge = max(np.count_nonzero(above > count - 0.5) - 1, 0)
            return float(mass[edge] / max(excess[edge], _LOGS.cell * mass[edge] / 2))

        return cls(hill(_LARGEST), hill(_VERY_LARGEST), counts.units)

    @classmethod
    def of_law(cls, excesses: np.ndarray, masses: np.ndarray, hits: int) -> "TailIndex | None":
        """The same for weighted `excesses` over the quantile, in scales, at the same depths as
        `SURE_HITS` would reach."""
        order = np.argsort(-excesses, kind="stable")[: np.count_nonzero(excesses > 0)]
        if order.size < _LARGEST:
            return None
        logs, above = np.log1p(excesses[order] / 2), masses[order].cumsum()

        def hill(count: int) -> float:
            edge = max(above.searchsorted(above[-1] * count / SURE_HITS), _VERY_LARGEST)
            excess = (masses[order[:edge]] * (logs[:edge] - logs[edge])).sum()
            return float(above[edge - 1] / max(excess, 1e-9 * above[edge - 1]))

        return cls(hill(_LARGEST), hill(_VERY_LARGEST), max(hits, _LARGEST))

    @property
    def is_heavy(self) -> bool:
        by_chance = _EXPONENTIAL * (1 + _ERRORS / math.sqrt(self.hits))
        return self.index < min(LIGHTEST_FLAGGED, 1 / by_chance) and self.top_index < _BOUNDED


def with_tail_index(outcome: Outcome, tail: TailIndex | None) -> Outcome:
    """A heavy tail holds more than any sample has shown, so the ES has no upper bound."""
    if tail is None or not tail.is_heavy:
        return outcome
    outcome = replace(outcome, details={**outcome.details, "tail_index": tail.index})
    low = (
        outcome.bounds[0] if outcome.bounds else outcome.value - reach(outcome.error, outcome.bias)
    )
    return replace(outcome, bounds=(low, math.inf), obstacle=Obstacle.HEAVY_TAIL)
