"""E[part | L in the tail] for each part of a loss, from fresh samples of the parts.

The run has said how likely each row is to be in the tail. A part's mean over those rows is a fit,
plus the mean residual of fresh samples. The run's tail also has a slightly wrong edge, which moves
an ES only to second order, but a part to first: by its covariance with L's error along that edge.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, stdtrit

from mlsa.estimation.methods.proxy.smooth import fit_smooth
from mlsa.estimation.regression.blas import one_thread
from mlsa.estimation.rows.draws import Tables
from mlsa.estimation.rows.run import Finish
from mlsa.estimation.rows.scenario_set import Rows
from mlsa.estimation.rows.valuation import Tariff, part_means
from mlsa.estimation.task import Task
from mlsa.sampling.scenarios import Scenarios

_FIT_SHARE = 0.25  # of the cost
_SITES, _PAIRS = 1024, 256  # for each level: rows for the fit, and rows that are valued twice
_FEWEST_ROWS = 8  # distinct ones, for more than a constant to be fitted
_EDGE_WIDTH = 0.25  # of the tail's scale, at least: the edge must hold enough rows to regress on
_RESOLVED = 0.8  # the weight of a row's own samples, from which its side owes nothing to the proxy
_SURE_EDGE = 100  # an edge is sure once the ES's error is so many times below the tail's scale
_CURVATURE = 0.4  # of the edge's effect, as it is only linear in a small error
_MARGIN = 1.1  # on the reach, as for a measure


@dataclass(frozen=True)
class Shortfall:
    alpha: float
    value: float
    rmse: float


@dataclass(frozen=True)
class Tail:
    """By rank: each row's chance to be in it, its share of it, and its weight on its edge."""

    chances: np.ndarray
    shares: np.ndarray
    edge: np.ndarray


def exact_contributions(
    parts: np.ndarray, weights: np.ndarray, alpha: float, var: float
) -> np.ndarray:
    """Of rows without noise. Those at the VaR share what is left of the tail."""
    losses = parts.sum(axis=0)
    shares, at_var = weights * (losses > var), weights * (losses == var)
    shares = shares + at_var * (1 - alpha - shares.sum()) / at_var.sum()
    return np.einsum("pn,n->p", parts, shares) / (1 - alpha)


def contributions(task: Task, finish: Finish, shortfalls: Sequence[Shortfall]) -> np.ndarray:
    """Of shape (levels, 2, parts): the values, which sum to the ES, and their intervals' reach."""
    tables, rows = finish.tables, finish.progress.rows
    ranking, tariff = tables.posterior.ranking, Tariff.of(task.model, task.sampler.cost + task.room)
    losses, tails = _tails(tables, [one.alpha for one in shortfalls])
    density = sum(tail.shares + tail.edge / (tail.edge.sum() or 1) for tail in tails)
    density = density / np.sum(density)

    def sampled(stage: Task, most: int, times: int) -> tuple[np.ndarray, Scenarios, np.ndarray]:
        count = int(min(stage.room / times / tariff.first_visit, most * len(tails)))
        k = 1 if tariff.noiseless else int(stage.room / count / times - tariff.call - tariff.entry)
        places = (np.arange(count) + stage.stream.child("rows").source().uniforms(count)) / count
        ranks = density.cumsum().searchsorted(places).clip(max=density.size - 1)
        scenarios = rows.scenarios(stage.stage("scenarios"), ranking.rows[ranks])
        means = [part_means(stage.stage(time), scenarios, k) for time in range(times)]
        return ranks, scenarios, np.array(means)

    _, sites, (means,) = sampled(task.stage("fit", _FIT_SHARE * task.room), _SITES, 1)
    fits = _fitted(task.stage("read"), finish, sites, means)[:, ranking.rows]
    ranks, _, pairs = sampled(task.stage("check"), _PAIRS, 2)
    fresh = Fresh(ranks, density[ranks], pairs - fits[:, ranks], pairs.sum(axis=1) - losses[ranks])
    with one_thread():
        found = zip(tails, shortfalls, strict=True)
        return np.array([_split(rows, ranking.weights, fits, fresh, *one) for one in found])


@dataclass(frozen=True)
class Fresh:
    """Two independent looks at each of the rising `ranks`, which were drawn with these `chances`:
    the parts less their fits, and the whole less what the run expected of it."""

    ranks: np.ndarray
    chances: np.ndarray
    parts: np.ndarray
    whole: np.ndarray


