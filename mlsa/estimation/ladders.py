"""Designs for the papers' schemes: levels of K, 2K, 4K, ... inner samples on plain scenarios."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from mlsa.calibration.plans import Problem, optimized, optimized_within
from mlsa.calibration.sa_pilot import tuned_steps
from mlsa.estimation.beliefs import Beliefs
from mlsa.estimation.design import Design
from mlsa.sampling.sampler import Sampler, average
from mlsa.sampling.streams import Source, Stream
from mlsa.schemes.levels import Level, Tallies, bias_tallies, difference, halves, level_terms
from mlsa.schemes.measures import Reading
from mlsa.schemes.multilevel import level_weights
from mlsa.schemes.sa_chain import Chains
from mlsa.schemes.tally import INDICATOR, Grid, Tally

# For each method: the Monte Carlo scheme with the same bias, and the numbers of levels to try.
# ML2R stops at three, as far as a run can check its own bias.
_NESTED, _MULTILEVEL_SA = ("nested-mc", range(1, 2)), ("mlmc", range(2, 16))
_SCHEMES = {
    **dict.fromkeys(("nested-mc", "sa", "asa", "nsa", "ansa"), _NESTED),
    **dict.fromkeys(("mlsa", "amlsa"), _MULTILEVEL_SA),
    "mlmc": ("mlmc", range(1, 16)),
    "ml2r": ("ml2r", range(1, 4)),
}


def propose_ladder(
    sampler: Sampler, beliefs: Beliefs, method: str, rmse: float, room: float
) -> Design:
    """The optimised plan (Table 2 of Boumezoued et al.), kept where the bias expansion holds."""
    scheme, depths = _SCHEMES[method]
    is_sa = method.endswith("sa")
    # SA of a probability is a running mean, which is what the tallies hold already.
    kind = SALadder if is_sa and beliefs.measure.needs_quantile else Ladder
    if beliefs.survey.noiseless:
        return kind(sampler, beliefs, method, 1, 1)
    problem = Problem(beliefs.constants(antithetic=not is_sa), scheme, sampler.model.outer_cost)
    lowest = math.ceil(max(beliefs.natural_k, 2))
    plan = optimized(problem, rmse, lowest, depths) if rmse else None
    if (plan is None or plan.cost > room) and room < math.inf:
        plan = optimized_within(problem, max(room, 8 * (problem.tau + lowest)), lowest, depths)
    assert plan is not None
    k = max(plan.K, 2 * lowest) if plan.R == 1 else plan.K
    unit = max(4 >> plan.R - 1, 1)  # the finest level splits into quarters
    return kind(sampler, beliefs, method, k + -k % unit, plan.R)


class Ladder(Design):
    """Nested Monte Carlo, MLMC or ML2R. The finest level also measures the bias."""

    def __init__(self, sampler: Sampler, beliefs: Beliefs, method: str, k: int, depth: int) -> None:
        self.sampler, self.beliefs, self.method = sampler, beliefs, method
        self.ks = [k << r for r in range(depth)]
        self.antithetic = not method.endswith("sa")
        self.weights = level_weights(_SCHEMES[method][0], depth)
        self.variances = np.array(self._problem().deviations(k, depth)) ** 2
        self.work = self.most_work = sampler.model.outer_cost + np.array(self.ks, dtype=float)
        events = np.array([30.0] + [10.0] * (depth - 1))
        self.fewest = np.ceil(np.maximum(events / beliefs.survey.side, 256))

    def _problem(self) -> Problem:
        constants = self.beliefs.constants(self.antithetic)
        return Problem(constants, _SCHEMES[self.method][0], self.sampler.model.outer_cost)

    def bias(self) -> float:
        if self.ks[-1] == 1:
            return 0.0
        bias = self._problem().bias(self.ks[0], len(self.ks))
        if self.method == "ml2r" and len(self.ks) > 1:
            return bias
        return math.hypot(bias, self.beliefs.c2() / self.ks[-1] ** 2)

    def level_variance(self, index: int, reading: Reading) -> float:
        event = (1.0 if reading.payoff == INDICATOR else self.beliefs.scale) / (2 if index else 1)
        return self.weights[index] ** 2 * reading.guarded_variance(self.levels[index].main, event)

    def start(self, stream: Stream) -> None:
        grid = self.beliefs.grid
        self.levels = tuple(self._level(r, grid, stream.at(r)) for r in range(len(self.ks)))

    def _level(self, r: int, grid: Grid, stream: Stream) -> Level:
        return Level(
            self.sampler,
            lambda count, source: self._draw(r, grid, count, source)[0],
            self.ks[r],
            stream,
        )

    def _draw(self, r: int, grid: Grid, count: int, source: Source) -> tuple[Tallies, np.ndarray]:
        """A block's tallies, and its fine and coarse means."""
        k, tallies = self.ks[r], {}
        if k < self.ks[-1] or k == 1:
            coupling = None if r == 0 else "antithetic" if self.antithetic else "standard"
            values, weights = level_terms(self.sampler, count, k, coupling, source)
        else:
            quarters = self.sampler.group_means(
                self.sampler.scenarios(count, source), k // 4, 4, source
            )
            coarse = halves(quarters)
            tallies = bias_tallies(quarters, grid.focus)
            values, weights = (
                difference(coarse, self.antithetic) if r else (average(coarse)[None], [1.0])
            )
        return tallies | {"main": Tally(grid).add(values, weights)}, values


class _ChainLevel(Level):
    """A level whose blocks also drive SA chains, in order."""

    def __init__(
        self, ladder: "SALadder", r: int, grid: Grid, chains: Chains, stream: Stream
    ) -> None:
        super().__init__(
            ladder.sampler,
            lambda count, source: ladder._draw(r, grid, count, source),
            ladder.ks[r],
            stream,
        )
        self.chains = chains

    def _collect(self, block: Any) -> None:
        tallies, losses = block
        super()._collect(tallies)
        numbers = self.chains.steps + 1.0 + np.arange(losses.shape[1])
        self.chains.advance(losses, self.chains.step_size(numbers))


class SALadder(Ladder):
    """The same levels under stochastic approximation. Each chain starts at its forecast root."""

    levels: tuple[_ChainLevel, ...] = ()

    @property
    def averaged(self) -> bool:
        return self.method.startswith("a")

    def _level(self, r: int, grid: Grid, stream: Stream) -> Level:
        beliefs, alpha = self.beliefs, self.beliefs.measure.alpha
        shift = beliefs.c1()[0]
        if beliefs.measure.kind == "es":
            shift *= beliefs.survey.tail / beliefs.survey.side
        shift *= beliefs.survey.population.sign
        starts = [beliefs.centre + shift / k for k in self.ks[max(r - 1, 0) : r + 1][::-1]]
        steps = tuned_steps(alpha, beliefs.density, self.averaged, caution=1.25)
        return _ChainLevel(self, r, grid, Chains(alpha, starts, steps), stream)

    def level_variance(self, index: int, reading: Reading) -> float:
        chains, entry = self.levels[index].chains, int(self.beliefs.measure.kind == "es")
        own = chains.covariance(self.averaged)[entry, entry] * chains.steps
        return max(float(own), super().level_variance(index, reading) / 2)

    def read(self) -> Reading:
        estimates = np.sum([level.chains.estimates(self.averaged) for level in self.levels], axis=0)
        return replace(
            super().read(), value=float(estimates[int(self.beliefs.measure.kind == "es")])
        )
