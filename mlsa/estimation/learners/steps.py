"""Where the loss jumps, or has a pocket: boxes in which the residuals stand out.

A regression tree would miss a narrow pocket, as neither of its two edges gains much alone.
"""

import numpy as np

from mlsa.estimation.learners.terms import Box, Term
from mlsa.sampling.jit import inline, kernel

_FEWEST = 8  # sites in a box
_STANDS_OUT = 36.0  # squared standard errors: the best of all the windows on noise scores about 20
_NEW_SIDE = 12.0  # the gain in score for which a box takes on a further row
_SWEEPS = 2  # over the rows, as each side moves the best place for the others


def find_boxes(
    x: np.ndarray, rows: np.ndarray, residuals: np.ndarray, weights: np.ndarray, most: int
) -> list[Box]:
    """One after another, each on what those before it have left.

    The `weights` are the reciprocals of the sites' variances.
    """
    if not most or not weights.any():
        return []
    orders, boxes, left = np.argsort(x[rows], axis=1, kind="stable"), list[Box](), residuals.copy()
    while len(boxes) < most:
        left -= weights @ left / weights.sum()
        found = _best_box(x[rows], orders, left, weights)
        if found is None:
            break
        ends, inside = found
        left[inside] -= weights[inside] @ left[inside] / weights[inside].sum()
        cut = np.isfinite(ends).any(axis=1)
        boxes.append(Box(rows[cut], *ends[cut].T.copy()))
    return boxes


def with_steps(boxes: list[Box]) -> list[Term]:
    """Beside a smooth fit, a step shows as two windows that meet. So each end is offered alone."""
    steps = {
        (int(box.rows[0]), float(end))
        for box in boxes
        if box.rows.size == 1 and np.isfinite([box.lows, box.highs]).all()
        for end in (box.lows[0], box.highs[0])
    }
    alone = (
        Box(np.array([row]), np.array([end]), np.array([np.inf])) for row, end in sorted(steps)
    )
    return [*alone, *boxes]


def _best_box(
    x: np.ndarray, orders: np.ndarray, residuals: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """Its ends in each row, and the sites in it. It starts from the best window in any one row."""
    ends, within = np.tile([-np.inf, np.inf], (len(x), 1)), np.ones(x.shape, bool)

    known: dict[tuple[int, bytes], tuple[float, float, float]] = {}

    def window(row: int) -> tuple[float, float, float]:
        if (key := (row, np.delete(ends, row, 0).tobytes())) not in known:
            sites = orders[row][np.delete(within, row, 0)[:, orders[row]].all(axis=0)]
            known[key] = best_window(x[row, sites], residuals[sites], weights[sites], weights.sum())
        return known[key]

    first, best = int(np.argmax([window(row)[0] for row in range(len(x))])), 0.0
    for row in [first, *[*range(len(x))] * _SWEEPS]:
        score, low, high = window(row)
        if score > best + _NEW_SIDE * (best > 0 and within[row].all()):
            best, ends[row], within[row] = score, (low, high), (x[row] > low) & (x[row] <= high)
        if best < _STANDS_OUT / 2:
            return None
    inside = np.logical_and.reduce(within)  # a window among equal values holds nothing
    return (ends, inside) if best > _STANDS_OUT and inside.any() else None


@inline
def _score(sums: np.ndarray, first: int, last: int, total: float) -> float:
    """The squared mean over its variance. A wild sample raises the window's own variance."""
    weight, moment = sums[last, 0] - sums[first, 0], sums[last, 1] - sums[first, 1]
    if last - first < _FEWEST or not 0 < weight < 0.999 * total:
        return 0.0
    gain = moment * moment / weight
    own = (sums[last, 2] - sums[first, 2] - gain) / (last - first - 1)
    return gain / (1 - weight / total) / max(own - 1, 1.0)


@kernel
def best_window(
    values: np.ndarray, residuals: np.ndarray, weights: np.ndarray, total: float
) -> tuple[float, float, float]:
    """The score and the ends of the best window on rising `values`: coarsely, and then exactly."""
    count = values.size
    sums = np.zeros((count + 1, 3))
    for i in range(count):
        term = weights[i]
        for power in range(3):
            sums[i + 1, power], term = sums[i, power] + term, term * residuals[i]
    best, first, last, length = 0.0, 0, count, min(_FEWEST, max(count, 2))
    while length < 2 * count:
        for start in range(-length + _FEWEST, count, max(length // 4, 1)):
            low, high = max(start, 0), min(start + length, count)
            score = _score(sums, low, high, total)
            if score > best:
                best, first, last = score, low, high
        length += length // 2
    for turn in range(4):
        for edge in range(count + 1):
            low, high = (edge, last) if turn % 2 else (first, edge)
            score = _score(sums, low, high, total)
            if score > best:
                best, first, last = score, low, high
    lowest = (values[first - 1] + values[first]) / 2 if first else -np.inf
    return best, lowest, (values[last - 1] + values[last]) / 2 if last < count else np.inf
