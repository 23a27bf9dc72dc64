"""Where the loss has a kink along an axis, as at a barrier. A spline would round it off."""

from dataclasses import dataclass, replace

import numpy as np

from mlsa.estimation.learners.steps import best_window
from mlsa.estimation.learners.terms import Curve, Kink

_BINS = 1536  # over the curve's range: a kink is then placed within 0.003 deviations
_STRIDE = 12  # bins between the places that are tried first
_STANDS_OUT = 16.0  # squared standard errors: the best of all the places on noise scores about 7
_WORTH_A_TRY = 9.0  # a shape may yet stand out once the others have moved
_MOST_SHAPES, _SWEEPS = 6, 2  # kinks and steps on one axis; and rounds of moving each
_POCKET = 2.0  # times the best shape's score: a window beside a kink gets to about 0.8
_FEWEST_BEYOND = 30  # sites on each side
_SPANNED = 1e-9  # of a shape's square: what is left of it beside the curve is then rounding


@dataclass(frozen=True)
class _Shapes:
    """A kink and then a step at each of these bin `edges`, less what a curve can follow."""

    edges: np.ndarray
    columns: np.ndarray
    squares: np.ndarray
    gains: np.ndarray
    least: np.ndarray

    @classmethod
    def at(
        cls, edges: np.ndarray, roots: np.ndarray, curve: np.ndarray, residuals: np.ndarray
    ) -> "_Shapes":
        offsets = np.arange(0.5, _BINS)[:, None] - edges
        columns = roots[:, None] * np.hstack([offsets.clip(0), offsets > 0])
        least = _SPANNED * np.einsum("bs,bs->s", columns, columns)
        columns -= curve @ (curve.T @ columns)
        return cls(
            edges, columns, np.einsum("bs,bs->s", columns, columns), residuals @ columns, least
        )

    def scores(self, chosen: list[int]) -> np.ndarray:
        """What each would gain, in chi-square, beside those `chosen`."""
        products = self.columns[:, chosen].T @ self.columns
        shares = np.linalg.lstsq(products[:, chosen], products, rcond=None)[0]
        rest = np.maximum(self.squares - (shares * products).sum(axis=0), self.least)
        return (self.gains - self.gains[chosen] @ shares) ** 2 / rest

    def moved(self, chosen: list[int]) -> list[int]:
        """Two kinks pull each other's first choice astray, so each is chosen again."""
        for _ in range(_SWEEPS * len(chosen)):
            chosen = [*chosen[1:], int(self.scores(chosen[1:]).argmax())]
        return chosen


def find_kinks(
    x: np.ndarray, curve: Curve, residuals: np.ndarray, precisions: np.ndarray
) -> list[Kink]:
    """Those that explain most of what the `curve` cannot, unless steps or a window do better.

    `precisions` are the reciprocals of the sites' variances.
    """
    values, width = x[curve.row], curve.step * curve.cells / _BINS
    bins = ((values - curve.low) / width).clip(0, _BINS - 1).astype(np.intp)
    roots = np.sqrt(np.bincount(bins, precisions, _BINS))
    left = np.bincount(bins, precisions * residuals, _BINS) / np.where(roots, roots, 1)
    below = np.bincount(bins, minlength=_BINS).cumsum()
    edges = 1 + np.flatnonzero(np.minimum(below, values.size - below) >= _FEWEST_BEYOND)
    if not edges.size or not roots.any():
        return []
    centres = curve.low + width * np.arange(0.5, _BINS)
    splines = np.linalg.qr((roots * replace(curve, row=0).table(centres[None])).T)[0]
    coarse = _Shapes.at(edges[::_STRIDE], roots, splines, left)
    best = coarse.scores([]).max()
    if best <= _STANDS_OUT or _POCKET * best < _window_score(values, residuals, precisions):
        return []

    chosen = list[int]()
    while len(chosen) < _MOST_SHAPES and (scores := coarse.scores(chosen)).max() > _WORTH_A_TRY:
        chosen = coarse.moved([*chosen, int(scores.argmax())])
    kinds, places = np.divmod(chosen, coarse.edges.size)
    rough = coarse.edges[places]
    near = edges[np.abs(edges[:, None] - rough).min(axis=1) <= _STRIDE]
    fine = _Shapes.at(near, roots, splines, left)
    chosen = fine.moved(list(kinds * near.size + near.searchsorted(rough)))
    for one in list(chosen):
        others = [other for other in chosen if other != one]
        chosen = chosen if fine.scores(others)[one] > _STANDS_OUT else others
    kinks = (one for one in sorted(chosen) if one < near.size)
    return [Kink(curve.row, float(curve.low + width * near[one])) for one in kinks]


def _window_score(values: np.ndarray, residuals: np.ndarray, precisions: np.ndarray) -> float:
    order = np.argsort(values, kind="stable")
    return best_window(values[order], residuals[order], precisions[order], precisions.sum())[0]
