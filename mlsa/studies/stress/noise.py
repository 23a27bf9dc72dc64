"""Inner noise that neither Sobol points nor control variates can cancel.

Most stress models take two inner normals, which an even point set integrates almost exactly. Such
a model would then test nothing. So its normals are replaced by a hash of those that it is given:
they have the same law, and no structure that an estimator could use.
"""

import copy
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from mlsa.sampling.jit import inline, kernel
from mlsa.sampling.model import Model
from mlsa.sampling.vecmath import to_normals

# The constants of the generator SplitMix64 (Steele, Lea and Flood 2014).
_INCREMENT = np.uint64(0x9E3779B97F4A7C15)
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


def with_hashed_noise(model: Model) -> Model:
    """The same loss. A pricer has a generator of its own, and stays as it is."""
    if model._price or not model.inner_dim:
        return model
    twin = copy.copy(model)
    # One normal in single precision has too few values for its hash to be exactly normal.
    twin.loss, twin.inner_dim = functools.partial(_loss, model.loss), model.inner_dim + 1
    return twin


def _loss(loss: Callable[..., Any], y: Any, z: np.ndarray) -> Any:
    normals = _uniforms(np.ascontiguousarray(z).reshape(len(z), -1).view(np.uint64))
    to_normals(normals.reshape(-1))
    return loss(y, normals.reshape(len(z) - 1, *z.shape[1:]))


@inline
def _mixed(bits: Any) -> Any:
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND
    return bits ^ (bits >> np.uint64(31))


@kernel
def _uniforms(bits: np.ndarray) -> np.ndarray:
    """One row fewer than `bits` has. Each column is a hash of that column alone."""
    keys, out = np.zeros(bits.shape[1], np.uint64), np.empty((len(bits) - 1, bits.shape[1]))
    for row in bits:
        for i in range(keys.size):
            keys[i] = _mixed(keys[i] + row[i])
    for row in out:
        for i in range(keys.size):
            keys[i] += _INCREMENT
            row[i] = (np.int64(_mixed(keys[i]) >> np.uint64(12)) + 0.5) * 2.0**-52
    return out
