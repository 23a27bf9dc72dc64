"""Estimates with 95% intervals, from independent runs."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

_DRAWS = 4000


@dataclass(frozen=True)
class Interval:
    value: float
    low: float
    high: float

    @classmethod
    def exact(cls, value: float) -> "Interval":
        return cls(value, value, value)

    @classmethod
    def normal(cls, value: float, error: float) -> "Interval":
        return cls(value, value - 1.96 * error, value + 1.96 * error)

    @classmethod
    def lognormal(cls, value: float, relative_error: float) -> "Interval":
        factor = math.exp(min(1.96 * relative_error, 50))
        return cls(value, value / factor, value * factor)

    @classmethod
    def of_draws(cls, draws: np.ndarray) -> "Interval":
        """From `draws`, whose first entry is the estimate itself."""
        if np.isnan(draws).any():
            return UNKNOWN
        low, high = np.quantile(draws, [0.025, 0.975], method="nearest")
        return cls(float(draws[0]), float(low), float(high))

    @property
    def relative_error(self) -> float:
        return math.log(self.high / self.low) / 3.92 if self.low > 0 else math.inf

    def __truediv__(self, other: "Interval | float") -> "Interval":
        if not isinstance(other, Interval):
            return Interval(self.value / other, self.low / other, self.high / other)
        if not other.value:  # as the error of a method that is exact
            return Interval.exact(math.inf if self.value else 1.0)
        return Interval.lognormal(
            self.value / other.value, math.hypot(self.relative_error, other.relative_error)
        )

    def __pow__(self, power: float) -> "Interval":
        return Interval(self.value**power, self.low**power, self.high**power)

    def __str__(self) -> str:
        if math.isnan(self.value):
            return "not measured"
        width = self.high - self.low
        digits = 7 if width == 0 else 3
        if 0 < width < abs(self.value) / 30:
            digits = min(2 + math.ceil(math.log10(abs(self.value) / width)) - 1, 9)
        text = f"{self.value:.{digits}g}"
        if math.isinf(self.low) != math.isinf(self.high):
            side, end = ("most", self.high) if math.isinf(self.low) else ("least", self.low)
            return f"{text} (at {side} {end:.3g})"
        return f"{text} [{self.low:.{digits}g}, {self.high:.{digits}g}]" if width else text


UNKNOWN = Interval(math.nan, math.nan, math.nan)


def mean(values: Any) -> Interval:
    values = np.asarray(values, dtype=float)
    reach = special.stdtrit(values.size - 1, 0.975) * values.std(ddof=1) / math.sqrt(values.size)
    return Interval(
        float(values.mean()), float(values.mean() - reach), float(values.mean() + reach)
    )


def mean_error(values: pd.Series) -> float:
    """The standard error, widened so that 1.96 of it is Student's interval, as few runs need."""
    return values.sem() * special.stdtrit(len(values) - 1, 0.975) / 1.96


def rmse(errors: Any) -> Interval:
    """By the delta method. Few runs cannot show their kurtosis, so a normal one is the floor."""
    errors = np.asarray(errors, dtype=float)
    square, n = float((errors**2).mean()), errors.size
    if square == 0:
        return Interval.exact(0.0)
    variance = errors.var(ddof=1)
    spread = max((errors**2).var(ddof=1), 2 * variance**2 + 4 * errors.mean() ** 2 * variance)
    widening = special.stdtrit(n, 0.975) / 1.96
    return Interval.lognormal(math.sqrt(square), widening * math.sqrt(spread / n) / (2 * square))


def share(flags: Any) -> Interval:
    """Wilson's interval."""
    n, p = len(flags), float(np.mean(flags))
    centre, reach = p + 1.92 / n, 1.96 * math.sqrt(p * (1 - p) / n + 0.96 / n**2)
    return Interval(
        p, max((centre - reach) / (1 + 3.84 / n), 0), min((centre + reach) / (1 + 3.84 / n), 1)
    )


def correlation(x: Any, y: Any) -> Interval:
    value, reach = float(np.corrcoef(x, y)[0, 1]), 1.96 / math.sqrt(len(x) - 3)
    return Interval(
        value, math.tanh(math.atanh(value) - reach), math.tanh(math.atanh(value) + reach)
    )


def line_draws(x: Any, y: Any, errors: Any) -> np.ndarray:
    """Draws of a weighted line's (intercept, slope), the fit itself first. NaN without two points.

    Points that scatter more than their errors allow widen the draws to match.
    """
    x, y, errors = (np.asarray(column, dtype=float) for column in (x, y, errors))
    usable = np.isfinite(x + y + errors)
    if np.unique(x[usable]).size < 2:
        return np.full((2, _DRAWS), np.nan)
    errors = np.maximum(errors[usable], 1e-9)
    design, target = np.array([1 / errors, x[usable] / errors]).T, y[usable] / errors
    inverse = np.linalg.pinv(design)
    misfit = ((design @ inverse @ target - target) ** 2).sum() / max(target.size - 2, 1)
    noise = np.random.default_rng(0).standard_normal((target.size, _DRAWS))
    noise[:, 0] = 0
    return inverse @ (target[:, None] + noise * math.sqrt(max(misfit, 1)))


