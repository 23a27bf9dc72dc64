"""Where the samples of a validation round go, and how many each scenario gets."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from mlsa.estimation.engine.calls import Calls, CostModel
from mlsa.estimation.engine.goals import Goal
from mlsa.estimation.engine.ledger import Design
from mlsa.estimation.engine.pool import Pool
from mlsa.estimation.engine.residuals import TINY, Residuals, normalised
from mlsa.estimation.engine.tuning import Tuning

_MOST_TRIES = 40  # of a search for the scale at which a plan fits its allowance


@dataclass(frozen=True)
class Allowance:
    """What a round should `cost` on average. Its random draws may go up to the `limit`."""

    cost: float
    limit: float

    def less(self, spent: float) -> "Allowance":
        return Allowance(max(self.cost - spent, 0), max(self.limit - spent, 0))


@dataclass(frozen=True)
class Band:
    """The scenarios near one level, as far as the samples so far can tell.

    Attributes
    ----------
    place, error
        The level's loss, and its standard error.
    shift, misfit
        The mean and the deviation of the loss less the proxy there.
    doubt
        How far from the level by the proxy a scenario may be, and yet lie on it.
    widths
        The band's width in each round so far, with the samples that went to it.
    """

    place: float
    error: float
    shift: float
    misfit: float
    doubt: float
    widths: tuple[tuple[float, float], ...] = ()

    def centre(self, values: np.ndarray) -> float:
        """The proxy's value at the level, within its rising `values`."""
        return float(np.clip(self.place - self.shift, values[0], values[-1]))

    def scale(self, pool: Pool, tuning: Tuning) -> float:
        """The tail's scale. A poor proxy's own law is narrower than that of the loss."""
        own = pool.law.scale(self.centre(pool.values))
        return float(np.hypot(own, self.misfit / tuning.noise_over_misfit))

    def width(self, values: np.ndarray, tuning: Tuning) -> float:
        return max(self.doubt, self.reach(values, tuning.fewest_in_band))

    def sampled_width(self, values: np.ndarray, tuning: Tuning) -> float:
        """The width that suits the rows already drawn, whose proxy has these `values`."""
        widths, samples = np.array(self.widths).T
        mean = np.exp(np.average(np.log(widths), weights=samples + 1))
        return max(mean, self.misfit, self.reach(values, tuning.fewest_in_band))

    def reach(self, values: np.ndarray, count: int) -> float:
        """The width of a kernel that has `count` of the `values` within two widths."""
        centre = self.centre(values)
        at = int(values.searchsorted(centre))
        distances = np.sort(np.abs(values[max(at - count, 0) : at + count] - centre))
        return max(distances[:count][-1] / 2, TINY)

    def kernel(self, values: np.ndarray, width: float) -> np.ndarray:
        widths = np.minimum(np.abs(values - self.centre(values)), 30 * width) / width
        return np.exp(-(widths**2) / 2)


def everywhere(pool: Pool, tuning: Tuning) -> np.ndarray:
    return tuning.unusual_share * pool.proposal + (1 - tuning.unusual_share) * pool.weights


def toward(pool: Pool, places: list[float]) -> np.ndarray:
    """A density that is flat on the rare side of each place, and fades toward the common side."""
    above, total = pool.weights[::-1].cumsum()[::-1], np.zeros(len(pool))
    for tail in pool.law.survival(np.array(places)):
        rarity = above + tail if tail < 0.5 else 2 - above - tail + pool.weights
        total += normalised(pool.weights / (rarity + 1 / len(pool)) ** 1.5)
    return total / len(places)


def search_density(pool: Pool, places: list[float], tuning: Tuning) -> np.ndarray:
    """Some of it is in the tail by weight, where the sampler may have missed a part of the fit."""
    share = tuning.search_in_tail
    return share * toward(pool, places) + (1 - share) * everywhere(pool, tuning)


def goal_density(
    pool: Pool, goal: Goal, band: Band | None, deviations: np.ndarray, wide: float, tuning: Tuning
) -> np.ndarray:
    """Each row's share of the samples for one goal. A mean has no `band`.

    The share `wide` of a band's samples looks for misfit between the band and the search.
    """
    if band is None:
        return normalised(pool.weights * deviations)
    width = band.width(pool.values, tuning)
    near = normalised(pool.weights * band.kernel(pool.values, width))
    if wide:
        wider = math.sqrt(width * max(band.scale(pool, tuning), width))
        near += wide * (normalised(pool.weights * band.kernel(pool.values, wider)) - near)
    if goal.kind != "es":
        return near
    inside = expit(2 + 2 * (pool.values - band.centre(pool.values)) / width)
    beyond = normalised(pool.weights * deviations * inside)
    scale = max(pool.law.scale(band.centre(pool.values)), TINY)
    share = min(tuning.edge_share + band.misfit / scale / 2, 1 - tuning.edge_share / 2)
    return share * near + (1 - share) * beyond


def depths(
    values: np.ndarray,
    variances: np.ndarray,
    bands: Collection[Band],
    resolutions: np.ndarray,
    tuning: Tuning,
) -> np.ndarray:
    """The worth that resolves a loss at these `values`, or shows it to be clear of every level."""
    squares = [
        resolution**2 + ((values + band.shift - band.place) / tuning.clear_errors) ** 2
        for band, resolution in zip(bands, resolutions, strict=True)
    ]
    return variances / np.maximum(np.min(squares, axis=0), TINY)


