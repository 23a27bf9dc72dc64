"""What travels to a worker, and what comes back."""

import contextlib
import importlib.machinery
import os
import pickle
import secrets
import sys
import threading
import time
import traceback
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np

from mlsa.sampling.model import Model, with_table
from mlsa.sampling.runner import Job

_KEPT = 4  # models that a worker keeps unpacked, as a cluster may serve several runs
_unpacked: dict[str, "Parcel"] = {}
_packing = threading.Lock()  # cloudpickle's list of modules is the whole process's


class Parcel:
    """A model without its table. It is pickled only if an executor sends it, and then once."""

    def __init__(self, model: Model, token: str | None = None) -> None:
        self.model = with_table(model, None) if model._table else model
        self.token = token or secrets.token_hex(8)
        self._packed: bytes | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack, (self.token, self.packed())

    def packed(self) -> bytes:
        with _packing:
            if self._packed is None:
                self._packed = _pack(self.model)
        return self._packed

    def settle(self) -> None:
        """Keep it in this process, so that a call needs only its token."""
        _unpacked[self.token] = self
        for old in list(_unpacked)[:-_KEPT]:
            _unpacked.pop(old, None)


def _pack(model: Model) -> bytes:
    try:
        with _by_value():
            return bytes(cloudpickle.dumps(model))
    except Exception as error:
        raise TypeError(
            f"the model cannot be sent to a worker ({error}); create what cannot be pickled inside "
            "the function, or in a module that the workers can import"
        ) from None


@contextlib.contextmanager
def _by_value() -> Iterator[None]:
    """A module that was loaded from a path cannot be imported by its name, so its code travels."""
    known = cloudpickle.list_registry_pickle_by_value()
    names = [name for name in list(sys.modules) if name not in known and _is_unlisted(name)]
    for name in names:
        cloudpickle.register_pickle_by_value(sys.modules[name])
    try:
        yield
    finally:
        for name in names:
            cloudpickle.unregister_pickle_by_value(sys.modules[name])


def _is_unlisted(name: str) -> bool:
    module, top = sys.modules[name], name.partition(".")[0]
    file = getattr(module, "__dict__", {}).get("__file__")
    if not isinstance(file, str) or is_library(file) or module.__name__ != name:
        return False
    return name != "__main__" and importlib.machinery.PathFinder.find_spec(top) is None


def is_library(file: str) -> bool:
    """Whether code is Python's own, an installed package's or ours."""
    homes = (os.path.dirname(os.__file__), os.path.dirname(os.path.dirname(__file__)))
    installed = {"site-packages", "dist-packages"} & set(file.split(os.sep))
    return bool(installed) or file.startswith(("<frozen", *(home + os.sep for home in homes)))


def _unpack(token: str, packed: bytes) -> Parcel:
    parcel = _unpacked.get(token) or Parcel(pickle.loads(packed), token)
    parcel._packed = packed
    parcel.settle()
    return parcel


class WorkerTraceback(Exception):
    """The text of an error's traceback in a worker, shown as its cause."""


@dataclass(frozen=True)
class Failure:
    """An error in a worker. Many cannot be pickled, so its text comes too."""

    packed: bytes | None
    text: str
    marks: dict[str, Any]

    @classmethod
    def of(cls, error: Exception) -> "Failure":
        try:
            packed = cloudpickle.dumps(error)
        except Exception:
            packed = None
        marks = {name: mark for name, mark in vars(error).items() if name == "mlsa_scenario"}
        return cls(packed, "".join(traceback.format_exception(error)).rstrip(), marks)

    def error(self) -> Exception:
        try:
            error: Exception = pickle.loads(self.packed or b"")
        except Exception:
            error = RuntimeError(self.text.splitlines()[-1])
        vars(error).update(self.marks)
        error.__cause__ = WorkerTraceback("\n" + self.text)
        return error


@dataclass(frozen=True)
class Answer:
    """The `results` of the calls that were made before any `failure`."""

    results: list[np.ndarray]
    seconds: float
    failure: Failure | None = None


def make_calls(parcel: Parcel | str, job: Job, calls: Sequence[tuple[Any, ...]]) -> Answer:
    model = (_unpacked[parcel] if isinstance(parcel, str) else parcel).model
    results, began = list[np.ndarray](), time.perf_counter()
    try:
        for arguments in calls:
            results.append(job(model, *arguments))
    except Exception as error:
        return Answer(results, 0.0, Failure.of(error))
    return Answer(results, time.perf_counter() - began)
