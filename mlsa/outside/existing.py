"""`from_results`."""

import math
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mlsa.estimation.engine.allocation import toward
from mlsa.estimation.engine.answers import Answer, Draws
from mlsa.estimation.engine.candidates import Candidates
from mlsa.estimation.engine.goals import Goal
from mlsa.estimation.engine.law import Law
from mlsa.estimation.engine.long_calls import evenly_drawn
from mlsa.estimation.engine.pool import Pool
from mlsa.estimation.engine.proxy import Proxy
from mlsa.estimation.engine.row_losses import RowLosses
from mlsa.estimation.engine.table_error import table_error
from mlsa.estimation.engine.tuning import TUNING
from mlsa.estimation.fit import Fit
from mlsa.estimation.learners.smooth import Smooth
from mlsa.estimation.outcome import Obstacle, Outcome
from mlsa.estimation.regression.blas import one_thread
from mlsa.estimation.request import Request
from mlsa.estimation.task import Task
from mlsa.outside import frames
from mlsa.outside.records import Results
from mlsa.outside.residual_model import Posterior, Sites, posterior
from mlsa.outside.validation_set import check_bins, findings, points_near
from mlsa.risk.assembly import checked_levels, direct_report, goals_at, warned
from mlsa.risk.digests import digest
from mlsa.risk.distribution import distribution, other_levels
from mlsa.risk.result import RiskReport
from mlsa.sampling.columns import Columns
from mlsa.sampling.model import Model
from mlsa.sampling.sampler import Sampler
from mlsa.sampling.streams import Stream
from mlsa.sampling.table import row_keys

_FEWEST_POINTS = 2  # in a validation set
_MOST_ROWS = 2**13  # of a table, on which the measures are drawn; and in a block of it
_SAMPLE = 2**9  # rows that set the scale of the regression's terms


def from_results(
    *,
    scenarios: Any,
    fitting: pd.DataFrame,
    validation: pd.DataFrame,
    alphas: Iterable[float] | float,
    weights: Any = None,
) -> RiskReport:
    """The report for a table of real-world `scenarios`, from results that exist already.

    Both frames have the table's risk factors and `loss`, and `validation` also has `stderr`. The
    proxy is fitted to `fitting`, which may be biased. The intervals rest on `validation`, whose
    results must be unbiased and independent. A measure with too few of them nearby is flagged.
    """
    began, levels = time.perf_counter(), checked_levels(alphas)
    model = Model(print, inner_dim=1, scenarios=scenarios, weights=weights)  # it is never run
    columns = Columns.of(model)
    given = frames.checked_fitting(fitting, columns, (), 1)
    points = frames.given_results(validation, "validation", columns, (), 1)
    errors = frames.finite_column(validation, "stderr", "validation", 0)
    # A row that stands twice is still one result.
    once = np.sort(np.unique([row_keys(points.values), row_keys(points.means)], True, axis=1)[1])
    points, errors = Results(*(one[..., once] for one in vars(points).values())), errors[once]
    if errors.size < _FEWEST_POINTS:
        raise ValueError(f"validation must have at least {_FEWEST_POINTS} rows")
    request = Request.checked("es", levels[-1], None, None, 1, math.inf)
    task = Task(Sampler(model, 1), request, Stream(0))
    report = _report(task, levels, given, points, errors)
    counts: dict[str, float] = {
        "fitting_points": len(fitting),
        "validation_points": errors.size,
    }
    return warned(replace(report, details=counts, seconds=time.perf_counter() - began))


@dataclass(frozen=True)
class _Extended:
    """A `proxy`, and the lowest and the highest value of each input in its fitting set."""

    proxy: Proxy
    low: np.ndarray
    high: np.ndarray

    def __call__(self, values: np.ndarray) -> Sites:
        """The doubt is how far the proxy lies from a parabola that goes on from the edge."""
        view = frames.regression_view(values)
        x, g = view.y, self.proxy(view)
        edge, doubt = x.clip(self.low, self.high), np.zeros(g.size)
        if (beyond := (x != edge).any(axis=0)).any():
            steps = (edge[:, beyond] + n * (edge - x)[:, beyond] for n in range(3))
            inside = [self.proxy(replace(view, y=one.clip(self.low, self.high))) for one in steps]
            doubt[beyond] = 3 * inside[0] - 3 * inside[1] + inside[2] - g[beyond]
        inputs, smooth = self.proxy.inputs.read(view), self.proxy.functions[-1].function
        assert isinstance(smooth, Smooth)
        return Sites(inputs, smooth.columns(inputs), g, doubt)


