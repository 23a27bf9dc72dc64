"""The direction of the inner normals along which each part of a loss varies most."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy.ndimage import uniform_filter1d

_MOST_DIRECTIONS = 16  # each costs about a tenth of the normals' own time
_MEAN_NOISES, _REST_NOISES = 4, 1.5  # variances, which noise alone seldom reaches
_BEND_OVER_SLOPE = 2  # a slope is the surer of the two
_SAMPLES = (1, 2), (1, 2)  # the axes of calls and of their samples, in both factors
_TINY = np.finfo(float).tiny


def directions(parts: np.ndarray, normals: Callable[[], Iterator[np.ndarray]]) -> np.ndarray:
    """One row for each of the noisiest `parts`, whose shape is (parts, calls, samples).

    `normals` gives their inner normals, in blocks of samples. A direction is the part's regression
    on these. A hedged part has next to no slope, and then its principal Hessian direction is taken.
    """
    offsets = parts - parts[:, :, :1]
    offsets -= offsets.mean(axis=2, keepdims=True)
    offsets = offsets[np.argsort(-offsets.var(axis=(1, 2)), kind="stable")[:_MOST_DIRECTIONS]]
    offsets /= offsets.std(axis=(1, 2), keepdims=True) + _TINY
    sums = np.concatenate([_neighbour_sums(z) for z in normals()], axis=2)
    indices = np.array([_hessian_index(part, sums) for part in offsets])
    # By Stein's lemma, these means are the slope, and the Hessian times the index's direction.
    weights = np.r_[offsets, offsets * indices] / offsets[0].size
    products, done = np.zeros(1), 0
    for z in normals():
        products = products + np.tensordot(weights[:, :, done : done + z.shape[2]], z, _SAMPLES)
        done += z.shape[2]
    slopes, bends = np.split(_denoised(products, (weights**2).sum(axis=(1, 2))[:, None]), 2)
    # Each side is the share of the part's variance that such a term explains.
    is_bent = (bends**2).sum(axis=1) / 2 > _BEND_OVER_SLOPE * (slopes**2).sum(axis=1)
    return np.where(is_bent[:, None], bends, slopes)


def _neighbour_sums(z: np.ndarray) -> np.ndarray:
    """Fewer standard normals, each from a run of neighbours, so that a Hessian is small."""
    starts = np.arange(0, len(z), math.isqrt(len(z)))
    return np.add.reduceat(z, starts) / np.sqrt(np.diff(starts, append=len(z)))[:, None, None]


def _hessian_index(losses: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The combination of the normals `z` in which the centred `losses` bend most."""
    values, vectors = np.linalg.eigh(np.tensordot(losses * z, z, _SAMPLES))
    return np.tensordot(vectors[:, np.abs(values).argmax()], z, 1)


def _denoised(slopes: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Neighbouring steps of a path have much the same slope, and a part has none on most normals.

    So a moving mean, and what is left beside it, are each kept as far as they exceed their `noise`.
    """

    def kept(squares: np.ndarray, least: np.ndarray) -> np.ndarray:
        return 1 - least / np.maximum(squares, least + _TINY)

    window = math.isqrt(slopes.shape[1]) | 1
    local = uniform_filter1d(slopes, window)
    left = slopes - local
    by_mean = kept(local**2, _MEAN_NOISES * noise / window)
    return by_mean * local + kept(uniform_filter1d(left**2, window), _REST_NOISES * noise) * left
