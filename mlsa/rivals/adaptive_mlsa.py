"""Adaptive multilevel stochastic approximation, by Crépey, Frikha, Louzi and Spence.

This follows their repository, azarlouzi/ada_mlsa, in its variant that estimates each scenario's
deviation. On level ℓ, a scenario's samples are doubled up to ⌈θℓ⌉ times, while its mean is within
a shrinking distance of the VaR's iterate. The authors treat the VaR alone. We add the usual running
mean for the ES, and take the threshold in place of the iterate for an exceedance.

Scenarios are refined in batches, against the iterate at the start of the batch.
"""

import math
from dataclasses import dataclass

import numpy as np
from numba import njit

from mlsa import Problem

MOMENTS, DECAY, CONFIDENCE = 11, 0.95, 3.0  # the authors' p, δ and constant for their option
THETA = (MOMENTS - 2) / (MOMENTS + 2)
POWER = THETA / (1 + THETA)  # their 1/r
BATCHES = 32  # on a level
PILOT_SHARE, PILOT_HITS = 0.2, 10  # of the budget, at most; and its scenarios in the tail


@dataclass(frozen=True)
class Steps:
    """The iterate begins at `start`, and step n has the size `gain` / (`offset` + n)."""

    start: float
    gain: float
    offset: float


class Chain:
    """The VaR's iterate, with sums for the other two measures."""

    def __init__(self, problem: Problem, steps: Steps) -> None:
        self.problem, self.steps = problem, steps
        self.var, self.count, self.total = steps.start, 0, 0.0

    def advance(self, losses: np.ndarray) -> None:
        if self.problem.alpha is None:
            self.total += np.sum(losses > self.var)
        else:
            tail = 1 - self.problem.alpha
            sizes = self.steps.gain / (self.steps.offset + self.count + 1 + np.arange(losses.size))
            path = iterates(self.var, losses, sizes, tail)
            self.total += np.sum(path[:-1] + np.maximum(losses - path[:-1], 0) / tail)
            self.var = path[-1]
        self.count += losses.size

    @property
    def value(self) -> float:
        return self.var if self.problem.measure == "var" else self.total / max(self.count, 1)


@njit
def iterates(start: float, losses: np.ndarray, sizes: np.ndarray, tail: float) -> np.ndarray:
    path = np.full(losses.size + 1, start)
    for n in range(losses.size):
        path[n + 1] = path[n] - sizes[n] * (1 - (losses[n] >= path[n]) / tail)
    return path


def adaptive_mlsa(
    problem: Problem,
    inner: int | None = None,
    levels: int = 2,
    odds: float = 1.0,
    confidence: float = CONFIDENCE,
    steps: Steps | None = None,
) -> float:
    """The first of the `levels` has so many `inner` samples, and `odds` times the others' cost."""
    inner = inner or max(round(problem.budget ** (1 / 3) / 2), 1)
    steps = steps or pilot(problem, inner)
    chain, price = Chain(problem, steps), inner + problem.outer_cost
    count = int(problem.remaining * (odds / (1 + odds) if levels > 1 else 1) // price)
    chain.advance(problem.sample(problem.scenarios(count), inner).mean(axis=1))
    value = chain.value

    for level in range(1, levels):
        coarse, fine = Chain(problem, steps), Chain(problem, steps)
        share, doublings = problem.remaining / (levels - level), math.ceil(THETA * level)
        end, dearest = problem.remaining - share, (inner << level + doublings) + problem.outer_cost
        while (left := problem.remaining - end) >= dearest:
            y = problem.scenarios(int(max(min(left, share / BATCHES) // dearest, 1)))
            reach = confidence * (steps.offset + fine.count + 1) ** (DECAY / MOMENTS)
            pair = refined(problem, y, inner << level, doublings, fine.var, reach)
            coarse.advance(pair[0])
            fine.advance(pair[1])
        value += fine.value - coarse.value
    return value


def refined(
    problem: Problem, y: np.ndarray, k: int, doublings: int, edge: float, reach: float
) -> tuple[np.ndarray, np.ndarray]:
    """Coarse and fine means. After a doubling, the coarse mean has a quarter of the samples."""
    samples = problem.sample(y, k)
    coarse, fine = samples[:, : k // 2].mean(axis=1), samples.mean(axis=1)
    active = np.arange(y.shape[1])
    for _ in range(doublings):
        is_near = np.abs(fine[active] - edge) < reach * samples.std(axis=1) * k**-POWER
        active, samples = active[is_near], samples[is_near]
        coarse[active] = samples[:, : k // 2].mean(axis=1)
        samples, k = np.hstack([samples, problem.sample(y[:, active], k)]), 2 * k
        fine[active] = samples.mean(axis=1)
    return coarse, fine


def pilot(problem: Problem, inner: int) -> Steps:
    """The best gain is the tail's probability over its density, which is about ES − VaR."""
    if problem.alpha is None:
        return Steps(problem.threshold, 0.0, 0.0)
    tail = min(problem.alpha, 1 - problem.alpha)
    affordable = PILOT_SHARE * problem.budget // (inner + problem.outer_cost)
    count = int(max(min(PILOT_HITS / tail, affordable), 2))
    means = problem.sample(problem.scenarios(count), inner).mean(axis=1)
    # A small pilot has too few scenarios in the tail, so the scale is read further in.
    level = min(problem.alpha, max(1 - PILOT_HITS / count, 0.5))
    edge = np.quantile(means, level)
    gain = np.maximum(means - edge, 0).mean() / (1 - level)
    return Steps(float(np.quantile(means, problem.alpha)), gain, count)
