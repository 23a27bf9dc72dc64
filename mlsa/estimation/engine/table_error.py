"""How far a measure of a table's rows may lie from that of the law from which they were drawn."""

import math

import numpy as np

from mlsa.estimation.engine.goals import Goal
from mlsa.estimation.engine.law import Law

_ERRORS = 2  # in the probability, over which a quantile's slope is taken: the reach of an interval
_FEWEST_ROWS = 1.5  # in the tail


def table_error(goal: Goal, losses: np.ndarray, weights: np.ndarray) -> float:
    """The standard error for independent rows, or infinity if the tail has too few to tell."""
    law = Law.of_rows(losses, weights)
    x = law.place(goal.level) if goal.level else 0.0
    if goal.has_quantile:
        rare = losses >= x if goal.alpha >= 0.5 else losses <= x
        typical_weight = float((weights[rare] ** 2).sum() / weights[rare].sum())
        if min(goal.alpha, 1 - goal.alpha) < _FEWEST_ROWS * typical_weight:
            return math.inf
    if goal.kind == "var":
        error = _ERRORS * math.sqrt(typical_weight * goal.alpha * (1 - goal.alpha))
        ends = law.quantile(1 - goal.alpha + np.array([error, -error]))
        return math.hypot(*(ends.clip(losses.min(), losses.max()) - x)) / math.sqrt(2) / _ERRORS
    # To first order, the other measures are the means of these terms.
    terms = losses
    if goal.level:
        terms = (losses - x).clip(0) / (1 - goal.alpha) if goal.kind == "es" else 1.0 * (losses > x)
    error = math.sqrt((weights**2 * (terms - (weights * terms).sum()) ** 2).sum())
    one_row = float((weights**2).sum())
    return max(error, one_row) if goal.kind == "exceedance" else error
