"""`lsmc`: least-squares Monte Carlo. A polynomial stands in for the loss, and nothing checks it."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from mlsa.estimation.engine import training
from mlsa.estimation.engine.allocation import Allowance
from mlsa.estimation.engine.calls import CostModel
from mlsa.estimation.engine.candidates import WORST_ROWS, Candidates
from mlsa.estimation.engine.goals import Goal
from mlsa.estimation.engine.inner_points import antithetic_pairs, choose_inner_samples
from mlsa.estimation.engine.law import Law
from mlsa.estimation.engine.ledger import Ledger
from mlsa.estimation.engine.loop import make_calls
from mlsa.estimation.engine.pool import Pool, aimed, drawn_pool
from mlsa.estimation.engine.proxy import TrainingSet
from mlsa.estimation.engine.schedule import choose_source, first_source
from mlsa.estimation.engine.table_error import table_error
from mlsa.estimation.engine.tuning import TUNING
from mlsa.estimation.learners.polynomial import Polynomial, fit_polynomial
from mlsa.estimation.mixture import Mixture
from mlsa.estimation.outcome import Obstacle, Outcome, only_level
from mlsa.estimation.regression.blas import one_thread
from mlsa.estimation.regression.inputs import Inputs, width
from mlsa.estimation.regression.scatter import Scatter
from mlsa.estimation.request import first_calls_cost
from mlsa.estimation.task import Task
from mlsa.sampling.model import Model

_TUNING = replace(TUNING, single_visits=2**14)  # a polynomial is quick to fit
_FIRST_ROUND = 2**12  # scenarios: they show a scenario's size, and what a target will cost
_FIRST_BLOCKS = 4  # of Sobol points, which that round must have room for
_FIRST_SHARE = 0.25  # of a budget, at most
_MOST_ROUNDS, _MARGIN = 6, 1.2  # on the samples that a target needs
_POOL_ERROR = 0.2  # of the fit's
_FAR_OUT = 0.3  # a site with a lower likelihood ratio counts for less, or it would bend the fit
_SITES_PER_INPUT, _BLOCK_EXPONENT = 16, 0.8  # so that the sites still grow with the cost
_MOST_IN_CUBE = 5  # outer normals
_BEYOND_LEVEL, _LEAST_REACH = 0.75, 2.5  # of the cube, in deviations
_USUAL_TAIL = 0.005  # which sets the cube for an exceedance, whose own tail is unknown
_NEAR = 0.02  # the share of the sites that stands for the quantile


@dataclass(frozen=True)
class Sites:
    """The scenarios that are fitted on, each with its likelihood ratio."""

    data: TrainingSet
    ratios: np.ndarray


def run(task: Task) -> Outcome:
    request, model = task.request, task.model
    first = max(_FIRST_ROUND * task.price(1), first_calls_cost(model))
    horizon = task.sampler.cost + (min(first, task.room) if request.rmse else task.room)
    source, on_state = choose_source(task.stage("pool"), first_source(task), horizon, _TUNING)
    is_sobol = task.inner == "sobol" and model.inner_dim > 0
    if is_sobol:
        task = task.on(choose_inner_samples(task.stage("inner"), horizon, _TUNING).points)
        first = max(first, _FIRST_BLOCKS * task.price(_block_length(horizon, model)))
    else:
        task = task.on(antithetic_pairs(task.stage("inner"), horizon, _TUNING))

    def more(number: int, allowance: float, earlier: Sites | None) -> Sites:
        cost = task.sampler.cost + allowance if request.rmse else horizon
        costs = CostModel.of(model, cost)
        costs = replace(costs, entry=0.0) if on_state else costs
        if task.sampler.points.numbers.size:
            costs = replace(costs, least=_block_length(cost, model) if is_sobol else 2)
        return _more_sites(task.stage(number), source, costs, min(allowance, task.room), earlier)

    sites, history = more(0, min(first, _FIRST_SHARE * task.room), None), []
    if not request.rmse:
        sites = more(1, task.room, sites)
    for number in range(2, _MOST_ROUNDS + 2):
        outcome = _read(task.stage(f"read{number}"), source, sites, on_state)
        history.append((task.sampler.cost, outcome.value, outcome.rmse))
        is_last = number > _MOST_ROUNDS or not request.rmse
        if is_last or outcome.rmse <= request.rmse or task.room < task.sampler.cost / 10:
            break
        needed = _MARGIN * task.sampler.cost * (outcome.rmse / request.rmse) ** 2
        request.check_forecast(needed)
        task.on_forecast(min(needed, request.cap))
        sites = more(number, needed - task.sampler.cost, sites)
    return replace(outcome, history=tuple(history))


def _block_length(cost: float, model: Model) -> int:
    """Sobol points gain with a call's length, so the sites are few, as a polynomial allows."""
    inputs = model._table.values[..., 0].size if model._table else model.outer_dim
    spare = max(cost / (_SITES_PER_INPUT * (inputs + 1)), 1)
    return 1 << round(_BLOCK_EXPONENT * math.log2(spare))


