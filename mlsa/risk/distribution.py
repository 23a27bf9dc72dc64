"""The law of the loss, in the few numbers that a figure needs."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from mlsa.estimation.engine.state import State
from mlsa.estimation.engine.validation import other_quantile

_BINS, _POINTS, _FINE_POINTS = 60, 160, 4000
_NARROWEST = 1e-12  # of the loss
_BEYOND = 10  # the curve goes on to a tail so many times rarer than the highest level's
_LOWEST = 0.002  # of the mass, that the figure leaves out on the left
_KNOTS = 8  # levels at which the proxy's law is corrected, beside the report's own


@dataclass(frozen=True)
class Distribution:
    """A histogram; and for each probability in `tails`, the loss exceeded so often, with a band."""

    edges: tuple[float, ...]
    densities: tuple[float, ...]
    tails: tuple[float, ...]
    losses: tuple[float, ...]
    lows: tuple[float, ...]
    highs: tuple[float, ...]


def distribution(state: State, alphas: list[float], rng: np.random.Generator) -> Distribution:
    """The proxy's quantiles, plus corrections that are interpolated between a few levels."""
    assert state.pool is not None and state.correction is not None
    law = state.pool.law
    first, last = ndtri([min(_LOWEST, alphas[0] / 2), 1 - min(1 - alphas[-1], 0.05) / _BEYOND])
    pairs = zip(state.setting.goals, state.correction.answers, strict=True)
    answers = {goal.alpha: answer for goal, answer in pairs if goal.kind == "var"}
    for score in np.linspace(first, last, _KNOTS):
        if np.abs(ndtri(alphas) - score).min() > (last - first) / _KNOTS / 2:
            answers[ndtr(score)] = other_quantile(state, ndtr(score), rng)
    knots = np.array(sorted(answers))
    found = np.array([(answers[alpha].value, *answers[alpha].interval) for alpha in knots]).T

    def curve(scores: np.ndarray, values: np.ndarray) -> np.ndarray:
        offsets = np.interp(scores, ndtri(knots), values - law.quantile(1 - knots))
        return np.sort(law.quantile(ndtr(-scores)) + offsets)

    scores, fine = np.linspace(first, last, _POINTS), np.linspace(first, last, _FINE_POINTS)
    middle, low, high = (curve(scores, values) for values in found)
    margin = _NARROWEST * (np.abs(middle).max() or 1)  # a constant loss still needs bins
    bins = int(np.clip(2 * np.sqrt(len(state.pool)), 8, _BINS))
    edges = np.linspace(middle[0] - margin, middle[-1] + margin, bins + 1)
    densities = np.diff(np.interp(edges, curve(fine, found[0]), ndtr(fine))) / np.diff(edges)
    columns = (edges, densities, ndtr(-scores), middle, low, high)
    return Distribution(*(tuple(column.tolist()) for column in columns))
