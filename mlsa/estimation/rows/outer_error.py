"""How far a measure of finitely many scenarios may lie from that of the law behind them."""

import math

import numpy as np

from mlsa.estimation.rows.goals import Goal, Laws, read
from mlsa.estimation.rows.ranking import Ranking

_ERRORS = 2  # in the probability, over which a quantile's slope is taken: the reach of an interval
_FEWEST_ROWS = 1.5  # in the tail


def payoffs(goal: Goal, losses: np.ndarray, level: float) -> np.ndarray:
    """To first order, a measure moves with the mean of these."""
    if goal.kind == "mean":
        return losses
    return (
        (losses - level).clip(0) / (1 - goal.alpha) if goal.kind == "es" else 1.0 * (losses > level)
    )


def of_table(goal: Goal, losses: np.ndarray, masses: np.ndarray, squares: np.ndarray) -> float:
    """`as_independent`, or infinity if the table has too few rows in the tail to tell."""
    if goal.has_quantile and min(goal.alpha, 1 - goal.alpha) < _FEWEST_ROWS * _size_beyond(
        goal, losses, masses, squares
    ):
        return math.inf
    unseen = squares.sum() * (goal.kind == "exceedance")  # one row more or less
    return max(as_independent(goal, losses, masses, squares), float(unseen))


def as_independent(
    goal: Goal, losses: np.ndarray, masses: np.ndarray, squares: np.ndarray
) -> float:
    """The standard error, if the rows were drawn one by one. `squares` are sums of their squared
    weights, for atoms with these losses and masses."""
    if goal.kind == "var":  # which may have no row above it, so the payoff's variance is theory's
        error = math.sqrt(
            _size_beyond(goal, losses, masses, squares) * goal.alpha * (1 - goal.alpha)
        )
        return in_units(goal, Laws.of(losses, masses), error)
    terms = payoffs(goal, losses, read(losses, masses, goal)[1])
    return math.sqrt((squares * (terms - (masses * terms).sum()) ** 2).sum())


def _size_beyond(goal: Goal, losses: np.ndarray, masses: np.ndarray, squares: np.ndarray) -> float:
    """The typical weight of a row on the quantile's rare side."""
    level = read(losses, masses, goal)[1]
    rare = losses >= level if goal.alpha >= 0.5 else losses <= level
    return float(squares[rare].sum() / masses[rare].sum())


def in_units(goal: Goal, laws: Laws, error: float) -> float:
    """From the error of the mean payoff."""
    if goal.kind != "var":
        return error
    tail = 1 - goal.alpha
    low, level, high = (laws.quantile(tail + sign * _ERRORS * error)[0] for sign in (1, 0, -1))
    return math.hypot(high - level, level - low) / math.sqrt(2) / _ERRORS


def between_sets(goal: Goal, ranking: Ranking, sets: np.ndarray, rank: int) -> float:
    """The error of the proxy's mean payoff, from independent `sets`. The level has this `rank`."""
    if goal.kind in ("var", "exceedance"):
        terms = 1.0 * (np.arange(len(ranking)) > rank)
    else:
        terms = payoffs(goal, ranking.values, ranking.values[rank])
    terms = ranking.weights * (terms - ranking.weights @ terms)
    sums = np.bincount(sets[ranking.rows], terms)
    # One standard error high; and a set is unsure of its largest term, however even it is.
    high = (1 + math.sqrt(2 / sums.size)) * sums.size / (sums.size - 1)
    return math.sqrt(high * (sums @ sums) + np.abs(terms[rank:]).max() ** 2)
