"""The rule that turns a measurement into a verdict on a paper's claim."""

import math

from mlsa.studies.reporting.statistics import Interval

Range = tuple[float, float]

REPRODUCED, REFUTED, UNDECIDED = "reproduced", "not reproduced", "undecided at this scale"

RULE = (
    "A claim is *reproduced* if our 95% interval lies inside its accepted range, *not reproduced* "
    "if the two do not meet, and otherwise *undecided at this scale*. The range is the same for "
    "every claim of a kind: a rate may be off by 0.25 or by 15%, whichever is more; a rough figure "
    "by 25%; a printed number by half of its last digit."
)


def verdict(measured: Interval, accepted: Range) -> str:
    if accepted[0] <= measured.low and measured.high <= accepted[1]:
        return REPRODUCED
    return REFUTED if measured.high < accepted[0] or measured.low > accepted[1] else UNDECIDED


def rate_of(power: float) -> Range:
    slack = max(0.25, 0.15 * abs(power))
    return power - slack, power + slack


def about(low: float, high: float | None = None) -> Range:
    return 0.75 * low, 1.25 * (high or low)


def printed(value: float, last_digit: float) -> Range:
    return value - last_digit / 2, value + last_digit / 2


def at_least(value: float) -> Range:
    return value, math.inf


def at_most(value: float) -> Range:
    return -math.inf, value


def describe(accepted: Range) -> str:
    low, high = accepted
    if math.isinf(low) or math.isinf(high):
        return f"≥ {low:.4g}" if math.isinf(high) else f"≤ {high:.4g}"
    digits = 7 if high - low < abs(low) / 100 else 3
    return f"{low:.{digits}g} to {high:.{digits}g}"
