"""Other authors' schemes on a plan that was fixed in advance, so that no pilot takes samples."""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mlsa.calibration.sa_pilot import quantile_and_density
from mlsa.estimation.engine.inner_points import choose_inner_samples
from mlsa.estimation.engine.tuning import TUNING
from mlsa.estimation.request import Request
from mlsa.estimation.task import Task
from mlsa.rivals import adaptive_mlsa, jackknife, kernel_ridge, sequential
from mlsa.sampling.model import Model
from mlsa.sampling.sampler import Sampler
from mlsa.sampling.streams import Stream
from mlsa.schemes.inner_rule import InnerRule, rule_level
from mlsa.schemes.levels import Level, plain_level
from mlsa.schemes.measures import Measure, OutsideGrid, read
from mlsa.schemes.multilevel import Plan, Value, multilevel_mc
from mlsa.schemes.sa import LevelPlan, multilevel_sa
from mlsa.schemes.sa_chain import StepSize
from mlsa.schemes.tally import Grid
from mlsa.studies import contests

_FEWEST = 4  # scenarios on a level
_START_HITS = 10  # tail scenarios behind a chain's free start, which its first steps then weigh
_WINDOW = 4  # times ES - VaR, on each side of the threshold


class Budget(NamedTuple):
    """What a run may cost, and what each scenario costs beside its inner samples."""

    total: float
    outer_cost: float = 0.0


@dataclass(frozen=True)
class Setting:
    """One point of the grid on which a scheme is tuned.

    Attributes
    ----------
    k, depth
        The first level's inner samples, or N0 for `adaptive-mlmc`; and the number of levels.
    odds
        The first level's cost over that of all the others, which share theirs equally.
    first
        The level at which `adaptive-mlmc` starts.
    factor
        On the paper's confidence constant for `adaptive-mlmc`, on ES - VaR as SA's gain, and
        on a quarter of `k` as the first samples of `sequential`.
    confidence
        The factor on the authors' confidence constant for `adaptive-mlsa`.
    """

    k: int
    depth: int = 1
    odds: float = 1.0
    first: int = 0
    factor: float = 1.0
    confidence: float = 1.0

    def budgets(self, budget: Budget) -> list[float]:
        if self.depth == 1:
            return [budget.total]
        later = budget.total / (1 + self.odds)
        return [budget.total - later, *[later / (self.depth - 1)] * (self.depth - 1)]

    def counts(self, budget: Budget) -> tuple[int, ...]:
        """The scenarios on levels of K, 2K, 4K, ... inner samples."""
        levels = enumerate(self.budgets(budget))
        return tuple(int(own / (budget.outer_cost + (self.k << r))) for r, own in levels)

    @property
    def rule(self) -> InnerRule:
        return InnerRule(n0=self.k, confidence=self.factor * InnerRule().confidence)


@dataclass(frozen=True)
class Advance:
    """What a scheme is told beforehand, from a long run of `tail`: the level, VaR and ES - VaR."""

    alpha: float
    var: float
    breadth: float
    measures: tuple[str, ...] = ("var", "es")  # that are wanted


@dataclass(frozen=True)
class Result:
    values: Mapping[str, Value]
    cost: float


Run = Callable[[Model, Advance, Setting, Budget, Stream], Result]


def _multilevel(
    model: Model, advance: Advance, setting: Setting, budget: Budget, stream: Stream
) -> Result:
    counts = setting.counts(budget)
    # Just under each count, which the plan rounds up.
    plan = Plan(sum(counts) * (1 - 1e-9), setting.k, tuple(n / sum(counts) for n in counts))
    result = multilevel_mc(model, plan, alpha=advance.alpha, seed=stream, threads=1)
    assert result.var and result.es
    return Result({"var": result.var, "es": result.es}, result.cost)


def _nested_sobol(
    model: Model, advance: Advance, setting: Setting, budget: Budget, stream: Stream
) -> Result:
    """On the points that `auto` would take. The trial that finds their rotation is free."""
    request = Request.checked("var", advance.alpha, None, None, budget.total, math.inf)
    trial = Task(Sampler(model, 1), request, stream.child("trial"), inner="sobol")
    points = choose_inner_samples(trial, budget.total, TUNING).points

    def levels(sampler: Sampler, grid: Grid) -> list[Level]:
        level = plain_level(sampler.on(points), setting.k, None, grid, stream)
        return [level.grow_to(*setting.counts(budget))]

    return _read(model, advance, levels)


def _free_start(
    model: Model, advance: Advance, setting: Setting, budget: Budget, stream: Stream
) -> tuple[float, StepSize]:
    """A start at the answer would win with tiny steps, so each run has a small pilot, for free.

    That pilot takes no more than a second budget, or the tuning would do all the work in it.
    """
    sampler, alpha, k = Sampler(model, 1), advance.alpha, setting.k
    count = min(math.ceil(_START_HITS / min(alpha, 1 - alpha)), *Setting(k).counts(budget))
    blocks = sampler.draw(
        lambda scenarios, source: sampler.means(scenarios, k, source),
        count,
        k,
        stream.child("start"),
    )
    start = quantile_and_density(np.concatenate(list(blocks)), alpha)[0]
    return start, StepSize(setting.factor * advance.breadth, count)


