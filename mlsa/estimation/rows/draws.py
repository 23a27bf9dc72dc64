"""Whole tables of losses, drawn from a posterior. Their measures give a value and an interval.

A row without samples takes its misfit from a sampled neighbour in the ranking, chosen at random.
Where the samples resolve the misfit, that is a bootstrap, which assumes nothing of its law. Where
they do not, it is the normal law that `misfit` has measured.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv, ndtri

from mlsa.estimation.rows.goals import Goal, read_all
from mlsa.estimation.rows.posterior import Posterior
from mlsa.estimation.rows.ranking import Runs
from mlsa.sampling.streams import Source

_NEIGHBOURS = 3  # on each side: the bootstrap then shows six sevenths of the variance
_UNRESOLVED = 5  # a gamma law's shape: what samples cannot resolve is known only to 45%
_MERGED = 4  # rows in a run, from which its noise is spread evenly and not drawn
# The largest misfit that was seen may also lie where none was. Each draw gives it to so many
# places on average: three at the end of an interval, and none in the median.
_UNSEEN, _MOST_UNSEEN = 0.65, 6
_GOLDEN = (5**0.5 - 1) / 2
_CHUNK = 2**18  # numbers at a time, so that they stay in cache


@dataclass(frozen=True)
class Tables:
    """Its atoms are the sampled rows, and then the `runs` of all the others."""

    posterior: Posterior
    runs: Runs

    @classmethod
    def of(cls, posterior: Posterior, goals: Sequence[Goal]) -> "Tables":
        levels = {level_rank(posterior, goal) for goal in goals if goal.kind != "mean"}
        return cls(posterior, posterior.ranking.runs(posterior.ranks, sorted(levels)))

    @functools.cached_property
    def masses(self) -> np.ndarray:
        return np.r_[self.posterior.ranking.weights[self.posterior.ranks], self.runs.masses]

    @functools.cached_property
    def lenders(self) -> np.ndarray:
        """For each run, the sampled row that is nearest in rank."""
        ranks = self.posterior.ranks
        return (ranks[1:] + ranks[:-1]).searchsorted(self.runs.first + self.runs.last - 1)

    @property
    def represented(self) -> np.ndarray:
        """Each sampled row's mass, with that of the runs nearest to it."""
        count = self.posterior.ranks.size
        return self.masses[:count] + np.bincount(self.lenders, self.runs.masses, count)

    def expected(self, caution: float = 1.0) -> np.ndarray:
        """Each atom's loss, and its variance: see `Posterior.sampled`."""
        others = self.posterior.unsampled(self.runs.values, self.runs.scores, caution)
        return np.hstack([self.posterior.sampled(caution), others])

    @functools.cached_property
    def _basis(self) -> tuple[np.ndarray, np.ndarray]:
        posterior = self.posterior
        values = np.r_[posterior.values, self.runs.values]
        return values, posterior.trend.basis(values, np.r_[posterior.scores, self.runs.scores])

    def readings(
        self, goals: Sequence[Goal], count: int, source: Source, borrowing: Sequence[bool] = (True,)
    ) -> np.ndarray:
        """Of shape (borrowing, 2, goals, count): see `read_all` and `draw`."""
        step, parts = max(_CHUNK // self.masses.size, 1), []
        for done in range(0, count, step):
            tables = self.draw(min(step, count - done), source, borrowing)
            parts.append([read_all(losses, self.masses, goals) for losses in tables])
        return np.concatenate(parts, axis=-1)

    def draw(self, count: int, source: Source, borrowing: Sequence[bool]) -> list[np.ndarray]:
        """`count` tables, in rows. Without borrowing, each run takes its nearest row's misfit."""
        posterior, (values, basis) = self.posterior, self._basis
        trend, sampled, zones = posterior.trend, posterior.ranks.size, len(posterior.knots)
        heights = trend.mean + source.normals(count, trend.mean.size) @ trend.root.T
        expected = values + heights @ basis
        paths = posterior.misfit.draw(source.uniforms(zones * count).reshape(zones, count))
        misfit = (paths.T**2)[:, posterior.knots.zones(posterior.scores)] + posterior.surprises
        own = misfit / (misfit + posterior.variances)
        shifts = own * (posterior.ledger.mean - expected[:, :sampled])
        unresolved = gammaincinv(_UNRESOLVED, source.uniforms(count))[:, None] / _UNRESOLVED
        widths = np.sqrt(own * posterior.variances * unresolved)
        normals, tables = self._normals(count, source), []
        for borrows in borrowing:
            taken = np.tile(np.r_[np.arange(sampled), self.lenders], (count, 1))
            if borrows:
                taken[:, sampled:] = _neighbours(count, sampled, source)[:, self.lenders]
            taken += sampled * np.arange(count)[:, None]
            moves = shifts.take(taken)
            if borrows and len(self.runs):
                self._add_unseen(moves[:, sampled:], source)
            losses = expected + moves
            # So that a row without noise has its very loss, and stays on its side of a threshold.
            losses[:, :sampled] = np.where(own == 1, posterior.ledger.mean, losses[:, :sampled])
            tables.append(losses + widths.take(taken) * normals)
        return tables

    def _add_unseen(self, moves: np.ndarray, source: Source) -> None:
        """To the runs of some lenders. A bootstrap of a few rare misfits is too sure of itself."""
        ends, draws = self.runs.masses.cumsum(), np.arange(len(moves)).repeat(_MOST_UNSEEN)
        for extreme in self._extremes:
            some = draws[source.uniforms(draws.size) < _UNSEEN / _MOST_UNSEEN]
            lenders = self.lenders[ends.searchsorted(ends[-1] * source.uniforms(some.size))]
            firsts, lasts = (self.lenders.searchsorted(lenders, side) for side in ("left", "right"))
            for draw, first, last in zip(some, firsts, lasts, strict=True):
                moves[draw, first:last] = extreme

    @functools.cached_property
    def _extremes(self) -> tuple[float, float]:
        shifts = self.posterior.sampled()[0] - self.posterior.expected[0]
        return shifts.min(), shifts.max()

    def _normals(self, count: int, source: Source) -> np.ndarray:
        normals = source.inner_normals(1, count, self.masses.size)[0]
        merged = self.posterior.ranks.size + np.flatnonzero(self.runs.sizes >= _MERGED)
        starts = (source.uniforms(count) * self.masses.size).astype(int)
        normals[:, merged] = self._even[starts[:, None] + np.arange(merged.size)]
        return normals

    @functools.cached_property
    def _even(self) -> np.ndarray:
        """Normals of which any stretch is evenly spread."""
        return ndtri((_GOLDEN * np.arange(1, 2 * self.masses.size + 1)) % 1)


def _neighbours(count: int, sampled: int, source: Source) -> np.ndarray:
    """Reflected at the ends, so that each row is taken once on average."""
    steps = (source.uniforms(count * sampled) * (2 * _NEIGHBOURS + 1)).astype(np.intp)
    places = np.arange(sampled) + steps.reshape(count, sampled) - _NEIGHBOURS
    places = np.maximum(places, -1 - places)
    return np.minimum(places, 2 * sampled - 1 - places).clip(0)


def level_rank(posterior: Posterior, goal: Goal) -> int:
    ranking, scores = posterior.ranking, posterior.knots.scores
    if goal.has_quantile:
        return int(ranking.rank_at(goal.alpha))
    values = ranking.value_at(scores)
    losses = np.maximum.accumulate(posterior.unsampled(values, scores)[0])
    rank = ranking.values.searchsorted(np.interp(goal.threshold, losses, values))
    return min(int(rank), len(ranking) - 1)
