"""Fitting a proxy on rows. Its samples are kept apart from those that check and correct it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from mlsa.estimation.methods.proxy.fit import Proxy, first_fit, refit
from mlsa.estimation.methods.proxy.training import keeps_normals, open_sites
from mlsa.estimation.regression.inputs import width
from mlsa.estimation.regression.sites import Sites, open_means, site_counts
from mlsa.estimation.rows import edges
from mlsa.estimation.rows.ranking import Ranking
from mlsa.estimation.rows.scenario_set import Rows
from mlsa.estimation.rows.valuation import Ledger, Tariff, value
from mlsa.estimation.task import Task
from mlsa.sampling.inner import tile_samples
from mlsa.sampling.scenarios import Scenarios
from mlsa.sampling.streams import Source

_PLAIN, _EVEN = 0.5, 0.15  # shares of later sites: anywhere, and evenly in the normal score
_WIDEST_SCORE = 3.8  # of the even ones
_TAIL_WIDTH = 3  # the others lie in so many times the mass beyond each level
# Of a table's sites that may be anywhere, half favour rows that are extreme in a column, as if its
# law were this much wider. Beyond so many deviations they are all alike.
_WIDENING, _FARTHEST = 1.8, 3.3
_STRESSED, _MOST_STRESSES = 4.5, 24  # deviations from a column's mean, and rows
_STRESS_SAMPLES, _REFUTING = 64, 3.5  # for each, and the errors by which they must miss the proxy
_EDGE_SITES, _EDGE_DEPTH = 48, 4  # in a round; and their samples, over those of the others
_CANDIDATES, _CANDIDATE_NUMBERS = 2**17, 2**22  # rows to choose those from


@dataclass(frozen=True)
class RowSites(Sites):
    """Its `scenarios` are a regression's view of the rows."""

    likelihoods: np.ndarray

    def masses(self) -> np.ndarray:
        return self.likelihoods / len(self)

    def joined(self, later: Sites) -> "RowSites":
        assert isinstance(later, RowSites)
        likelihoods = np.concatenate([self.likelihoods, later.likelihoods])
        return RowSites(**vars(super().joined(later)), likelihoods=likelihoods)


@dataclass(frozen=True)
class Fit:
    """A proxy, its sites, and the rows in its order."""

    sites: RowSites
    proxy: Proxy
    ranking: Ranking

    def error(self, values: np.ndarray) -> np.ndarray:
        """The typical noise of the fit, where it has these values."""
        terms = self.proxy.smooth.freedom + 1
        return np.sqrt(self.proxy.scatter.at(values) * terms / self.sites.k.sum())


def slopes(task: Task, rows: Rows, proxy: Proxy, scenarios: Scenarios) -> np.ndarray | None:
    return proxy.controlled(rows.view(task, scenarios)).slopes


