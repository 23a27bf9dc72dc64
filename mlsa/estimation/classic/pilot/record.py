"""What a pilot found."""

import functools
from dataclasses import dataclass

from mlsa.estimation.classic.pilot.noise import Noise
from mlsa.estimation.classic.pilot.scenarios import ScenarioMeans
from mlsa.estimation.outcome import Obstacle

HITS = 100  # scenarios wanted on the rare side: the tail's probability is then known to 10%
FEWEST_HITS = 15  # below this, a spacing of ranks says too little of the density
PLAUSIBLE_ERRORS = 4  # standard errors within which a later stage may assume the quantile to lie


@dataclass(frozen=True)
class Pilot:
    """The tail, as a sample of plain scenarios shows it.

    Attributes
    ----------
    centre, side
        The quantile or the threshold, and the probability of its rarer side.
    scale
        `side` over the loss density: the distance over which the tail thins by a factor e.
    noise, plain_variance
        The inner noise near the centre, and its mean variance over all scenarios.
    median, spread
        Of the loss.
    obstacle
        Set if the findings cannot carry a plan.
    on_lattice
        Whether inner means repeat their values, as those of a digital payoff do.
    cost
        Of drawing and refining `sample`.
    """

    sample: ScenarioMeans
    centre: float
    side: float
    scale: float
    noise: Noise
    plain_variance: float
    median: float
    spread: float
    obstacle: Obstacle | None = None
    on_lattice: bool = False
    cost: float = 0.0

    @property
    def tail(self) -> float:
        return self.side if self.sample.sign > 0 else 1 - self.side

    @functools.cached_property
    def excess_variance(self) -> float:
        excess, size = (self.sample.mean - self.centre).clip(0), self.sample.size
        return float(excess @ excess / size - (excess.sum() / size) ** 2)

    @functools.cached_property
    def hits(self) -> int:
        return int(self.sample.beyond(self.centre).sum())

    @property
    def breadth(self) -> float:
        """The scale of the upper tail as a whole. A peak at the quantile does not shrink it."""
        return max(self.scale, abs(self.centre - self.median) / 2, self.spread / 2)

    @property
    def noiseless(self) -> bool:
        return self.noise.variance == 0 and self.plain_variance == 0
