"""What a validation set says of the proxy, and whether it has points where they are needed."""

from typing import NamedTuple

import numpy as np
from scipy.stats import chi2

from mlsa.estimation.engine.goals import Goal
from mlsa.estimation.engine.law import Law
from mlsa.risk.cells import rough
from mlsa.risk.records import Finding, percent

_FEWEST_NEAR = 5
_ODDS = 4  # a point is near a quantile if the odds of exceeding it are within this factor
_BINS, _FEWEST_IN_BIN = 8, 4
_CHANCE = 0.01  # below which the proxy is said to differ from the points
_MOST_BEYOND = 0.5  # of the tail, outside the fitting set


class Near(NamedTuple):
    goal: Goal
    points: int

    @property
    def suffice(self) -> bool:
        return self.points >= _FEWEST_NEAR


def points_near(law: Law, goal: Goal, losses: np.ndarray) -> Near:
    """An ES takes points further out too. The mean's are those near the median."""
    alpha = goal.alpha if goal.has_quantile else 0.5
    odds = (1 - alpha) / alpha * np.array([_ODDS, 1 / _ODDS, 1 / _ODDS**3])
    low, high, farthest = law.quantile(odds / (1 + odds))
    inside = (losses >= low) & (losses <= (farthest if goal.kind == "es" else high))
    return Near(goal, int(inside.sum()))


def check_bins(
    g: np.ndarray, residuals: np.ndarray, errors: np.ndarray
) -> tuple[tuple[float, float, float], ...]:
    """As the `checks` of an `Estimate`."""
    found, count = [], int(np.clip(g.size // _FEWEST_IN_BIN, 1, _BINS))
    for some in np.array_split(np.argsort(g, kind="stable"), count):
        variance = max(residuals[some].var(ddof=1), np.mean(errors[some] ** 2))
        centre = float(g[some].mean())
        found.append((centre, centre + residuals[some].mean(), np.sqrt(variance / some.size)))
    return tuple((a, float(b), float(c)) for a, b, c in found)


def findings(
    near: Near, residuals: np.ndarray, errors: np.ndarray, beyond: float
) -> tuple[Finding, ...]:
    """`beyond` is the share of the tail that lies outside the fitting set's range."""
    squares, variances = residuals**2, errors**2
    freedom = variances.sum() ** 2 / (variances**2).sum() if variances.any() else 1
    limit = chi2.isf(_CHANCE, freedom) / freedom * variances.mean()
    return (
        Finding(
            "The validation set covers the quantile",
            near.suffice,
            f"{near.points:,} points lie near the VaR at {percent(near.goal.alpha)}, and "
            f"{_FEWEST_NEAR} are needed.",
        ),
        Finding(
            "The proxy agrees with the validation set",
            bool(squares.mean() <= limit),
            f"The points differ from it by {rough(np.sqrt(squares.mean()))} in root mean square, "
            f"and by {rough(residuals.mean())} on average. Their own errors are "
            f"{rough(np.sqrt(variances.mean()))}. The measures are corrected for the difference.",
        ),
        Finding(
            "The fitting set covers the tail",
            beyond <= _MOST_BEYOND,
            f"{beyond:.0%} of the tail has a risk factor outside the fitting set's range.",
        ),
    )
