"""Valuing scenarios with as few samples as their distance from the centre allows, without bias."""

from dataclasses import dataclass

import numpy as np

from mlsa.estimation.methods.proxy.fit import Proxy
from mlsa.estimation.pilot.scenarios import pooled_moments
from mlsa.estimation.regression.thinning import Picked, systematic
from mlsa.estimation.task import Task

DEVIATIONS = 2.75  # from the centre, at which a scenario is clear
_IF_CROSSED, _FEWEST_IF_CROSSED = 4.0, 8  # deviations and samples, against the proxy's word
_GROWTH = 3  # of a scenario's samples from one look to the next
_AUDIT = 1 / 6  # of the clear ones go on at each look, so that their cost halves each time


@dataclass(frozen=True)
class Screen:
    """Scenarios start with `first` samples, and those within `reach` of the `centre` end with `k`.

    With `whole_tail`, so do all those above it.
    """

    centre: float
    shift: float
    reach: float
    first: int
    k: int
    whole_tail: bool

    def is_clear(
        self, values: np.ndarray, mean: np.ndarray, variance: np.ndarray, k: int
    ) -> np.ndarray:
        """A mean on the other side than its proxy value is likelier to be a wild sample."""
        gap = self.centre - mean if self.whole_tail else np.abs(self.centre - mean)
        crossed = (values + self.shift > self.centre) != (mean > self.centre)
        deviations = np.where(
            crossed, _IF_CROSSED if k >= _FEWEST_IF_CROSSED else np.inf, DEVIATIONS
        )
        return (gap - self.reach) / deviations > np.sqrt(variance / k)


@dataclass(frozen=True)
class Screened:
    """Any function of a mean of k samples has the unbiased sum `weights @ function(means)`.

    Attributes
    ----------
    values, masses, noise
        Per scenario: the proxy, the probability, and the variance of a finished mean or else NaN.
    owners, means, weights
        Per entry. A scenario has one for each look at which it was clear, and one if it finished.
    """

    values: np.ndarray
    masses: np.ndarray
    noise: np.ndarray
    owners: np.ndarray
    means: np.ndarray
    weights: np.ndarray

    @classmethod
    def join(cls, parts: "list[Screened]") -> "Screened":
        """Each part estimates the whole, and counts by its size."""
        shares = np.array([part.values.size for part in parts])
        starts = shares.cumsum() - shares
        columns = (
            (p.values, p.masses * share, p.noise, p.owners + start, p.means, p.weights * share)
            for p, share, start in zip(parts, shares / shares.sum(), starts, strict=True)
        )
        return cls(*map(np.concatenate, zip(*columns, strict=True)))


def screen_scenarios(task: Task, proxy: Proxy, picked: Picked, screen: Screen) -> Screened | None:
    """Russian roulette among the clear ones at each look. None, if the task's room runs out."""
    if picked.values.size * screen.first > task.room:
        return None
    k, rows, weights = screen.first, np.arange(picked.values.size), picked.masses
    mean, variance = proxy.value(task.stage(0), picked.scenarios, k)
    least, entries = proxy.scatter.at(picked.values), []
    while k < screen.k:
        more = (screen.k if 2 * _GROWTH * k > screen.k else _GROWTH * k) - k
        # The scatter includes the misfit, so it gives way once a scenario can speak for itself.
        doubt = np.maximum(variance * k / max(k - 1, 1), least[rows] * min(8 / k, 1))
        chances = np.where(screen.is_clear(picked.values[rows], mean, doubt, k), _AUDIT, 1.0)
        kept = systematic(chances, task.stream.child(f"audit{k}").source())
        if kept.size * more > task.room:
            return None
        later = np.zeros(rows.size)
        later[kept] = weights[kept] / chances[kept]
        entries.append(tuple(column[chances < 1] for column in (rows, mean, weights - later)))
        rows, weights, k = rows[kept], later[kept], k + more
        new = proxy.value(task.stage(k), picked.scenarios[rows], more)
        mean, variance = pooled_moments(mean[kept], variance[kept], *new, more / k)
    noise = np.full(picked.values.size, np.nan)
    noise[rows] = variance / max(k - 1, 1)
    owners, means, signed = map(np.concatenate, zip(*entries, (rows, mean, weights), strict=True))
    return Screened(picked.values, picked.masses, noise, owners, means, signed)
