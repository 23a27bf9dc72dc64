"""A fit for each part of a loss, on the few inputs that matter to that part."""

from dataclasses import dataclass

import numpy as np

from mlsa.estimation.learners.regressor import Function, Learner
from mlsa.estimation.learners.structure import STANDS_OUT

_MOST_INPUTS = 6  # a part that needs more is fitted on all of them
_CANDIDATES = 24  # inputs that forward selection tries, which bounds its time


@dataclass(frozen=True)
class OnRows:
    """A function of some of the inputs."""

    function: Function
    rows: np.ndarray

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self.function(x[self.rows] if self.rows.size < len(x) else x)


def fit_by_part(
    learner: Learner, x: np.ndarray, in_state: np.ndarray, parts: np.ndarray, weights: np.ndarray
) -> tuple[OnRows, ...]:
    """Their sum fits the loss. A last function fits what the parts' own have left of it."""
    functions, left = list[OnRows](), parts.sum(axis=0)
    if len(parts) > 1:
        root, bounded = np.sqrt(weights / weights.sum()), x.clip(-STANDS_OUT, STANDS_OUT)
        powers = _without(root * np.array([x, bounded**2, bounded**3]), root[None])
        squares = powers**2
        for part in parts:
            rows = _telling_rows(powers, squares, _without(root * part, root[None]))
            functions.append(OnRows(learner(x[rows], in_state[rows], part, weights), rows))
            left = left - functions[-1](x)
    return (*functions, OnRows(learner(x, in_state, left, weights), np.arange(len(x))))


def _telling_rows(powers: np.ndarray, squares: np.ndarray, left: np.ndarray) -> np.ndarray:
    """Forward selection, in which an input enters with its square and its cube."""
    rows = np.argsort(-_scores(powers, squares, left), kind="stable")[:_CANDIDATES]
    chosen, some = [0], powers[:, rows]
    while len(chosen) <= _MOST_INPUTS:
        basis = np.linalg.qr(some[:, chosen[-1]].T)[0].T
        some, left = _without(some, basis), _without(left, basis)
        scores = _scores(some, some**2, left)
        scores[chosen] = 0
        if scores.max() < STANDS_OUT**2:
            return np.sort(rows[chosen])
        chosen.append(int(scores.argmax()))
    return np.arange(powers.shape[1])


def _scores(powers: np.ndarray, squares: np.ndarray, target: np.ndarray) -> np.ndarray:
    """For each input, the largest squared t statistic of its powers. The noise may be uneven."""
    return ((powers @ target) ** 2 / (squares @ target**2 + np.finfo(float).tiny)).max(axis=0)


def _without(vectors: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Less their projection on the orthonormal rows of the `basis`."""
    return vectors - (vectors @ basis.T) @ basis
