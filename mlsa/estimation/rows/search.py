"""Clearing rows on their own samples: the proxy puts them far from the level, but is it right?

Each gets a sequential test of "it is where the proxy says" against "it has reached the level".
"""

import numpy as np

from mlsa.estimation.rows.allocation import Visits, spread, within
from mlsa.estimation.rows.draws import Tables
from mlsa.estimation.rows.posterior import Posterior
from mlsa.estimation.rows.valuation import Tariff
from mlsa.sampling.streams import Source

_CLEARED = 3.0  # a log likelihood ratio: a row that has reached the level passes once in 20
_FIRST_LOOK = 1.5  # times the samples that clear a typical row
_DECIDED = 3.5  # errors of its own mean, at which a row is on one side whatever the proxy says
_DEAREST = 1 / 16  # of the allowance, for one row: those nearer to a level are the allocation's
_MISSED = 3  # a part that holds so many rows' mass is met 19 times in 20


def _needed(noise: np.ndarray, distances: np.ndarray, tariff: Tariff) -> np.ndarray:
    squares = np.maximum(distances**2, 1e-12 * noise + np.finfo(float).tiny)
    return np.ceil(2 * _CLEARED * _FIRST_LOOK * noise / squares).clip(tariff.least)


def suspicion(posterior: Posterior, level: float) -> tuple[np.ndarray, np.ndarray]:
    """Each sampled row's log likelihood ratio, or -inf if its side is known; and its distance."""
    expected, mean = posterior.expected[0], posterior.ledger.mean
    variances = posterior.noise.high / posterior.ledger.k
    squares, ratios = (mean - level) ** 2, np.full(mean.size, -np.inf)
    has_crossed = (mean > level) != (expected > level)
    known = (squares > _DECIDED**2 * variances) & (~has_crossed | (posterior.surprises > 0))
    undecided = ~known & (variances > 0)
    ratios[undecided] = ((mean - expected) ** 2 - squares)[undecided] / variances[undecided] / 2
    return ratios, level - expected


def search(
    tables: Tables, level: float, tariff: Tariff, allowance: float, source: Source
) -> Visits:
    """The suspects first, and then new rows, the cheapest to clear most often."""
    posterior, runs = tables.posterior, tables.runs
    dearest = max(_DEAREST * allowance, tariff.least)
    ratios, distances = suspicion(posterior, level)
    k = np.maximum(posterior.ledger.k, tariff.least)
    affordable = np.maximum(_needed(posterior.noise.rows, distances, tariff), k / 4) <= dearest
    suspects = np.flatnonzero((ratios > -_CLEARED) & affordable)
    suspects = suspects[np.argsort(ratios[suspects], kind="stable")]
    again = Visits(posterior.ranks[suspects], k[suspects])
    again = within(again, again.k + tariff.call, allowance)
    left = allowance - again.cost(tariff, posterior.ranks)

    expected = posterior.unsampled(runs.values, runs.scores)[0]
    noise = posterior.knots.at(posterior.noise.knots, runs.scores)
    k = _needed(noise, level - expected, tariff)
    prices = k + tariff.call + tariff.entry
    counts = spread(runs.masses / prices * (k <= dearest), runs.sizes, prices, left)
    ranks, chosen = posterior.ranking.pick(runs, counts, source)
    return Visits.join([again, within(Visits(ranks, k[chosen]), prices[chosen], left)])


def smallest_part(tables: Tables, level: float, side: float) -> float:
    """The share of the tail that a part missed by the proxy must hold, to be met."""
    cleared = np.count_nonzero(suspicion(tables.posterior, level)[0] <= -_CLEARED)
    return float(_MISSED * tables.runs.masses.sum() / max(cleared, 1) / side)
