"""Numba decorators with the project's options, and a cache that an edit cannot outlive."""

import functools
import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba

F = TypeVar("F", bound=Callable[..., Any])

# No nnan or ninf: they would let LLVM delete the NaN checks.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}


def source_fingerprint(package: Path) -> str:
    """Hash every file that holds compiled code. Numba alone misses edits to inlined helpers."""
    digest = hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        source = path.read_bytes()
        if b"numba" in source or b"sampling.jit import" in source or b"@tile_kernel" in source:
            digest.update(source)
    return digest.hexdigest()[:16]


@functools.cache
def cache_directory() -> str | None:
    """A writable folder for this source, Numba and CPU, or None to compile in memory."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    root = Path(os.environ.get("NUMBA_CACHE_DIR") or home) / "mlsa"
    config: Any = numba.config
    cpu = config.CPU_NAME or llvmlite.binding.get_host_cpu_name()
    source = source_fingerprint(Path(__file__).parents[1])
    tuning = f"O{int(config.OPT)}-v{config.LOOP_VECTORIZE}"
    folder = root / f"{source}-{numba.__version__}-{cpu}-{tuning}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return str(folder)


def cached(decorator: Callable[..., Any], function: Callable[..., Any], **options: Any) -> Any:
    """Apply a Numba decorator with our cache folder, leaving the user's own setting alone."""
    config: Any = numba.config
    folder, previous = cache_directory(), config.CACHE_DIR
    config.CACHE_DIR = folder or previous
    try:
        return decorator(cache=folder is not None, **(OPTIONS | options))(function)
    finally:
        config.CACHE_DIR = previous


def kernel(function: F) -> F:
    """Compile a loop that Python calls. It releases the GIL."""
    return cast(F, cached(numba.njit, function, nogil=True))


def reduction(function: F) -> F:
    """Like `kernel`, but sums may be reordered so that they vectorise."""
    return cast(F, cached(numba.njit, function, nogil=True, fastmath={"contract", "reassoc"}))


def inline(function: F) -> F:
    """Compile a scalar helper into its callers, so that their loops still vectorise."""
    return cast(F, numba.njit(forceinline=True, **OPTIONS)(function))
