"""Learning control variates in the inner normals."""

from dataclasses import dataclass, replace

import numpy as np

from mlsa.estimation.classic.constants import TailConstants
from mlsa.estimation.classic.pilot.noise import Noise
from mlsa.estimation.methods.tail.level import Controls
from mlsa.estimation.mixture import Mixture
from mlsa.estimation.task import Task
from mlsa.sampling.faults import require_finite
from mlsa.sampling.sampler import Sampler
from mlsa.sampling.streams import Source, Stream

SCENARIOS, DEPTH = 256, 32  # of a fit: each coefficient to about 1% of the inner deviation
_FIT_SHARE = 3 / 4  # of the inner samples; the rest judge the fit
_PLAIN_SHARE = 0.25  # of its scenarios, so that the controls do no harm far from the tail
_MOST_NORMALS = 256  # in an inner sample: with more, the fit's own noise outweighs its gain
_PASSES, _SIGNIFICANT = 3, 2  # a coefficient stays if its square is twice its variance
_MOST_IN_TAIL, _MOST_IN_PLAIN = 0.7, 1.5  # of the variance, left by controls worth their time
_RARE_JUMP = 30  # excess kurtosis, from which on the fit's sample may hold no jump at all


@dataclass(frozen=True)
class ControlledNoise:
    """The noise near the centre and in plain scenarios that is left by `controls`, if any."""

    controls: Controls | None
    noise: Noise
    plain_variance: float


def useful_controls(task: Task, constants: TailConstants, mixture: Mixture) -> ControlledNoise:
    raw, pilot = constants.noise, constants.pilot
    none = ControlledNoise(None, raw, pilot.plain_variance)
    wanted = "controls" not in task.left_out and raw.variance and not pilot.on_lattice
    if not wanted or task.model.inner_dim > _MOST_NORMALS:
        return none
    controls, in_tail, jump, in_plain = _fit(task.sampler, mixture, task.stream)
    if not (in_tail < _MOST_IN_TAIL and in_plain < _MOST_IN_PLAIN):
        return none
    if raw.jump**2 > _RARE_JUMP * raw.variance:
        jump = max(jump, raw.jump)
    noise = Noise(in_tail * raw.variance, jump)
    return ControlledNoise(controls, noise, pilot.plain_variance * in_plain)


def _fit(
    sampler: Sampler, mixture: Mixture, stream: Stream
) -> tuple[Controls, float, float, float]:
    """Regress inner samples on z and z**2 - 1, in scenarios from the mixture.

    Returns the controls; the share of the inner variance that they leave in the tail; the size of
    the jumps that they leave; and the share that they leave in plain scenarios. All three are
    measured on samples that the fit did not see.
    """
    dim, design, shifted = sampler.model.inner_dim, mixture, mixture.shares[1:]
    if shifted.size:
        broader = np.r_[_PLAIN_SHARE, (1 - _PLAIN_SHARE) * shifted / shifted.sum()]
        design = replace(mixture, shares=broader)

    def work(rows: slice, source: Source) -> tuple[np.ndarray, ...]:
        y = design.draw(SCENARIOS, SCENARIOS, source)
        z = source.inner_normals(dim, SCENARIOS, DEPTH)
        source.cost += SCENARIOS * DEPTH
        features = np.concatenate([z, z * z - 1])
        losses = sampler.evaluate(sampler.prepare(y, source), z)
        require_finite(losses, y)
        return y, features, losses - losses[:, :1]

    y, features, losses = next(sampler.blocks(work, 1, 1, stream))
    weights, parts, places = mixture.locate(y)
    seen = int(_FIT_SHARE * DEPTH)
    table = np.zeros((2, 2 * dim, len(mixture.shares)))
    for part in np.unique(parts):
        rows = np.flatnonzero(parts == part)
        table[:, :, part] = _regress(features[:, rows, :seen], losses[rows, :seen], places[rows])
    controls = Controls(table)
    before = losses[:, seen:]
    after = before - np.einsum("fn,fnk->nk", controls.slopes(parts, places), features[:, :, seen:])
    in_tail = weights <= np.median(weights)
    plain = design.locate(y)[0]
    shares = [
        float(mass @ after.var(axis=1)) / (float(mass @ before.var(axis=1)) or 1)
        for mass in (in_tail, plain)
    ]
    return controls, shares[0], Noise.of(after[in_tail].T).jump, shares[1]


def _regress(features: np.ndarray, losses: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Intercepts and slopes for one part.

    The regressors are orthogonal in the limit, so each coefficient is a plain covariance, and a
    second pass on the residuals removes most of its noise. Coefficients within noise are dropped.
    """
    count, depth = losses.shape
    centre, width = places.mean(), places.std() or 1.0
    basis = np.array([np.ones(count), (places - centre) / width])
    norms = np.repeat([1.0, 2.0], len(features) // 2) * count * (depth - 1)
    fitted, residuals = np.zeros((2, len(features))), losses
    for later in range(_PASSES):
        residuals = residuals - residuals.mean(axis=1, keepdims=True)
        products = np.einsum("fnk,nk->fn", features, residuals)
        fitted = fitted + basis @ products.T / norms
        noise = basis**2 @ (products**2).T / norms**2 if later else residuals.var() / norms
        fitted *= fitted**2 > _SIGNIFICANT * noise
        residuals = losses - np.einsum("fn,fnk->nk", fitted.T @ basis, features)
    return np.array([fitted[0] - fitted[1] * centre / width, fitted[1] / width])
