"""Sequential sampling (Broadie, Du and Moallemi 2011), after the code in INFORMSJoC/2023.0118.

Inner samples go to the scenarios whose next sample is likeliest to move them across the threshold:
those with the least margin m |mean − threshold| / σ. After each epoch, scenarios are added until
the squared bias and the variance are in balance. The method is made for an exceedance. For a VaR or
an ES, we take the running quantile for the threshold.

The authors add one sample at a time. Here a step adds a few to each of the scenarios with the least
margins, so that NumPy can do it.
"""

import numpy as np
from scipy.special import ndtr

from mlsa import Problem

EPOCHS, STEPS = 10, 16  # of a run, and of each epoch
FIRST_SCENARIOS = 1 / 200  # of the budget
PRIOR_SAMPLES = 5  # what the mean deviation counts for, beside a scenario's own
CHOSEN = 1 / 8  # of the scenarios, in one step


class Tally:
    """The scenarios so far, with the count of their samples, and sums about their first mean."""

    def __init__(self, problem: Problem, first: int) -> None:
        self.problem, self.first = problem, first
        self.y = problem.scenarios(0)
        self.counts, self.origins, self.sums, self.squares = np.zeros((4, 0))

    def add_scenarios(self, count: int) -> None:
        y = self.problem.scenarios(count)
        samples = self.problem.sample(y, self.first)
        self.y = np.hstack([self.y, y])
        self.counts = np.r_[self.counts, np.full(count, self.first)]
        self.origins = np.r_[self.origins, samples.mean(axis=1)]
        self.sums = np.r_[self.sums, np.zeros(count)]
        self.squares = np.r_[self.squares, self.first * samples.var(axis=1)]

    def add_samples(self, chosen: np.ndarray, k: int) -> None:
        offsets = self.problem.sample(self.y[:, chosen], k) - self.origins[chosen, None]
        self.counts[chosen] += k
        self.sums[chosen] += offsets.sum(axis=1)
        self.squares[chosen] += (offsets**2).sum(axis=1)

    @property
    def means(self) -> np.ndarray:
        return self.origins + self.sums / self.counts

    def distances(self) -> np.ndarray:
        """Of the means beyond the threshold, in deviations of one sample."""
        counts, means, problem = self.counts, self.means, self.problem
        own = np.sqrt((self.squares - self.sums**2 / counts).clip(0) / (counts - 1))
        deviations = (counts * own + PRIOR_SAMPLES * own.mean()) / (counts + PRIOR_SAMPLES)
        edge = problem.threshold if problem.alpha is None else np.quantile(means, problem.alpha)
        return (means - edge) / np.where(deviations > 0, deviations, 1)


def sequential(problem: Problem, inner: float | None = None, first: int = 2) -> float:
    """A scenario starts with `first` samples. Their mean number, `inner`, fixes the scenarios."""
    tally, price = Tally(problem, first), first + problem.outer_cost
    count = (
        problem.budget / (inner + problem.outer_cost) if inner else problem.budget * FIRST_SCENARIOS
    )
    tally.add_scenarios(int(min(max(count, 2), problem.budget // price)))
    for epochs_left in range(EPOCHS, 0, -1):
        epoch = problem.remaining / epochs_left
        end = problem.remaining - epoch
        if not inner:
            wanted = balanced_count(tally, epoch) - tally.counts.size
            tally.add_scenarios(int(np.clip(wanted, 0, epoch // price)))
        for steps_left in range(STEPS, 0, -1):
            samples = int((problem.remaining - end) / steps_left)
            if size := min(int(CHOSEN * tally.counts.size) + 1, samples):
                margins = tally.counts * np.abs(tally.distances())
                k = -(-samples // size)
                # `np.argpartition` would give another order on each kind of CPU.
                chosen = np.flatnonzero(margins <= np.partition(margins, size - 1)[size - 1])
                tally.add_samples(chosen[: samples // k], k)
    return problem.empirical(tally.means)


def balanced_count(tally: Tally, epoch: float) -> float:
    """The scenarios that are best after one more epoch, if the bias falls as 1 / mean samples²."""
    distances, count, inner = tally.distances(), tally.counts.size, tally.counts.mean()
    smoothed = ndtr(np.sqrt(tally.counts) * distances).mean()
    bias, variance = np.mean(distances > 0) - smoothed, smoothed * (1 - smoothed)
    if not bias:
        return np.inf
    return (variance * (count + epoch / inner) ** 4 / (4 * bias**2)) ** 0.2
