"""The checkpoint of a run: one line for each finished call, with a checksum of its own."""

import base64
import hashlib
import os
import threading
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from mlsa.remote.identity import Identity
from mlsa.sampling.scenarios import Scenarios

_FORMAT = "calls1"  # the files' suffix
_SYNC_SECONDS = 5  # a killed process loses nothing; a machine that fails loses so much


def call_key(job: Callable[..., Any], arguments: tuple[Any, ...]) -> str:
    """A digest of all that a call is given."""
    digest = hashlib.blake2b(job.__name__.encode(), digest_size=16)

    def add(value: Any) -> None:
        if isinstance(value, Scenarios):
            value = (value.y, value.state, value.slopes)
        if isinstance(value, np.ndarray):
            digest.update(f"{value.dtype}{value.shape}".encode())
            digest.update(
                repr(value.tolist()).encode() if value.dtype == object else value.tobytes()
            )
        elif isinstance(value, dict | tuple | list):
            for member in value.items() if isinstance(value, dict) else value:
                add(member)
        else:
            digest.update(f"{value!r},".encode())

    add(arguments)
    return digest.hexdigest()


def last_seed(folder: Path, identity: Identity) -> int | None:
    """That of this model's latest run, so that a run which drew its seed can resume too."""
    files = sorted(folder.glob(f"{identity.firm}-*.{_FORMAT}"), key=lambda f: f.stat().st_mtime)
    seeds = [file.stem.rpartition("-")[2] for file in files]
    return next((int(seed) for seed in reversed(seeds) if seed.isdecimal()), None)


class Journal:
    """`known` has the results of this very model. `doubtful` has those of models with its code and
    its real numbers, whose other values differ: one dict for each.
    """

    def __init__(self, folder: Path, identity: Identity, seed: int) -> None:
        if folder.exists() and not folder.is_dir():
            raise ValueError(f"checkpoint must be a folder, but {folder} is a file")
        folder.mkdir(parents=True, exist_ok=True)
        self.path = folder / f"{identity.firm}-{identity.loose}-{seed}.{_FORMAT}"
        others = sorted(set(folder.glob(f"{identity.firm}-*-{seed}.{_FORMAT}")) - {self.path})
        self.known = _read(self.path) if self.path.exists() else {}
        self.doubtful = [found for found in map(_read, others) if found]
        if not (self.path.exists() or others) and any(folder.glob(f"*.{_FORMAT}")):
            warnings.warn(
                f"the checkpoints in {folder} are of another model or seed, and are not used",
                stacklevel=2,
            )
        self._file = self.path.open("ab", buffering=0)
        self._file.write(b"\n")  # in case a kill cut the last line short
        self._lock, self._synced = threading.Lock(), time.monotonic()

    def record(self, key: str, result: np.ndarray) -> None:
        shape = "x".join(map(str, result.shape))
        body = f"{key} {shape} ".encode() + base64.b64encode(result.astype("<f8").tobytes())
        with self._lock:
            if self._file.closed:
                return
            self._file.write(b"%b %b\n" % (body, _seal(self.path, body)))
            if time.monotonic() > self._synced + _SYNC_SECONDS:
                os.fsync(self._file.fileno())
                self._synced = time.monotonic()

    def close(self) -> None:
        with self._lock:
            os.fsync(self._file.fileno())
            self._file.close()


def _seal(path: Path, body: bytes) -> bytes:
    """It covers the file's name, so that no line counts for another model."""
    return hashlib.blake2b(path.name.encode() + body, digest_size=8).hexdigest().encode()


def _read(path: Path) -> dict[str, np.ndarray]:
    results, damaged = {}, 0
    with path.open("rb") as file:
        for line in filter(None, map(bytes.strip, file)):
            body, _, seal = line.rpartition(b" ")
            if seal != _seal(path, body):
                damaged += 1
                continue
            key, shape, data = body.decode().split(" ")
            values = np.frombuffer(base64.b64decode(data), "<f8")
            results[key] = values.reshape([int(size) for size in shape.split("x")])
    if damaged:
        message = f"{path} has {damaged} damaged line(s), whose calls are made again"
        warnings.warn(message, stacklevel=2)
    return results
