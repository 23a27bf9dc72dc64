"""The tail scenarios that the pilots have met, and the mixture that they suggest."""

import math
from dataclasses import dataclass

import numpy as np

from mlsa.estimation.classic.constants import TailConstants
from mlsa.estimation.classic.pilot.record import Pilot
from mlsa.estimation.methods.tail.trial import Trial
from mlsa.estimation.mixture import Mixture
from mlsa.estimation.mixture_fit import fit_mixture

# For an ES a scenario counts by its excess, in scales: never as nothing, and never so much that
# one outlier takes over the fit.
_LEAST_EMPHASIS, _MOST_EMPHASIS = 0.5, 8
# A part's least width along its axis: narrower, and the far tail would get heavy weights. An ES
# depends more on that than an indicator does.
_NARROWEST_ES, NARROWEST_INDICATOR = 0.75, 0.55
_RANK_ERRORS = 3
_NEGLECTED = 30  # a weight this many times the tail's probability is too seldom drawn to show


@dataclass(frozen=True)
class Evidence:
    """Tail scenarios from every stage: `plain_draws` were plain, the others from `mixtures`."""

    y: np.ndarray
    losses: np.ndarray
    plain_draws: int
    mixtures: tuple[tuple[Mixture, int], ...] = ()

    @classmethod
    def of(cls, constants: TailConstants, *further: Pilot) -> "Evidence":
        pilots = (constants.pilot, *further)
        found = [(pilot.sample, pilot.sample.beyond(pilot.centre)) for pilot in pilots]
        if constants.roughness:  # the quantile may lie across a gap, in quite other scenarios
            sample, hits = constants.pilot.sample, constants.pilot.hits
            found = [(sample, sample.leading(hits + _RANK_ERRORS * math.sqrt(hits) + 1))]
        return cls(
            np.hstack([sample.scenarios.y[:, chosen] for sample, chosen in found]),
            np.concatenate([sample.mean[chosen] for sample, chosen in found]),
            sum(sample.size for sample, _ in found),
        )

    def with_trial(self, trial: Trial, mixture: Mixture, sign: int) -> "Evidence":
        chosen = sign * (trial.means - trial.centre) > 0
        return Evidence(
            np.hstack([self.y, trial.y[:, chosen]]),
            np.concatenate([self.losses, trial.means[chosen]]),
            self.plain_draws,
            (*self.mixtures, (mixture, trial.weights.size)),
        )

    def masses(self) -> np.ndarray:
        """Each scenario's probability, as in one sample from all the stages' densities."""
        draws = np.full(self.losses.size, float(self.plain_draws))
        for mixture, count in self.mixtures:
            draws += count / mixture.locate(self.y)[0]
        return 1 / draws


def shifted_mixture(evidence: Evidence, constants: TailConstants) -> tuple[Mixture, float]:
    """The mixture, and the variance from scenarios that it would draw too seldom to show it."""
    mass, is_es = evidence.masses(), constants.is_es
    payoffs = emphasis = np.ones(mass.size)
    if is_es:
        payoffs = np.abs(evidence.losses - constants.centre)
        emphasis = np.minimum(_LEAST_EMPHASIS + payoffs / constants.scale, _MOST_EMPHASIS)
    emphasis = emphasis * mass.sum() / (emphasis @ mass)
    narrowest = _NARROWEST_ES if is_es else NARROWEST_INDICATOR
    mixture, weights = fit_mixture(evidence.y, mass * emphasis, narrowest)
    neglected = weights > _NEGLECTED * constants.pilot.side
    return mixture, constants.unit**2 * float((mass * weights * payoffs**2)[neglected].sum())


def plain_mixture(evidence: Evidence) -> Mixture:
    """No shift, but an axis toward the tail, for strata and controls."""
    axis = evidence.y @ evidence.masses()
    if not axis.any():
        axis[0] = 1
    return Mixture.plain(axis / np.linalg.norm(axis))
