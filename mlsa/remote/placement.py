"""Where a run's calls are made, and where they are recorded."""

import contextlib
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from mlsa import checks
from mlsa.remote.dispatch import Dispatcher
from mlsa.remote.journal import last_seed
from mlsa.remote.payload import Payload
from mlsa.remote.replay import resumed
from mlsa.sampling.model import Model
from mlsa.sampling.runner import Runner

T = TypeVar("T")

MAX_WORKERS = 1024
_UNKNOWN_WIDTH = 64  # workers that an executor is taken to have, if it does not say


@dataclass(frozen=True)
class Placement:
    workers: int | None = None
    executor: Any = None
    folder: Path | None = None

    @classmethod
    def checked(cls, workers: int | None, executor: Any, checkpoint: Any) -> "Placement":
        if workers is not None:
            workers = checks.integer("workers", workers, maximum=MAX_WORKERS)
        if workers is not None and executor is not None:
            raise ValueError("give workers, for local processes, or executor, but not both")
        if hasattr(executor, "get_executor"):  # a Dask client
            executor = executor.get_executor()
        can_submit = callable(getattr(executor, "submit", None)) and not isinstance(executor, type)
        if executor is not None and not can_submit:
            raise TypeError(f"executor must be a concurrent.futures.Executor, not {executor!r}")
        if checkpoint is not None and not (
            checkpoint and isinstance(checkpoint, str | os.PathLike)
        ):
            raise TypeError(f"checkpoint must be the path of a folder, not {checkpoint!r}")
        folder = None if checkpoint is None else Path(checkpoint).expanduser()
        if folder and folder.exists() and not folder.is_dir():
            raise ValueError(f"checkpoint must be a folder, but {folder} is a file")
        return cls(workers, executor, folder)

    def earlier_seed(self) -> int | None:
        return last_seed(self.folder) if self.folder else None

    def run(self, work: Callable[[Runner], T], model: Model, seed: int) -> T:
        with self._runner(model) as runner:
            return resumed(work, runner, self.folder, seed) if self.folder else work(runner)

    @contextlib.contextmanager
    def _runner(self, model: Model) -> Iterator[Runner]:
        if isinstance(self.executor, ThreadPoolExecutor):
            yield Dispatcher(model, self.executor, Payload.of(model), self.executor._max_workers)
        elif self.executor is not None:
            payload: Any = Payload.of(model).packed()
            # Dask sends the result of a task to each worker once, but an argument with every task.
            if client := getattr(self.executor, "_client", None):
                payload = client.submit(_same, payload, pure=False)
            width = getattr(self.executor, "_max_workers", _UNKNOWN_WIDTH)
            yield Dispatcher(model, self.executor, payload, width)
        elif self.workers and self.workers > 1:
            from mlsa.remote.processes import Processes

            with contextlib.closing(Processes(Payload.of(model), self.workers)) as pool:
                yield Dispatcher(model, pool, Payload(pool.payload.token), self.workers, True)
        else:
            yield Runner(model)


def _same(payload: Payload) -> Payload:
    return payload