def least_samples(costs: CostModel, allowance: float, tuning: Tuning) -> float:
    """For one scenario: enough to bound their number, and to be worth its `entry`."""
    worth_entry = min(costs.entry, allowance / tuning.fewest_rows)
    return max((allowance / tuning.single_visits) ** (2 / 3), worth_entry, 1)


def draw_rows(
    pool: Pool,
    costs: CostModel,
    density: np.ndarray,
    k: np.ndarray,
    allowance: Allowance,
    fewest_calls: int,
    rng: np.random.Generator,
) -> Design:
    """Systematic sampling in the proxy's order, for about the `allowance`.

    Each row expects its `density`'s share of that cost. It is drawn with the chance that this gives
    it `k` samples, or surely and with more.
    """
    entries = np.zeros(len(pool))
    if costs.entry:
        entries += costs.entry * pool.candidates.unprepared(pool.rows)
    plain = costs.split(k, fewest_calls)
    prices, start, scale = costs.price(*plain) + entries, rng.random(), allowance.cost
    for _ in range(_MOST_TRIES):
        wanted, (counts, paths) = scale * density, np.copy(plain)
        chances, sure = np.minimum(wanted / prices, 1), np.flatnonzero(wanted > prices)
        samples = (wanted - entries)[sure] - fewest_calls * costs.call
        counts[sure], paths[sure] = costs.split(samples, fewest_calls)
        marks = np.floor(np.r_[0, chances.cumsum()] + start)
        ranks = np.flatnonzero((np.diff(marks) > 0) | (chances == 1))
        cost = (costs.price(counts[ranks], paths[ranks]) + entries[ranks]).sum()
        if cost <= allowance.limit:
            calls = costs.calls(ranks, counts[ranks], paths[ranks])
            return Design(calls, 1 - chances, chances * counts * paths)
        scale *= 0.98 * allowance.limit / cost
    return Design(Calls.none(), np.ones(len(pool)), np.zeros(len(pool)))


def follow_ups(
    rows: Residuals,
    bands: Collection[Band],
    resolutions: np.ndarray,
    costs: CostModel,
    least: float,
    most: float,
    may_confirm: bool,
    tuning: Tuning,
) -> tuple[Calls, float]:
    """More samples for the rows whose own means lie near a level, or across it from the proxy.

    The `resolutions` are multiplied by a factor, which is also returned, until the calls
    cost at `least` so much. If they would cost more than the `most`, the urgent ones come first.
    Unless it `may_confirm` outliers, a round leaves alone the search's rows that have had none.
    """
    noise = rows.cautious_variance / rows.k + TINY
    distances, log_odds, is_suspect = [], [], np.zeros(len(rows), bool)
    # One false outlier would outweigh the small error of shared sequences, so it gets more calls.
    is_settled = rows.is_confirmed & (rows.freedom >= 5 * bool(rows.replicates))
    for band in bands:
        distance = np.maximum(np.abs(rows.mean - band.place) - band.error, 0)
        is_across = (rows.mean > band.place) != (rows.g + band.shift > band.place)
        squares = (rows.mean - rows.g - band.shift) ** 2
        surprise = squares / (noise + band.misfit**2)
        log_odds.append((surprise - distance**2 / noise * ~is_across) / 2)
        is_sure = is_settled & (squares > tuning.sure_errors**2 * noise)
        limit = tuning.outlier_errors
        may_cross = (surprise > limit**2) & (distance**2 < limit**2 * noise)
        is_suspect |= (may_cross | is_across & (surprise > (limit - 1) ** 2)) & ~is_sure
        # A table's row that has crossed enters an ES in full, so its size matters as its side does.
        distances.append(distance * np.where(is_across, np.sqrt(rows.unseen), 1))

    is_suspect &= ~rows.is_shared
    paths = rows.ledger.paths
    most_worth = rows.k + 2 * costs.worth((tuning.most_growth - 1) * paths / 2)
    clear = np.square(distances) / tuning.clear_errors**2
    for factor in 0.8 ** np.arange(_MOST_TRIES):
        squares = (factor * resolutions[:, None]) ** 2 + clear
        wanted = rows.cautious_variance / np.maximum(squares.min(axis=0), TINY)
        wanted = np.minimum(np.where(is_suspect, np.inf, wanted), most_worth)
        is_open = may_confirm | rows.is_confirmed | rows.is_shared
        some = np.flatnonzero(is_open & (wanted > tuning.least_growth * rows.k))
        more = costs.samples((wanted - rows.k).clip(0))
        if costs.price(*costs.split(more[some])).sum() >= least:
            break
    urgency = rows.masses / paths * np.exp(np.minimum(np.max(log_odds, axis=0), 8))
    some = some[np.argsort(-urgency[some], kind="stable")]
    counts, paths = costs.split(np.minimum(more[some], most / 2))
    kept = costs.price(counts, paths).cumsum() <= most
    return costs.calls(rows.ranks[some[kept]], counts[kept], paths[kept], follow_up=True), factor
