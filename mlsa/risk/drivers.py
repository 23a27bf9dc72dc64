"""Which risk factors make the tail, and the scenarios that a validator will want to see."""

from collections.abc import Sequence

import numpy as np

from mlsa.estimation.engine.residuals import evenly_drawn
from mlsa.estimation.engine.row_losses import RowLosses
from mlsa.estimation.regression.blas import one_thread
from mlsa.risk.records import CriticalScenario, Driver

_SHOWN, _CANDIDATES = 16, 64  # factors: in a report, and in the regression that ranks them
_ROWS = 2**11  # in that regression: from the tail, and again from all scenarios
_KNOTS = (-1.0, 0.0, 1.0)  # deviations, at which a factor's effect may bend
_RIDGE = 1e-3  # of the rows: correlated factors then share an effect, and do not cancel
_AT_VAR, _WORST = 4, 3  # scenarios that are listed: more would not fit across a page


def explained(
    rows: RowLosses, titles: Sequence[str], alpha: float, var: float, parts: np.ndarray | None
) -> tuple[tuple[Driver, ...], tuple[CriticalScenario, ...]]:
    """For the tail beyond `alpha`. `parts` has each one's loss in each scenario, by rank."""
    candidates, table = rows.pool.candidates, rows.pool.candidates.table

    def factors(ranks: np.ndarray) -> np.ndarray:
        """A path counts by its mean over time."""
        y = candidates.y[:, rows.pool.rows[ranks]]
        values = table.values.take(y[0], -1) if table else y
        return values.mean(axis=1) if values.ndim > 2 else values

    order, weights = np.argsort(-rows.losses, kind="stable"), rows.pool.weights
    in_tail = np.zeros(order.size)
    in_tail[order] = np.diff(np.minimum(weights[order].cumsum() / (1 - alpha), 1), prepend=0)
    tail, every = (_thinned(one) for one in (in_tail, weights))
    ranks = np.r_[tail[0], every[0]]
    sides = np.zeros((2, ranks.size))
    sides[0, : tail[0].size], sides[1, tail[0].size :] = tail[1], every[1]
    x = factors(ranks)
    tail_means, means = sides @ x.T
    deviations = np.sqrt((x - means[:, None]) ** 2 @ sides[1])
    scores = (x - means[:, None]) / np.where(deviations > 0, deviations, np.inf)[:, None]
    effects = _effects(scores, rows.losses[ranks], sides)
    shown = np.argsort(-np.abs(effects), kind="stable")[:_SHOWN]
    columns = np.array([means, tail_means, deviations, effects]).T.tolist()
    drivers = tuple(Driver(titles[one], *columns[one]) for one in shown)

    worst, others = np.split(order, [_WORST * bool(table)])  # normal scenarios have no worst one
    near = others[np.sort(np.argsort(np.abs(rows.losses[others] - var), kind="stable")[:_AT_VAR])]
    ranks = np.r_[worst, near][::-1]
    places = candidates.y[0, rows.pool.rows[ranks]].tolist()
    critical = tuple(
        CriticalScenario(
            table.label(places[number]) if table else number + 1,
            number >= near.size,
            float(rows.losses[rank]),
            float(rows.errors[rank]),
            tuple(values),
            () if parts is None else tuple(parts[:, rank].tolist()),
        )
        for number, (rank, values) in enumerate(
            zip(ranks, factors(ranks)[shown].T.tolist(), strict=True)
        )
    )
    return drivers, critical


def _thinned(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A bounded number of ranks with weights, that stand for all."""
    ranks = np.flatnonzero(weights)
    if ranks.size <= _ROWS:
        return ranks, weights[ranks]
    drawn = evenly_drawn(weights, _ROWS, np.random.default_rng(0))
    ranks, counts = np.unique(drawn, return_counts=True)
    return ranks, counts / _ROWS


@one_thread()
def _effects(scores: np.ndarray, losses: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """The loss is fitted by a sum of one broken line for each factor.

    A factor's effect is the mean of its line in the tail, less that in all scenarios.
    """
    contrast, weights = sides[0] - sides[1], sides.mean(axis=0)
    moves = np.maximum(np.abs(scores @ contrast), np.abs(np.abs(scores) @ contrast))
    chosen = np.argsort(-moves, kind="stable")[:_CANDIDATES]
    terms = np.array([scores[chosen], *((scores[chosen] - knot).clip(0) for knot in _KNOTS)])
    flat = terms.reshape(-1, losses.size)
    flat -= (flat @ weights)[:, None]
    gram = (flat * weights) @ flat.T + _RIDGE * np.eye(len(flat))
    slopes = np.linalg.solve(gram, flat @ (weights * (losses - weights @ losses)))
    effects = np.zeros(len(scores))
    effects[chosen] = (slopes * (flat @ contrast)).reshape(len(terms), -1).sum(axis=0)
    return effects
