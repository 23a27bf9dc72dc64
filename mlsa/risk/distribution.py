"""The law of the loss, in the few numbers that a figure needs."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from mlsa.estimation.engine.answers import Answer
from mlsa.estimation.engine.pool import Pool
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


def run_distribution(state: State, rng: np.random.Generator) -> Distribution:
    assert state.pool is not None and state.correction is not None
    pairs = zip(state.setting.goals, state.correction.answers, strict=True)
    answers = {goal.alpha: answer for goal, answer in pairs if goal.kind == "var"}
    others = {alpha: other_quantile(state, alpha, rng) for alpha in other_levels(list(answers))}
    return distribution(state.pool, answers | others, list(answers))


def other_levels(alphas: list[float]) -> list[float]:
    """Those at which the figure needs a quantile, beside a report's own."""
    scores = np.linspace(*_span(alphas), _KNOTS)
    is_apart = np.abs(ndtri(alphas) - scores[:, None]).min(axis=1) > np.ptp(scores) / _KNOTS / 2
    return ndtr(scores[is_apart]).tolist()


def _span(alphas: list[float]) -> tuple[float, float]:
    return ndtri(min(_LOWEST, alphas[0] / 2)), ndtri(1 - min(1 - alphas[-1], 0.05) / _BEYOND)


def distribution(pool: Pool, answers: Mapping[float, Answer], alphas: list[float]) -> Distribution:
    """The proxy's quantiles, plus corrections that are interpolated between those of `answers`."""
    law, (first, last) = pool.law, _span(alphas)
    knots = np.array(sorted(answers))
    found = np.array([(answers[alpha].value, *answers[alpha].interval) for alpha in knots]).T

    def curve(scores: np.ndarray, values: np.ndarray) -> np.ndarray:
        offsets = np.interp(scores, ndtri(knots), values - law.quantile(1 - knots))
        return np.sort(law.quantile(ndtr(-scores)) + offsets)

    scores, fine = np.linspace(first, last, _POINTS), np.linspace(first, last, _FINE_POINTS)
    middle, low, high = (curve(scores, values) for values in found)
    margin = _NARROWEST * (np.abs(middle).max() or 1)  # a constant loss still needs bins
    bins = int(np.clip(2 * np.sqrt(len(pool)), 8, _BINS))
    edges = np.linspace(middle[0] - margin, middle[-1] + margin, bins + 1)
    densities = np.diff(np.interp(edges, curve(fine, found[0]), ndtr(fine))) / np.diff(edges)
    columns = (edges, densities, ndtr(-scores), middle, low, high)
    return Distribution(*(tuple(column.tolist()) for column in columns))