@one_thread()
def _report(
    task: Task, levels: list[float], given: Results, points: Results, errors: np.ndarray
) -> RiskReport:
    table, rng, goals = task.model._table, task.generator("draws"), goals_at(levels)
    assert table is not None
    proxy, inputs = frames.fitted(given), frames.regression_view(given.values).y
    read = _Extended(proxy, inputs.min(axis=1)[:, None], inputs.max(axis=1)[:, None])
    pool = Pool.read(task, Candidates.of_table(table), proxy)
    rows, at_points = pool.candidates.y[0, pool.rows], read(points.values)
    residuals = points.means[0] - at_points.g
    aimed = toward(pool, [pool.law.quantile(1 - alpha) for alpha in levels])
    density = (aimed + pool.weights) / 2
    sample = read(table.values.take(rows[evenly_drawn(density, _SAMPLE, rng)], -1))
    model = posterior(at_points, sample, residuals, errors, TUNING.draws, rng)
    fitted = model.at(at_points)
    own = _OwnResults(row_keys(points.values), residuals - fitted, errors)

    def draws(ranks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _drawn_losses(model, read, own, table.values.take(rows[ranks], -1), rng)

    blocks = (
        draws(one)[0] for one in np.array_split(np.arange(len(pool)), len(pool) // _MOST_ROWS + 1)
    )
    losses, deviations = np.hstack([(one.mean(axis=0), one.std(axis=0)) for one in blocks])
    valued = RowLosses(pool, losses, deviations, *np.zeros((2, len(pool))))
    others = [Goal("var", alpha) for alpha in other_levels(levels)]
    every = [*goals, *others]
    answers = dict(zip(every, _answers(pool, losses, density, draws, every, rng), strict=True))

    law, places = Law.of_rows(losses, pool.weights), at_points.g + fitted.mean(axis=0)
    near = {goal: points_near(law, goal, places) for goal in goals}
    shared = {
        "checks": check_bins(at_points.g, residuals, errors),
        "fit": Fit.of(task.model, proxy),
    }
    misfit = float(np.median(model.misfits))
    outcomes = [
        Outcome(
            "proxy",
            answers[goal].value,
            answers[goal].error,
            answers[goal].bias,
            (),
            details={"table_error": table_error(goal, losses, pool.weights), "misfit": misfit},
            bounds=answers[goal].interval,
            obstacle=None if near[goal].suffice else Obstacle.FEW_VALIDATION_POINTS,
            **shared,  # type: ignore[arg-type]
        )
        for goal in goals
    ]
    quantiles = {goal.alpha: one for goal, one in answers.items() if goal.kind == "var"}
    recipe = {
        "call": f"mlsa.from_results(scenarios=, fitting=, validation=, alphas={levels})",
        "model": "Results that were given",
        "results digest": digest(given.values, given.means, points.values, points.means, errors),
    }
    report = direct_report(
        task, goals, outcomes, valued, distribution(pool, quantiles, levels), recipe
    )
    in_tail = pool.weights * (losses >= report.lines[-2].value)
    tail = rows[evenly_drawn(in_tail / in_tail.sum(), _SAMPLE, rng)] if in_tail.any() else rows[-1:]
    x = frames.regression_view(table.values.take(tail, -1)).y
    beyond = float((x != x.clip(read.low, read.high)).any(axis=0).mean())
    return replace(report, findings=findings(near[goals[-2]], residuals, errors, beyond))


@dataclass(frozen=True)
class _OwnResults:
    """The validation points' `keys`, and their misfit as measured in each draw, with its errors."""

    keys: np.ndarray
    left: np.ndarray
    errors: np.ndarray


def _drawn_losses(
    model: Posterior, read: _Extended, own: _OwnResults, values: np.ndarray, rng: Any
) -> tuple[np.ndarray, np.ndarray]:
    """A row for each draw: with the misfit drawn, and with it at its mean.

    A scenario that is a validation point learns of its own misfit from that.
    """
    sites = read(values)
    means, deviations = sites.g + model.at(sites), np.outer(model.misfits, np.ones(sites.g.size))
    _, mine, theirs = np.intersect1d(row_keys(values), own.keys, return_indices=True)
    shares = deviations[:, mine] ** 2 / (deviations[:, mine] ** 2 + own.errors[theirs] ** 2)
    means[:, mine] += shares * own.left[:, theirs]
    deviations[:, mine] *= np.sqrt(1 - shares)
    return means + deviations * rng.standard_normal(means.shape), means


def _answers(
    pool: Pool,
    losses: np.ndarray,
    density: np.ndarray,
    draws: Any,
    goals: Sequence[Goal],
    rng: np.random.Generator,
) -> Iterator[Answer]:
    """A large table is thinned by the `density`, with its expected `losses` as a control."""
    ranks, weights = np.arange(len(pool)), pool.weights
    if len(pool) > _MOST_ROWS:
        ranks = np.unique(evenly_drawn(density, _MOST_ROWS, rng))
        weights = weights[ranks] / np.minimum(_MOST_ROWS * density[ranks], 1)

    def measures(values: np.ndarray, masses: np.ndarray) -> np.ndarray:
        law = Law.of_rows(values, masses / masses.sum())
        return np.array([law.measure(goal) for goal in goals])

    control = measures(losses, pool.weights) - measures(losses[ranks], weights)
    drawn, at_means = (np.array([measures(one, weights) for one in side]) for side in draws(ranks))
    for values, moves in zip((drawn + control).T, (drawn - at_means).T, strict=True):
        yield Answer.of(Draws(values, moves), TUNING)
