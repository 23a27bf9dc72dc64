"""The rule that turns a measurement into a verdict, on a paper's claim or on a check of our own."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from mlsa.studies.reporting.statistics import UNKNOWN, Interval

Range = tuple[float, float]

REPRODUCED, REFUTED, UNDECIDED = "reproduced", "not reproduced", "undecided at this scale"
OUTSIDE = "outside the hypothesis"
VERDICTS = (REPRODUCED, REFUTED, OUTSIDE, UNDECIDED)
OWN_VERDICTS = {REPRODUCED: "holds", REFUTED: "fails", UNDECIDED: UNDECIDED}
MEASURED = "measured [95%]"

RULE = (
    "A claim is *reproduced* if our interval lies inside its accepted range, *not reproduced* if "
    "the two do not meet, and otherwise *undecided at this scale*. A setting that a theorem does "
    "not cover is *outside the hypothesis*, whatever it shows. A *simulated* value comes from "
    "runs, and has a 95% interval, written as (at least x) if it has no upper end. An "
    "*extrapolated* one continues runs beyond their last point. A *computed* one comes from a "
    "formula or a quadrature, and has that calculation's error bound. The accepted range follows "
    "from the paper's words, in the same way for every paper. More, less or at least is a ratio "
    "against 1, and clearly more is 1.25 or above. A printed number or range may be off by half of "
    "its last digit, and a rough figure by 25%. An order of magnitude may be off by a factor of "
    "3.16, a limit by 10%, and a correlation of zero by 0.1. A rate may be off by 0.25 or 15%, "
    "whichever is more, but never by over half of the way to a rival rate, which is that of a "
    "worse or a better scheme. A factor ln²ε counts as the power that it acts as at the "
    "accuracies used. Where a paper only bounds a rate, any better rate is accepted. Where it "
    "judges a shape by eye, points may stray from a line by 5% of their range, and a normal law "
    "may have a skewness, or an offset in standard deviations, of 0.25."
)
OWN_RULE = (
    "Checks of our own, which no paper claims. One *holds* if its interval lies inside the "
    "accepted range, and *fails* if the two do not meet."
)
_FALSE_ALARMS = 0.01  # of a test that two methods agree


@dataclass(frozen=True)
class Basis:
    """Where a measurement comes from, and the processor `seconds` of the runs behind it."""

    name: str
    seconds: float = 0.0


COMPUTED = Basis("computed")


def simulated(*tables: Any) -> Basis:
    return Basis("simulated", float(sum(table["seconds"].sum() for table in tables)))


def extrapolated(basis: Basis) -> Basis:
    return Basis("extrapolated", basis.seconds)


@dataclass(frozen=True)
class Finding:
    """A measurement against its accepted range.

    `cause` is shown only if it falls outside. `outside` says why a theorem does not cover the
    setting, if it does not. A `remark` is always shown.
    """

    measured: Interval
    accepted: Range
    basis: Basis
    cause: str = ""
    outside: str = ""
    remark: str = ""

    @property
    def verdict(self) -> str:
        return OUTSIDE if self.outside else verdict(self.measured, self.accepted)

    @property
    def note(self) -> str:
        plain = verdict(self.measured, self.accepted)
        if self.outside:
            reason = self.outside + " The claim holds here all the same." * (plain == REPRODUCED)
        elif plain == UNDECIDED:
            reason = _what_would_settle(self)
        else:
            reason = (self.cause or "We have not found the cause.") * (plain == REFUTED)
        return " ".join(dict.fromkeys((reason, self.remark))).strip()

    def cells(self) -> dict[str, Any]:
        row = {"accepted": describe(self.accepted), MEASURED: self.measured}
        return row | {"basis": self.basis.name, "verdict": self.verdict, "note": self.note}


def verdict(measured: Interval, accepted: Range) -> str:
    if accepted[0] <= measured.low and measured.high <= accepted[1]:
        return REPRODUCED
    return REFUTED if measured.high < accepted[0] or measured.low > accepted[1] else UNDECIDED


def runs_to_settle(measured: Interval, accepted: Range) -> float:
    """The factor by which the runs must grow for the interval to clear both ends of the range."""
    factors = [1.0]
    for edge in (edge for edge in accepted if measured.low <= edge <= measured.high):
        if math.isfinite(edge):
            reach = (measured.high if edge > measured.value else measured.low) - measured.value
            room = edge - measured.value
            factors.append((reach / room) ** 2 if room else math.inf)
    return max(factors) if math.isfinite(measured.value) else math.inf


def _what_would_settle(finding: Finding) -> str:
    if math.isnan(finding.measured.value):
        return "These results have too few points to measure it."
    if finding.basis == COMPUTED:
        return (
            "The calculation's error bound reaches across the edge of the range. More core-hours "
            "of runs would not settle that."
        )
    hours = (runs_to_settle(finding.measured, finding.accepted) - 1) * finding.basis.seconds / 3600
    if not math.isfinite(hours):
        return "These runs are too few to say how many core-hours would settle it."
    low, high = finding.accepted
    side = "inside" if low <= finding.measured.value <= high else "outside"
    return (
        f"If the value stays, about {max(hours, 0.01):.2g} more core-hours would put its interval "
        f"{side} the range. More runs may well move the value."
    )


def rate_of(power: float, *rivals: float) -> Range:
    slack = max(0.25, 0.15 * abs(power))
    low = max([power - slack, *((power + rival) / 2 for rival in rivals if rival < power)])
    return low, min([power + slack, *((power + rival) / 2 for rival in rivals if rival > power)])


def rate_at_least(power: float, *rivals: float) -> Range:
    """For a theorem that only bounds a rate."""
    return at_least(rate_of(power, *rivals)[0])


def about(value: float) -> Range:
    return 0.75 * value, 1.25 * value


def order_of(value: float) -> Range:
    return value / math.sqrt(10), value * math.sqrt(10)


def limit(value: float) -> Range:
    """A limit of 0 is that of a correlation, whose own scale is 1."""
    return (0.9 * value, 1.1 * value) if value else (-0.1, 0.1)


def printed(low: float, last_digit: float, high: float | None = None) -> Range:
    return low - last_digit / 2, (high or low) + last_digit / 2


def at_least(value: float) -> Range:
    return value, math.inf


def at_most(value: float) -> Range:
    return -math.inf, value


MORE, CLEARLY_MORE, NO_MORE = at_least(1), at_least(about(1)[1]), at_most(1)


def describe(accepted: Range) -> str:
    low, high = accepted
    if math.isinf(low) or math.isinf(high):
        return f"≥ {low:.3g}" if math.isinf(high) else f"≤ {high:.3g}"
    digits = 7 if high - low < abs(low) / 100 else 3
    return f"{low:.{digits}g} to {high:.{digits}g}"


def exactly(value: float, accepted: Range) -> Finding:
    """For a closed form."""
    return Finding(Interval.exact(float(value)), accepted, COMPUTED)


def within_noise(count: int) -> Range:
    """For the root mean square of so many gaps, each in its own standard errors."""
    return at_most(math.sqrt(special.chdtri(count, _FALSE_ALARMS) / count))


def agreement(gaps: Any, basis: Basis) -> Finding:
    """A chi-square test of the gaps between two methods. Those that are NaN do not count."""
    gaps = np.asarray(gaps, dtype=float)
    gaps = gaps[~np.isnan(gaps)]
    size = Interval.exact(float(f"{np.sqrt(np.mean(gaps**2)):.3g}")) if gaps.size else UNKNOWN
    remark = f"The root mean square of {gaps.size} gaps."
    return Finding(size, within_noise(max(gaps.size, 1)), basis, remark=remark)