def _sa(model: Model, advance: Advance, setting: Setting, budget: Budget, stream: Stream) -> Result:
    start, step_size = _free_start(model, advance, setting, budget, stream)
    plan = LevelPlan(setting.k, setting.counts(budget))
    result = multilevel_sa(
        model, advance.alpha, plan, step_size=step_size, start=start, seed=stream, threads=1
    )
    values = {"var": Value(result.var, result.var_error), "es": Value(result.es, result.es_error)}
    return Result(values, result.cost)


def _adaptive(
    model: Model, advance: Advance, setting: Setting, budget: Budget, stream: Stream
) -> Result:
    """Inner samples adapt to the VaR that it was told. The measures come from its one c.d.f."""

    def levels(sampler: Sampler, grid: Grid) -> list[Level]:
        return [
            _spent(rule_level(sampler, setting.rule, setting.first + r, not r, grid, stream), own)
            for r, own in enumerate(setting.budgets(budget))
        ]

    return _read(model, advance, levels)


def _read(model: Model, advance: Advance, made: Callable[[Sampler, Grid], list[Level]]) -> Result:
    grid = Grid.around(advance.var, _WINDOW * advance.breadth)
    while True:
        levels = made(sampler := Sampler(model, 1), grid)
        tallies, values = [level.main for level in levels], {}
        try:
            for kind in ("var", "es"):
                reading = read(Measure(kind, advance.alpha), tallies, [1.0] * len(levels))
                values[kind] = Value(reading.value, reading.error)
        except OutsideGrid:
            grid = grid.widened()  # the same samples again, so they count once
        else:
            return Result(values, sampler.cost)


def _spent(level: Level, budget: float) -> Level:
    """A scenario's work is random, so the level takes what is left in parts."""
    level.grow_to(_FEWEST)
    while (affordable := (budget - level.cost) / level.work) >= 1:
        level.grow_to(level.scenarios + min(max(0.8 * affordable // 1, 1), 16 * level.scenarios))
    return level


def _rival(
    function: Callable[..., Any], model: Model, advance: Advance, budget: Budget, stream: Stream
) -> Result:
    """A function of a `Problem` gives one measure, so it runs for each that is wanted."""
    posed, values = {"alpha": advance.alpha, "budget": budget.total}, {}
    for kind in advance.measures:
        row = contests.estimated(model, posed | {"measure": kind}, function, stream)
        values[kind] = Value(row["value"], row["own_error"])
    return Result(values, row["cost"])


def _with_inner(function: Callable[..., Any]) -> Run:
    return lambda model, advance, setting, budget, stream: _rival(
        functools.partial(function, inner=setting.k), model, advance, budget, stream
    )


def _sequential(
    model: Model, advance: Advance, setting: Setting, budget: Budget, stream: Stream
) -> Result:
    first = max(min(round(setting.factor * setting.k / 4), setting.k), 2)
    function = functools.partial(sequential.sequential, inner=setting.k, first=first)
    return _rival(function, model, advance, budget, stream)


def _adaptive_sa(
    model: Model, advance: Advance, setting: Setting, budget: Budget, stream: Stream
) -> Result:
    start, size = _free_start(model, advance, setting, budget, stream)
    function = functools.partial(
        adaptive_mlsa.adaptive_mlsa,
        inner=setting.k,
        levels=setting.depth,
        odds=setting.odds,
        confidence=setting.confidence * adaptive_mlsa.CONFIDENCE,
        steps=adaptive_mlsa.Steps(start, size.gain, size.offset),
    )
    return _rival(function, model, advance, budget, stream)


def _plain_fits(setting: Setting, budget: Budget) -> bool:
    return min(setting.counts(budget)) >= _FEWEST


def _adaptive_fits(setting: Setting, budget: Budget) -> bool:
    return all(
        _FEWEST * (budget.outer_cost + setting.rule.most_work(setting.first + r)) <= own
        for r, own in enumerate(setting.budgets(budget))
    )


def _halves_fit(setting: Setting, budget: Budget) -> bool:
    return setting.k > 1 and _plain_fits(setting, budget)


def _nested_k(budget: float) -> int:
    """The best K of one level grows as the cube root."""
    return 2 ** round(math.log2(budget) / 3)


def _regression_k(budget: float) -> int:
    return math.ceil(budget / kernel_ridge.MOST_SCENARIOS)


@dataclass(frozen=True)
class Scheme:
    """The fields of a setting that it has, whether one fits a budget, and the K to try first."""

    run: Run
    fields: tuple[str, ...]
    fits: Callable[[Setting, Budget], bool] = _plain_fits
    first_k: Callable[[float], int] = _nested_k


SCHEMES = {
    "nested-mc": Scheme(_multilevel, ("k",)),
    "ml2r": Scheme(_multilevel, ("k", "depth", "odds")),
    "adaptive-mlmc": Scheme(_adaptive, ("k", "depth", "odds", "first", "factor"), _adaptive_fits),
    "mlsa": Scheme(_sa, ("k", "depth", "odds", "factor")),
    "nested-mc sobol": Scheme(_nested_sobol, ("k",)),
    "sequential": Scheme(_sequential, ("k", "factor"), _halves_fit),
    "jackknife": Scheme(_with_inner(jackknife.jackknife), ("k",), _halves_fit),
    "kernel-ridge": Scheme(_with_inner(kernel_ridge.kernel_ridge), ("k",), first_k=_regression_k),
    "adaptive-mlsa": Scheme(_adaptive_sa, ("k", "depth", "odds", "factor", "confidence")),
}
