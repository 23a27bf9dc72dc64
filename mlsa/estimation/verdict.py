"""The one place where an outcome becomes an interval and, if it fell short, a warning."""

import math
from dataclasses import dataclass

from mlsa.estimation.outcome import Obstacle, Outcome
from mlsa.estimation.request import Request

# An interval reaches this many RMSEs, or the bias and this many standard errors if that is more.
# Together they cover 95% whatever the bias is, up to its stated size.
_RMSES, _ERRORS_BEYOND_BIAS = 2.0, 1.75

BIASED = "the pricer is biased at few paths"  # a saved report keeps this flag only as text
_CAUSES = {
    Obstacle.UNMEASURED_BIAS: (
        "the bias of the regression is unmeasured, and the interval leaves it out; the method "
        "'proxy' measures it"
    ),
    Obstacle.NO_INTERVAL: "the method returned a value without an interval",
    Obstacle.NO_NOISE: (
        "every inner sample had the same loss, so there is no error bar: the events that move it "
        "are too rare for this run; a loss without noise needs inner_dim=0"
    ),
    Obstacle.RARE_NOISE: (
        "the inner noise rests on only a few samples, too few for an error bar: the payoffs that "
        "move the loss are rare, or the budget is very small; raise the budget"
    ),
    Obstacle.FEW_SCENARIOS: (
        "much of the tail rests on a single scenario that the proxy did not foresee, so the "
        "interval is open on that side; raise the budget"
    ),
    Obstacle.UNVALIDATED: (
        "this is the proxy's own value, which no fresh samples have checked yet; a later round of "
        "the campaign gives its interval"
    ),
    Obstacle.FAILED_CALLS: (
        "many calls failed in the scenarios that decide this measure, so it rests on the proxy "
        "there; the interval holds only if they failed by chance"
    ),
    Obstacle.SEED_IGNORED: (
        "calls on one scenario with different seeds gave the same loss, so the model's noise is "
        "not in the interval; seed the model with each call's seed, or give a stderr of 0 if it "
        "has no noise"
    ),
    Obstacle.FEW_VALIDATION_POINTS: (
        "the validation set has too few points where this measure is decided, so the interval "
        "rests on extrapolation; mlsa.Campaign(fitting=...) asks for one round that settles it"
    ),
}


@dataclass(frozen=True)
class Verdict:
    """`warning` is None if the request was met."""

    value: float
    interval: tuple[float, float]
    rmse: float
    warning: str | None


def reach(error: float, bias: float) -> float:
    """Half the width of a 95% interval."""
    return max(_RMSES * math.hypot(error, bias), bias + _ERRORS_BEYOND_BIAS * error)


def judge(request: Request, outcome: Outcome, is_change: bool = False) -> Verdict:
    """The change in a probability may be negative."""
    floor, ceiling = -math.inf, math.inf
    if request.measure.kind == "exceedance":
        floor, ceiling = -1.0 if is_change else 0.0, 1.0
    value, half = min(max(outcome.value, floor), ceiling), reach(outcome.error, outcome.bias)
    low, high = outcome.bounds or (value - half, value + half)
    interval = (float(max(low, floor)), float(min(high, ceiling)))
    return Verdict(float(value), interval, outcome.rmse, _warning(request, outcome))


def _warning(request: Request, outcome: Outcome) -> str | None:
    if outcome.obstacle is Obstacle.PATH_BIAS:
        bias, few = outcome.details["path_bias"], outcome.details["call_paths"]
        return (
            f"{BIASED}: its calls of about {few:,.0f} paths gave losses "
            f"{abs(bias):.2g} {'above' if bias > 0 else 'below'} those of longer calls, and the "
            f"interval allows for that; try min_paths={10 * few:.0f} or more, and "
            "make sure that all of the pricer's randomness follows its seed"
        )
    if outcome.obstacle in _CAUSES:
        return _CAUSES[outcome.obstacle]
    if outcome.obstacle is Obstacle.HEAVY_TAIL:
        return (
            f"the loss has a very heavy tail, of index about {outcome.details['tail_index']:.2g}: "
            "much of the ES lies in losses too rare to have been drawn, so the value is probably "
            "too low, and its error bar cannot be trusted; a VaR is not affected"
        )
    if outcome.obstacle in (Obstacle.ATOM, Obstacle.BUDGET):
        # A bracket may do for an average. A VaR on an atom is always flagged.
        enough = request.measure.kind != "var" and 0 < outcome.rmse <= request.rmse
        return (
            None if enough else f"{_no_plan(request, outcome)}; the interval is a cautious bracket"
        )
    if not 0 < request.rmse < outcome.rmse:
        return None
    if outcome.obstacle is Obstacle.GAP:
        return (
            "the loss has a gap near the quantile, and the run could not tell on which side of it "
            "the quantile lies; the interval holds both"
        )
    if outcome.obstacle is Obstacle.POOL:
        return (
            f"the largest pool of scenarios that fits in memory allows an RMSE of only "
            f"{outcome.rmse:.3g}; `estimate` with the method 'tail' or 'ml2r' needs no pool"
        )
    if outcome.obstacle is Obstacle.ROUGH:
        return (
            f"the loss has atoms or peaks, whose bias {outcome.method} cannot plan for, so it "
            f"reached an RMSE of only {outcome.rmse:.3g}; the method 'auto' does plan for them"
        )
    limit = "budget" if request.budget <= request.max_cost else "cost limit (max_cost)"
    return (
        f"the {limit} of {request.cap:.3g} is too small for an RMSE of {request.rmse:.3g}; "
        f"the run reached {outcome.rmse:.3g}"
    )


def _no_plan(request: Request, outcome: Outcome) -> str:
    if outcome.obstacle is Obstacle.BUDGET:
        return f"the budget of {request.cap:.3g} ran out before the pilot could resolve the tail"
    where = "quantile" if request.measure.needs_quantile else "threshold"
    return f"the {where} sits on an atom of the loss, or on a peak too narrow to tell from one"
