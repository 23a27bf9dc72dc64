"""The papers' schemes on a plan that was fixed in advance, with the whole budget for its levels."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mlsa.calibration.sa_pilot import quantile_and_density
from mlsa.sampling.model import Model
from mlsa.sampling.sampler import Sampler
from mlsa.sampling.streams import Stream
from mlsa.schemes.inner_rule import InnerRule, rule_level
from mlsa.schemes.levels import Level
from mlsa.schemes.measures import Measure, OutsideGrid, read
from mlsa.schemes.multilevel import Plan, Value, multilevel_mc
from mlsa.schemes.sa import LevelPlan, multilevel_sa
from mlsa.schemes.sa_chain import StepSize
from mlsa.schemes.tally import Grid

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
        On the paper's confidence constant for `adaptive-mlmc`, and on ES - VaR as SA's gain.
    """

    k: int
    depth: int = 1
    odds: float = 1.0
    first: int = 0
    factor: float = 1.0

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


@dataclass(frozen=True)
class Result:
    values: Mapping[str, Value]
    cost: float


def _multilevel(
    model: Model, advance: Advance, setting: Setting, budget: Budget, stream: Stream
) -> Result:
    counts = setting.counts(budget)
    # Just under each count, which the plan rounds up.
    plan = Plan(sum(counts) * (1 - 1e-9), setting.k, tuple(n / sum(counts) for n in counts))
    result = multilevel_mc(model, plan, alpha=advance.alpha, seed=stream, threads=1)
    assert result.var and result.es
    return Result({"var": result.var, "es": result.es}, result.cost)


def _sa(model: Model, advance: Advance, setting: Setting, budget: Budget, stream: Stream) -> Result:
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
    result = multilevel_sa(
        model,
        alpha,
        LevelPlan(k, setting.counts(budget)),
        step_size=StepSize(setting.factor * advance.breadth, count),
        start=quantile_and_density(np.concatenate(list(blocks)), alpha)[0],
        seed=stream,
        threads=1,
    )
    values = {"var": Value(result.var, result.var_error), "es": Value(result.es, result.es_error)}
    return Result(values, result.cost)


def _adaptive(
    model: Model, advance: Advance, setting: Setting, budget: Budget, stream: Stream
) -> Result:
    """Inner samples adapt to the VaR that it was told. The measures come from its one c.d.f."""
    grid = Grid.around(advance.var, _WINDOW * advance.breadth)
    while True:
        sampler = Sampler(model, 1)
        levels = [
            _spent(rule_level(sampler, setting.rule, setting.first + r, not r, grid, stream), own)
            for r, own in enumerate(setting.budgets(budget))
        ]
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


def _plain_fits(setting: Setting, budget: Budget) -> bool:
    return min(setting.counts(budget)) >= _FEWEST


def _adaptive_fits(setting: Setting, budget: Budget) -> bool:
    return all(
        _FEWEST * (budget.outer_cost + setting.rule.most_work(setting.first + r)) <= own
        for r, own in enumerate(setting.budgets(budget))
    )


@dataclass(frozen=True)
class Scheme:
    """The fields of a setting that it has, and whether a setting fits a budget."""

    run: Callable[[Model, Advance, Setting, Budget, Stream], Result]
    fields: tuple[str, ...]
    fits: Callable[[Setting, Budget], bool] = _plain_fits


SCHEMES = {
    "nested-mc": Scheme(_multilevel, ("k",)),
    "ml2r": Scheme(_multilevel, ("k", "depth", "odds")),
    "adaptive-mlmc": Scheme(_adaptive, ("k", "depth", "odds", "first", "factor"), _adaptive_fits),
    "mlsa": Scheme(_sa, ("k", "depth", "odds", "factor")),
}
