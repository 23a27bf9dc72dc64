"""What makes a model this model: its functions' code, and the values that they refer to."""

import contextlib
import dis
import functools
import hashlib
import importlib.machinery
import os
import pickle
import secrets
import sys
import types
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mlsa.remote.parcel import is_library
from mlsa.sampling.model import Model

_DEEPEST = 24  # references from the model: a library's objects may reach the whole process
_UNSEEN = object()
_WRAPPERS = ("py_func", "__wrapped__", "fget")
_STATELESS = ("_thread", "_io", "threading", "logging", "multiprocessing")  # no loss is in these
# A model without these names and operations keeps no books, so all that it refers to counts.
_EFFECTS = {"append", "add", "extend", "update", "put", "open", "print", "write", "touch", "exists"}
_EFFECTS |= {"kill", "_exit", "exit", "info", "debug", "sleep", "next"}
_EFFECTS |= {"STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR", "STORE_SUBSCR", "RAISE_VARARGS"}
_READS = {"load", "loadtxt", "genfromtxt", "read", "readline", "readlines", "read_text", "connect"}
_READS |= {"read_bytes", "read_csv", "read_excel", "read_parquet", "Popen", "check_output", "run"}


@dataclass(frozen=True)
class Identity:
    """Two digests. Models that differ in `firm` are different.

    `loose` covers what may be mere bookkeeping, such as a counter, a flag, a log or its path: whole
    numbers, text, lists, sets and the objects of libraries, if the model has side effects. It
    never repeats if the model reads what cannot be seen from here.
    """

    firm: str
    loose: str

    @classmethod
    def of(cls, model: Model) -> "Identity":
        walk = _Walk()
        walk.digests[True].update(repr((model.inner_dim, model._parts)).encode())
        walk.add((model.loss, model._price, model.scenario), True, 0)
        if model._kernel is not None:
            walk.add((model._kernel.constants, repr(model)), True, 0)
        firm, loose = walk.digests[True], walk.digests[False]
        if not walk.has_effects:
            firm.update(loose.digest())
        return cls(
            firm.hexdigest()[:16], secrets.token_hex(8) if walk.is_blind else loose.hexdigest()[:16]
        )


class _Walk:
    def __init__(self) -> None:
        self.digests = {True: hashlib.sha256(), False: hashlib.sha256()}
        self.has_effects = self.is_blind = False
        self._seen: dict[int, Any] = {}  # kept alive, so that no id is used twice

    def add(self, value: Any, firm: bool, depth: int) -> None:
        if value is _UNSEEN:
            self.is_blind = True
        elif value is None or isinstance(value, int | str | bytes):
            self.digests[False].update(repr(value).encode() + b",")
        elif isinstance(value, float | complex | np.generic):
            self.digests[firm].update(repr(value).encode() + b",")
        elif isinstance(value, types.CodeType):
            self.digests[firm].update(repr(_spelled(value)).encode())
            if not is_library(value.co_filename):
                self.has_effects |= bool(_EFFECTS & set(_steps(value)))
        elif isinstance(value, np.ndarray) and value.dtype.kind != "O":
            self.digests[firm].update(repr(value.shape).encode() + value.tobytes())
        elif id(value) not in self._seen and depth < _DEEPEST:
            self._seen[id(value)] = value
            for member in self._members(value):
                self.add(member, firm and not isinstance(value, list | set), depth + 1)

    def _members(self, value: Any) -> Iterator[Any]:
        if isinstance(value, list | tuple):
            yield from value
        elif isinstance(value, set | frozenset):
            yield from sorted(map(repr, value))
        elif isinstance(value, dict):
            yield from (item for pair in list(value.items()) for item in pair)
        elif isinstance(value, types.FunctionType):
            yield from _of_function(value)
        elif isinstance(value, types.MethodType):
            yield from (value.__func__, value.__self__)
        elif isinstance(value, functools.partial):
            yield from (value.func, value.args, value.keywords)
        elif isinstance(value, types.ModuleType):
            yield value.__name__
            yield _own_names(value) if _is_users(value) else vars(value).get("__version__")
        elif isinstance(value, type):
            yield value.__qualname__
            yield (_own_names(value), value.__bases__) if _is_users(value) else None
        else:
            yield from _of_object(value)


