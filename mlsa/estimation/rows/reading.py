"""From the draws of a posterior to a value and an interval for each goal."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlsa.estimation.rows import outer_error, pools
from mlsa.estimation.rows.atoms import cap, find_atom
from mlsa.estimation.rows.draws import Tables, level_rank
from mlsa.estimation.rows.goals import DIGITS, Goal, Laws
from mlsa.estimation.rows.scenario_set import Rows
from mlsa.estimation.rows.training import Fit
from mlsa.sampling.streams import Source

_DRAWS = 240  # an end of the interval to about 8% of its reach
_MARGIN = 1.15  # on that reach, for those 8% and for the noise's own estimate
_ERRORS = 2.0  # in a reach
_RARE_MISFIT = 20  # times the fit's own noise; but at most the tail's scale


@dataclass(frozen=True)
class Answer:
    """`level` is the quantile or the threshold.

    `outer` is the standard error from the finite number of rows. The interval includes that of a
    pool, which may be `full`, and leaves out that of a table.
    """

    value: float
    low: float
    high: float
    level: float
    outer: float
    full: bool = False
    on_atom: bool = False

    @property
    def rmse(self) -> float:
        return math.hypot(self.high - self.value, self.value - self.low) / math.sqrt(2) / _ERRORS

    def is_limited(self, rmse: float) -> bool:
        """Whether the pool alone puts this target out of reach."""
        return self.full and self.outer > 0.9 * rmse


def answers(
    rows: Rows, fit: Fit, tables: Tables, goals: Sequence[Goal], source: Source
) -> tuple[Answer, ...]:
    ((values, levels),) = tables.readings(goals, _DRAWS, source)
    low, middle, high = np.quantile(values, [0.025, 0.5, 0.975], axis=1, method="inverted_cdf")
    found = []
    for index, outer in enumerate(_outer_errors(rows, tables, goals, source)):
        value, least = float(middle[index]), DIGITS * abs(middle[index])
        beyond = least if rows.table else math.hypot(_ERRORS * outer, least)
        beyond = math.hypot(beyond, _rare_misfit(fit, tables, goals[index]))
        below, above = (math.hypot(_MARGIN * (end[index] - value), beyond) for end in (low, high))
        level, full = float(np.median(levels[index])), not rows.table and pools.is_full(rows)
        answer = Answer(value, value - below, value + above, level, outer, full)
        found.append(_beside_atom(answer, goals[index], tables))
    return tuple(found)


def _rare_misfit(fit: Fit, tables: Tables, goal: Goal) -> float:
    """What one more row of the tail could add to an ES. A fit on few sites is far off on a small
    part of it, which a few dozen rows may all miss."""
    if goal.kind != "es":
        return 0.0
    posterior, rank = tables.posterior, level_rank(tables.posterior, goal)
    lent = (tables.represented - tables.masses[: posterior.ranks.size])[posterior.ranks >= rank]
    zone = posterior.zone_at(rank)
    size = min(_RARE_MISFIT * fit.error(fit.ranking.values[rank]), posterior.scales[zone])
    return float(size * (lent**2).sum() / (lent.sum() or 1) / (1 - goal.alpha))


def _beside_atom(answer: Answer, goal: Goal, tables: Tables) -> Answer:
    """No samples tell on which side of a threshold an atom lies that is right on it."""
    if goal.kind == "mean":
        return answer
    lowest = cap(tables.posterior, level_rank(tables.posterior, goal))
    if goal.has_quantile:
        answer = replace(answer, low=min(answer.low, lowest))
    elif lowest <= goal.threshold and answer.low > 0:  # then perhaps no row exceeds it
        answer = replace(answer, low=0.0, on_atom=True)
    if not (atom := find_atom(tables, answer.level)):
        return answer
    low, high = answer.low - atom.reach, answer.high + atom.reach * (goal.kind == "var")
    if goal.kind == "exceedance":
        margin = min(answer.value - answer.low, answer.high - answer.value)
        low, high = min(answer.low, atom.surely - margin), max(answer.high, atom.possibly + margin)
    return replace(answer, low=low, high=high, on_atom=goal.kind == "exceedance")


def _outer_errors(rows: Rows, tables: Tables, goals: Sequence[Goal], source: Source) -> list[float]:
    posterior, runs, ranking = tables.posterior, tables.runs, tables.posterior.ranking
    losses, sums = tables.draw(1, source, [False])[0][0], np.r_[0, (ranking.weights**2).cumsum()]
    squares = np.r_[ranking.weights[posterior.ranks] ** 2, sums[runs.last] - sums[runs.first]]
    if rows.sets is None:
        return [outer_error.of_table(goal, losses, tables.masses, squares) for goal in goals]
    errors = [outer_error.as_independent(goal, losses, tables.masses, squares) for goal in goals]
    laws = Laws.of(losses, tables.masses)
    for index, goal in enumerate(goals):
        # Strata even out the proxy, but not the misfit.
        rank = int(ranking.rank_at(0.5)) if goal.kind == "mean" else level_rank(posterior, goal)
        zone = posterior.zone_at(rank)
        misfit = posterior.typical[zone] / (posterior.typical[zone] + posterior.scales[zone])
        by_sets = outer_error.between_sets(goal, ranking, rows.sets, rank)
        by_sets = outer_error.in_units(goal, laws, by_sets)
        errors[index] = math.hypot(by_sets, errors[index] * math.sqrt(misfit))
    return errors
