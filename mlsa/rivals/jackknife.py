"""The jackknife of Liang, Luo and Zhang (2024), after their repository INFORMSJoC/2023.0118.

A measure of means of m inner samples has a bias of order 1/m. Twice that measure, less its mean on
the two halves of the samples, has a bias of order 1/m². The authors treat expectations, such as an
exceedance. We apply the same step to the VaR and the ES.
"""

import math

import numpy as np

from mlsa import Problem

PILOT_SHARE, PILOT_SIDES = 0.1, (4, 100)  # of the budget; and the limits of the pilot's square
RESAMPLES = 400
FEWEST_SCENARIOS = 10


def jackknife(problem: Problem, inner: int | None = None) -> tuple[float, float, float]:
    """With so many `inner` samples a scenario, or else with as many as a pilot advises.

    The interval allows for the noise, and not for the bias that is left.
    """
    half = math.ceil((inner or advised_inner_samples(problem)) / 2)
    count = int(problem.remaining // (2 * half + problem.outer_cost))
    halves = problem.sample(problem.scenarios(count), 2 * half).reshape(count, 2, half).mean(axis=2)
    means = halves.mean(axis=1)
    value = 2 * problem.empirical(means) - np.mean([problem.empirical(one) for one in halves.T])

    edge = edge_of(problem, means)
    terms = 2 * payoff(problem, means, edge) - payoff(problem, halves, edge).mean(axis=1)
    reach = 1.96 * terms.std() / math.sqrt(count)
    if problem.measure != "var":
        return value, value - reach, value + reach
    low, high = np.quantile(means, np.clip(problem.alpha + np.array([-reach, reach]), 0, 1))
    return value, value - (high - low) / 2, value + (high - low) / 2


def edge_of(problem: Problem, losses: np.ndarray) -> float:
    """Where the tail begins."""
    return problem.threshold if problem.alpha is None else np.quantile(losses, problem.alpha)


def payoff(problem: Problem, losses: np.ndarray, edge: float) -> np.ndarray:
    """The function of the loss whose mean decides the measure."""
    if problem.measure == "es":
        return np.maximum(losses - edge, 0) / (1 - problem.alpha)
    return 1.0 * (losses > edge)


def advised_inner_samples(problem: Problem) -> float:
    """The m that minimises (B/m²)² + V m/budget, where a bootstrap of a pilot gives B and V."""
    cost = PILOT_SHARE * problem.budget
    side = int(np.clip(math.sqrt(cost), *PILOT_SIDES))
    count = max(min(side, int(cost // (side + problem.outer_cost))), 2)
    samples = problem.sample(problem.scenarios(count), side)
    means = samples.mean(axis=1)
    edge = edge_of(problem, means)

    def resampled(size: int) -> float:
        """The jackknife's mean, on halves of this `size` drawn from the pilot's samples."""
        counts = problem.rng.multinomial(size, np.full(side, 1 / side), (2, RESAMPLES))
        halves = counts @ samples.T / size
        whole = payoff(problem, halves.mean(axis=0), edge)
        return 2 * whole.mean() - payoff(problem, halves, edge).mean()

    sizes = np.unique(np.ceil(side * np.linspace(0.2, 0.5, 4)).astype(int))
    bias = np.polyfit((2.0 * sizes) ** -2, [resampled(size) for size in sizes], 1)[0]
    variance = payoff(problem, means, edge).var()
    best = (4 * bias**2 * problem.remaining / variance) ** 0.2 if bias and variance else side
    most = problem.remaining / FEWEST_SCENARIOS - problem.outer_cost
    return max(min(best, most), 2)
