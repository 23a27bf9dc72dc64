"""Nested Monte Carlo, MLMC and weighted ML2R (Boumezoued et al. 2025, Algorithm 1)."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mlsa import checks
from mlsa.sampling.model import Model
from mlsa.sampling.sampler import Sampler
from mlsa.sampling.streams import Source, Stream, as_stream
from mlsa.schemes.levels import level_terms, plain_level
from mlsa.schemes.measures import Measure, OutsideGrid, read
from mlsa.schemes.tally import Grid

METHODS = ("nested-mc", "mlmc", "ml2r")


@functools.cache
def level_weights(method: str, levels: int, alpha: float = 1.0) -> tuple[float, ...]:
    """The weights W of the levels. ML2R's cancel the first `levels - 1` terms of the bias."""
    if method != "ml2r":
        return (1.0,) * levels
    # Lagrange extrapolation to h = 0, from the nodes h**alpha.
    nodes = [Fraction(2 ** (-alpha * i)) for i in range(levels)]
    w = [math.prod(b / (b - a) for b in nodes if b != a) for a in nodes]
    return tuple(float(sum(w[r:])) for r in range(levels))


@dataclass(frozen=True)
class Plan:
    """Level r = 1..R draws ceil(J * q[r]) scenarios with K * 2**(r - 1) inner samples each.

    `alpha` is the rate of the bias, `tau` the cost of a scenario, and `rmse` the error forecast by
    the calibration that made the plan.
    """

    J: float
    K: int
    q: tuple[float, ...] = (1.0,)
    method: str = "ml2r"
    alpha: float = 1.0
    tau: float = 0.0
    rmse: float | None = None

    def __post_init__(self) -> None:
        checks.positive("J", self.J)
        checks.positive("alpha", self.alpha)
        checks.non_negative("tau", self.tau)
        object.__setattr__(self, "K", checks.integer("K", self.K))
        object.__setattr__(self, "q", tuple(checks.positive("q", share) for share in self.q))
        if abs(sum(self.q) - 1) > 1e-6:
            raise ValueError(f"q must add up to 1, not {sum(self.q):g}")
        if checks.one_of("method", self.method, METHODS) == "nested-mc" and self.R > 1:
            raise ValueError("nested-mc has one level: q must be (1,)")

    @property
    def R(self) -> int:
        return len(self.q)

    @property
    def scenarios(self) -> tuple[int, ...]:
        return tuple(math.ceil(self.J * share) for share in self.q)

    @property
    def inner_samples(self) -> tuple[int, ...]:
        return tuple(self.K << r for r in range(self.R))

    @property
    def weights(self) -> tuple[float, ...]:
        return level_weights(self.method, self.R, self.alpha)

    @property
    def cost(self) -> float:
        """What a run really costs, with whole numbers of scenarios."""
        pairs = zip(self.scenarios, self.inner_samples, strict=True)
        return sum(count * (self.tau + k) for count, k in pairs)


class Value(NamedTuple):
    """An estimate and its standard error, which leaves out the bias."""

    value: float
    error: float


@dataclass(frozen=True)
class MultilevelResult:
    """What one sample gives: `cdf` if a threshold was given, `var` and `es` if a level was."""

    cdf: Value | None
    var: Value | None
    es: Value | None
    cost: float


def _couplings(plan: Plan, antithetic: bool) -> list[str | None]:
    return [None] + ["antithetic" if antithetic else "standard"] * (plan.R - 1)