def _takes_cube(task: Task, source: Candidates | Mixture) -> bool:
    """In more dimensions, every point of a cube lies far beyond the real scenarios."""
    return isinstance(source, Mixture) and task.model.outer_dim <= _MOST_IN_CUBE


def _cube_reach(task: Task) -> float:
    tail = task.request.side if task.request.measure.needs_quantile else _USUAL_TAIL
    return max(-ndtri(tail) + _BEYOND_LEVEL, _LEAST_REACH)


def _more_sites(
    task: Task,
    source: Candidates | Mixture,
    costs: CostModel,
    allowance: float,
    earlier: Sites | None,
) -> Sites:
    numbers = width(earlier.data.scenarios) if earlier else task.model.outer_dim
    room = Allowance(allowance, allowance)
    if _takes_cube(task, source):
        size = training.affordable_sites(costs, room, numbers, _TUNING)
        source = Candidates.in_cube(task.stage("cube"), _cube_reach(task), size)
    batch = training.spread(task, source, costs, room, numbers, _TUNING)
    if earlier and not len(batch.design.calls):
        return earlier
    ledger = Ledger(batch.design, make_calls(task, batch, by_part=False))
    data = training.training_set(task, batch.pool, ledger)
    masses = batch.pool.weights[ledger.ranks] / (1 - batch.design.missed[ledger.ranks])
    if earlier is None:
        return Sites(data, masses / masses.mean())
    return Sites(data.after(earlier.data), np.r_[earlier.ratios, masses / masses.mean()])


@one_thread()
def _fit(sites: Sites, on_state: bool, in_cube: bool) -> tuple[Polynomial, np.ndarray]:
    """Twice, so that the second fit can weigh each site by its noise. Also gives the inputs."""
    scenarios, mean, k = sites.data.scenarios, sites.data.mean, sites.data.k
    inputs = Inputs.choose(scenarios, mean, normals=not on_state, state=on_state)
    x, some = inputs.read(scenarios), slice(None, None, -(-k.size // _FIRST_ROUND))
    values = fit_polynomial(inputs, x[:, some], mean[some], 1.0 * k[some]).at(x)
    scatter = Scatter.of(values[some], (k * (mean - values) ** 2)[some])
    quietest = scatter.values[scatter.variances.argmin()]
    weights = k * scatter.precision(values, quietest)
    if not in_cube:
        weights *= np.minimum(sites.ratios / _FAR_OUT, 1)
    return fit_polynomial(inputs, x, mean, weights), x


def _read(task: Task, source: Candidates | Mixture, sites: Sites, on_state: bool) -> Outcome:
    goal, data = Goal.of(task.request), sites.data
    assert goal.level is not None
    fitted, x = _fit(sites, on_state, _takes_cube(task, source))
    if isinstance(source, Candidates):
        pool = Pool.read(task.stage("read"), source, fitted)
        error = _fit_error(goal, pool.law, fitted, x, sites.ratios)
    else:
        numbers = width(data.scenarios)
        design = aimed(task.stage("aim"), source, fitted, [goal.level], numbers, _TUNING)
        pool = drawn_pool(task.stage("pool"), design, fitted, 1, numbers, _TUNING)
        error = _fit_error(goal, pool.law, fitted, x, sites.ratios)

        def is_enough(law: Law) -> bool:
            return law.error(goal) <= _POOL_ERROR * error

        pool = pool.refined(task.stage("more"), fitted, design, data.k.sum(), numbers, is_enough)
    error = math.hypot(error, pool.law.error(goal))
    details: dict[str, float] = {"bias_measured": False, "terms": len(fitted.terms)}
    if pool.is_table:
        details["table_error"] = table_error(goal, pool.values, pool.weights)
    worst = slice(None, -WORST_ROWS - 1, -1)
    unknown = np.full(pool.values[worst].size, np.nan)
    return Outcome(
        "lsmc",
        pool.law.measure(goal),
        error,
        0.0,
        only_level(float(data.k.mean()), data.k.size, float(data.k.sum()), error),
        details=details,
        obstacle=Obstacle.UNMEASURED_BIAS,
        worst=pool.candidates.listed(pool.rows[worst], pool.values[worst], unknown, unknown),
    )


@one_thread()
def _fit_error(
    goal: Goal, law: Law, fitted: Polynomial, x: np.ndarray, ratios: np.ndarray
) -> float:
    """From the fit's mean error near the level or, for an ES, beyond it."""
    assert goal.level is not None
    values, place = fitted.at(x), law.place(goal.level)
    near = np.argsort(np.abs(values - place), kind="stable")[: math.ceil(_NEAR * values.size)]
    if goal.kind == "es":
        near = np.union1d(near[:1], np.flatnonzero(values > place))
    error = fitted.error(x[:, near], ratios[near])
    if goal.has_quantile:
        return error
    return float(law.survival(place - 2 * error) - law.survival(place + 2 * error)) / 4
