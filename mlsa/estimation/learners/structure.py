"""Cheap tests of what a fit has left in its residuals."""

import numpy as np

from mlsa.estimation.learners.terms import Products, Term

STANDS_OUT = 3.5  # standard errors, which chance reaches once in 2,000 terms
_BINS, _FINE_BINS, _BIN_RANGE = 40, 120, 4.0  # over so many deviations each way
_MOST_ROUGH, _MOST_PAIRS = 4, 200  # rows that a box may cut, and products: for the fit's time
_SAME = 1 - 1e-9  # a squared cosine


def _bin_scores(residuals: np.ndarray, *rows: np.ndarray, bins: int) -> np.ndarray:
    """Each bin's squared mean over its own variance, so that noise alone never stands out."""
    cells = np.zeros(residuals.size, np.intp)
    for row in rows:
        own = ((row + _BIN_RANGE) * (bins / 2 / _BIN_RANGE)).clip(0, bins - 1).astype(np.intp)
        cells = cells * bins + own
    sums, squares = np.bincount(cells, residuals), np.bincount(cells, residuals * residuals)
    return sums[squares > 0] ** 2 / squares[squares > 0] if squares.any() else np.zeros(1)


def binned_structure(residuals: np.ndarray, *rows: np.ndarray, bins: int = _BINS) -> float:
    """By how many standard errors the residuals' means differ between bins of one or two rows."""
    scores = _bin_scores(residuals, *rows, bins=bins)
    return float((scores - 1).sum() / np.sqrt(2 * scores.size))


def rough_rows(x: np.ndarray, rows: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """Those with the most striking bins. In one factor, the linear index is a copy of the input."""
    scores = np.array([_bin_scores(residuals, x[row], bins=_FINE_BINS).max() for row in rows])
    best = np.argsort(-scores, kind="stable")[:_MOST_ROUGH]
    rough = rows[best[scores[best] >= min(scores.max(), STANDS_OUT**2)]]
    products = x[rough] @ x[rough].T
    copies = products**2 > _SAME * np.outer(products.diagonal(), products.diagonal())
    return rough[~np.tril(copies, -1).any(axis=1)]


def telling_products(x: np.ndarray, rows: np.ndarray, residuals: np.ndarray) -> list[Term]:
    """The pairs that stand out, and the best of the others if they do so together."""
    first, second = np.triu_indices(rows.size, 1)
    some = x[rows] - x[rows].mean(axis=1, keepdims=True)
    scaled = some * residuals
    variances = (scaled * scaled) @ (some * some).T
    scores = ((scaled @ some.T) ** 2 / np.where(variances > 0, variances, 1))[first, second]
    order = np.argsort(-scores, kind="stable")
    strong, weak = np.split(order, [min(int(np.sum(scores > STANDS_OUT**2)), _MOST_PAIRS)])
    together = (scores[weak] - 1).sum() > STANDS_OUT * np.sqrt(2 * weak.size)
    chosen = [strong, weak[: (_MOST_PAIRS - strong.size) * together]]
    return [Products(rows[first[pairs]], rows[second[pairs]]) for pairs in chosen if pairs.size]
