"""The design of method `tail`, and the choice of its K, strata and screening from a trial."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mlsa.estimation.beliefs import Beliefs
from mlsa.estimation.design import Design
from mlsa.sampling.sampler import Sampler
from mlsa.sampling.streams import Stream
from mlsa.schemes.measures import Reading
from mlsa.schemes.tail import AUDIT, Screen, TailPlan, tail_level
from mlsa.schemes.tally import INDICATOR

FEWEST_SETS = 64  # of stratified scenarios: the error bar comes from their spread

# Weights and tallies take as long per scenario as a hundred cheap inner samples. A short run
# ignores that. A long one takes more inner samples and fewer scenarios, so that its time stays in
# proportion to its cost.
_OVERHEAD_NORMALS, _FREE_SCENARIOS = 1024, 2**16


@dataclass(frozen=True)
class Forecast:
    """What a trial with `k` inner samples showed, in the units of the measure.

    Attributes
    ----------
    outer
        A scenario's variance without inner noise, for 1, 2, 4, ... strata.
    inner
        What inner noise adds to it.
    unseen
        The variance from parts of the tail that the mixture reaches too seldom to show.
    event
        The weight of a scenario near the quantile.
    means, variances
        Of the inner samples in some of the trial's scenarios.
    """

    k: int
    outer: np.ndarray
    inner: float
    unseen: float
    event: float
    means: np.ndarray
    variances: np.ndarray


class TailDesign(Design):
    method, weights = "tail", (1.0,)

    def __init__(
        self,
        sampler: Sampler,
        beliefs: Beliefs,
        plan: TailPlan,
        forecast: Forecast,
        variance: float,
        samples: float,
    ) -> None:
        self.sampler, self.beliefs, self.plan, self.forecast = sampler, beliefs, plan, forecast
        tau = sampler.model.outer_cost
        self.variances = np.array([variance])
        self.work, self.most_work = np.array([tau + samples]), np.array([tau + plan.k])
        self.fewest = np.array([_fewest(plan.strata, beliefs, forecast)])

    def bias(self) -> float:
        return _bias(self.beliefs.c2(), self.plan.k)

    def start(self, stream: Stream) -> None:
        self.levels = (tail_level(self.sampler, self.plan, self.beliefs.grid, stream),)

    def level_variance(self, index: int, reading: Reading) -> float:
        event = self.forecast.event * (1.0 if reading.payoff == INDICATOR else self.beliefs.scale)
        per_set = reading.guarded_variance(self.levels[0].main, event / self.plan.strata)
        return max(per_set * self.plan.strata, self.forecast.unseen)

    def details(self) -> dict[str, float]:
        tally, plan = self.levels[0].tallies["weights"], self.plan
        square = tally.mean(INDICATOR) ** 2
        return {
            "effective_sample_size": tally.units
            * square
            / ((tally.variance(INDICATOR) + square) or 1),
            "parts": len(plan.mixture.shares) - 1,
            "strata": plan.strata,
            "controls": plan.controls is not None,
            "screening": plan.screen is not None,
        }


def _bias(c2: float, k: int) -> float:
    return 2 * c2 / k**2 if k > 1 else 0.0


def _fewest(strata: int, beliefs: Beliefs, forecast: Forecast) -> int:
    """Enough sets for an error bar, and enough scenarios to put 50 in the tail."""
    return strata * math.ceil(max(FEWEST_SETS, 50 * forecast.event / beliefs.survey.side / strata))


def _screened_samples(screen: Screen, forecast: Forecast, k: int) -> float:
    """The mean number of inner samples that a screened scenario takes."""
    stops = screen.stops(k)
    total = float(stops[0])
    for stop, following in zip(stops, [*stops[1:], k], strict=True):
        dropped = screen.clear(forecast.means, forecast.variances, stop).mean()
        total += (1 - (1 - AUDIT) * dropped) * (following - stop)
    return total


def best_design(
    sampler: Sampler,
    beliefs: Beliefs,
    plan: TailPlan,
    forecast: Forecast,
    lowest_k: int,
    rmse: float,
    room: float,
) -> TailDesign:
    """Try each K, with as many strata as leave enough sets, and screening where it pays."""
    model, c2 = sampler.model, beliefs.c2()
    overhead, rate = (
        _OVERHEAD_NORMALS / max(model.inner_dim, 1),
        1.0 if beliefs.measure.kind == "es" else 0.5,
    )
    best: tuple | None = None
    k = lowest_k
    while True:
        screen, samples, bias = None, float(k), _bias(c2, k)
        if plan.screen and k >= 8 and bias < (rmse or math.inf):
            reduced = _screened_samples(plan.screen, forecast, k)
            screen, samples = (plan.screen, reduced) if reduced < 0.8 * k else (None, samples)
        work = model.outer_cost + samples
        for power in range(len(forecast.outer) - 1, -1, -1):
            variance = max(
                forecast.outer[power] + forecast.inner * (forecast.k / k) ** rate, forecast.unseen
            )
            needed = variance / (rmse**2 - bias**2) if bias < rmse else math.inf
            count = min(needed, room / work)
            # The first round must fit even if screening drops nothing.
            if min(count, room / (model.outer_cost + k)) >= 1.25 * FEWEST_SETS * 2**power:
                break
        fewest = _fewest(2**power, beliefs, forecast)
        count = max(count, fewest)
        slowdown = 1 + overhead / work * max(1 - _FREE_SCENARIOS / count, 0)
        if fewest * (model.outer_cost + k) > room:
            score: tuple[float, float] = (2, k)
        elif needed * work <= room and needed < math.inf:
            score = (0, count * work * slowdown)
        else:
            # A budget alone also stands for a time, which bookkeeping must not multiply.
            score = (1.5 if not rmse and slowdown > 2 else 1, bias**2 + variance / count * slowdown)
        if best is None or score < best[0]:
            best = (score, replace(plan, k=k, strata=2**power, screen=screen), variance, samples)
        settled = bias < 0.05 * max(rmse, math.sqrt(variance / count)) and k > max(
            4 * best[1].k, 16 * overhead * (slowdown > 1)
        )
        if k == 1 or settled or k > 2**50:
            return TailDesign(sampler, beliefs, best[1], forecast, best[2], best[3])
        k = 4 * math.ceil(k * 1.4 / 4)
