"""Random streams, keyed by seed, experiment, run and level."""

import hashlib
from dataclasses import dataclass, replace

import numpy as np

from mlsa import checks
from mlsa.sampling import normals, vecmath


class Source:
    """The random numbers of one block of scenarios, read in order by one thread.

    It also counts what the block draws from the model.
    """

    def __init__(self, cursor: np.ndarray) -> None:
        self.cursor = cursor
        self.cost = 0.0

    def uniforms(self, count: int) -> np.ndarray:
        return normals.uniforms(self.cursor, count)

    def generator(self) -> np.random.Generator:
        """For a run's own choices and resampling, never for the model's noise."""
        return np.random.default_rng((self.uniforms(2) * 2**52).astype(np.int64))

    def normals(self, dim: int, count: int) -> np.ndarray:
        """Float64 normals from 53 bits each, of shape (dim, count)."""
        values = self.uniforms(dim * count)
        vecmath.to_normals(values)
        return values.reshape(dim, count)

    def inner_normals(self, dim: int, count: int, k: int) -> np.ndarray:
        """Normals of float32 precision, as a float64 array of shape (dim, count, k)."""
        size = dim * count * k
        values = np.empty(size + -size % normals.PAD)
        normals.fill_inner_normals(*normals.inner_generator(self.cursor), values)
        return values[:size].reshape(dim, count, k)


@dataclass(frozen=True)
class Stream:
    """The name of a reproducible sequence of random numbers.

    The seed and the experiment are hashed to Philox's 64-bit key. The run, the level and the block
    each own part of its counter, so their streams cannot overlap.
    """

    seed: int
    experiment: str = ""
    run: int = 0
    level: int = 0

    def __post_init__(self) -> None:
        for name, bits in (("seed", None), ("run", 32), ("level", 16)):
            value = checks.integer(name, getattr(self, name), minimum=0)
            if bits and value >> bits:
                raise ValueError(f"{name} must be below 2**{bits}, not {value}")
            object.__setattr__(self, name, value)

    def __str__(self) -> str:
        return f"{self.seed}:{self.experiment}:{self.run}"

    def child(self, label: object) -> "Stream":
        """An independent stream for one part of this run, such as its pilot."""
        return replace(self, experiment=f"{self.experiment}/{label}")

    def at(self, level: int) -> "Stream":
        return replace(self, level=level)

    def source(self, block: int = 0) -> Source:
        if block >> 32:
            raise ValueError("a stream holds at most 2**32 blocks")
        digest = hashlib.blake2b(f"{self.seed}:{self.experiment}".encode(), digest_size=8).digest()
        key = int.from_bytes(digest, "little")
        return Source(np.array([key, block, self.run, self.level, 0], dtype=np.uint64))


def as_stream(seed: "int | Stream") -> Stream:
    """The stream of a whole run. A scheme sets levels itself, so a given one joins the name."""
    if not isinstance(seed, Stream):
        return Stream(seed)
    return seed.child(f"level {seed.level}").at(0) if seed.level else seed
