"""Compiled code on disk, kept so that a fault of the cache only ever costs a compile.

Numba's own cache numbers its data files in an index, which two cold processes can fill in
differently, and it trusts whatever it reads. Here a signature has one file, named after all that
shapes its code, written atomically and sealed with a checksum. So there is no index and no lock.
"""

import contextlib
import functools
import hashlib
import inspect
import os
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import compiler, serialize, sigutils

from mlsa import files

# The entries of numba.config that change the code it emits. Some exist in only some versions.
_CODE_SETTINGS = (
    "BOUNDSCHECK",
    "CPU_FEATURES",
    "CPU_NAME",
    "DEBUG_JIT",
    "DEBUG_NRT",
    "DEBUG_NRT_STACK_LIMIT",
    "DEBUGINFO_DEFAULT",
    "DISABLE_INTEL_SVML",
    "ENABLE_AVX",
    "ENABLE_PROFILING",
    "EXTEND_VARIABLE_LIFETIMES",
    "LLVM_REFPRUNE_FLAGS",
    "LLVM_REFPRUNE_PASS",
    "LOOP_VECTORIZE",
    "NRT_STATS",
    "OPT",
    "SLP_VECTORIZE",
    "USING_SVML",
)
_VERSIONS = (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__)
_SEAL_BYTES = hashlib.sha256().digest_size


def source_fingerprint(package: Path) -> str:
    """Hash every file that holds compiled code, as a function's code includes its helpers'."""
    digest = hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        source = path.read_bytes()
        if b"numba" in source or b"sampling.jit import" in source or b"@tile_kernel" in source:
            digest.update(source)
    return digest.hexdigest()[:16]


@functools.cache
def _package_fingerprint() -> str:
    return source_fingerprint(Path(__file__).parents[1])


def cache_directory() -> Path:
    """The folder for this version of the source. It need not exist, or be writable."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    root = Path(os.environ.get("NUMBA_CACHE_DIR") or home)
    return root.absolute() / "mlsa" / _package_fingerprint()


class CodeCache:
    """One function's compiled signatures, with the methods that Numba calls on a cache."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._folder = cache_directory()
        self._name = f"{function.__module__}.{function.__name__}"
        self._identity: tuple[Any, ...] | None = None
        if function.__closure__ is None:  # a closure's values are in its code, but in no file
            with contextlib.suppress(OSError):
                source = hashlib.sha256(Path(inspect.getfile(function)).read_bytes()).hexdigest()
                flags = {
                    name: sorted(v) if isinstance(v, set) else v for name, v in options.items()
                }
                self._identity = (source, function.__code__.co_firstlineno, flags)

    @property
    def cache_path(self) -> str:
        return str(self._folder)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The stored result, or None. Numba then compiles, and its save replaces a bad file."""
        context.refresh()
        if self._identity is None:
            return None
        with contextlib.suppress(Exception):
            path = self._path(signature, context.codegen())
            content = path.read_bytes()
            seal, payload = content[:_SEAL_BYTES], content[_SEAL_BYTES:]
            if seal == _seal(path, payload):  # first, as damaged machine code would crash LLVM
                stored, parts = pickle.loads(payload)
                if stored == _arguments(signature):  # two types may print alike
                    return compiler.CompileResult._rebuild(context, *parts)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if self._identity is None or result.library.has_dynamic_globals:  # this process's addresses
            return
        with contextlib.suppress(Exception):
            path = self._path(signature, result.codegen)
            payload = serialize.dumps((_arguments(signature), result._reduce()))
            files.write_atomically(path, _seal(path, payload) + payload)

    def flush(self) -> None:
        """Numba calls this to force a compile."""
        self._identity = None

    def _path(self, signature: Any, codegen: Any) -> Path:
        config: Any = numba.config
        config.reload_config()  # as a compile does: the environment may have changed since import
        settings = [getattr(config, name, None) for name in _CODE_SETTINGS]
        key = (self._identity, _arguments(signature), codegen.magic_tuple(), settings, _VERSIONS)
        return self._folder / f"{self._name}-{hashlib.sha256(repr(key).encode()).hexdigest()[:32]}"


def _arguments(signature: Any) -> tuple[Any, ...]:
    return tuple(sigutils.normalize_signature(signature)[0])


def _seal(path: Path, payload: bytes) -> bytes:
    """It covers the name too, so that a sound file in another's place is refused."""
    return hashlib.sha256(path.name.encode() + payload).digest()
