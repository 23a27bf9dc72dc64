"""A pilot that picks the start and the step size of an SA scheme, from samples alone."""

import math
from dataclasses import dataclass

import numpy as np

from mlsa import checks
from mlsa.sampling.model import Model
from mlsa.sampling.sampler import Sampler
from mlsa.sampling.streams import Stream, as_stream
from mlsa.schemes.sa import level_losses
from mlsa.schemes.sa_chain import StepSize


@dataclass(frozen=True)
class SAPilot:
    start: float
    step_size: StepSize
    cost: float


def quantile_and_density(
    values: np.ndarray, alpha: float, reach: float = 0.7
) -> tuple[float, float]:
    """The sample quantile, and the density there: exact for an exponential tail, inf on an atom."""
    side = min(alpha, 1 - alpha)
    reach = min(reach, math.log(0.75 / side))
    sides = side * np.exp([reach, 0, -reach])
    inner, quantile, outer = np.quantile(values, 1 - sides if alpha >= 0.5 else sides)
    width = abs(float(outer - inner))
    return float(quantile), 2 * reach * side / width if width else math.inf


def tuned_steps(alpha: float, density: float, averaged: bool, caution: float = 1.0) -> StepSize:
    """The variance-optimal steps (1 - alpha) / (density * n), times `caution`.

    The offset keeps the first upward jumps a small part of the tail's scale. Averaging needs
    steps that are larger and shrink more slowly.
    """
    gain, offset = caution * (1 - alpha) / density, 10 / min(alpha, 1 - alpha)
    if averaged:
        return StepSize(2 * gain * offset**-0.1, offset, 0.9)
    return StepSize(gain, offset)


def sa_pilot(
    model: Model,
    alpha: float,
    k: int | None,
    *,
    seed: int | Stream,
    tail_samples: int = 50,
    averaged: bool = False,
    threads: int | None = None,
) -> SAPilot:
    """Draw means of `k` samples (exact losses if None), about `tail_samples` in the tail."""
    alpha, sampler = checks.probability("alpha", alpha), Sampler(model, threads)
    count = math.ceil(checks.integer("tail_samples", tail_samples, 5) / min(alpha, 1 - alpha))
    if count > 1e8:
        raise ValueError(
            f"at alpha = {alpha}, the pilot would hold {count:.2g} scenarios in memory"
        )
    draw = level_losses(sampler, None if k is None else checks.integer("k", k), 1)
    blocks = sampler.blocks(
        lambda rows, source: draw(rows.stop - rows.start, source)[0],
        count,
        sampler.block_size(k or 1),
        as_stream(seed).child("pilot"),
    )
    start, density = quantile_and_density(np.concatenate(list(blocks)), alpha)
    if math.isinf(density):
        raise ValueError(f"the quantile sits on an atom at {start:g}, where SA has no best step")
    return SAPilot(start, tuned_steps(alpha, density, averaged), sampler.cost)
