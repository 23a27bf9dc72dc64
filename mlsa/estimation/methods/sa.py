"""The six SA methods: the levels of a Monte Carlo scheme, feeding chains of Robbins and Monro."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from mlsa.calibration.sa_pilot import tuned_steps
from mlsa.estimation.classic.constants import TailConstants
from mlsa.estimation.classic.piloted import with_pilot
from mlsa.estimation.classic.plan import Prepared
from mlsa.estimation.classic.rounds import prepare_rounds
from mlsa.estimation.methods.multilevel import MultilevelPlan, Scheme
from mlsa.estimation.outcome import Outcome
from mlsa.estimation.task import Task
from mlsa.sampling.sampler import Sampler
from mlsa.sampling.streams import Source, Stream
from mlsa.schemes.levels import Level
from mlsa.schemes.measures import Measure, Reading
from mlsa.schemes.sa_chain import Chains

_NESTED = Scheme("nested-mc", range(1, 2), antithetic=False)
_MULTILEVEL = Scheme("mlmc", range(2, 16), antithetic=False)
_STEP_CAUTION = 1.25  # too long a step costs little; half the best one loses the rate


def run(task: Task) -> Outcome:
    return with_pilot(task, _prepare)


def _prepare(task: Task, constants: TailConstants) -> Prepared:
    scheme = _MULTILEVEL if task.method.endswith("mlsa") else _NESTED
    # SA of a probability is a running mean, which is what the tallies hold already.
    kind = SAPlan if constants.measure.needs_quantile else MultilevelPlan
    return prepare_rounds(task, constants, functools.partial(kind.best, task, task.method, scheme))


class _ChainLevel(Level):
    """A level whose blocks also drive SA chains, in order."""

    def __init__(
        self,
        sampler: Sampler,
        draw: Callable[[int, Source], Any],
        k: int,
        stream: Stream,
        chains: Chains,
    ) -> None:
        super().__init__(sampler, draw, k, stream)
        self.chains = chains

    def _collect(self, block: Any) -> None:
        tallies, losses = block
        super()._collect(tallies)
        numbers = self.chains.steps + 1.0 + np.arange(losses.shape[1])
        self.chains.advance(losses, self.chains.step_size(numbers))


def _chains(levels: Sequence[Level]) -> list[Chains]:
    return [cast(_ChainLevel, level).chains for level in levels]


@dataclass(frozen=True)
class SAPlan(MultilevelPlan):
    """Each chain starts at its forecast root."""

    @property
    def averaged(self) -> bool:
        return self.method.startswith("a")

    def levels(self, task: Task, constants: TailConstants) -> Sequence[Level]:
        pilot, alpha, shift = constants.pilot, constants.measure.alpha, constants.c1()[0]
        if constants.is_es:  # the quantile's bias, from that of the ES
            shift *= pilot.tail / pilot.side
        shift *= pilot.sample.sign
        steps = tuned_steps(alpha, constants.density, self.averaged, _STEP_CAUTION)

        def level(r: int) -> Level:
            starts = [constants.centre + shift / k for k in self.ks[max(r - 1, 0) : r + 1][::-1]]
            draw = functools.partial(self.draw, task.sampler, r, constants, constants.grid)
            chains = Chains(alpha, starts, steps)
            return _ChainLevel(task.sampler, draw, self.ks[r], task.stream.at(r), chains)

        return [level(r) for r in range(len(self.ks))]

    def variances(
        self, levels: Sequence[Level], reading: Reading, constants: TailConstants
    ) -> list[float]:
        """A chain's own, but never under half of its tally's: its density is a crude one.

        On a rough law it is useless, and the tally's band judges how far the chain has strayed.
        """
        entry, tallied = int(constants.is_es), super().variances(levels, reading, constants)
        if constants.roughness:
            return tallied
        return [
            max(float(chains.covariance(self.averaged)[entry, entry] * chains.steps), least / 2)
            for chains, least in zip(_chains(levels), tallied, strict=True)
        ]

    def read(
        self, levels: Sequence[Level], measure: Measure, survival: np.ndarray | None = None
    ) -> Reading:
        estimates = np.sum([chains.estimates(self.averaged) for chains in _chains(levels)], axis=0)
        value = float(estimates[int(measure.kind == "es")])
        return replace(super().read(levels, measure, survival), value=value)