def multilevel_mc(
    model: Model,
    plan: Plan,
    *,
    alpha: float | None = None,
    threshold: float | None = None,
    seed: int | Stream,
    antithetic: bool = True,
    threads: int | None = None,
) -> MultilevelResult:
    """P(L <= threshold), and the VaR and ES at `alpha`, from one sample in bounded memory."""
    checks.instance("plan", plan, Plan)
    if alpha is None and threshold is None:
        raise ValueError("give alpha, threshold or both")
    focus = None if threshold is None else checks.real("threshold", threshold)
    sampler, stream = Sampler(model, threads), as_stream(seed)
    if alpha is None:
        grid = Grid.at(focus or 0.0)
    else:
        alpha = checks.probability("alpha", alpha)
        grid = _window(sampler, plan, alpha, focus, stream)
    for _ in range(25):
        # The window's scenarios, and those of a missed window, are these ones: count them once.
        sampler = Sampler(model, threads)
        tallies = [
            plain_level(sampler, k, coupling, grid, stream.at(r)).grow_to(plan.scenarios[r]).main
            for r, (k, coupling) in enumerate(
                zip(plan.inner_samples, _couplings(plan, antithetic), strict=True)
            )
        ]
        cdf = var = es = None
        if focus is not None:
            above = read(Measure("exceedance"), tallies, plan.weights)
            # A sample that never reached the threshold is not exact: the rule of three.
            cdf = Value(1 - above.value, above.error or math.sqrt(3) / plan.scenarios[0])
        try:
            if alpha is not None:
                readings = (
                    read(Measure(kind, alpha), tallies, plan.weights) for kind in ("var", "es")
                )
                unseen = plan.scenarios[0] * min(alpha, 1 - alpha) < 1
                var, es = (Value(r.value, math.inf if unseen else r.error) for r in readings)
        except OutsideGrid:
            grid = grid.widened()
        else:
            return MultilevelResult(cdf, var, es, sampler.cost)
    raise ValueError(f"the estimated c.d.f. never crosses alpha = {alpha}")


def _window(
    sampler: Sampler, plan: Plan, alpha: float, focus: float | None, stream: Stream
) -> Grid:
    """A window around the quantile, from a look ahead at the first blocks of the first level."""
    size, side = sampler.block_size(plan.K), min(alpha, 1 - alpha)
    count = min(plan.scenarios[0], size * math.ceil(min(30 / side, 4e6) / size))
    blocks = sampler.draw(
        lambda scenarios, source: sampler.means(scenarios, plan.K, source),
        count,
        plan.K,
        stream.at(0),
    )
    # Inner noise fattens the tail, so the extrapolated quantile lies well inside this level's.
    inward, outward = min(side * (8 if plan.R > 1 else 3), 0.9), side / 5
    levels = [1 - inward, 1 - outward] if alpha >= 0.5 else [outward, inward]
    low, high = np.quantile(np.concatenate(list(blocks)), levels)
    grid = Grid.around(float(low + high) / 2, 0.55 * float(high - low) or 1e-9)
    return grid if focus is None else Grid(grid.low, grid.high, focus)


def multilevel_mean(
    model: Model,
    plan: Plan,
    f: Callable[[np.ndarray], np.ndarray],
    *,
    seed: int | Stream,
    antithetic: bool = True,
    threads: int | None = None,
) -> Value:
    """E[f(L)], for a function `f` that acts on each entry of an array."""
    checks.instance("plan", plan, Plan)
    sampler, stream = Sampler(model, threads), as_stream(seed)
    total = variance = 0.0
    for r, coupling in enumerate(_couplings(plan, antithetic)):
        k, count = plan.inner_samples[r], plan.scenarios[r]

        def work(rows: slice, source: Source, k: int = k, coupling: str | None = coupling) -> tuple:
            values, weights = level_terms(sampler, rows.stop - rows.start, k, coupling, source)
            payoffs = np.asarray(f(values), dtype=float)
            if payoffs.shape != values.shape or not np.isfinite(payoffs).all():
                raise ValueError("f must return one finite number for each entry of its argument")
            terms = np.dot(weights, payoffs)
            return terms.size, terms.mean(), terms.var() * terms.size

        seen, mean, squares = 0, 0.0, 0.0
        for n, block_mean, block_squares in sampler.blocks(
            work, count, sampler.block_size(k), stream.at(r)
        ):
            squares += block_squares + (block_mean - mean) ** 2 * seen * n / (seen + n)
            seen += n
            mean += (block_mean - mean) * n / seen
        total += plan.weights[r] * mean
        variance += plan.weights[r] ** 2 * squares / max(count - 1, 1) / count
    return Value(float(total), math.sqrt(variance))
