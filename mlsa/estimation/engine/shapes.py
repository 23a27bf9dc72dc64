"""The shape of the misfit's law: normal, or with a long tail, as when the proxy lacks a square.

Under a normal law, a noisy mean far from the proxy is put down to the noise. If such misfits are
common, that loses much of the tail. So each draw takes one of a few shapes, by their likelihoods.
"""

import numpy as np
from scipy.special import expit, softmax

from mlsa.estimation.engine.misfit import Misfit
from mlsa.estimation.engine.residuals import TINY, Residuals
from mlsa.estimation.engine.tuning import Tuning


def draw_shapes(
    rows: Residuals, misfit: Misfit, some: np.ndarray, evenly: np.ndarray, tuning: Tuning
) -> np.ndarray:
    """Quantiles of the shape's posterior, given `some` rows. No single row can settle it."""
    residuals, noise = rows.residuals(True)[some] - misfit.shift, (rows.variance / rows.k)[some]
    parts = np.array(tuning.misfit_shapes).T[:, :, None] * misfit.spread
    logs = np.logaddexp(*_log_densities(residuals, noise, parts, tuning))
    evidence = (logs - logs[0]).clip(-tuning.row_evidence, tuning.row_evidence).sum(axis=1)
    return softmax(evidence).cumsum().searchsorted(evenly)


def draw_losses(
    rows: Residuals,
    misfit: Misfit,
    some: np.ndarray,
    draws: tuple[np.ndarray, np.ndarray, np.ndarray],
    tuning: Tuning,
    rng: np.random.Generator,
) -> np.ndarray:
    """From the posterior of `some` rows, for `draws` of the shift, the spread and the shape."""
    shifts, spreads, shapes = draws
    residuals, noise = rows.residuals(True)[some] - shifts, (rows.variance / rows.k)[some]
    parts = np.array(tuning.misfit_shapes).T[:, shapes, None] * spreads
    body, tail = _log_densities(residuals, noise, parts, tuning)
    centres, widths = np.where(rng.random(body.shape) < expit(tail - body), parts[2:], parts[:2])
    own = misfit.own_weights(rows, widths, some)
    means = rows.mean[some] - (1 - own) * (residuals - centres)
    return means + np.sqrt(own * noise) * rng.standard_normal(body.shape)


def _log_densities(
    residuals: np.ndarray, noise: np.ndarray, parts: np.ndarray, tuning: Tuning
) -> np.ndarray:
    """Of the residuals, jointly with the body and with the long tail of a shape."""
    shares = np.array([1 - tuning.long_tail_share, tuning.long_tail_share])[:, None, None]
    variances = parts[1::2] ** 2 + noise + TINY
    return np.log(shares) - (np.log(variances) + (residuals - parts[::2]) ** 2 / variances) / 2
