"""Stochastic approximation of VaR and ES: plain, nested and multilevel, each also averaged."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from mlsa import checks
from mlsa.sampling.model import Model
from mlsa.sampling.sampler import Sampler
from mlsa.sampling.streams import Source, Stream, as_stream
from mlsa.schemes.sa_chain import Chains, StepSize


@dataclass(frozen=True)
class LevelPlan:
    """Level l takes `steps[l]` steps, with k * ratio**l inner samples each."""

    k: int
    steps: tuple[int, ...]
    ratio: int = 2

    def __post_init__(self) -> None:
        object.__setattr__(self, "k", checks.integer("k", self.k))
        object.__setattr__(self, "ratio", checks.integer("ratio", self.ratio, 2))
        object.__setattr__(self, "steps", tuple(checks.integer("steps", n) for n in self.steps))
        if not self.steps:
            raise ValueError("steps must hold at least one level")

    @property
    def inner_samples(self) -> tuple[int, ...]:
        return tuple(self.k * self.ratio**level for level in range(len(self.steps)))

    @property
    def cost(self) -> int:
        return sum(n * k for n, k in zip(self.steps, self.inner_samples, strict=True))


@dataclass(frozen=True)
class Ellipse:
    """A confidence region for (VaR, ES): the points within `radius` in Mahalanobis distance."""

    centre: np.ndarray
    covariance: np.ndarray
    radius: float

    @classmethod
    def holding(cls, level: float, centre: ArrayLike, covariance: np.ndarray) -> "Ellipse":
        radius = math.sqrt(-2 * math.log1p(-checks.probability("level", level)))
        return cls(np.array(centre), covariance, radius)

    def __contains__(self, point: ArrayLike) -> bool:
        gap = np.asarray(point) - self.centre
        return bool(gap @ np.linalg.pinv(self.covariance) @ gap <= self.radius**2)

    def outline(self, points: int = 200) -> np.ndarray:
        """The boundary, with shape (2, points)."""
        angles = np.linspace(0, 2 * np.pi, points)
        variances, axes = np.linalg.eigh(self.covariance)
        circle = self.radius * np.array([np.cos(angles), np.sin(angles)])
        return self.centre[:, None] + axes * np.sqrt(variances.clip(0)) @ circle


@dataclass(frozen=True)
class SAResult:
    """One SA run. Its error bars hold the sampling noise, not the bias of a finite K or a start."""

    var: float
    es: float
    cost: float
    _levels: tuple[Chains, ...] = field(repr=False, compare=False)
    _averaged: bool = field(repr=False)

    @functools.cached_property
    def covariance(self) -> np.ndarray:
        """The 2 by 2 covariance of (VaR, ES), estimated from this run."""
        return np.sum([level.covariance(self._averaged) for level in self._levels], axis=0)

    @property
    def var_error(self) -> float:
        return math.sqrt(max(self.covariance[0, 0], 0))

    @property
    def es_error(self) -> float:
        return math.sqrt(max(self.covariance[1, 1], 0))

    def region(self, level: float = 0.95) -> Ellipse:
        return Ellipse.holding(level, (self.var, self.es), self.covariance)


def level_losses(
    sampler: Sampler, k: int | None, ratio: int
) -> Callable[[int, Source], np.ndarray]:
    """A level's input: exact losses (no k), means of k samples (ratio 1), or fine and coarse."""

    def draw(count: int, source: Source) -> np.ndarray:
        if k is None:
            return sampler.exact_losses(count, source)[None]
        scenarios = sampler.scenarios(count, source)
        if ratio == 1:
            return sampler.means(scenarios, k, source)[None]
        fine, coarse = sampler.coupled(scenarios, k // ratio, ratio, source, antithetic=False)
        return np.array([fine, coarse[0]])

    return draw


def _run(
    sampler: Sampler,
    alpha: float,
    inner_samples: Sequence[int | None],
    steps: Sequence[int],
    ratio: int,
    step_size: StepSize,
    start: float,
    averaged: bool,
    stream: Stream,
) -> SAResult:
    alpha, start = checks.probability("alpha", alpha), checks.real("start", start)
    checks.instance("step_size", step_size, StepSize)
    levels = []
    for level, (k, count) in enumerate(zip(inner_samples, steps, strict=True)):
        chains = Chains(alpha, [start] * min(level + 1, 2), step_size)
        draw = level_losses(sampler, k, ratio if level else 1)

        def work(rows: slice, source: Source, draw: Callable = draw) -> tuple[np.ndarray, ...]:
            numbers = np.arange(rows.start + 1.0, rows.stop + 1.0)
            return draw(numbers.size, source), step_size(numbers)

        size = sampler.block_size(k or 1)
        for losses, gammas in sampler.blocks(work, count, size, stream.at(level)):
            chains.advance(losses, gammas)
        levels.append(chains)
    var, es = np.sum([chains.estimates(averaged) for chains in levels], axis=0)
    return SAResult(float(var), float(es), sampler.cost, tuple(levels), averaged)


def sa(
    model: Model,
    alpha: float,
    steps: int,
    *,
    step_size: StepSize,
    start: float,
    seed: int | Stream,
    averaged: bool = False,
    threads: int | None = None,
) -> SAResult:
    """Scheme (2.7) of Crépey, Frikha and Louzi (2023), on exact draws of the loss.

    `start` is the first VaR iterate. `averaged` returns the Polyak-Ruppert mean of the iterates.
    """
    counts, sampler = [checks.integer("steps", steps)], Sampler(model, threads)
    return _run(sampler, alpha, [None], counts, 1, step_size, start, averaged, as_stream(seed))


def nested_sa(
    model: Model,
    alpha: float,
    steps: int,
    k: int,
    *,
    step_size: StepSize,
    start: float,
    seed: int | Stream,
    averaged: bool = False,
    threads: int | None = None,
) -> SAResult:
    """Algorithm 1 of the same paper: each step draws the mean of `k` inner samples."""
    return multilevel_sa(
        model,
        alpha,
        LevelPlan(k, (steps,)),
        step_size=step_size,
        start=start,
        seed=seed,
        averaged=averaged,
        threads=threads,
    )


def multilevel_sa(
    model: Model,
    alpha: float,
    plan: LevelPlan,
    *,
    step_size: StepSize,
    start: float,
    seed: int | Stream,
    averaged: bool = False,
    threads: int | None = None,
) -> SAResult:
    """Algorithm 2 of the same paper. Every chain of every level begins at `start`."""
    checks.instance("plan", plan, LevelPlan)
    sampler, stream = Sampler(model, threads), as_stream(seed)
    ks, counts = plan.inner_samples, plan.steps
    return _run(sampler, alpha, ks, counts, plan.ratio, step_size, start, averaged, stream)
