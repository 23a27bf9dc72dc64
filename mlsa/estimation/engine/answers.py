"""From draws of a measure to its value and its interval."""

import math
from dataclasses import dataclass

import numpy as np

from mlsa.estimation.engine.tuning import Tuning
from mlsa.estimation.verdict import reach

DIGITS = 1e-12  # of a value without noise: sums in another order differ by so much


@dataclass(frozen=True)
class Draws:
    """`values` of a measure, and how far each was `moved` by the doubt about the rows' losses.

    `trend` and `atom` are allowances in the measure's units. The interval holds the `span`.
    `own` is how far the rows near the level rest on their own samples, rather than on the proxy.
    """

    values: np.ndarray
    moved: np.ndarray
    own: float = 0.0
    trend: float = 0.0
    atom: float = 0.0
    span: tuple[float, ...] = ()


@dataclass(frozen=True)
class Answer:
    """The standard errors `below` and `above` the value differ, as beside a gap in the law.

    `unresolved` is the share of the squared error that more samples of the same rows would remove.
    """

    value: float
    below: float
    above: float
    bias: float
    unresolved: float
    on_atom: bool

    @classmethod
    def of(cls, draws: Draws, tuning: Tuning) -> "Answer":
        low, value, high = np.quantile(draws.values, [0.025, 0.5, 0.975]).tolist()
        below, above = (max(one / 1.96, DIGITS * abs(value)) for one in (value - low, high - value))
        share = np.interp(draws.own, [0, 1], tuning.bias_shares)
        bias = math.hypot(share * draws.moved.mean(), draws.trend, draws.atom)
        total = ((below + above) / 2) ** 2 + bias**2
        unresolved = min((bias**2 + draws.moved.var()) / total, 1) if total else 0.0
        on_atom = draws.atom > 0 and draws.atom**2 + draws.trend**2 > total / 2
        below = max([tuning.margin * below, *((value - end) / 2 for end in draws.span)])
        above = max([tuning.margin * above, *((end - value) / 2 for end in draws.span)])
        return cls(value, below, above, bias, unresolved, on_atom)

    @property
    def error(self) -> float:
        return (self.below + self.above) / 2

    @property
    def rmse(self) -> float:
        return math.hypot(self.error, self.bias)

    @property
    def interval(self) -> tuple[float, float]:
        return self.value - reach(self.below, self.bias), self.value + reach(self.above, self.bias)
