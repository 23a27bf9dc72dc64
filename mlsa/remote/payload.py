"""What travels to a worker, and what comes back."""

import contextlib
import functools
import importlib.machinery
import io
import os
import pickle
import secrets
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np

from mlsa.sampling.model import Model, with_table
from mlsa.sampling.runner import Calls, Job

_KEPT = 4  # models that a worker keeps unpacked, as a cluster may serve several runs
_kept: dict[str, "Payload"] = {}
_packing = threading.Lock()  # cloudpickle's list of modules is the whole process's
_CACHED = type(functools.cache(int))
_CURE = "create it inside the function, or in a module that the workers can import"


@dataclass(frozen=True)
class Payload:
    """A model without its table, or its pickle. The `token` alone will do for one that is kept."""

    token: str
    content: Model | bytes | None = None

    @classmethod
    def of(cls, model: Model) -> "Payload":
        return cls(secrets.token_hex(8), with_table(model, None) if model._table else model)

    def packed(self) -> "Payload":
        file = io.BytesIO()
        try:
            with _packing, _by_value():
                _Pickler(file).dump(self.content)
        except Exception as error:
            raise TypeError(f"the model cannot be sent to a worker ({error}); {_CURE}") from None
        return Payload(self.token, file.getvalue())

    def keep(self) -> None:
        _kept[self.token] = self
        for old in list(_kept)[:-_KEPT]:
            _kept.pop(old, None)

    def opened(self) -> Model:
        """Only inside a task: an executor may take an error in its own unpickling for a crash."""
        content = _kept.get(self.token, self).content
        if isinstance(content, bytes):
            try:
                content = pickle.loads(content)
            except Exception as error:
                raise TypeError(f"a worker cannot unpickle the model ({error}); {_CURE}") from error
            Payload(self.token, content).keep()
        assert isinstance(content, Model)
        return content


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """A cached function of a script would go by its name, which no worker knows."""
        if isinstance(value, _CACHED) and (
            value.__module__ in {"__main__", *cloudpickle.list_registry_pickle_by_value()}
            or value.__module__ not in sys.modules
            or "<" in value.__wrapped__.__qualname__
        ):
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def _cached(function: Callable[..., Any], parameters: Any) -> Any:
    return functools.lru_cache(**parameters)(function)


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
    if not isinstance(file, str) or _is_library(file) or module.__name__ != name:
        return False
    return name != "__main__" and importlib.machinery.PathFinder.find_spec(top) is None


def _is_library(file: str) -> bool:
    """Whether code is Python's own, an installed package's or ours."""
    homes = (os.path.dirname(os.__file__), os.path.dirname(os.path.dirname(__file__)))
    installed = {"site-packages", "dist-packages"} & set(file.split(os.sep))
    return bool(installed) or file.startswith(("<frozen", *(home + os.sep for home in homes)))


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


def make_calls(payload: Payload, job: Job, calls: Calls) -> Answer:
    results = list[np.ndarray]()
    try:
        model, began = payload.opened(), time.perf_counter()
        for arguments in calls:
            results.append(job(model, *arguments))
    except Exception as error:
        return Answer(results, 0.0, Failure.of(error))
    return Answer(results, time.perf_counter() - began)
