"""Learning control variates in the inner normals."""

import numpy as np

from mlsa.estimation.noise import Noise
from mlsa.sampling.inner import evaluate
from mlsa.sampling.model import require_finite
from mlsa.sampling.sampler import Sampler
from mlsa.sampling.streams import Source, Stream
from mlsa.schemes.mixture import Mixture
from mlsa.schemes.tail import Controls

SCENARIOS, DEPTH = 256, 32


def fit_controls(
    sampler: Sampler, mixture: Mixture, stream: Stream
) -> tuple[Controls, float, float, float]:
    """Regress inner samples on z and z**2 - 1, in scenarios from the mixture.

    Returns the controls; the share of the inner variance that they leave in the tail; the size of
    the jumps that they leave; and the share that they leave in plain scenarios. All three are
    measured on samples that the fit did not see.
    """
    dim = sampler.model.inner_dim
    broader = (
        np.r_[0.25, 0.75 * mixture.shares[1:] / mixture.shares[1:].sum()]
        if len(mixture.shares) > 1
        else mixture.shares
    )
    design = Mixture(broader, mixture.axes, mixture.shifts, mixture.along, mixture.across)

    def work(rows: slice, source: Source) -> tuple[np.ndarray, ...]:
        y = design.draw(SCENARIOS, SCENARIOS, source)
        z = source.inner_normals(dim, SCENARIOS, DEPTH)
        source.cost += SCENARIOS * DEPTH
        features = np.concatenate([z, z * z - 1])
        losses = evaluate(sampler.model, sampler.prepare(y, source), z)
        require_finite(losses, y)
        return y, features, losses - losses[:, :1]

    y, features, losses = next(sampler.blocks(work, 1, 1, stream))
    weights, parts, places = mixture.locate(y)
    seen = 3 * DEPTH // 4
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
    for later in range(3):
        residuals = residuals - residuals.mean(axis=1, keepdims=True)
        products = np.einsum("fnk,nk->fn", features, residuals)
        fitted = fitted + basis @ products.T / norms
        noise = basis**2 @ (products**2).T / norms**2 if later else residuals.var() / norms
        fitted *= fitted**2 > 2 * noise
        residuals = losses - np.einsum("fn,fnk->nk", fitted.T @ basis, features)
    return np.array([fitted[0] - fitted[1] * centre / width, fitted[1] / width])
