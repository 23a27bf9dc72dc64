"""The search for surprises: scenarios that the proxy puts far on the wrong side of the quantile."""

import math
from dataclasses import dataclass

import numpy as np

from mlsa.estimation.methods.proxy.crossings import crossed_sites
from mlsa.estimation.methods.proxy.edges import EdgeDoubt, edge_doubt
from mlsa.estimation.methods.proxy.far_tail import FarTail
from mlsa.estimation.methods.proxy.sketch import Sketch
from mlsa.estimation.methods.proxy.training import PLAIN_SHARE
from mlsa.estimation.mixture import Mixture
from mlsa.estimation.regression import reading
from mlsa.estimation.regression.sites import Sites, draw_sites, site_counts, with_plain_share
from mlsa.estimation.task import Task

_SURE_HITS = 3  # a part that should hold so many scenarios is met 19 times in 20
_HITS_PER_ERROR = 1.5  # a part with one scenario's probability is then two thirds of the error
_FOR_HUGE_LOSSES = 30_000  # plain scenarios: an ES should meet a default of 1 in 10,000
_LEAST_SHARE, _MOST_SHARE, _TEST_SHARE = 0.02, 0.08, 0.1  # of a budget: new scenarios, and tests
_TEST_SAMPLES = 4  # per scenario, that a run with a target may spend in any case
_SAMPLES_PER_WANTED = 128  # but no more for each that the tail asks for: a wide one asks for few
_FEWEST_NEW, _ROUND = 512, 2**15  # scenarios: enough to draw the fit; and at a time
_MOST_INFLATION = 3  # of the surprises, for tests cut short: those go on with the likeliest
_PLENTY = 30  # surprises, which give their probability well enough for a plan
_PLOTTED = 12  # bins


@dataclass(frozen=True)
class Search:
    """The surprises' proxy values and mean losses. Each stands for the probability `mass`.

    Attributes
    ----------
    smallest_part
        Of the rare side, that the search would have found 19 times in 20.
    checks
        The new scenarios in bins: the proxy's mean, the fresh samples' mean, and its error.
    """

    values: np.ndarray
    means: np.ndarray
    mass: float
    smallest_part: float
    checks: tuple[tuple[float, float, float], ...]
    edges: EdgeDoubt
    far_tail: FarTail

    def effect(self, sketch: Sketch) -> float:
        """By how much surprises and edges may move the measure, if nothing corrects them."""
        each, kind = self.mass, sketch.request.measure.kind
        if kind == "es":
            sizes = each * np.abs(self.means - self.values)
            return float(sizes.sum() + np.linalg.norm([*sizes, self.edges.excess])) / sketch.tail
        count = self.values.size
        probability = each * count + math.hypot(each * math.sqrt(count), self.edges.probability)
        if kind == "exceedance":
            return probability
        return reading.quantile_error(sketch.pool, sketch.tail, probability)

    @property
    def net_mass(self) -> float:
        """That has crossed upward, less that which has crossed downward."""
        return float(self.mass * np.sign(self.means - self.values).sum())


@dataclass(frozen=True)
class SearchPlan:
    """The cost of the sites that the plot will show, and the number of `further` plain scenarios.

    Tests may take `samples` for each plain scenario.
    """

    shown: float
    further: int
    samples: float


def scenarios_wanted(sketch: Sketch) -> float:
    """Plain ones, so that a part of the tail that would matter is met."""
    scale = sketch.breadth if sketch.request.measure.kind == "es" else sketch.scale
    return _HITS_PER_ERROR * scale / sketch.accuracy(sketch.scatter) / sketch.side


def plan_search(task: Task, sketch: Sketch, searched: float) -> SearchPlan:
    """The fit's own sites are worth `searched` plain scenarios."""
    total, cap, price = sketch.run_cost(sketch.scatter), task.request.cap, task.price(1)
    for_parts = scenarios_wanted(sketch)
    wanted = max(for_parts, _FOR_HUGE_LOSSES * (sketch.request.measure.kind == "es"))
    further = min(max(wanted - searched, 0), _MOST_SHARE * cap / price)
    shown = min(max(_LEAST_SHARE * total, _FEWEST_NEW * price), _LEAST_SHARE * cap, _ROUND * price)
    scenarios = searched + further + shown / price
    least = min(_TEST_SAMPLES * scenarios, _SAMPLES_PER_WANTED * for_parts)
    samples = min(max(_TEST_SHARE * total, least), _TEST_SHARE * cap)
    return SearchPlan(shown, int(further), samples / scenarios)


def find_surprises(task: Task, sketch: Sketch, sites: Sites) -> Search:
    """Among the fit's own sites, and then among new ones."""
    proxy, plan = sketch.proxy, plan_search(task, sketch, 1 / sites.masses().max())
    found = [crossed_sites(task.stage("sites"), sketch, sites, proxy.targets(sites), plan.samples)]

    def tested(stage: Task, design: Mixture, count: int, k: int) -> Sites:
        new = draw_sites(stage, design, count, k, proxy.controlled)
        found.append(crossed_sites(stage.stage("test"), sketch, new, new.mean, plan.samples))
        return new

    design, width = with_plain_share(sketch.pooling.mixture, PLAIN_SHARE), sketch.pooling.width
    shown = tested(task.stage("shown"), design, *site_counts(task, plan.shown, width))
    size = site_counts(task, _ROUND * task.price(1), width)[0]
    for first in range(0, plan.further, size):
        if sum(one.values.size for one in found) >= _PLENTY:
            break
        tested(task.stage(first), Mixture.plain(design.axes[0]), min(size, plan.further - first), 1)
    values, means, drawn, worth = zip(*found, strict=True)
    return Search(
        np.concatenate(values),
        np.concatenate(means),
        1 / max(sum(worth), sum(drawn) / _MOST_INFLATION, 1),
        float(_SURE_HITS / (max(sum(worth), 1) * sketch.side)),
        binned(proxy(shown.scenarios), shown.mean, _PLOTTED),
        edge_doubt(sketch, sites),
        FarTail.of(sketch, sites),
    )


def binned(
    values: np.ndarray, means: np.ndarray, bins: int
) -> tuple[tuple[float, float, float], ...]:
    """The mean value, the mean loss and its standard error, in bins of equally many scenarios."""
    parts = np.array_split(np.argsort(values, kind="stable"), max(min(bins, values.size // 8), 1))
    return tuple(
        (
            float(values[part].mean()),
            float(means[part].mean()),
            float((means - values)[part].std() / math.sqrt(max(part.size - 1, 1))),
        )
        for part in parts
    )
