"""`nested-mc`, `mlmc` and `ml2r`: levels of K, 2K, 4K, ... inner samples on plain scenarios."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mlsa.calibration.plans import Problem, optimized, optimized_within
from mlsa.estimation.classic.allocation import Allocation, LevelStatistics
from mlsa.estimation.classic.constants import TailConstants
from mlsa.estimation.classic.piloted import with_pilot
from mlsa.estimation.classic.plan import Prepared, RunPlan
from mlsa.estimation.classic.rounds import prepare_rounds
from mlsa.estimation.engine.calls import CostModel
from mlsa.estimation.engine.inner_points import InnerSamples, choose_inner_samples
from mlsa.estimation.engine.tuning import TUNING
from mlsa.estimation.heavy_tail import extremes
from mlsa.estimation.outcome import Outcome
from mlsa.estimation.task import Task
from mlsa.sampling.sampler import Sampler, average
from mlsa.sampling.streams import Source
from mlsa.schemes.levels import Level, Tallies, bias_tallies, difference, halves, level_terms
from mlsa.schemes.measures import Reading
from mlsa.schemes.multilevel import level_weights
from mlsa.schemes.tally import Grid, Tally

# Tail scenarios that the first level and each later one need for a variance that can be trusted.
_FIRST_HITS, _LATER_HITS, _FEWEST_SCENARIOS = 30.0, 10.0, 256
_ROUGH_LEVELS, _MOST_DOUBLINGS = 6, 24  # of the plans that are tried for a rough law
_TRIAL_COST = 2**16  # a trial of Sobol points is as for a run of this cost, at most
_LEAST_ROOM = 8  # scenarios: with less, plan as if there were this much, and let the run refuse


@dataclass(frozen=True)
class Scheme:
    """`name` is that of `calibrate`, and `depths` are the numbers of levels to try."""

    name: str
    depths: range
    antithetic: bool = True


SCHEMES = {
    "nested-mc": Scheme("nested-mc", range(1, 2)),
    "mlmc": Scheme("mlmc", range(1, 16)),
    "ml2r": Scheme("ml2r", range(1, 4)),  # as far as a run can check its own bias
}


def run(task: Task) -> Outcome:
    if task.inner != "sobol":
        return with_pilot(task, functools.partial(prepare, methods=(task.method,)))
    # The plan's bias rests on the gain, so one that is not measured counts for nothing.
    tuning = replace(TUNING, untried_gain=0.0)
    inner = choose_inner_samples(task.stage("inner"), min(task.room, _TRIAL_COST), tuning)
    return with_pilot(task, functools.partial(_prepare_sobol, inner))


def _prepare_sobol(inner: InnerSamples, task: Task, constants: TailConstants) -> Prepared:
    """The pilot's samples are random. The plan's have less noise, the longer its four calls are."""
    costs, planned, k = CostModel.of(task.model, task.room, inner.gain), constants, 0.0
    for _ in range(3):
        best = best_plan(task, planned, task.room, [task.method]).k / 4
        k = math.sqrt(best * (k or best))
        # Only a power of 2 has the whole gain.
        factor = max(costs.worth(2 ** math.floor(math.log2(k))) / k, 1)
        planned = replace(
            constants, noise=replace(constants.noise, variance=constants.noise.variance / factor)
        )
    return prepare(task.on(inner.points), planned, [task.method])


def prepare(
    task: Task, constants: TailConstants, methods: Sequence[str] = tuple(SCHEMES)
) -> Prepared:
    return prepare_rounds(task, constants, functools.partial(best_plan, task, methods=methods))


def best_plan(
    task: Task, constants: TailConstants, room: float, methods: Sequence[str] = tuple(SCHEMES)
) -> "MultilevelPlan":
    plans = [MultilevelPlan.best(task, name, SCHEMES[name], constants, room) for name in methods]
    return min(plans, key=lambda plan: plan.allocate(constants, task.request.rmse, room))


@dataclass(frozen=True)
class MultilevelPlan(RunPlan):
    """`ks` are the levels' inner samples. The finest level also measures the bias."""

    scheme: Scheme
    ks: tuple[int, ...]
    outer_cost: float

    @classmethod
    def best(
        cls, task: Task, method: str, scheme: Scheme, constants: TailConstants, room: float
    ) -> Self:
        """The optimised plan (Table 2 of Boumezoued et al.), where the bias expansion holds."""
        rmse, tau = task.request.rmse, task.model.outer_cost
        problem = Problem(constants.for_calibration(scheme.antithetic), scheme.name, tau)
        if constants.pilot.noiseless:
            return cls._of(method, scheme, constants, problem, 1, 1)
        lowest = math.ceil(max(constants.natural_k, 2))
        k, depth = _best_levels(problem, scheme.depths, lowest, rmse, room)
        plans = [cls._of(method, scheme, constants, problem, k, depth)]
        if constants.roughness:  # the table knows nothing of that bias, so try finer plans too
            depths = [depth for depth in scheme.depths if depth <= _ROUGH_LEVELS]
            for depth in depths:
                plans += cls._finer(task, plans[0], constants, problem, depth, room)
        return min(plans, key=lambda plan: plan.allocate(constants, rmse, room))

    @classmethod
    def _finer(
        cls,
        task: Task,
        plan: "MultilevelPlan",
        constants: TailConstants,
        problem: Problem,
        depth: int,
        room: float,
    ) -> list[Self]:
        """The best plan with `depth` levels, among those whose K is 2, 4, 8, ... times as large."""
        best: tuple[Allocation, Self] | None = None
        first = 4 * math.ceil(plan.ks[0] / 4)
        for doublings in range(_MOST_DOUBLINGS):
            finer = cls._of(plan.method, plan.scheme, constants, problem, first << doublings, depth)
            goal = finer.allocate(constants, task.request.rmse, room)
            if (
                best
                and (goal.rmse, goal.cost) > (best[0].rmse, best[0].cost)
                and goal.cost < math.inf
            ):
                break
            best = (goal, finer) if best is None or goal < best[0] else best
        return [best[1]] if best else []

    @classmethod
    def _of(
        cls,
        method: str,
        scheme: Scheme,
        constants: TailConstants,
        problem: Problem,
        k: int,
        depth: int,
    ) -> Self:
        tau = problem.tau
        ks = tuple(k << r for r in range(depth))
        work = tau + np.array(ks, dtype=float)
        hits = np.array([_FIRST_HITS] + [_LATER_HITS] * (depth - 1))
        fewest = np.ceil(np.maximum(hits / constants.pilot.side, _FEWEST_SCENARIOS))
        variances = np.array(problem.deviations(k, depth)) ** 2
        forecast = LevelStatistics.forecast(variances, work, work, fewest)
        weights, steps = level_weights(scheme.name, depth), (depth - 1) * (scheme.name == "ml2r")
        return cls(method, weights, forecast, ks[-1], steps, scheme, ks, tau)

    def smooth_bias(self, constants: TailConstants) -> float:
        if self.ks[-1] == 1:
            return 0.0
        calibration = constants.for_calibration(self.scheme.antithetic)
        bias = Problem(calibration, self.scheme.name, self.outer_cost).bias(
            self.ks[0], len(self.ks)
        )
        if self.steps:
            return bias
        return math.hypot(bias, constants.c2() / self.ks[-1] ** 2)

    def variances(
        self, levels: Sequence[Level], reading: Reading, constants: TailConstants
    ) -> list[float]:
        return [
            weight**2 * reading.guarded_variance(level.main, constants.payoff / (2 if r else 1))
            for r, (weight, level) in enumerate(zip(self.weights, levels, strict=True))
        ]

    def levels(self, task: Task, constants: TailConstants) -> Sequence[Level]:
        def level(r: int) -> Level:
            draw = functools.partial(self.draw, task.sampler, r, constants, constants.grid)
            return Level(
                task.sampler,
                lambda count, source: draw(count, source)[0],
                self.ks[r],
                task.stream.at(r),
            )

        return [level(r) for r in range(len(self.ks))]

    def draw(
        self,
        sampler: Sampler,
        r: int,
        constants: TailConstants,
        grid: Grid,
        count: int,
        source: Source,
    ) -> tuple[Tallies, np.ndarray]:
        """The tallies of a block on level `r`, and its fine and coarse means."""
        k, antithetic, tallies = self.ks[r], self.scheme.antithetic, {}
        if k < self.ks[-1] or k == 1:
            coupling = None if r == 0 else "antithetic" if antithetic else "standard"
            values, weights = level_terms(sampler, count, k, coupling, source)
        else:
            quarters = sampler.group_means(sampler.scenarios(count, source), k // 4, 4, source)
            coarse = halves(quarters)
            tallies = bias_tallies(quarters, grid.focus)
            values, weights = (
                difference(coarse, antithetic) if r else (average(coarse)[None], [1.0])
            )
        if r == 0 and constants.is_es:
            tallies |= extremes(
                values[0], np.ones(count), constants.centre, constants.pilot.breadth
            )
        return tallies | {"main": Tally(grid).add(values, weights)}, values


def _best_levels(
    problem: Problem, depths: range, lowest: int, rmse: float, room: float
) -> tuple[int, int]:
    """The first level's K, from `lowest` up, and the number of levels."""
    plan = optimized(problem, rmse, lowest, depths) if rmse else None
    if (plan is None or plan.cost > room) and room < math.inf:
        budget = max(room, _LEAST_ROOM * (problem.tau + lowest))
        plan = optimized_within(problem, budget, lowest, depths)
    assert plan is not None
    k = max(plan.K, 2 * lowest) if plan.R == 1 else plan.K  # a lone level measures c1 on its halves
    unit = max(4 >> plan.R - 1, 1)  # the finest level splits into quarters
    return k + -k % unit, plan.R
