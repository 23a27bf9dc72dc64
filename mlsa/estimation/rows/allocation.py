"""Which rows get the next samples: each in proportion to its effect on the goals, and its noise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtr

from mlsa.estimation.rows.draws import Tables
from mlsa.estimation.rows.goals import Goal, rarest
from mlsa.estimation.rows.valuation import Tariff
from mlsa.sampling.streams import Source

WORST_ROWS = 10  # that a result lists
_WORST_SHARE = 0.04  # of the samples, for those
_DRAWS = 12  # enough to steer by
_CAUTION = 1.6  # times the misfit: a row must not be dropped because the misfit looked small
_DEGREES = 6  # of the Student law that stands for a row's doubt, for the same reason
_DEPTH_TILT = 1.5  # for each unit of the normal score: at 99.5%, about the root of the mass
_ENTERING = (0.35, 0.9)  # the least share for new rows in an early pass, and the most in any
_FEWEST_ENTRANTS = 12  # in a pass: their spread is what shows the misfit
# A new row's noise, over the misfit's variance: where the misfit is small, so that it adds little;
# and where it is large, so that a first look sorts the rows.
_QUIET, _SORTING = 8, 2
_HALVINGS = 20  # of the logarithm of a factor: it is then known to a few parts in 100,000


@dataclass(frozen=True)
class Visits:
    """So many samples, `k`, for each of these `ranks`."""

    ranks: np.ndarray
    k: np.ndarray

    @classmethod
    def join(cls, parts: Sequence["Visits"]) -> "Visits":
        ranks = np.concatenate([np.zeros(0, np.intp), *(part.ranks for part in parts)])
        return cls(ranks, np.concatenate([np.zeros(0), *(part.k for part in parts)]))

    def cost(self, tariff: Tariff, sampled: np.ndarray) -> float:
        new = np.setdiff1d(self.ranks, sampled).size if tariff.entry else 0
        return float(self.k.sum() + tariff.call * self.k.size + tariff.entry * new)


@dataclass(frozen=True)
class Bearings:
    """For each goal: its level, that level's deviation, and the share of the samples that it gets.

    `unseen` is the share of the error that comes from rows without samples.
    """

    goals: Sequence[Goal]
    levels: np.ndarray
    doubts: np.ndarray
    shares: np.ndarray
    unseen: float

    @classmethod
    def of(
        cls, tables: Tables, goals: Sequence[Goal], shares: np.ndarray, source: Source
    ) -> "Bearings":
        (values, levels), (fixed, _) = tables.readings(goals, _DRAWS, source, (True, False))
        by_rows, by_noise = (values - fixed).std(axis=1), fixed.std(axis=1)
        total = by_rows + by_noise
        unseen = shares @ np.divide(by_rows, total, out=np.full(total.size, 0.5), where=total > 0)
        return cls(goals, np.median(levels, axis=1), levels.std(axis=1), shares, float(unseen))

    @property
    def rarest(self) -> float:
        """The level to which a part that the proxy misses would matter most."""
        return float(self.levels[list(self.goals).index(rarest(self.goals))])


def allocate(
    tables: Tables,
    bearings: Bearings,
    tariff: Tariff,
    allowance: float,
    is_early: bool,
    lists_worst: bool,
    source: Source,
) -> Visits:
    """New rows first, and with what is left, more samples for the others."""
    posterior, count = tables.posterior, tables.posterior.ranks.size
    effects = _effects(tables, bearings, lists_worst)
    share = np.clip(bearings.unseen, _ENTERING[0] * is_early, _ENTERING[1])
    # Rows that can no longer matter are not worth entering, however many are left.
    open_effect = effects[count:].sum() / (effects.sum() or 1)
    share = 1.0 if tariff.noiseless else min(share, _FEWEST_ENTRANTS * open_effect)
    new = entrants(tables, effects[count:], tariff, share * allowance, source)
    if tariff.noiseless:
        return new
    left = allowance - new.cost(tariff, posterior.ranks)
    deviations = np.sqrt(posterior.noise.rows) if posterior.noise.rows.any() else 1.0
    k = top_up(effects[:count] * deviations, posterior.ledger.k, tariff, left)
    return Visits.join([new, Visits(posterior.ranks[k > 0], k[k > 0])])


def _effects(tables: Tables, bearings: Bearings, lists_worst: bool) -> np.ndarray:
    """Of an error in each atom. A sampled row also answers for the runs that borrow from it."""
    posterior, runs, count = tables.posterior, tables.runs, tables.posterior.ranks.size
    losses, variances = tables.expected(_CAUTION)
    masses, squares = np.r_[tables.represented, runs.masses], np.zeros(losses.size)
    zones, run_zones = posterior.knots.zones(posterior.scores), posterior.knots.zones(runs.scores)
    zone_masses = np.bincount(zones, masses[:count], len(posterior.knots)).clip(1e-300)
    for goal, level, doubt, share in zip(
        bearings.goals, bearings.levels, bearings.doubts, bearings.shares, strict=True
    ):
        widths = np.sqrt(variances + max(doubt, posterior.misfit.grid[0]) ** 2)
        effect = masses * sensitivity(goal.kind, (losses - level) / widths, widths)
        if goal.kind == "es":  # a fit is worst at the far end, so new rows are drawn toward it
            depths = (runs.scores - ndtri(goal.alpha)).clip(0)
            tilted = effect[count:] * np.exp(_DEPTH_TILT * depths)
            effect[count:] = tilted * effect[count:].sum() / (tilted.sum() or 1)
        # Where one row was a surprise, others may be.
        found = np.bincount(zones, effect[:count] * (posterior.surprises > 0), zone_masses.size)
        effect[count:] += runs.masses * (found / zone_masses)[run_zones]
        squares += (share * effect / (effect.sum() or 1)) ** 2
    if lists_worst:
        squares[np.argsort(-losses, kind="stable")[:WORST_ROWS]] += (_WORST_SHARE / WORST_ROWS) ** 2
    return np.sqrt(squares)


def sensitivity(kind: str, scores: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Of a measure to a row's loss, which lies so many `widths` above its level; up to a factor."""
    if kind == "mean":
        return np.ones(scores.size)
    density = (1 + scores**2 / _DEGREES) ** (-(_DEGREES + 1) / 2)
    return stdtr(_DEGREES, scores) + density / 2 if kind == "es" else density / widths


