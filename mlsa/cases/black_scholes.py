"""Closed forms for options on a geometric Brownian motion, with and without a barrier."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlsa import checks


def check_horizon(horizon: float, maturity: float) -> None:
    if checks.positive("horizon", horizon) >= checks.positive("maturity", maturity):
        raise ValueError(f"horizon must come before the maturity, {maturity:g}")


@dataclass(frozen=True)
class Market:
    """Values are for `time` left to maturity. Barriers are watched continuously."""

    rate: float
    volatility: float
    time: float

    @property
    def trend(self) -> float:
        """The risk-neutral mean of the log return."""
        return (self.rate - self.volatility**2 / 2) * self.time

    @property
    def spread(self) -> float:
        """The deviation of the log return."""
        return self.volatility * math.sqrt(self.time)

    @property
    def discount(self) -> float:
        return math.exp(-self.rate * self.time)

    def put(self, spot: np.ndarray, strike: float) -> np.ndarray:
        return -self._forward_below(spot, strike, strike)

    def up_and_out_call(self, spot: np.ndarray, strike: float, barrier: float) -> np.ndarray:
        return self._knock_out(np.minimum(spot, barrier), strike, barrier)

    def down_and_out_put(self, spot: np.ndarray, strike: float, barrier: float) -> np.ndarray:
        return self._knock_out(np.maximum(spot, barrier), strike, barrier)

    def _knock_out(self, spot: np.ndarray, strike: float, barrier: float) -> np.ndarray:
        """By reflection: the payoff between strike and barrier, less that of the spot's image."""

        def between(start: np.ndarray) -> np.ndarray:
            ends = (self._forward_below(start, strike, edge) for edge in (barrier, strike))
            return next(ends) - next(ends)

        power = 2 * self.trend / self.spread**2
        return between(spot) - (barrier / spot) ** power * between(barrier**2 / spot)

    def _forward_below(self, spot: np.ndarray, strike: float, edge: float) -> Any:
        """The value of receiving the final price less the strike, if it ends below `edge`."""
        from scipy.special import ndtr

        d = (np.log(edge / spot) - self.trend) / self.spread
        return spot * ndtr(d - self.spread) - strike * self.discount * ndtr(d)
