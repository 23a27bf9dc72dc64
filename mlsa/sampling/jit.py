"""Numba decorators with the project's options and its cache."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.ccallback import CFunc

from mlsa.sampling.code_cache import CodeCache

F = TypeVar("F", bound=Callable[..., Any])

# No nnan or ninf: they would let LLVM delete the NaN checks.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}

_config: Any = numba.config


def require_jit() -> None:
    """Refuse to simulate without Numba's compiler: the kernels use its intrinsics."""
    if _config.DISABLE_JIT:
        _refuse()


def _refuse(*arguments: Any) -> None:
    """Stands in for compiled code, so that whatever needs none still works."""
    raise ValueError(
        "NUMBA_DISABLE_JIT is set, but mlsa cannot simulate without compiling; unset it "
        "(to debug a Numba model, give mlsa.Model its function's .py_func)"
    )


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    if _config.DISABLE_JIT:
        return _refuse
    dispatcher = numba.njit(**options)(function)
    dispatcher._cache = CodeCache(function, options)
    return dispatcher


def kernel(function: F) -> F:
    """Compile a loop that Python calls. It releases the GIL."""
    return cast(F, _cached(function, OPTIONS | {"nogil": True}))


def reduction(function: F) -> F:
    """Like `kernel`, but sums may be reordered so that they vectorise."""
    options = OPTIONS | {"nogil": True, "fastmath": {"contract", "reassoc"}}
    return cast(F, _cached(function, options))


def callback(function: Callable[..., Any], signature: Any) -> Any:
    """Compile a C function now, as `numba.cfunc` does. That leaves no moment to set a cache."""
    if _config.DISABLE_JIT:
        return _refuse
    compiled: Any = CFunc(function, (signature.args, signature.return_type), {}, dict(OPTIONS))
    compiled._cache = CodeCache(function, OPTIONS | {"cfunc": str(signature)})
    compiled.compile()
    return compiled


def inline(function: F) -> F:
    """Compile a scalar helper into its callers, so that their loops still vectorise."""
    return cast(F, numba.njit(forceinline=True, **OPTIONS)(function))
