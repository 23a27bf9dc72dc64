"""The same number of samples in every row of a table, and what their means say."""

import math

import numpy as np
from scipy.ndimage import uniform_filter1d

from mlsa.estimation.outcome import Obstacle, Outcome, only_level
from mlsa.estimation.rows import outer_error
from mlsa.estimation.rows.allocation import WORST_ROWS
from mlsa.estimation.rows.goals import DIGITS, Goal, read
from mlsa.estimation.rows.scenario_set import Rows
from mlsa.estimation.rows.valuation import Ledger, value
from mlsa.estimation.task import Task

_ROWS_AT_ONCE = 2**16
_REDRAWS, _REDRAWN_NUMBERS = (16, 200), 2**22  # of the noise: few will do for a large table
# Doubling the noise moves a measure by its bias if the law is smooth, and by 0.41 of it on an atom.
# With this factor, an interval of two RMSEs covers both.
_BIAS_PER_SHIFT = 1.5
_ERROR_MARGIN = 1.3  # the redraws add noise to rows that noise has already ordered
_FEW_DEGREES, _POOLED = 16, 17  # of freedom in a row; and the rows that then share theirs


def visit_all(task: Task, rows: Rows, k: int) -> Ledger:
    ledger = Ledger.empty()
    for first in range(0, len(rows), _ROWS_AT_ONCE):
        some, stage = np.arange(first, min(first + _ROWS_AT_ONCE, len(rows))), task.stage(first)
        scenarios = rows.scenarios(stage.stage("scenarios"), some)
        ledger = ledger.merged(value(stage, some, scenarios, np.full(some.size, k)))
    return ledger


def is_flat(task: Task, ledger: Ledger) -> bool:
    """Whether every sample of a random loss was the same, as when its events are rare."""
    return bool(task.model.inner_dim and not (ledger.squares.any() or np.ptp(ledger.mean)))


def _errors(ledger: Ledger) -> np.ndarray:
    """Of the rows' means. Where a row's own samples tell little, its neighbours help."""
    variances = ledger.squares / ledger.freedom.clip(1)
    if ledger.freedom.min() < _FEW_DEGREES:
        order = np.argsort(ledger.mean, kind="stable")
        variances[order] = np.maximum(variances[order], uniform_filter1d(variances[order], _POOLED))
    return np.asarray(np.sqrt(variances / ledger.k))


def read_equal(task: Task, rows: Rows, ledger: Ledger, goal: Goal) -> Outcome:
    """The measure of the rows' means. Adding their noise once more shows its error and its bias."""
    weights, errors = rows.weights, _errors(ledger)
    found, error, bias = read(ledger.mean, weights, goal)[0], 0.0, 0.0
    if errors.any():
        source, count = task.stream.source(), np.clip(_REDRAWN_NUMBERS // len(rows), *_REDRAWS)
        noisier = (ledger.mean + errors * source.normals(1, len(rows))[0] for _ in range(count))
        again = np.array([read(losses, weights, goal)[0] for losses in noisier])
        error, bias = _ERROR_MARGIN * again.std(ddof=1), _BIAS_PER_SHIFT * abs(again.mean() - found)
    error, worst = (
        math.hypot(error, DIGITS * found),
        np.argsort(-ledger.mean, kind="stable")[:WORST_ROWS],
    )
    return Outcome(
        "nested-mc",
        found,
        error,
        bias,
        only_level(float(ledger.k.mean()), len(rows), float(ledger.k.sum()), error),
        ((task.sampler.cost, found, math.hypot(error, bias)),),
        {"table_error": outer_error.of_table(goal, ledger.mean, weights, weights**2)},
        obstacle=Obstacle.NO_NOISE if is_flat(task, ledger) else None,
        worst=rows.listed(worst, ledger.mean[worst], errors[worst], ledger.k[worst]),
    )
