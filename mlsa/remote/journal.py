"""The checkpoint of a run: one line for each finished call, with a checksum of its own."""

import base64
import hashlib
import os
import secrets
import threading
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from mlsa import files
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


def journal_files(folder: Path, seed: int | str = "*") -> list[Path]:
    """The latest first."""
    found = folder.glob(f"*-{seed}.{_FORMAT}")
    return sorted(found, key=lambda file: file.stat().st_mtime_ns, reverse=True)


def last_seed(folder: Path) -> int | None:
    """So that a run which drew its seed can resume too."""
    seeds = (file.stem.rpartition("-")[2] for file in journal_files(folder))
    return next((int(seed) for seed in seeds if seed.isdecimal()), None)


class Journal:
    """A new file, which is made for the first result."""

    def __init__(self, folder: Path, seed: int) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.path = folder / f"{secrets.token_hex(8)}-{seed}.{_FORMAT}"
        files.require_writable(self.path)
        self._file: BinaryIO | None = None
        self._lock, self._synced, self._is_closed = threading.Lock(), time.monotonic(), False

    def record(self, key: str, result: np.ndarray) -> None:
        shape = "x".join(map(str, result.shape))
        body = f"{key} {shape} ".encode() + base64.b64encode(result.astype("<f8").tobytes())
        with self._lock, files.naming(self.path):
            if self._is_closed:
                return
            self._file = self._file or self.path.open("ab")
            self._file.write(b"%b %b\n" % (body, _seal(self.path, body)))
            self._file.flush()
            if time.monotonic() > self._synced + _SYNC_SECONDS:
                os.fsync(self._file.fileno())
                self._synced = time.monotonic()

    def close(self) -> None:
        with self._lock, files.naming(self.path):
            self._is_closed = True
            if self._file:
                with self._file:
                    os.fsync(self._file.fileno())


def _seal(path: Path, body: bytes) -> bytes:
    """It covers the file's name, so that no line counts for another run."""
    return hashlib.blake2b(path.name.encode() + body, digest_size=8).hexdigest().encode()


def read_journal(path: Path) -> dict[str, np.ndarray]:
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
