"""Random bits to uniforms and standard normals."""

import math
from typing import Any

import numpy as np

from mlsa.sampling.generators import fill_philox, fill_xoshiro, seed_xoshiro
from mlsa.sampling.jit import inline, kernel
from mlsa.sampling.vecmath import f32, i32, log32, sincos32

PAD = 64  # arrays of inner normals are a multiple of this, so that no loop has a scalar remainder
_CHUNK = 1024  # words per pass: 8 KiB, which stay in the first-level cache


@kernel
def uniforms(cursor: np.ndarray, count: int) -> np.ndarray:
    """`count` float64 uniforms of 53 bits, strictly inside (0, 1)."""
    half = (count + 1) // 2
    bits = np.empty(2 * half, np.uint64)
    fill_philox(cursor, bits[:half], bits[half:])
    out = np.empty(count)
    for i in range(count):
        out[i] = max(np.int64(bits[i] >> np.uint64(11)) * 2.0**-53, 2.0**-54)
    return out


@inline
def _uniform32(word: Any) -> Any:
    return (f32(i32(word & 0x7FFFFFFF)) + f32(0.5)) * f32(2.0**-31)


@kernel
def box_muller(words: np.ndarray, out: np.ndarray) -> None:
    """One normal of float32 precision per int32. A radius takes 31 bits, so it ends at 6.66."""
    pairs = out.size // 2
    radii, angles, sines, cosines = words[:pairs], words[pairs:], out[:pairs], out[pairs:]
    for i in range(pairs):  # two short loops overlap better in the pipeline than one long one
        sines[i] = log32(_uniform32(radii[i]))
    for i in range(pairs):
        radius = math.sqrt(abs(f32(-2) * f32(sines[i])))
        radius = -radius if radii[i] < 0 else radius
        sine, cosine = sincos32(f32(angles[i]) * f32(math.pi * 2.0**-32))
        sines[i], cosines[i] = radius * sine, radius * cosine


@kernel
def inner_generator(cursor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The state and the scratch space that `fill_inner_normals` needs."""
    return seed_xoshiro(cursor), np.empty(_CHUNK, np.uint64)


@kernel
def fill_inner_normals(state: np.ndarray, bits: np.ndarray, out: np.ndarray) -> None:
    """Fill `out`, whose size is a multiple of `PAD`, with normals of float32 precision."""
    words = bits.view(np.int32)
    for start in range(0, out.size, 2 * _CHUNK):
        size = min(out.size - start, 2 * _CHUNK)
        fill_xoshiro(state, bits[: size // 2])
        box_muller(words, out[start : start + size])
