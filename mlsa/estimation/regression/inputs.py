"""The numbers that a regression reads from a scenario: its normals, and what `scenario` made."""

from dataclasses import dataclass

import numpy as np

from mlsa.sampling.scenarios import Scenarios, state_tables

MOST_INPUTS = 256  # each is a column of a dense regression; the others enter as one sum
_CONSTANT, _SAME = 1e-12, 1 - 1e-10  # a deviation over the size, and a correlation


@dataclass(frozen=True)
class Inputs:
    """The chosen `rows` of the normals and the state, scaled to a deviation of 1.

    Attributes
    ----------
    in_state
        For each input, whether it comes from the state.
    others
        If there were too many rows: the weights of the sum that stands for all of them.
    extremes
        Whether the smallest and the largest number of each array are inputs too.
    """

    reads_normals: bool
    reads_state: bool
    rows: np.ndarray
    in_state: np.ndarray
    centres: np.ndarray
    scales: np.ndarray
    others: np.ndarray | None = None
    extremes: bool = True

    @classmethod
    def choose(
        cls,
        scenarios: Scenarios,
        losses: np.ndarray,
        *,
        normals: bool,
        state: bool,
        extremes: bool = True,
    ) -> "Inputs":
        """Constants and copies are left out. A state without a single number leaves the normals."""
        raw = _raw(scenarios, normals, state, extremes)
        centres, scales = raw.mean(axis=1), raw.std(axis=1)
        rows = np.flatnonzero(scales > _CONSTANT * np.abs(centres))
        if not rows.size:
            return cls.choose(scenarios, losses, normals=True, state=False, extremes=extremes)
        first_state = len(_raw(scenarios[:1], normals, False, extremes))
        x, others = (raw[rows] - centres[rows, None]) / scales[rows, None], None
        if rows.size > MOST_INPUTS:
            deviations = losses - losses.mean()
            others = np.zeros(len(raw))
            others[rows] = (x @ deviations) / scales[rows]
            kept = np.sort(np.argsort(-relevance(x, deviations), kind="stable")[:MOST_INPUTS])
            rows, x = rows[kept], x[kept]
        rows = rows[~(np.tril(np.abs(x @ x.T), -1) > _SAME * x.shape[1]).any(axis=1)]
        found = [rows >= first_state, centres[rows], scales[rows]]
        if others is not None:
            total = others @ raw
            last = (state, total.mean(), total.std() or 1.0)
            found = [np.append(*pair) for pair in zip(found, last, strict=True)]
        return cls(normals, state, rows, found[0], found[1], found[2], others, extremes)

    def read(self, scenarios: Scenarios) -> np.ndarray:
        """One row per input, and one column per scenario."""
        raw = _raw(scenarios, self.reads_normals, self.reads_state, self.extremes)
        x = raw[self.rows]
        if self.others is not None:
            x = np.vstack([x, np.einsum("r,rn->n", self.others, raw)])
        x -= self.centres[:, None]
        x /= self.scales[:, None]
        return x


def relevance(x: np.ndarray, deviations: np.ndarray) -> np.ndarray:
    """Each row's squared correlations, of itself and of its square, with the loss and its size.

    An input that acts only through a product with another moves the size alone.
    """
    targets = np.array([deviations, np.abs(deviations) - np.abs(deviations).mean()]).T
    targets /= np.where(targets.std(axis=0) > 0, targets.std(axis=0), np.inf)
    squares = x * x
    widths = np.maximum(squares.std(axis=1, keepdims=True), 1)
    return ((x @ targets) ** 2 + (squares @ targets / widths) ** 2).sum(axis=1)


def width(scenarios: Scenarios) -> int:
    """The numbers that one scenario takes in memory."""
    return len(_raw(scenarios[:1], True, True))


def _raw(scenarios: Scenarios, normals: bool, state: bool, extremes: bool = True) -> np.ndarray:
    parts = [scenarios.y] if normals else []
    for table in state_tables(scenarios) if state else ():
        # A state may hold infinity for "never", such as the time of a default.
        parts.append(table if np.isfinite(table).all() else np.nan_to_num(table, True, 0, 0, 0))
    # No sum of smooth terms comes close to the worst or the best of several assets.
    ends = [
        [end(part, axis=0) for end in (np.min, np.max) if extremes and len(part) > 1]
        for part in parts
    ]
    rows = [row for part, own in zip(parts, ends, strict=True) for row in (part, *own)]
    return np.vstack([*rows, np.empty((0, len(scenarios)))])
