"""What fresh samples say of every row's loss: L = proxy + trend along the ranking + own misfit."""

import functools
from dataclasses import dataclass

import numpy as np

from mlsa.estimation.rows.knots import STEP, Knots
from mlsa.estimation.rows.misfit import Misfit
from mlsa.estimation.rows.noise import Noise
from mlsa.estimation.rows.ranking import Ranking
from mlsa.estimation.rows.training import Fit
from mlsa.estimation.rows.valuation import Ledger

_TREND_LENGTH = 1.5  # in the normal score, over which the trend forgets itself
_TREND_SIZES = 2.0 ** np.arange(1, 9)  # times the fit's own error; the likeliest is taken
_TREND_MARGIN = 1.5  # on that size, which a few knots tell only roughly
_SLOPE = (
    0.03  # for each such size, the doubt in the loss's slope on the proxy, which a ridge shrinks
)
_LEAST_MISFIT, _RESOLUTION = 0.15, 1e-6  # of the fit's own error, and of the losses' spread
_SURPRISE, _SURPRISE_SAMPLES = 3.5, 4  # deviations, and samples, for a row to speak for itself
_ROUNDS = 2  # between the trend and the misfit


@dataclass(frozen=True)
class Trend:
    """Heights at the knots and, last, a slope in the proxy: their mean, and a root of their
    covariance."""

    knots: Knots
    centre: float
    mean: np.ndarray
    root: np.ndarray

    @staticmethod
    def terms(knots: Knots, centre: float, values: np.ndarray, scores: np.ndarray) -> np.ndarray:
        return np.vstack([knots.hats(scores), values - centre])

    def basis(self, values: np.ndarray, scores: np.ndarray) -> np.ndarray:
        return self.terms(self.knots, self.centre, values, scores)

    def at(self, values: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Its mean and its variance."""
        basis = self.basis(values, scores)
        return self.mean @ basis, ((self.root.T @ basis) ** 2).sum(axis=0)


@dataclass(frozen=True)
class Posterior:
    """The `ledger` is in the order of its rows' `ranks`.

    Attributes
    ----------
    typical
        The misfit's deviation in each zone.
    surprises
        For each sampled row, the variance that it has beyond its zone's: mostly 0.
    """

    ranking: Ranking
    ledger: Ledger
    ranks: np.ndarray
    scores: np.ndarray
    noise: Noise
    trend: Trend
    misfit: Misfit
    typical: np.ndarray
    surprises: np.ndarray

    @property
    def knots(self) -> Knots:
        return self.trend.knots

    @property
    def values(self) -> np.ndarray:
        return self.ranking.values[self.ranks]

    @property
    def variances(self) -> np.ndarray:
        """Of the rows' own means."""
        return self.noise.rows / self.ledger.k

    @functools.cached_property
    def expected(self) -> tuple[np.ndarray, np.ndarray]:
        """The sampled rows' proxy with its trend, and that trend's variance."""
        trend, variance = self.trend.at(self.values, self.scores)
        return self.values + trend, variance

    def zone_at(self, rank: int) -> int:
        return int(self.knots.zones(self.ranking.scores(np.array([rank])))[0])

    def own_weights(self, caution: float = 1.0) -> np.ndarray:
        """Of each sampled row's own mean, if the misfit were `caution` times as wide."""
        misfit = (caution * self.typical[self.knots.zones(self.scores)]) ** 2 + self.surprises
        return misfit / (misfit + self.variances)

    def sampled(self, caution: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
        """Each sampled row's loss, and its variance."""
        (expected, doubt), own = self.expected, self.own_weights(caution)
        losses = self.ledger.mean + (1 - own) * (expected - self.ledger.mean)
        return losses, own * self.variances + (1 - own) ** 2 * doubt

    def unsampled(
        self, values: np.ndarray, scores: np.ndarray, caution: float = 1.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """The same for rows without samples."""
        trend, doubt = self.trend.at(values, scores)
        return values + trend, doubt + (caution * self.typical[self.knots.zones(scores)]) ** 2

    @functools.cached_property
    def scales(self) -> np.ndarray:
        """In each zone, over how much loss the rare side thins by a factor e, as for a normal."""
        scores = self.knots.scores
        rise = self.ranking.value_at(scores + STEP / 2) - self.ranking.value_at(scores - STEP / 2)
        return np.hypot(rise / STEP, self.typical) / np.hypot(scores, 1)


def infer(fit: Fit, ledger: Ledger, noiseless: bool) -> Posterior:
    ranking, knots = fit.ranking, Knots.over(fit.ranking)
    ledger = ledger[np.argsort(ranking.ranks[ledger.rows], kind="stable")]
    ranks, at_knots = ranking.ranks[ledger.rows], ranking.value_at(knots.scores)
    values, scores = ranking.values[ranks], ranking.scores(ranks)
    noise = Noise.none(len(ledger), len(knots))
    if not noiseless:
        noise = Noise.of(ledger, scores, knots, fit.proxy.scatter.at(at_knots))
    residuals, variances, zones = ledger.mean - values, noise.rows / ledger.k, knots.zones(scores)
    spread = max(np.ptp(at_knots), np.abs(residuals).max()) or abs(ranking.centre) * _RESOLUTION
    spread = spread or _RESOLUTION**2  # a loss that is 0 wherever it was seen
    errors = np.maximum(fit.error(at_knots), _RESOLUTION * spread)
    bounds = (_LEAST_MISFIT * errors.min(), 2 * max(spread, errors.max()))
    basis = Trend.terms(knots, ranking.centre, values, scores)
    can_surprise = noiseless | ((ledger.freedom >= 1) & (ledger.k >= _SURPRISE_SAMPLES))
    freedom = np.full(len(ledger), np.inf) if noiseless else ledger.freedom

    def trend_of(typical: np.ndarray, surprises: np.ndarray) -> tuple[Trend, np.ndarray]:
        totals = typical[zones] ** 2 + surprises + variances
        found = _fit_trend(knots, basis, residuals, 1 / totals, np.hypot(errors, typical / 4))
        return Trend(knots, ranking.centre, *found), totals

    typical, surprises = 3 * errors, np.zeros(len(ledger))
    for _ in range(_ROUNDS):
        left, doubt = _left_out(*trend_of(typical, surprises), basis, residuals)
        misfit = Misfit.of(left, variances + doubt, freedom, zones, len(knots), bounds)
        typical = misfit.typical()
        usual = typical[zones] ** 2 + noise.high / ledger.k + doubt
        surprises = can_surprise * (left**2 - _SURPRISE**2 * usual).clip(0)
    trend = trend_of(typical, surprises)[0]
    return Posterior(ranking, ledger, ranks, scores, noise, trend, misfit, typical, surprises)


def _fit_trend(
    knots: Knots, basis: np.ndarray, residuals: np.ndarray, weights: np.ndarray, errors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A Gaussian process, whose size is a multiple of the `errors` at the knots."""
    weighted = basis * weights
    gram, cross = weighted @ basis.T, weighted @ residuals
    distances = np.abs(knots.scores - knots.scores[:, None])
    prior = np.diag(np.full(len(gram), _SLOPE))
    prior[:-1, :-1] = errors[:, None] * np.linalg.cholesky(np.exp(-distances / _TREND_LENGTH))
    gains, axes = np.linalg.eigh(prior.T @ gram @ prior)
    gains, axes, squares = gains.clip(0), prior @ axes, _TREND_SIZES[:, None] ** 2
    fits = (cross @ axes) ** 2 / (1 / squares + gains) - np.log1p(squares * gains)
    size = _TREND_MARGIN * _TREND_SIZES[fits.sum(axis=1).argmax()]
    root = axes / np.sqrt(size**-2 + gains)
    return root @ (cross @ root), root


def _left_out(
    trend: Trend, totals: np.ndarray, basis: np.ndarray, residuals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's residual from a trend fitted without it, and that trend's variance."""
    doubt = ((trend.root.T @ basis) ** 2).sum(axis=0)
    others = (1 - doubt / totals).clip(1e-9)
    return (residuals - trend.mean @ basis) / others, doubt / others
