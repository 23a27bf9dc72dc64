"""Measuring the structural constants of any model (Boumezoued et al. 2025, §6.1)."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mlsa import checks
from mlsa.calibration.plans import Constants
from mlsa.sampling.model import Model
from mlsa.sampling.sampler import Sampler, average
from mlsa.sampling.streams import Source, Stream, as_stream
from mlsa.schemes.levels import Level, Tallies, bias_tallies, difference, halves
from mlsa.schemes.measures import Measure
from mlsa.schemes.multilevel import Value
from mlsa.schemes.tally import Grid, Tally


def probe_level(sampler: Sampler, k: int, grid: Grid, stream: Stream) -> Level:
    """A level of `k` inner samples, a multiple of 4, with every tally that the constants need."""

    def draw(count: int, source: Source) -> Tallies:
        quarters = sampler.group_means(sampler.scenarios(count, source), k // 4, 4, source)
        coarse = halves(quarters)
        return {
            "fine": Tally(grid).add(average(coarse)[None], [1.0]),
            "standard": Tally(grid).add(*difference(coarse, antithetic=False)),
        } | bias_tallies(quarters, grid.focus)

    return Level(sampler, draw, k, stream)


def level_statistics(level: Level, payoff: int) -> dict[str, float]:
    """The mean and variance of each tally at the focus, with their standard errors."""
    row: dict[str, float] = {"k": level.k, "scenarios": level.scenarios}
    for name, tally in level.tallies.items():
        name = "antithetic" if name == "difference" else name
        variance, excess = tally.variance(payoff), np.nan_to_num(tally.kurtosis(payoff) - 1)
        row[f"{name}_mean"] = tally.mean(payoff)
        row[f"{name}_mean_error"] = math.sqrt(variance / tally.units)
        row[f"{name}_variance"] = variance
        row[f"{name}_variance_error"] = variance * math.sqrt(
            max(excess, 2 / tally.units) / tally.units
        )
    return row


@dataclass(frozen=True)
class MeasuredConstants:
    """Each constant with its standard error, and the statistics of the `levels` behind them.

    `c1` and `c2` are signed, for the mean payoff. `v1` is for antithetic levels. The coefficients
    assume the payoff's theoretical rates; `alpha` and `beta` are the rates fitted freely.
    `valid_from` is the coarsest level on which the bias expansion was seen to hold; `c2` absorbs
    what is left there of higher terms.
    """

    c1: Value
    c2: Value
    a: Value
    v1: Value
    v1_standard: Value
    sigma1_sq: Value
    alpha: Value
    beta: Value
    theoretical_beta: float
    levels: tuple[Mapping[str, float], ...]
    valid_from: int

    def interval(self, name: str) -> tuple[float, float]:
        """A 95% interval for the constant of that name."""
        value, error = getattr(self, name)
        return value - 1.96 * error, value + 1.96 * error

    def constants(self) -> Constants:
        """For `calibrate`, erring on the safe side.

        `a` is hard to measure, so it is the top of its interval. `v1` bounds every valid level.
        """
        beta, a = self.theoretical_beta, max(map(abs, self.interval("a")))
        valid = (level for level in self.levels if level["k"] >= self.valid_from)
        v1 = max(level["antithetic_variance"] * level["k"] ** beta for level in valid)
        return Constants(self.c1.value, a, v1, self.sigma1_sq.value, 1.0, beta)


def measure_constants(
    model: Model,
    threshold: float,
    budget: float,
    *,
    seed: int | Stream,
    payoff: str = "exceedance",
    inner_samples: Sequence[int] = (16, 32, 64, 128, 256),
    threads: int | None = None,
) -> MeasuredConstants:
    """The constants of 1{L > threshold}, or of (L - threshold)+ for the payoff `"excess"`.

    Each entry of `inner_samples` is a fine level, and all get the same number of scenarios. They
    should be large enough for the bias to be nearly c1 / K.
    """
    measure = Measure(checks.one_of("payoff", payoff, ("exceedance", "excess")))
    ks = sorted({checks.integer("inner_samples", k) for k in inner_samples})
    if len(ks) < 3 or any(k % 4 for k in ks):
        raise ValueError("inner_samples needs at least three different multiples of 4")
    sampler, stream = Sampler(model, threads), as_stream(seed)
    count = checks.positive("budget", budget) // sum(k + model.outer_cost for k in ks)
    if count < 100:
        raise ValueError(f"a budget of {budget:g} leaves fewer than 100 scenarios on each level")
    grid = Grid.at(checks.real("threshold", threshold))
    levels = [probe_level(sampler, k, grid, stream.at(i)).grow_to(count) for i, k in enumerate(ks)]
    return fit_constants([level_statistics(level, measure.payoff) for level in levels], payoff)


def fit_constants(levels: Sequence[Mapping[str, float]], payoff: str) -> MeasuredConstants:
    """Fit the constants to rows of `level_statistics`, in rising order of k."""
    k = np.array([level["k"] for level in levels], dtype=float)

    def column(name: str) -> tuple[np.ndarray, np.ndarray]:
        values, errors = (
            np.array([level[key] for level in levels]) for key in (name, f"{name}_error")
        )
        if not errors.all():
            raise ValueError(
                "a level never varied: raise the budget, or check that inner noise reaches "
                "the threshold"
            )
        return values, errors

    def finest(name: str, rate: float) -> Value:
        values, errors = column(name)
        return Value(float(values[-1] * k[-1] ** rate), float(errors[-1] * k[-1] ** rate))

    def rate(name: str) -> Value:
        values, errors = (part[-3:] for part in column(name))
        size = np.maximum(np.abs(values), errors / 10)
        return weighted_fit(np.array([np.ones(3), -np.log(k[-3:])]).T, np.log(size), errors / size)[
            1
        ]

    # Coarse levels are the most precise, but the bias expansion may not hold on them yet. Drop
    # them until the curvature is 6 c2 / k**2 on all that are left.
    bends, bend_errors = column("curvature_mean")
    for first in range(len(k) - 2):
        (c2,) = weighted_fit(6 / k[first:, None] ** 2, bends[first:], bend_errors[first:])
        misfit = (((bends - 6 * c2.value / k**2) / bend_errors)[first:] ** 2).sum()
        freedom = len(k) - first - 1
        if misfit <= freedom + 2 * math.sqrt(2 * freedom):
            break
    # The mean of a level is -c1 / k - 3 c2 / k**2.
    steps, step_errors = column("antithetic_mean")
    steps, step_errors = steps + 3 * c2.value / k**2, np.hypot(step_errors, 3 * c2.error / k**2)
    (c1,) = weighted_fit(-1 / k[first:, None], steps[first:], step_errors[first:])
    a = Value(
        c2.value / c1.value, math.hypot(c2.error, c1.error * c2.value / c1.value) / abs(c1.value)
    )
    beta, standard_beta = (0.5, 0.5) if payoff == "exceedance" else (1.5, 1.0)
    return MeasuredConstants(
        c1,
        c2,
        a,
        finest("antithetic_variance", beta),
        finest("standard_variance", standard_beta),
        finest("fine_variance", 0),
        rate("antithetic_mean"),
        rate("antithetic_variance"),
        beta,
        tuple(levels),
        int(k[first]),
    )


def weighted_fit(design: np.ndarray, values: np.ndarray, errors: np.ndarray) -> list[Value]:
    """Least squares with known errors, widened if the points scatter more than those allow."""
    scaled, target = design / errors[:, None], values / errors
    inverse = np.linalg.pinv(scaled)
    coefficients = inverse @ target
    freedom = len(values) - design.shape[1]
    misfit = ((scaled @ coefficients - target) ** 2).sum() / freedom if freedom else 1.0
    spreads = np.sqrt((inverse**2).sum(axis=1) * max(misfit, 1.0))
    return [Value(float(c), float(s)) for c, s in zip(coefficients, spreads, strict=True)]
