"""Two published generators, written so that they vectorise.

Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011) is counter-based and names every stream. A
`cursor` is five uint64: the key, the block, the run, the level and the position. The last four
fill the 128-bit counter, so streams that differ in any of them share no counter.

xoshiro256++ (Blackman and Vigna, 2021) is twice as fast and draws the inner samples. Each of its
lanes starts from 256 fresh bits of Philox. In a period of 2^256, two lanes overlap with negligible
probability.
"""

from typing import Any

import numpy as np

from mlsa.sampling.jit import inline, kernel

u64: Any = np.uint64
_LOW = u64(0xFFFFFFFF)
_32 = u64(32)
XOSHIRO_LANES = 32


@inline
def philox(c0: Any, c1: Any, c2: Any, c3: Any, k0: Any, k1: Any) -> Any:
    """One counter's output, as two 64-bit words.

    The 32-bit words travel in 64-bit lanes, whose upper halves may hold rubbish. That suits the
    vector multiplier, which reads only the lower halves, and saves all shuffles.
    """
    for _ in range(10):
        p0 = u64(0xD2511F53) * (c0 & _LOW)
        p1 = u64(0xCD9E8D57) * (c2 & _LOW)
        c0, c1, c2, c3 = (p1 >> _32) ^ c1 ^ k0, p1, (p0 >> _32) ^ c3 ^ k1, p0
        k0 += u64(0x9E3779B9)
        k1 += u64(0xBB67AE85)
    return (c0 & _LOW) | (c1 << _32), (c2 & _LOW) | (c3 << _32)


@kernel
def fill_philox(cursor: np.ndarray, first: np.ndarray, second: np.ndarray) -> None:
    """Write the two output words of consecutive counters to `first` and `second`."""
    key, block, run, level, start = cursor[0], cursor[1], cursor[2], cursor[3], cursor[4]
    if (start & _LOW) + u64(first.size) > _LOW:  # skip ahead: the high bits then stay constant
        start = (start | _LOW) + u64(1)
    high = (level << u64(16)) | (start >> _32)
    for i in range(first.size):
        first[i], second[i] = philox(start + u64(i), block, run, high, key, key >> _32)
    cursor[4] = start + u64(first.size)


@kernel
def seed_xoshiro(cursor: np.ndarray) -> np.ndarray:
    """A state of four words for each lane, stored word by word."""
    state = np.empty(4 * XOSHIRO_LANES, np.uint64)
    fill_philox(cursor, state[: 2 * XOSHIRO_LANES], state[2 * XOSHIRO_LANES :])
    return state


@inline
def _rotate(word: Any, bits: int) -> Any:
    return (word << u64(bits)) | (word >> u64(64 - bits))


@kernel
def fill_xoshiro(state: np.ndarray, out: np.ndarray) -> None:
    """Write one output of every lane after another. `out.size` is a multiple of the lanes."""
    lanes = XOSHIRO_LANES
    for start in range(0, out.size, lanes):
        words = out[start:]
        for i in range(state.size // 4):  # a constant bound would be unrolled, and stay scalar
            a, b, c, d = state[i], state[lanes + i], state[2 * lanes + i], state[3 * lanes + i]
            words[i] = _rotate(a + d, 23) + a
            c, d = c ^ a, d ^ b
            state[i], state[lanes + i] = a ^ d, b ^ c
            state[2 * lanes + i], state[3 * lanes + i] = c ^ (b << u64(17)), _rotate(d, 45)
