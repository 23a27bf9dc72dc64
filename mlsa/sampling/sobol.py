"""Inner normals from scrambled Sobol points.

A scenario's samples are a block of one sequence under a digital shift, so each is exactly normal.
Blocks under different shifts are independent. Consecutive blocks under the same shift cancel much
of each other's error.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mlsa.sampling.generators import fill_xoshiro
from mlsa.sampling.jit import kernel
from mlsa.sampling.normals import PAD, fill_inner_normals, inner_generator
from mlsa.sampling.streams import Source
from mlsa.sampling.vecmath import f32, i32, normal32

MOST_BITS = 17  # a longer call is cut into independent blocks


class Points(NamedTuple):
    """The scrambled direction `numbers` have a row for each binary digit of a point's index.

    They have a column for each of the first inner normals; any further normals are random. Each
    row u of `reflections` then maps the normals z to z − u (u · z), which keeps their law.

    `origins` has the first point of each scenario's block in a column. Without them, each scenario
    gets a shift of its own.
    """

    numbers: np.ndarray
    reflections: np.ndarray
    origins: np.ndarray = np.empty((0, 0), np.int32)

    @classmethod
    def scrambled(cls, dim: int, longest: float, rng: np.random.Generator) -> "Points":
        """For blocks of up to about `longest` points, by Matoušek's linear scramble."""
        plain = _direction_numbers(dim, int(np.clip(np.log2(longest), 1, MOST_BITS)))
        numbers = np.zeros_like(plain)
        for digit in np.uint32(2**31) >> np.arange(len(plain), dtype=np.uint32):
            column = digit | rng.integers(digit, size=plain.shape[1], dtype=np.uint32)
            numbers ^= (plain & digit > 0) * column
        return cls(numbers.view(np.int32), np.empty((0, dim), np.float32))

    @classmethod
    def antithetic(cls, dim: int) -> "Points":
        """Independent pairs z and −z: the two points of a block differ in every binary digit."""
        return cls(np.full((1, dim), -1, np.int32), np.empty((0, dim), np.float32))

    def along(self, directions: np.ndarray) -> "Points":
        """Rotated, so that the first coordinates span these `directions`, one in each row."""
        packed, scales = np.linalg.qr(directions.T, mode="raw")
        vectors = (np.triu(packed, 1) + np.eye(*packed.shape))[: scales.size]
        reflections = (np.sqrt(scales)[:, None] * vectors)[::-1]
        return self._replace(reflections=np.ascontiguousarray(reflections, np.float32))

    def in_slots(self, k: int, slots: np.ndarray, ways: int, rng: np.random.Generator) -> "Points":
        """For blocks of `k` points, a power of 2, that are dealt in turn to so many sequences.

        The same `rng` gives the same sequences. One that is used up goes on under a new shift.
        """
        steps = self.numbers[k.bit_length() - 1 :]
        rounds, blocks = np.divmod(slots // ways, 1 << len(steps))
        sequences = slots % ways + ways * rounds
        size = (sequences.max() + 1, self.numbers.shape[1])
        origins = rng.integers(-(2**31), 2**31, size, np.int32)[sequences]
        for bit, step in enumerate(steps[: int(blocks.max()).bit_length()]):
            origins[blocks >> bit & 1 > 0] ^= step
        return self._replace(origins=np.ascontiguousarray(origins.T))

    def of(self, scenarios: slice | np.ndarray) -> "Points":
        if not self.origins.size:
            return self
        return self._replace(origins=np.ascontiguousarray(self.origins[:, scenarios]))


NO_POINTS = Points(np.empty((0, 0), np.int32), np.empty((0, 0), np.float32))


@functools.lru_cache(maxsize=64)
def _direction_numbers(dim: int, bits: int) -> np.ndarray:
    """Joe and Kuo's. SciPy's points come in Gray order, so two neighbours differ by one of them."""
    from scipy.stats import qmc

    sequence, numbers = qmc.Sobol(min(dim, qmc.Sobol.MAXDIM), scramble=False), []
    for bit in range(bits):
        sequence.reset().fast_forward(2**bit - 1) if bit else sequence.reset()
        first, second = (sequence.random(2) * 2**32).astype(np.uint32)
        numbers.append(first ^ second)
    return np.array(numbers)


def inner_blocks(
    points: Points, dim: int, count: int, k: int, depth: int, source: Source
) -> Iterator[np.ndarray]:
    """`k` samples for each of `count` scenarios, as arrays of shape (dim, count, at most depth)."""
    if not points.numbers.size:
        for done in range(0, k, depth):
            yield source.inner_normals(dim, count, min(depth, k - done))
        return
    depth, generator = block_rows(points.numbers, min(depth, k)), inner_generator(source.cursor)
    lanes = depth * count + -(depth * count) % PAD
    words, z = np.empty(dim * lanes, np.int32), np.empty(dim * lanes, np.float32)
    for done in range(0, k, depth):
        fill_sobol_normals(*points, *generator, 0, count, depth, done, words, z)
        rows = min(depth, k - done)
        tile = z.reshape(dim, lanes)[:, : rows * count].reshape(dim, rows, count)
        yield tile.transpose(0, 2, 1).astype(float, order="C")


@kernel
def block_rows(numbers: np.ndarray, most: int) -> int:
    """The samples of one scenario in a tile: a power of 2, so that tiles differ by one XOR."""
    rows = 1
    while 2 * rows <= min(most, 1 << len(numbers)):
        rows *= 2
    return rows


@kernel
def fill_sobol_normals(
    numbers: np.ndarray,
    reflections: np.ndarray,
    origins: np.ndarray,
    generator: np.ndarray,
    bits: np.ndarray,
    first: int,
    width: int,
    rows: int,
    done: int,
    words: np.ndarray,
    z: np.ndarray,
) -> None:
    """The next `rows` samples of `width` scenarios from the `first`, which have had `done`.

    `z` has a row of lanes for each normal, in which the scenario changes fastest. `words` keeps the
    points from one tile to the next.
    """
    dims, lanes = numbers.shape[1], z.size // reflections.shape[1]
    index, bit = done % (1 << len(numbers)), 0
    while index and not index >> bit & 1:
        bit += 1
    if not index:
        fill_xoshiro(generator, words[: dims * lanes].view(np.uint64))
        for d in range(len(origins) if origins.size and not done else 0):
            for i in range(width):
                words[d * lanes + i] = origins[d, first + i]
        _first_points(numbers, width, rows, lanes, words)
    for d in range(dims):
        step, own = numbers[bit, d] if index else i32(0), words[d * lanes :]
        for i in range(lanes):
            own[i] ^= step
    normal32(words, z[: dims * lanes])
    fill_inner_normals(generator, bits, z[dims * lanes :])
    for vector in reflections:
        _reflect(vector, z, lanes)


@kernel
def _first_points(
    numbers: np.ndarray, width: int, rows: int, lanes: int, words: np.ndarray
) -> None:
    """From each scenario's first point to its first `rows` points, by doubling."""
    for d in range(numbers.shape[1]):
        size, bit = width, 0
        while size < rows * width:
            step, earlier, later = numbers[bit, d], words[d * lanes :], words[d * lanes + size :]
            for i in range(size):
                later[i] = earlier[i] ^ step
            size, bit = 2 * size, bit + 1


@kernel
def _reflect(vector: np.ndarray, z: np.ndarray, lanes: int) -> None:
    products = np.zeros(lanes, np.float32)
    for d in range(vector.size):
        factor, row = f32(vector[d]), z[d * lanes :]
        for i in range(lanes):
            products[i] += factor * row[i]
    for d in range(vector.size):
        factor, row = f32(vector[d]), z[d * lanes :]
        for i in range(lanes):
            row[i] -= factor * products[i]