def anywhere(rows: Rows, count: int, source: Source) -> np.ndarray:
    """A pool is wide already. A table's pockets of loss mostly lie where a column is extreme."""
    numbers = rows.table.values[..., 0].size if rows.table else 1
    most = max(min(_CANDIDATES, _CANDIDATE_NUMBERS // numbers), count)
    size, places = min(len(rows), most), np.arange(count) + source.uniforms(1)
    some = ((np.arange(size) + source.uniforms(size)) * (len(rows) / size)).astype(np.intp)
    some, shares = (
        some[np.argsort(source.uniforms(size), kind="stable")].clip(max=len(rows) - 1),
        np.ones(size),
    )
    if rows.table:
        x = rows.table.numbers(rows.y[0, some])
        x = (x - x.mean(axis=1, keepdims=True)) / x.std(axis=1, keepdims=True).clip(1e-300)
        wider = np.exp(np.minimum(np.abs(x), _FARTHEST) ** 2 * (1 - _WIDENING**-2) / 2).mean(axis=0)
        shares += wider / wider.mean()
    return some[shares.cumsum().searchsorted(places * shares.sum() / count).clip(max=size - 1)]


def site_rows(
    rows: Rows, count: int, ranking: Ranking | None, levels: Sequence[float], source: Source
) -> np.ndarray:
    """At first any rows; later also the ends, and the rare side of the masses in `levels`."""

    def even(share: float) -> np.ndarray:
        number = int(share * count)
        return (np.arange(number) + source.uniforms(1)) / max(number, 1)

    if ranking is None:
        return anywhere(rows, count, source)
    masses = [ndtr(_WIDEST_SCORE * (2 * even(_EVEN) - 1))]
    for level in levels:
        rare = min(_TAIL_WIDTH * min(level, 1 - level), 1) * even(
            (1 - _PLAIN - _EVEN) / len(levels)
        )
        masses.append(rare if level < 0.5 else 1 - rare)
    aimed = ranking.rows[ranking.rank_at(np.concatenate(masses))]
    return np.r_[aimed, anywhere(rows, count - aimed.size, source)]


def more_sites(
    task: Task,
    rows: Rows,
    cost: float,
    tariff: Tariff,
    earlier: RowSites | None = None,
    proxy: Proxy | None = None,
    ranking: Ranking | None = None,
    levels: Sequence[float] = (),
    controlled: bool = True,
) -> RowSites:
    count, k = _counts(task, rows, cost, tariff, earlier)
    is_open = controlled and not task.model._price and keeps_normals(task, count, k, earlier)
    chosen = site_rows(rows, count, ranking, levels, task.stream.child("rows").source())
    sites = _valued(task, rows, chosen, k, proxy, is_open)
    return earlier.joined(sites) if earlier else sites


def with_edges(
    task: Task, rows: Rows, sites: RowSites, proxy: Proxy, tariff: Tariff
) -> tuple[RowSites, Proxy]:
    """With further sites at the edges of any jumps, as far as the task's room allows."""
    for number in range(edges.ROUNDS):
        stage, allowance = task.stage(number), task.room / (edges.ROUNDS - number)
        count = int(min(allowance / tariff.first_visit, _EDGE_SITES))
        if not count:
            break
        k = 1 if tariff.noiseless else int(allowance / count - tariff.call - tariff.entry)
        k = min(k, _EDGE_DEPTH * max(int(sites.k.mean()), _EDGE_DEPTH))
        if not (boxes := edges.jumps(proxy, k)):
            break
        chosen = edges.rows_at_edges(
            stage.stage("find"), rows, proxy, boxes, sites.scenarios, count
        )
        if not chosen.size:
            break
        sites = sites.joined(_valued(stage, rows, chosen, k, proxy, False))
        proxy = refit(sites, proxy, float(proxy.scatter.values[-1]))
    return sites, proxy


def _valued(
    task: Task, rows: Rows, chosen: np.ndarray, k: int, proxy: Proxy | None, is_open: bool
) -> RowSites:
    count, scenarios = chosen.size, rows.scenarios(task.stage("scenarios"), chosen)
    if is_open:
        mean, normals = _with_normals(task, scenarios, k)
    else:
        found = value(
            task,
            np.arange(count),
            scenarios,
            np.full(count, k),
            (lambda some: slopes(task, rows, proxy, some)) if proxy else None,
        )
        mean = Ledger.empty().merged(found).mean
        normals = np.empty((2 * task.model.inner_dim, 0), np.float32)
    likelihoods = np.ones(count) if rows.table else rows.likelihoods[chosen]
    return RowSites(rows.view(task, scenarios), mean, np.full(count, k), normals, (), likelihoods)


def _counts(
    task: Task, rows: Rows, cost: float, tariff: Tariff, earlier: RowSites | None
) -> tuple[int, int]:
    if task.model._price:
        return max(int(cost / tariff.first_visit), 1), tariff.least
    numbers = width(rows.view(task, Scenarios(rows.y[:, :1], ())))
    count, k = site_counts(task, cost, width(earlier.scenarios) if earlier else numbers)
    return (count if earlier else open_sites(task, count)), k


def _with_normals(task: Task, scenarios: Scenarios, k: int) -> tuple[np.ndarray, np.ndarray]:
    def work(rows: slice, source: Source) -> tuple[np.ndarray, np.ndarray]:
        return open_means(task, scenarios[rows], k, source)

    size = max(min(task.sampler.block_size(k), tile_samples(task.model) // k), 1)
    means, normals = zip(*task.sampler.blocks(work, len(scenarios), size, task.stream), strict=True)
    return np.concatenate(means), np.hstack(normals)


def fitted(sites: RowSites, earlier: Proxy | None, reads_state: bool) -> Proxy:
    """The inputs are chosen anew, unless controls were fitted on the earlier choice."""
    if earlier is None or earlier.controls is None:
        earlier = first_fit(sites, reads_state)
    return refit(sites, earlier, float(earlier.scatter.values[-1]))


def stresses(task: Task, rows: Rows, tariff: Tariff) -> Ledger:
    """Samples for the rows that lie far beyond the others in a column, where no fit reaches."""
    if not rows.table:
        return Ledger.empty()
    farthest = np.zeros(len(rows.table))
    for column in rows.table.values.reshape(-1, len(rows.table)):
        farthest = np.maximum(farthest, np.abs(column - column.mean()) / (column.std() or 1))
    farthest = farthest[rows.y[0]]
    chosen = np.flatnonzero(farthest > _STRESSED)
    count = min(chosen.size, _MOST_STRESSES, int(task.room / tariff.first_visit))
    if not count:
        return Ledger.empty()
    chosen = chosen[np.argsort(-farthest[chosen], kind="stable")[:count]]
    k = min(task.room / count - tariff.call - tariff.entry, max(_STRESS_SAMPLES, tariff.least))
    scenarios = rows.scenarios(task.stage("scenarios"), chosen)
    return Ledger.empty().merged(
        value(task, chosen, scenarios, np.full(count, 1 if tariff.noiseless else k))
    )


def ranked(task: Task, rows: Rows, sites: RowSites, proxy: Proxy, stressed: Ledger) -> Fit:
    """A `stressed` row whose samples refute the proxy is ranked by them."""
    values = rows.read(task, proxy, proxy.inputs)
    fits = values[stressed.rows]
    noise = np.maximum(proxy.scatter.at(fits), stressed.squares / stressed.freedom.clip(1))
    refutes = (stressed.mean - fits) ** 2 > _REFUTING**2 * noise / stressed.k
    values[stressed.rows] = np.where(refutes, stressed.mean, fits)
    return Fit(sites, proxy, Ranking.of(values, rows.weights))
