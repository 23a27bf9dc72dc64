"""The variance of one inner sample in each row."""

from dataclasses import dataclass

import numpy as np

from mlsa.estimation.rows.knots import Knots
from mlsa.estimation.rows.valuation import Ledger

_FIT_FREEDOM = 4  # that the fit's scatter counts for at a knot: it holds the misfit too
_POOLED_FREEDOM = 16  # that the neighbours count for in a row
# A row's own variance rises with its own mean if the noise is skewed, so it would bias a weighted
# mean. It is used only where it refutes the neighbours', by so many errors.
_REFUTING, _LEAST_KURTOSIS = 3.0, 9
_EVEN_VISITS = 2  # effective ones, over which a row's squares must be spread
_ERRORS_HIGH = 2  # that a variance is taken: where skewed noise has come out low, so has its mean
# A run may stop once its variance rests on so many effective events or, failing that, samples.
_ENOUGH_EVENTS, _ENOUGH_SAMPLES = 40, 2**18


@dataclass(frozen=True)
class Noise:
    """The variance at the `knots`; that of each sampled row; and the most that a row's may be."""

    knots: np.ndarray
    rows: np.ndarray
    high: np.ndarray

    @classmethod
    def of(cls, ledger: Ledger, scores: np.ndarray, knots: Knots, scatter: np.ndarray) -> "Noise":
        """`scatter` is the fit's, at the knots."""
        hats = knots.hats(scores)
        squares, freedom = hats @ ledger.squares, hats @ ledger.freedom
        ratios = np.divide(squares, scatter, out=freedom.copy(), where=scatter > 0)
        guess = scatter * (ratios.sum() + 1) / (freedom.sum() + 1)
        at_knots = (squares + _FIT_FREEDOM * guess) / (freedom + _FIT_FREEDOM)
        kurtosis = _kurtosis(ledger, knots.at(at_knots, scores))
        # Noise that comes in rare lumps may have spared a knot, so each gets one lump more.
        lump = (kurtosis - _LEAST_KURTOSIS) / (freedom + _FIT_FREEDOM + kurtosis)
        at_knots += lump * (ledger.squares.sum() / ledger.freedom.sum().clip(1) - at_knots).clip(0)
        high = 1 + _ERRORS_HIGH * np.sqrt((kurtosis - _LEAST_KURTOSIS) / (freedom + kurtosis))
        pooled, degrees = knots.at(at_knots * high, scores), ledger.freedom + _POOLED_FREEDOM
        own = (ledger.squares + _POOLED_FREEDOM * pooled) / degrees
        doubt = np.exp(np.minimum(_REFUTING * np.sqrt((kurtosis - 1) / degrees), 50))
        rows = pooled.clip(own / doubt, own * doubt)
        return cls(at_knots, rows, np.maximum(rows, ledger.squares / ledger.freedom.clip(1)))

    @classmethod
    def none(cls, rows: int, knots: int) -> "Noise":
        return cls(np.zeros(knots), np.zeros(rows), np.zeros(rows))


def _kurtosis(ledger: Ledger, pooled: np.ndarray) -> float:
    """From how far each visit's squares lie from its row's variance, in which the `pooled` one
    counts for one visit."""
    squared, crossed, degrees = ledger.lumps.T
    visit = degrees / ledger.freedom.clip(1) + _POOLED_FREEDOM
    own = (ledger.squares + visit * pooled) / (ledger.freedom + visit)
    spread = squared - 2 * own * crossed + own**2 * degrees
    # A row that is noisy on every visit is measured by its own variance: it has no lumps.
    scales = np.where(ledger.squares**2 > _EVEN_VISITS * squared, np.maximum(own, pooled), pooled)
    ratios = np.divide(spread, scales**2, out=np.zeros(spread.size), where=scales**2 > 0)
    return max(1 + ratios.sum() / max(ledger.freedom.sum(), 1), _LEAST_KURTOSIS)


def is_measured(ledger: Ledger) -> bool:
    """Whether the noise is known well enough to stop by. Rare events first show as none at all."""
    freedom = ledger.freedom.sum()
    if ledger.k.sum() >= _ENOUGH_SAMPLES or not ledger.squares.any():
        return bool(ledger.k.sum() >= _ENOUGH_SAMPLES)
    pooled = np.full(len(ledger), ledger.squares.sum() / freedom)
    return freedom > _ENOUGH_EVENTS * (_kurtosis(ledger, pooled) - _LEAST_KURTOSIS)