def slope(x: Any, y: Any, errors: Any) -> Interval:
    return Interval.of_draws(line_draws(x, y, errors)[1])


def curve(runs: pd.DataFrame, by: str) -> pd.DataFrame:
    """One row per value of `by`: the RMSE of the column `error`, and the mean cost and seconds."""
    rows = []
    for key, group in runs.groupby(by):
        error = rmse(group["error"])
        row = {
            by: key,
            "runs": len(group),
            "rmse": error.value,
            "low": error.low,
            "high": error.high,
        }
        rows.append(row | {"noise": error.relative_error} | dict(group[["cost", "seconds"]].mean()))
    columns = [by, "runs", "rmse", "low", "high", "noise", "cost", "seconds"]
    return pd.DataFrame(rows, columns=columns, dtype=float).sort_values("cost", kind="stable")


def complexity(points: pd.DataFrame, effort: str = "cost") -> Interval:
    """The power p in effort ~ RMSE**p, on a `curve`. -inf where the error may not fall at all."""
    slopes = line_draws(np.log(points[effort]), np.log(points["rmse"]), points["noise"])[1]
    return Interval.of_draws(np.where(slopes > -1e-3, -np.inf, 1 / np.minimum(slopes, -1e-3)))


def error_rate(points: pd.DataFrame) -> Interval:
    """The power p in RMSE ~ accuracy**p, on a `curve`."""
    return slope(np.log(points["accuracy"]), np.log(points["rmse"]), points["noise"])


def _log_effort(points: pd.DataFrame, effort: str, error: float, seed: int) -> np.ndarray:
    """Draws of the effort at which a curve first falls to `error`.

    Beyond its ends the nearest two points lead on, for up to twice their distance; a draw that
    would need more is unbounded.
    """
    if len(points) < 2 or not points["rmse"].min() / 2 <= error <= 2 * points["rmse"].max():
        return np.full(_DRAWS, np.nan)
    noise = np.random.default_rng(seed).standard_normal((_DRAWS, len(points)))
    noise[0] = 0
    heights = np.log(points["rmse"].to_numpy() / error) + noise * points["noise"].to_numpy()
    reached, places = heights <= 0, np.log(points[effort].to_numpy())
    after = np.where(reached.any(axis=1), reached.argmax(axis=1), len(points) - 1).clip(1)
    upper, lower = (heights[np.arange(_DRAWS), index] for index in (after - 1, after))
    steps = upper / np.maximum(upper - lower, 1e-9)
    steps = np.where(steps < -2, -np.inf, np.where(steps > 3, np.inf, steps))
    return places[after - 1] + steps * (places[after] - places[after - 1])


def _ratio(*logs: np.ndarray) -> Interval:
    """From draws of the terms of its logarithm. Two unbounded terms may leave it anywhere."""
    if np.isnan(logs).any():
        return UNKNOWN
    with np.errstate(invalid="ignore"):
        draws = np.exp(np.sum(logs, axis=0))
    if not 0 < draws[0] < np.inf:
        return UNKNOWN
    low, high = (Interval.of_draws(np.where(np.isnan(draws), end, draws)) for end in (0, np.inf))
    return Interval(float(draws[0]), low.low, high.high)


def shared_errors(*curves: pd.DataFrame) -> tuple[float, float]:
    """The lowest and the highest RMSE that all the curves reach."""
    return max(c["rmse"].min() for c in curves), min(c["rmse"].max() for c in curves)


def is_measured(slow: pd.DataFrame, fast: pd.DataFrame, error: float | None = None) -> bool:
    """Whether `speed_up` finds this RMSE within both curves, and need not extrapolate."""
    lowest, highest = shared_errors(slow, fast)
    return lowest <= (error or lowest) <= highest


def speed_up(
    slow: pd.DataFrame, fast: pd.DataFrame, effort: str, error: float | None = None
) -> Interval:
    """The ratio of two curves' efforts at one RMSE: by default, the lowest that both reach.

    Unknown if that would take either curve more than twofold beyond its data.
    """
    error = error or shared_errors(slow, fast)[0]
    return _ratio(_log_effort(slow, effort, error, 0), -_log_effort(fast, effort, error, 1))


def widening(slow: pd.DataFrame, fast: pd.DataFrame, effort: str) -> Interval:
    """The speed-up at the lowest RMSE that both curves reach, over that at the highest."""
    lowest, highest = shared_errors(slow, fast)
    if not lowest < highest:
        return UNKNOWN
    first, second = (
        [_log_effort(points, effort, error, seed) for error in (lowest, highest)]
        for seed, points in enumerate((slow, fast))
    )
    return _ratio(first[0], -second[0], -first[1], second[1])
