"""The plan of a nested correction: its inner samples, and where its scenarios come from."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from mlsa.estimation.methods.proxy.nested import BLURS, extrapolated_payoff
from mlsa.estimation.methods.proxy.noise_shape import NoiseShape
from mlsa.estimation.methods.proxy.screening import DEVIATIONS, Screen
from mlsa.estimation.methods.proxy.search import Search
from mlsa.estimation.methods.proxy.shift import Fresh, Misfit
from mlsa.estimation.methods.proxy.sketch import Sketch
from mlsa.estimation.task import Task

_CELLS, _FINEST = 256, 1 / 30  # of the pool, which then resolve this share of the scale
# A misfit is planned for as mostly normal, but one time in five twice as wide, and now and then
# four times: a scenario that the plan did not expect would get a large weight.
_NODES = np.linspace(-10, 10, 41)
_DENSITY = sum(
    p / w * np.exp(-((_NODES / w) ** 2) / 2) for p, w in ((0.85, 0.8), (0.14, 1.6), (0.01, 4))
)
_NODE_WEIGHTS = _DENSITY / np.sum(_DENSITY)
_KS = np.unique(np.round(8 * 1.5 ** np.arange(46))).astype(int)  # fewer give no usable variance
_NEAR_CELLS = 8  # over which a surprise is spread
_FEWEST_FINISHED = 100  # scenarios' worth of k, or the error bar itself is too noisy
MOST_VALUED = 2**19  # scenarios in a plan, for time and memory
_REACH = 1.5  # blurs, within which a scenario gets all its samples
_ROUGH = 0.5  # of the blur, as the bias of a quantile among atoms
# Of the blur, as the bias of an ES for each tail's worth of probability in an atom at the quantile.
# A blur adds at most 0.4 of itself to the atom's excess, and the extrapolation leaves 59% of that.
_ROUGH_EXCESS = 0.25
_BIAS_SHARE, _NEGLIGIBLE = 0.55, 0.1  # of the error: the most, and where a larger k cannot gain
_SCREEN_WASTE = 2  # looks come only now and then, and some clear scenarios go on
_USUAL_SHAPE = NoiseShape(0.5, 6.0)  # until the run has measured it


@dataclass(frozen=True)
class Findings:
    """What is known of a poor proxy.

    Attributes
    ----------
    misfit, inner_variance
        Variances near the centre: of the loss about the proxy, and of one inner sample.
    roughness
        The bias in units of the blur, if it falls no faster than that.
    shape
        Of the inner noise.
    """

    misfit: float
    inner_variance: float
    search: Search
    roughness: float = 0.0
    shape: NoiseShape = _USUAL_SHAPE

    @classmethod
    def of(cls, sketch: Sketch, trial: Fresh, found: Search, atom: float) -> "Findings":
        """`atom` is the probability of the largest one near the centre."""
        misfit, is_es = Misfit.usual(trial, sketch), sketch.request.measure.kind == "es"
        variance = max(misfit.variance if is_es else misfit.overall, 0)
        roughness = _ROUGH_EXCESS * atom / sketch.tail if is_es else _ROUGH * (atom > 0)
        return cls(variance, misfit.inner_variance, found, roughness)

    def bias(self, sketch: Sketch, noise: float, k: int) -> float:
        """In the measure's units, when a mean of `k` samples has the variance `noise`.

        The extrapolation leaves a term in the fourth power of the blur. A good proxy takes that off
        too, but only as far as the noise is normal and its variance known.
        """
        (side, scale, unit), blur = sketch.blurred(self.misfit), math.sqrt(BLURS[0] * noise)
        poor = math.sqrt(self.misfit + sketch.fit_variance) / scale
        poor += self.search.mass * self.search.values.size / side
        local = math.hypot(sketch.local_scale(self.misfit + noise), math.sqrt(self.misfit) / 2)
        # An ES moves with the tail's probability, and a VaR with the density.
        weight = local / scale if sketch.request.measure.kind == "es" else 1
        by_misfit = min(poor, 1) * min(weight * blur**4 / (4 * local**3), blur)
        by_shape = min(weight * self.shape.bias(noise, k, local), blur)
        return unit * max(math.hypot(by_misfit, by_shape), self.roughness * blur)


@dataclass(frozen=True)
class NestedPlan:
    """A run that costs C has the variance `effort` / C, and `density` * C scenarios."""

    screen: Screen
    effort: float
    bias: float
    density: float
    values: np.ndarray
    priorities: np.ndarray

    def priority(self, values: np.ndarray) -> np.ndarray:
        return np.interp(values, self.values, self.priorities)

    def scaled(self, optimism: float) -> "NestedPlan":
        return replace(self, effort=self.effort * optimism)

    def scenarios(self, task: Task) -> float:
        return self.density * min(self.cost(task.request.rmse), task.room)

    def rmse(self, cost: float) -> float:
        return math.hypot(math.sqrt(self.effort / cost), self.bias)

    def cost(self, rmse: float) -> float:
        if self.bias >= rmse:
            return math.inf
        return max(self.effort / (rmse**2 - self.bias**2), _FEWEST_FINISHED * self.screen.k)


def recentred(sketch: Sketch, trial: Fresh, found: Search) -> Sketch:
    """Moved to where the trial and the surprises put the loss."""
    shift = Misfit.usual(trial, sketch).mean
    if sketch.request.measure.needs_quantile:
        gained = found.net_mass / sketch.side * (-1 if sketch.pool.lower else 1)
        # As the quantile moves out, fewer of them still lie beyond it.
        shift += sketch.pool.beside(sketch.tail, 1 / max(1 + gained / 2, 0.5)) - sketch.centre
    return sketch.moved(shift)


def aligned(sketch: Sketch, probability: float, misfit: float) -> Sketch:
    """Moved so that, with this misfit, it passes the threshold with this probability."""
    if not 0 < probability < 1:
        return sketch
    place = sketch.pool.quantile(probability, math.sqrt(misfit))
    return sketch.moved(sketch.request.threshold - place)


def plan_nested(task: Task, sketch: Sketch, findings: Findings, room: float) -> NestedPlan:
    """The cheapest plan for the target or, if `room` does not reach that, the sharpest."""
    rmse, cells = task.request.rmse, sketch.pool.cells(_CELLS)
    centre = sketch.centre
    if sketch.request.measure.needs_quantile:
        centre = sketch.pool.quantile(sketch.tail, math.sqrt(findings.misfit))
    plans: list[NestedPlan] = []
    for k in _KS if task.model.inner_dim else [1]:
        if plans and k * _FEWEST_FINISHED > room:
            break
        plans.append(_plan(task, sketch, findings, cells, centre, int(k)))
        fits = plans[-1].scenarios(task) <= MOST_VALUED
        if fits and plans[-1].bias < _NEGLIGIBLE * max(rmse, plans[-1].rmse(room)):
            break
    plans = [plan for plan in plans if plan.scenarios(task) <= MOST_VALUED] or plans
    enough = [p for p in plans if p.bias <= _BIAS_SHARE * rmse and p.cost(rmse) <= room]
    if enough:
        return min(enough, key=lambda plan: plan.cost(rmse))
    return min(plans, key=lambda plan: plan.rmse(room))


def _plan(
    task: Task,
    sketch: Sketch,
    findings: Findings,
    cells: tuple[np.ndarray, np.ndarray],
    centre: float,
    k: int,
) -> NestedPlan:
    (values, masses), is_es = cells, sketch.request.measure.kind == "es"
    noise, shape = findings.inner_variance / k, sketch.blurred(findings.misfit)
    spread = math.hypot(math.sqrt(findings.misfit + noise), _FINEST * sketch.scale)
    offsets, width = values - centre, math.sqrt(noise)
    payoffs = extrapolated_payoff(is_es, offsets[:, None] + spread * _NODES, noise)
    squares = (payoffs - (payoffs @ _NODE_WEIGHTS)[:, None]) ** 2 @ _NODE_WEIGHTS
    squares += _surprise_squares(sketch, findings.search, cells, shape.side)

    reach = _REACH * math.sqrt(BLURS[1] * noise)
    edge, deviation = reach + DEVIATIONS * width, math.sqrt(findings.misfit) + width + 1e-300
    finishing = ndtr((offsets + edge) / deviation) - (
        0 if is_es else ndtr((offsets - edge) / deviation)
    )
    early = DEVIATIONS**2 * sketch.proxy.scatter.at(values) / (offsets**2 + spread**2)
    per_payoff = 1 / sketch.tail if is_es else shape.unit * shape.scale / shape.side
    bias = findings.bias(sketch, noise, k)
    for first in range(k.bit_length() + 1):  # a longer first look, until the scenarios are few
        screen = Screen(centre + sketch.shift, sketch.shift, reach, min(2**first, k), k, is_es)
        looks = (_SCREEN_WASTE * early).clip(screen.first, k)
        costs = task.price(0) + finishing * k + (1 - finishing) * looks
        priorities, total = np.sqrt(squares / costs), float(masses @ np.sqrt(squares * costs))
        effort, density = (per_payoff * total) ** 2, float(masses @ priorities) / total
        plan = NestedPlan(screen, effort, bias, density, values, priorities)
        if plan.scenarios(task) <= MOST_VALUED:
            break
    return plan


def _surprise_squares(
    sketch: Sketch, found: Search, cells: tuple[np.ndarray, np.ndarray], side: float
) -> np.ndarray:
    """Each cell's mean square payoff from surprises.

    A surprise stands for the cells near its own. A few stand for all, as does one that was missed.
    """
    values, masses = cells
    sizes = np.append(np.abs(found.means - sketch.centre), sketch.breadth) ** 2
    sizes = sizes if sketch.request.measure.kind == "es" else np.ones(sizes.size)
    own = np.bincount(np.searchsorted(values[:-1], found.values), sizes[:-1], values.size)
    kernel = np.exp(-np.abs(np.subtract.outer(*[np.arange(values.size)] * 2)) / _NEAR_CELLS)
    local = kernel @ (own / (kernel @ masses))
    return (local + math.sqrt(sizes.size) * sizes.mean()) * min(found.mass, side)