def _spelled(code: Any) -> Any:
    """Without its file and its line numbers."""
    if isinstance(code, types.CodeType):
        return code.co_code, code.co_names, [_spelled(constant) for constant in code.co_consts]
    return sorted(map(repr, code)) if isinstance(code, frozenset) else code


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _instructions(constant)


def _steps(code: types.CodeType) -> Iterator[str]:
    """Its operations, and the names and texts in it."""
    for step in _instructions(code):
        yield from (step.opname, step.argval) if isinstance(step.argval, str) else (step.opname,)


def _of_function(function: types.FunctionType) -> Iterator[Any]:
    yield from (function.__code__, function.__defaults__, function.__kwdefaults__)
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # not yet assigned
            yield cell.cell_contents
    if is_library(function.__code__.co_filename):
        return
    names = list(dict.fromkeys(_steps(function.__code__)))
    for step in _instructions(function.__code__):
        if step.opname == "LOAD_GLOBAL":
            yield function.__globals__.get(step.argval)
        elif step.opname == "IMPORT_NAME":
            yield _source_digest(step.argval)
    if {"environ", "getenv"} & set(names):
        yield [os.environ.get(name) for name in names if name.isidentifier()]
    if _READS & set(names):
        yield _UNSEEN


def _source_digest(module: str) -> Any:
    """Of a user's module that a function imports only when it runs."""
    spec = importlib.machinery.PathFinder.find_spec(module.partition(".")[0]) if module else None
    if not (spec and spec.origin and not is_library(spec.origin)):
        return None
    folder = Path(spec.origin).parent if spec.submodule_search_locations else None
    files = sorted(folder.rglob("*.py")) if folder else [Path(spec.origin)]
    return np.frombuffer(hashlib.sha256(b"".join(map(Path.read_bytes, files))).digest(), np.uint8)


def _of_object(value: Any) -> Iterator[Any]:
    yield type(value)
    # A compiled, cached or otherwise wrapped function.
    inner = [getattr(value, name) for name in _WRAPPERS if _has(value, name)]
    if inner:
        yield from inner
    elif type(value).__module__.startswith("pandas") and hasattr(value, "to_numpy"):
        yield from (value.to_numpy(), list(value.index if hasattr(value, "axes") else ()))
        yield list(getattr(value, "columns", ()))
    elif isinstance(value, np.ndarray):
        yield tuple(value.ravel())
    elif _is_users(type(value)) or type(value).__module__.startswith(("mlsa.", "types")):
        slots = [name for name in getattr(value, "__slots__", ()) if hasattr(value, name)]
        yield from (getattr(value, "__dict__", None), *(getattr(value, name) for name in slots))
    elif type(value).__module__.partition(".")[0] not in _STATELESS:
        try:
            yield hashlib.sha256(pickle.dumps(value)).digest()
        except Exception:
            yield _UNSEEN


def _has(value: Any, name: str) -> bool:
    """Without asking the object, which may make up any attribute."""
    return name in getattr(value, "__dict__", ()) or hasattr(type(value), name)


def _own_names(owner: Any) -> dict[str, Any]:
    return {
        name: value
        for name, value in vars(owner).items()
        if not name.startswith("__") or isinstance(value, types.FunctionType)
    }


def _is_users(owner: Any) -> bool:
    """Of a module or a class. One from a notebook has no file."""
    name = owner.__name__ if isinstance(owner, types.ModuleType) else owner.__module__
    file = getattr(sys.modules.get(name), "__dict__", {}).get("__file__")
    return not is_library(file) if file else name not in sys.builtin_module_names
