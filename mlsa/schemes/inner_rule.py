"""How many inner samples a level takes, fixed or by scenario (Giles and Haji-Ali 2019)."""

from dataclasses import dataclass

import numpy as np

from mlsa import checks
from mlsa.sampling.sampler import Sampler
from mlsa.sampling.scenarios import Scenarios
from mlsa.sampling.streams import Source, Stream
from mlsa.schemes.levels import Level, Tallies, difference
from mlsa.schemes.tally import Grid, Tally


@dataclass(frozen=True)
class InnerRule:
    """Level l takes n0 * 2**l (`"double"`) or n0 * 4**l (`"quadruple"`) inner samples.

    `"adaptive"` is Algorithm 1, with the power `r` and the constant `confidence`. It picks between
    those two bounds, by how close the scenario's loss is to the threshold. Without `antithetic`,
    the fine and the coarse mean take separate samples, as in (2.4).
    """

    kind: str = "adaptive"
    n0: int = 32
    r: float = 1.5
    confidence: float = 3.0
    antithetic: bool = True

    def __post_init__(self) -> None:
        checks.one_of("inner rule", self.kind, ("adaptive", "double", "quadruple"))
        object.__setattr__(self, "n0", checks.integer("n0", self.n0))
        checks.positive("confidence", self.confidence)
        if not 1 < checks.real("r", self.r) < 2:
            raise ValueError(f"r must lie strictly between 1 and 2, not {self.r}")

    @property
    def bias_ratio(self) -> int:
        """The factor by which the bias falls from one level to the next."""
        return 2 if self.kind == "double" else 4

    def fewest(self, level: int) -> int:
        return self.n0 * (4 if self.kind == "quadruple" else 2) ** level

    def most_work(self, level: int) -> float:
        """A bound on one scenario's inner samples, those that choose its count included."""
        return (2.25 if self.kind == "adaptive" else 1.5) * self.n0 * self.bias_ratio**level

    def counts(
        self, sampler: Sampler, scenarios: Scenarios, level: int, threshold: float, source: Source
    ) -> np.ndarray:
        """Each scenario's number of inner samples. Undecided scenarios advance together."""
        n, most = self.fewest(level), self.n0 * 4**level
        if self.kind != "adaptive":
            return np.full(len(scenarios), n)
        counts, undecided = np.full(len(scenarios), most), np.arange(len(scenarios))
        while 2 * n < most and undecided.size:
            mean, variance = sampler.moments(scenarios[undecided], n, source)
            margin = self.confidence * (most / n) ** (1 / self.r) / np.sqrt(most)
            clear = np.abs(mean - threshold) >= margin * np.sqrt(variance)
            counts[undecided[clear]] = n
            undecided, n = undecided[~clear], 2 * n
        return counts


def rule_level(
    sampler: Sampler, rule: InnerRule, level: int, first: bool, grid: Grid, stream: Stream
) -> Level:
    """A level of the estimator (3.4). Besides its main term, it tallies the `"fine"` one alone."""

    def draw(count: int, source: Source) -> Tallies:
        scenarios = sampler.scenarios(count, source)
        fine = rule.counts(sampler, scenarios, level, grid.focus, source)
        coarse = fine if first else rule.counts(sampler, scenarios, level - 1, grid.focus, source)
        main, alone = Tally(grid), Tally(grid)
        pairs = 64 * np.frexp(fine)[1] + np.frexp(coarse)[1]
        for pair in np.flatnonzero(np.bincount(pairs)):
            chosen = np.flatnonzero(pairs == pair)
            part, n_fine, n_coarse = scenarios[chosen], int(fine[chosen[0]]), int(coarse[chosen[0]])
            if not rule.antithetic and not first:
                values = np.array([sampler.means(part, n, source) for n in (n_fine, n_coarse)])
                weights = np.array([1.0, -1.0])
            else:
                fewer, more = sorted((n_fine, n_coarse))
                values, signs = difference(sampler.group_means(part, fewer, more // fewer, source))
                weights = np.array(signs) * (1 if n_fine >= n_coarse else -1)
            alone.add(values, weights.clip(0))
            main.add(values, weights.clip(0) if first else weights)
        return {"main": main, "fine": alone}

    return Level(sampler, draw, rule.fewest(level), stream.at(level))