def entrants(
    tables: Tables, effects: np.ndarray, tariff: Tariff, allowance: float, source: Source
) -> Visits:
    """They are chosen by their rank alone, so each is a fair sample of its neighbours."""
    posterior, runs = tables.posterior, tables.runs
    misfit = posterior.typical**2
    wanted = np.minimum(_QUIET * misfit, _SORTING * misfit + posterior.scales**2)
    most = max(allowance / _FEWEST_ENTRANTS - tariff.call - tariff.entry, tariff.least)
    k = np.ceil((posterior.noise.knots / wanted).clip(tariff.least, most))
    k = k[posterior.knots.zones(runs.scores)]
    prices = k + tariff.call + tariff.entry
    counts = spread(effects / prices, runs.sizes, prices, allowance)
    ranks, chosen = posterior.ranking.pick(runs, counts, source)
    return within(Visits(ranks, k[chosen]), prices[chosen], allowance)


def within(visits: Visits, prices: np.ndarray, allowance: float) -> Visits:
    """Without the first ones, if a random choice came out too dear."""
    kept = prices[::-1].cumsum()[::-1] <= allowance
    return Visits(visits.ranks[kept], visits.k[kept])


def spread(shares: np.ndarray, sizes: np.ndarray, prices: np.ndarray, cost: float) -> np.ndarray:
    """Counts in proportion to the `shares`, but at most the `sizes`, that have this cost."""
    counts, some = np.zeros(shares.size), np.flatnonzero(shares > 1e-12 * shares.sum())
    order = some[np.argsort(sizes[some] / shares[some], kind="stable")]
    full = np.r_[0, (sizes * prices)[order].cumsum()[:-1]] if order.size else np.zeros(0)
    factors = (cost - full) / (shares * prices)[order][::-1].cumsum()[::-1]
    counts[some] = np.minimum(factors.max(initial=0) * shares[some], sizes[some])
    return counts


def top_up(shares: np.ndarray, k: np.ndarray, tariff: Tariff, allowance: float) -> np.ndarray:
    """Samples that bring the rows' counts `k` nearest to being in proportion to the `shares`."""
    if not shares.any() or allowance < tariff.least + tariff.call:
        return np.zeros(k.size)
    shares = shares / shares.max()

    def added(factor: float) -> np.ndarray:
        more = factor * shares - k
        return more * (more >= tariff.least)

    low, high = 1.0, k[shares.argmax()] + allowance
    for _ in range(_HALVINGS):
        middle = np.sqrt(low * high)
        more = added(middle)
        fits = more.sum() + tariff.call * np.count_nonzero(more) <= allowance
        low, high = (middle, high) if fits else (low, middle)
    more = added(low)
    if not more.any():  # equal rows, of which only some can be paid for
        more[
            np.argsort(k - high * shares, kind="stable")[
                : int(allowance // (tariff.least + tariff.call))
            ]
        ] = 1
    return np.floor(more * (allowance - tariff.call * np.count_nonzero(more)) / more.sum())
