"""The plan of method `tail`: the choice of its K, strata and screening from a trial."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlsa.estimation.classic.allocation import LevelStatistics
from mlsa.estimation.classic.constants import TailConstants
from mlsa.estimation.classic.pilot.record import HITS
from mlsa.estimation.classic.plan import RunPlan
from mlsa.estimation.methods.tail.level import AUDIT, Screen, TailSampling, tail_level
from mlsa.estimation.methods.tail.trial import Forecast
from mlsa.estimation.task import Task
from mlsa.schemes.levels import Level
from mlsa.schemes.measures import Reading
from mlsa.schemes.tally import INDICATOR

FEWEST_SETS = 64  # of stratified scenarios: the error bar comes from their spread
_SPARE_SETS = 1.25  # so that a forecast a little too high still leaves enough
_FEWEST_HITS = 50

# A plain scenario weighs ten times or more what one in the tail does. At this many squared
# deviations of a mean, even a half of its samples seldom carries it over the quantile.
_CROSSING = 40

_SCREEN_DEVIATIONS = 2.75  # a wrong drop costs 1 / AUDIT in weight, so it must be rare
_CENTRE_ERRORS = 2  # of the pilot's quantile, added to the margin of screening
_SCREEN_K, _SCREEN_GAIN = 8, 0.8  # screening needs this K to look at all, and must save a fifth

# Weights and tallies take as long per scenario as a hundred cheap inner samples. A short run
# ignores that. A long one takes more inner samples and fewer scenarios, so that its time stays in
# proportion to its cost.
_OVERHEAD_NORMALS, _FREE_SCENARIOS, _MOST_SLOWDOWN = 1024, 2**16, 2

# K rises by this factor until the bias is negligible, and both the best K so far and the overhead
# lie well behind.
_K_STEP, _NEGLIGIBLE_BIAS, _PAST_BEST, _PAST_OVERHEAD, _LARGEST_K = 1.4, 0.05, 4, 16, 2**50

# What a choice of K achieves, best first.
_MEETS_TARGET, _SPENDS_BUDGET, _SPENDS_SLOWLY, _UNAFFORDABLE = range(4)


@dataclass(frozen=True)
class TailPilot:
    """What the pilot of `tail` found. Its `constants` and `plain_variance` are after controls."""

    sampling: TailSampling
    constants: TailConstants
    plain_variance: float
    forecast: Forecast


@dataclass(frozen=True)
class TailPlan(RunPlan):
    sampling: TailSampling
    trial: Forecast

    def smooth_bias(self, constants: TailConstants) -> float:
        return _smooth_bias(constants, self.sampling.k)

    def levels(self, task: Task, constants: TailConstants) -> Sequence[Level]:
        scale = constants.pilot.breadth if constants.is_es else None
        rough = constants.roughness is not None and constants.measure.needs_quantile
        return [tail_level(task.sampler, self.sampling, constants.grid, task.stream, scale, rough)]

    def variances(
        self, levels: Sequence[Level], reading: Reading, constants: TailConstants
    ) -> list[float]:
        event, strata = self.trial.event * constants.payoff, self.sampling.strata
        per_set = reading.guarded_variance(levels[0].main, event / strata)
        return [max(per_set * strata, self.trial.unseen)]

    def details(self, levels: Sequence[Level]) -> dict[str, float]:
        tally, sampling = levels[0].tallies["weights"], self.sampling
        square = tally.mean(INDICATOR) ** 2
        effective = tally.units * square / ((tally.variance(INDICATOR) + square) or 1)
        return {
            "effective_sample_size": effective,
            "parts": len(sampling.mixture.shares) - 1,
            "strata": sampling.strata,
            "controls": sampling.controls is not None,
            "screening": sampling.screen is not None,
        }


@dataclass(frozen=True)
class _Choice:
    """One K, with the forecast `variance` and `work` of a scenario. A lower `score` is better."""

    sampling: TailSampling
    variance: float
    work: float
    fewest: int
    score: tuple[int, float]
    bias_is_negligible: bool
    slowed: bool


def lowest_k(constants: TailConstants, plain_variance: float) -> int:
    """Within the bias expansion; and large enough that heavy, plain scenarios seldom cross over."""
    if constants.pilot.noiseless:
        return 1
    distance = max(abs(constants.centre - constants.pilot.median), 2 * constants.scale)
    return _in_quarters(max(2 * constants.natural_k, _CROSSING * plain_variance / distance**2, 4))


def best_plan(task: Task, pilot: TailPilot, constants: TailConstants, room: float) -> TailPlan:
    best = None
    for k in _rising(lowest_k(constants, pilot.plain_variance)):
        choice = _choice(task, pilot, constants, k, room)
        best = choice if best is None or choice.score < best.score else best
        behind = max(_PAST_BEST * best.sampling.k, _PAST_OVERHEAD * _overhead(task) * choice.slowed)
        if choice.bias_is_negligible and k > behind:
            break
    assert best is not None
    columns = (best.variance, best.work, task.price(best.sampling.k), best.fewest)
    statistics = LevelStatistics.forecast(*(np.array([value]) for value in columns))
    return TailPlan("tail", (1.0,), statistics, best.sampling.k, 1, best.sampling, pilot.forecast)


def _choice(task: Task, pilot: TailPilot, constants: TailConstants, k: int, room: float) -> _Choice:
    """With as many strata as leave enough sets, and with screening if it pays."""
    rmse, trial = task.request.rmse, pilot.forecast
    bias = max(_smooth_bias(constants, k), constants.rough_bias(k, 1))
    screen, samples = None, float(k)
    if "screening" not in task.left_out and bias < (rmse or math.inf):
        screen, samples = useful_screen(constants, trial, k)
    work, inner = (
        task.price(samples),
        trial.inner * (trial.k / k) ** (1 if constants.is_es else 0.5),
    )
    for power in reversed(range(len(trial.outer))):
        variance = max(trial.outer[power] + inner, trial.unseen)
        needed = variance / (rmse**2 - bias**2) if bias < rmse else math.inf
        count = min(needed, room / work)
        # The first round must fit even if screening drops nothing.
        if min(count, room / task.price(k)) >= _SPARE_SETS * FEWEST_SETS * 2**power:
            break
    strata = 2**power
    sets = max(FEWEST_SETS, _FEWEST_HITS * trial.event / constants.pilot.side / strata)
    fewest = strata * math.ceil(sets)
    count = max(count, fewest)
    slowdown = 1 + _overhead(task) / work * max(1 - _FREE_SCENARIOS / count, 0)
    if fewest * task.price(k) > room:
        score: tuple[int, float] = (_UNAFFORDABLE, k)
    elif needed * work <= room and needed < math.inf:
        score = (_MEETS_TARGET, count * work * slowdown)
    else:  # a budget alone also stands for a time, which bookkeeping must not multiply
        slow = not rmse and slowdown > _MOST_SLOWDOWN
        score = (_SPENDS_SLOWLY if slow else _SPENDS_BUDGET, bias**2 + variance / count * slowdown)
    negligible = bias < _NEGLIGIBLE_BIAS * max(rmse, math.sqrt(variance / count))
    sampling = replace(pilot.sampling, k=k, strata=strata, screen=screen)
    return _Choice(sampling, variance, work, fewest, score, negligible, slowdown > 1)


def useful_screen(constants: TailConstants, trial: Forecast, k: int) -> tuple[Screen | None, float]:
    """A screen if it pays, and the mean number of inner samples that a scenario then takes."""
    if k < _SCREEN_K:
        return None, float(k)
    centre, slack = constants.centre, 0.0
    if constants.roughness:
        low, high = constants.plausible
        centre, slack = (low + high) / 2, (high - low) / 2
    elif constants.measure.needs_quantile:
        slack = _CENTRE_ERRORS * (constants.pilot.scale / math.sqrt(HITS))

    def margin(variance: np.ndarray, k: int) -> np.ndarray:
        return constants.noise.margin(variance, k, _SCREEN_DEVIATIONS) + slack

    screen = Screen(centre, margin, both_sides=not constants.is_es)
    stops = screen.stops(k)
    samples = float(stops[0])
    for stop, following in zip(stops, [*stops[1:], k], strict=True):
        dropped = screen.clear(trial.means, trial.variances, stop).mean()
        samples += (1 - (1 - AUDIT) * dropped) * (following - stop)
    return (screen, samples) if samples < _SCREEN_GAIN * k else (None, float(k))


def _smooth_bias(constants: TailConstants, k: int) -> float:
    """What one Richardson step leaves of c1/K + c2/K**2."""
    return 2 * constants.c2() / k**2 if k > 1 else 0.0


def _overhead(task: Task) -> float:
    """A scenario's bookkeeping, in inner samples."""
    return _OVERHEAD_NORMALS / max(task.model.inner_dim, 1)


def _in_quarters(k: float) -> int:
    return 4 * math.ceil(k / 4)


def _rising(k: int) -> Iterator[int]:
    yield k
    while 1 < k <= _LARGEST_K:
        k = _in_quarters(k * _K_STEP)
        yield k