def _tails(tables: Tables, alphas: Sequence[float]) -> tuple[np.ndarray, list[Tail]]:
    """Also each row's expected loss."""
    posterior, runs, weights = tables.posterior, tables.runs, tables.posterior.ranking.weights
    losses, variances = tables.expected()
    widths = np.sqrt(variances + posterior.misfit.grid[0] ** 2)
    order = np.argsort(np.r_[posterior.ranks, runs.first], kind="stable")
    atoms = order.repeat(np.r_[np.ones(posterior.ranks.size, int), runs.sizes][order])
    is_open = np.r_[posterior.own_weights() < _RESOLVED, np.ones(len(runs), bool)]
    tails = []
    for alpha in alphas:
        scores = (losses - _level(losses, widths, tables.masses, 1 - alpha)) / widths
        zone = posterior.zone_at(int(posterior.ranking.rank_at(alpha)))
        broad = np.maximum(widths, _EDGE_WIDTH * posterior.scales[zone])
        density = np.exp(-((scores * widths / broad) ** 2) / 2) / broad / math.sqrt(2 * math.pi)
        shares = weights * (chances := ndtr(scores)[atoms])
        edge = weights * (density * is_open)[atoms] / (1 - alpha)
        tails.append(Tail(chances, shares / shares.sum(), edge))
    offsets = losses - np.r_[posterior.values, runs.values]
    return posterior.ranking.values + offsets[atoms], tails


def _level(losses: np.ndarray, widths: np.ndarray, masses: np.ndarray, tail: float) -> float:
    def surplus(level: float) -> float:
        return float((masses * ndtr((losses - level) / widths)).sum() - tail)

    low, high = (losses - 8 * widths).min(), (losses + 8 * widths).max()
    return float(brentq(surplus, low, high, xtol=1e-4 * widths.min(), maxiter=500))


def _fitted(task: Task, finish: Finish, sites: Scenarios, means: np.ndarray) -> np.ndarray:
    """Each part's fit, on every row."""
    rows, inputs = finish.progress.rows, finish.progress.fit.proxy.inputs
    with one_thread():
        x = inputs.read(rows.view(task, sites))
        if np.unique(x, axis=1).shape[1] < _FEWEST_ROWS:  # one heavy row may hold the whole tail
            return means.mean(axis=1, keepdims=True).repeat(len(rows), 1)
        fits = [fit_smooth(x, inputs.in_state, mean, np.ones(len(sites))) for mean in means]

    def on(scenarios: Scenarios) -> np.ndarray:
        x = inputs.read(scenarios)
        return np.array([fit(x) for fit in fits])

    return rows.read(task, on, inputs)


def _split(
    rows: Rows, weights: np.ndarray, fits: np.ndarray, fresh: Fresh, tail: Tail, es: Shortfall
) -> np.ndarray:
    doubts = (weights / (1 - es.alpha)) ** 2 * tail.chances * (1 - tail.chances)
    near = tail.edge if tail.edge.sum() * es.rmse > 1e-9 else doubts + 1e-30 * tail.shares
    centred = fits - (fits @ near / near.sum())[:, None]
    parts, count = fresh.parts + centred[:, fresh.ranks], fresh.ranks.size
    by_edge = (
        (parts * fresh.whole[::-1, None]).mean(axis=0) * tail.edge[fresh.ranks] / fresh.chances
    )
    in_tail = tail.shares[fresh.ranks] / fresh.chances
    terms = fresh.parts.mean(axis=0) * in_tail + by_edge
    values, steps = fits @ tail.shares + terms.mean(axis=1), np.diff(terms)
    covariance = steps @ steps.T / (2 * (count - 1) * count)  # the rows are in strata by rank

    # What the parts' sum lacks of the ES goes to each by its regression on that sum.
    lacking, variance = es.value - values.sum(), covariance.sum()
    slopes = (
        covariance.sum(axis=1) / variance if variance > 0 else np.full(len(fits), 1 / len(fits))
    )
    unexplained = max(abs(lacking) - 2 * math.sqrt(variance + es.rmse**2), 0)
    unfitted = (fresh.parts.prod(axis=0) @ in_tail / count).clip(0)
    variances = (
        (covariance.diagonal() - slopes**2 * variance).clip(0)
        + (slopes * es.rmse) ** 2
        + centred**2 @ doubts
        + unfitted * doubts.sum()
        + (_CURVATURE * by_edge.mean(axis=1)) ** 2
        + unexplained**2
        + unseen_edge(tail.edge, tail.edge[fresh.ranks] / fresh.chances, centred, es.rmse)
    )
    if not rows.table:
        moved = centred * tail.shares - weights * (centred @ tail.shares)[:, None]
        variances += (moved**2).sum(axis=1) + unfitted * (tail.shares @ tail.shares)
    effective = max(in_tail.sum() ** 2 / (in_tail @ in_tail or 1) - 1, 2)
    return np.array(
        [values + slopes * lacking, _MARGIN * stdtrit(effective, 0.975) * variances**0.5]
    )


def unseen_edge(
    edge: np.ndarray, drawn: np.ndarray, centred: np.ndarray, rmse: float
) -> np.ndarray:
    """A variance for each part. The few rows `drawn` on the edge may all miss a stretch of it
    whose parts are unlike the others'."""
    if not drawn.any():
        return np.zeros(len(centred))
    drawn, shares = drawn / drawn.max(), edge / edge.max()  # far from any row, they underflow
    unseen = (drawn @ drawn) / drawn.sum() ** 2 * min(edge.sum() * rmse * _SURE_EDGE, 1)
    return np.asarray((unseen / 2) ** 2 * (centred**2 @ shares) / shares.sum())
