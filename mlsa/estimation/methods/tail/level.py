"""The one level of method `tail`: weighted scenarios, screened, with one Richardson step."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mlsa.estimation.classic.pilot.scenarios import pooled_moments
from mlsa.estimation.heavy_tail import extremes
from mlsa.estimation.mixture import Mixture
from mlsa.sampling.sampler import Sampler, average
from mlsa.sampling.scenarios import Scenarios
from mlsa.sampling.streams import Source, Stream
from mlsa.schemes.levels import Level, Tallies, bias_tallies, halves
from mlsa.schemes.tally import Grid, Tally

AUDIT = 1 / 16  # the share of scenarios that screening may not drop
_EARLY_LOOKS = (256, 64, 16)  # after K over these; the audit caps the gain, so none is earlier


@dataclass(frozen=True)
class Controls:
    """Coefficients of z and z**2 - 1, linear in a scenario's place on its part's axis.

    `table` has the shape (2, 2 * inner_dim, parts): intercepts, then slopes.
    """

    table: np.ndarray

    def slopes(self, parts: np.ndarray, places: np.ndarray) -> np.ndarray:
        return self.table[0].take(parts, 1) + self.table[1].take(parts, 1) * places


@dataclass(frozen=True)
class Screen:
    """Drops a scenario once its mean is more than `margin(variance, k)` from the centre.

    The ES needs every loss above the quantile, so it drops only those below.
    """

    centre: float
    margin: Callable[[np.ndarray, int], np.ndarray]
    both_sides: bool

    def stops(self, k: int) -> list[int]:
        """The numbers of inner samples after which to look. The last is a quarter of k."""
        return [k // part for part in _EARLY_LOOKS if k >= 2 * part] + [k // 4]

    def clear(self, mean: np.ndarray, variance: np.ndarray, k: int) -> np.ndarray:
        gap = self.centre - mean
        return (np.abs(gap) if self.both_sides else gap) > self.margin(variance, k)


@dataclass(frozen=True)
class TailSampling:
    """How scenarios are drawn and valued. `k` is a multiple of 4, or 1 without inner noise."""

    mixture: Mixture
    k: int
    strata: int = 1
    controls: Controls | None = None
    screen: Screen | None = None


def weighted_scenarios(
    sampler: Sampler, sampling: TailSampling, count: int, source: Source
) -> tuple[Scenarios, np.ndarray]:
    y = sampling.mixture.draw(count, sampling.strata, source)
    weights, parts, places = sampling.mixture.locate(y)
    scenarios = sampler.prepare(y, source)
    if sampling.controls:
        scenarios = replace(scenarios, slopes=sampling.controls.slopes(parts, places))
    return scenarios, weights


def _screened(
    sampler: Sampler, screen: Screen, scenarios: Scenarios, k: int, source: Source
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Quarter means; the mean at which each scenario was dropped; the weight of its quarters.

    That weight is 1 for a scenario never dropped and 0 for one that was. An audited scenario goes
    on regardless, and corrects for all the dropped ones with the weight 1 / AUDIT. So screening
    adds no bias, and the noise of its mistakes shows in the error bar.
    """
    count = len(scenarios)
    audited = source.uniforms(count) < AUDIT
    mean, variance, early = np.zeros(count), np.zeros(count), np.zeros(count)
    dropped, active, done = np.zeros(count, bool), np.arange(count), 0
    for stop in screen.stops(k):
        new_mean, new_variance = sampler.moments(
            scenarios[active] if done else scenarios, stop - done, source
        )
        mean[active], variance[active] = pooled_moments(
            mean[active], variance[active], new_mean, new_variance, 1 - done / stop
        )
        clear = active[screen.clear(mean[active], variance[active], stop) & ~dropped[active]]
        dropped[clear], early[clear] = True, mean[clear]
        active, done = np.flatnonzero(audited | ~dropped), stop
    quarters = np.tile(mean, (4, 1))
    quarters[1:, active] = sampler.group_means(scenarios[active], k // 4, 3, source)
    return quarters, np.where(dropped, early, mean), np.where(dropped, audited / AUDIT, 1.0)


def tail_level(
    sampler: Sampler,
    sampling: TailSampling,
    grid: Grid,
    stream: Stream,
    scale: float | None = None,
    rough: bool = False,
) -> Level:
    """The `"main"` tally is 2 f(K) - f(K/2), with both from the same inner samples.

    Given the tail's `scale`, it also tallies the largest losses; and f(K) alone for a `rough` law.
    """

    def tally(values: np.ndarray, table: np.ndarray) -> Tally:
        return Tally(grid).add(values, table / sampling.strata, sampling.strata)

    def draw(count: int, source: Source) -> Tallies:
        scenarios, weights = weighted_scenarios(sampler, sampling, count, source)
        if sampling.k == 1:
            fine = sampler.means(scenarios, 1, source)[None]
            tallies = {"main": tally(fine, weights)}
        else:
            quarters, early, finished = _quarters(sampler, sampling, scenarios, source)
            coarse, full = halves(quarters), weights * finished
            fine = average(coarse)[None]

            def combined(values: np.ndarray, signs: list[float]) -> Tally:
                table = np.outer(signs, full)
                if early is None:
                    return tally(values, table)
                return tally(np.vstack([values, early]), np.vstack([table, weights - full]))

            tallies = bias_tallies(quarters, grid.focus, full)
            tallies["main"] = combined(np.vstack([fine, coarse]), [2, -0.5, -0.5])
            if rough:
                tallies["unextrapolated"] = combined(fine, [1])
        if scale:
            tallies |= extremes(fine[0], weights, grid.focus, scale)
        return tallies | {"weights": Tally(Grid.at(grid.focus)).add(fine, weights)}

    return Level(sampler, draw, sampling.k, stream, sampling.strata)


def _quarters(
    sampler: Sampler, sampling: TailSampling, scenarios: Scenarios, source: Source
) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
    """As `_screened`, also without a screen."""
    if sampling.screen:
        return _screened(sampler, sampling.screen, scenarios, sampling.k, source)
    return sampler.group_means(scenarios, sampling.k // 4, 4, source), None, np.ones(len(scenarios))
