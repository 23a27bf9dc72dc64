"""Fitting a proxy in rounds: first everywhere, then half in the tail that the last round showed."""

import math

from mlsa.estimation.methods.proxy.fit import Proxy, first_fit, refit
from mlsa.estimation.methods.proxy.sketch import Sketch
from mlsa.estimation.methods.proxy.taming import tamed, wary_refit, without_normals
from mlsa.estimation.mixture import Mixture
from mlsa.estimation.regression.inputs import width
from mlsa.estimation.regression.pooling import Pooling, widened
from mlsa.estimation.regression.sites import (
    FEWEST_SITES,
    Sites,
    draw_sites,
    site_counts,
    uncontrolled,
    with_plain_share,
)
from mlsa.estimation.task import Task

_FIRST_SHARE = 0.1  # of a budget
_FIRST_ROUND = 2**12  # samples, at most
_LEAST_SHARE, _MOST_SHARE = 0.12, 0.3  # of the run's cost
_WORTH_A_ROUND = (2.5, 1.5)  # times the samples so far, under a budget and for a target
_MOST_ROUNDS, _PROGRESS = 6, 0.75  # enough for 1e11 samples; of the variance before a round
_STEEPER = 2  # times the density of the round before: a smooth law's has settled by then
_LEAST_GROWTH = (2, 1.5)  # of the samples in one round, under a budget and for a target
_MOST_GROWTH = 32
# The fit's noise fattens the proxy's tail by its variance over twice the scale, and is twice as
# large there as on average. That should stay so many times below the run's error.
_TARGET_MARGIN, _BUDGET_MARGIN = 2.5, 4
_OPEN_NUMBERS = 2**23  # means of normals that one round may keep
_OPEN_NORMALS = 2**24  # drawn for the model's Python form, which a kernel would do faster
_SAMPLES_PER_NORMAL = 8  # at least, for controls to gain more than their own noise costs
PLAIN_SHARE = 0.5  # of the sites: they are also the search for what the proxy misses
_PAID_POOL = 0.1  # of the run's cost, that a pool of dear scenarios is taken to get
_TAIL_DRAWS = 3  # pool scenarios that count as one hit in the tail


def train(task: Task) -> tuple[Sites, Sketch]:
    dim, began = task.model.outer_dim, task.sampler.cost
    design, cost = widened(dim), min(_FIRST_SHARE * task.room, _FIRST_ROUND * task.price(1))
    drawn = more_sites(task.stage(0), design, cost, dim, None, None)
    sites = tamed(task.stage("huge"), drawn)
    first = sites if sites is drawn else without_normals(sites)
    pooling_width = width(sites.scenarios)
    sketch = _first_sketch(task.stage("first"), first, design, pooling_width)
    has_target = bool(task.request.rmse)
    for number in range(1, _MOST_ROUNDS):
        spent = task.sampler.cost - began
        wanted = wanted_cost(task, sketch)
        if not wanted or (number > 1 and wanted < _WORTH_A_ROUND[has_target] * spent):
            break
        cost = min(max(wanted, _LEAST_GROWTH[has_target] * spent), _MOST_GROWTH * spent) - spent
        design = with_plain_share(sketch.pooling.mixture, PLAIN_SHARE)
        later = more_sites(task.stage(number), design, cost, pooling_width, sites, sketch.proxy)
        drawn, earlier = drawn.joined(later), sketch
        sites = tamed(task.stage(f"huge{number}"), drawn)
        if sites is drawn:
            proxy = refit(sites, sketch.proxy, sketch.centre)
        else:
            proxy = wary_refit(task.stage(f"controls{number}"), sites, sketch.proxy, sketch.centre)
        sketch = Sketch.draw(task.stage(f"sketch{number}"), proxy, sketch.pooling, sites.k.sum())
        if number > 1 and not _has_gained(sketch, earlier):
            break
    return sites, sketch


def _has_gained(sketch: Sketch, earlier: Sketch) -> bool:
    """What more samples do not lower is misfit, the limit on the sites, or an atom.

    At an atom the density rises as fast as the fit sharpens, and so does an exceedance's cost.
    A budget bounds that chase, but a target would carry it on up to `max_cost`.
    """
    if sketch.request.rmse and sketch.is_usable and sketch.unit > _STEEPER * earlier.unit:
        return False
    return sketch.fit_variance < _PROGRESS * earlier.fit_variance


def _first_sketch(task: Task, sites: Sites, design: Mixture, pooling_width: int) -> Sketch:
    """From the state, unless the calls of `scenario` for its pool would cost more than it gains."""

    def sketch(reads_state: bool) -> Sketch:
        proxy = first_fit(sites, reads_state)
        proxy = refit(sites, proxy, float(proxy.scatter.values[-1]))
        pooling = Pooling(proxy, design, pooling_width)
        return Sketch.draw(task.stage(reads_state), proxy, pooling, sites.k.sum())

    has_state = task.model.scenario is not None
    if not (has_state and task.model.outer_cost):
        return sketch(has_state)
    plain, with_state = sketch(False), first_fit(sites, True)
    without = first_fit(sites, False)
    gain = (without.scatter.variances - with_state.scatter.variances).mean() / sites.k[0]
    return sketch(True) if state_pays(task, plain, float(gain)) else plain


def state_pays(task: Task, sketch: Sketch, gain: float) -> bool:
    """Whether a misfit with the variance `gain` would do more harm than a small pool."""
    hits = _PAID_POOL * sketch.run_cost(sketch.scatter) / task.model.outer_cost / _TAIL_DRAWS
    return gain / (2 * sketch.scale) > sketch.scale / math.sqrt(hits)


def wanted_cost(task: Task, sketch: Sketch) -> float:
    """Of all the rounds together, or 0 if a proxy is of no use."""
    if not sketch.is_usable:
        return 0.0
    error, least = sketch.accuracy(sketch.scatter), _LEAST_SHARE * sketch.run_cost(sketch.scatter)
    harm = max(sketch.fit_variance / sketch.breadth, sketch.disorder)
    needed = (
        sketch.samples * harm / error * (_TARGET_MARGIN if task.request.rmse else _BUDGET_MARGIN)
    )
    return min(max(needed, least), _MOST_SHARE * task.request.cap)


def more_sites(
    task: Task,
    design: Mixture,
    cost: float,
    site_width: int,
    earlier: Sites | None,
    proxy: Proxy | None,
) -> Sites:
    count, k = site_counts(task, cost, site_width)
    count = open_sites(task, count) if earlier is None else count
    if keeps_normals(task, count, k, earlier):
        return draw_sites(task, design, count, k, None)
    return draw_sites(task, design, count, k, proxy.controlled if proxy else uncontrolled)


def open_sites(task: Task, count: int) -> int:
    """No more than can keep their normals."""
    dim = task.model.inner_dim
    return min(count, max(_OPEN_NUMBERS // (2 * dim), FEWEST_SITES)) if dim else count


def keeps_normals(task: Task, count: int, k: int, earlier: Sites | None) -> bool:
    """New sites do if all before them did, and while that is cheap."""
    dim = task.model.inner_dim * ("controls" not in task.left_out)
    cheap = 2 * dim * count <= _OPEN_NUMBERS and dim * count * k <= _OPEN_NORMALS
    all_open = earlier is None or earlier.normals.shape[1] == len(earlier)
    return cheap and all_open and 0 < _SAMPLES_PER_NORMAL * dim <= _MOST_GROWTH * count
