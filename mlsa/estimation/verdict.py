"""The one place where an outcome becomes an interval and, if it fell short, a warning."""

import math
from dataclasses import dataclass

from mlsa.estimation.outcome import Obstacle, Outcome
from mlsa.estimation.request import Request

# An interval reaches this many RMSEs, or the bias and this many standard errors if that is more.
# Together they cover 95% whatever the bias is, up to its stated size.
_RMSES, _ERRORS_BEYOND_BIAS = 2.0, 1.75


@dataclass(frozen=True)
class Verdict:
    """`warning` is None if the request was met."""

    value: float
    interval: tuple[float, float]
    rmse: float
    warning: str | None


def judge(request: Request, outcome: Outcome) -> Verdict:
    value, rmse = outcome.value, math.hypot(outcome.error, outcome.bias)
    floor, ceiling = (0.0, 1.0) if request.measure.kind == "exceedance" else (-math.inf, math.inf)
    value = min(max(value, floor), ceiling)
    reach = max(_RMSES * rmse, outcome.bias + _ERRORS_BEYOND_BIAS * outcome.error)
    low, high = outcome.bounds or (value - reach, value + reach)
    interval = (float(max(low, floor)), float(min(high, ceiling)))
    return Verdict(float(value), interval, rmse, _warning(request, outcome.obstacle, rmse))


def _warning(request: Request, obstacle: Obstacle | None, rmse: float) -> str | None:
    if obstacle is None:
        return _missed_target(request, rmse) if 0 < request.rmse < rmse else None
    # A bracket may do for an average. A VaR on an atom is always flagged.
    if request.measure.kind != "var" and 0 < rmse <= request.rmse:
        return None
    where = "quantile" if request.measure.needs_quantile else "threshold"
    reason = {
        Obstacle.ATOM: (
            f"the {where} sits on an atom of the loss, or on a peak too narrow to tell from one"
        ),
        Obstacle.BUDGET: (
            f"the budget of {request.cap:.3g} ran out before the pilot could resolve the tail"
        ),
    }[obstacle]
    return f"{reason}; the interval is a cautious bracket"


def _missed_target(request: Request, rmse: float) -> str:
    limit = "budget" if request.budget <= request.max_cost else "cost limit (max_cost)"
    return (
        f"the {limit} of {request.cap:.3g} is too small for an RMSE of {request.rmse:.3g}; "
        f"the run reached {rmse:.3g}"
    )
