"""Runners that send calls to workers, and that keep them in a checkpoint."""

import collections
import contextlib
import os
import threading
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mlsa import checks
from mlsa.remote.identity import Identity
from mlsa.remote.journal import Journal, call_key, last_seed
from mlsa.remote.parcel import Answer, Parcel, make_calls
from mlsa.remote.processes import Processes
from mlsa.sampling.model import Model
from mlsa.sampling.runner import Job, Runner

Calls = Sequence[tuple[Any, ...]]
Results = Iterator[tuple[int, np.ndarray]]

MAX_WORKERS = 1024
_TASK_SECONDS = 0.02  # of calls sent together: well above the cost of sending, and little to lose
_TASKS_PER_WORKER = 4  # at least, so that none is left waiting at the end
_UNKNOWN_WIDTH = 64  # workers that an executor is taken to have, if it does not say
_MOST_REPEATED = 24  # calls, to try the checkpoint of a model that may have changed
_DOUBT = (
    "the model may have changed since its checkpoint, but a few repeated calls gave the same bits, "
    "so the checkpoint is used; after changing a parameter or a file, give a new folder"
)
_MOST_DEATHS = 2  # of the process that makes a call: after more, the call itself is the cause


class Dispatcher(Runner):
    """Results are put back by their index, so they do not depend on who made them, or when."""

    is_plain = False

    def __init__(self, parcel: Parcel, executor: Any, workers: int) -> None:
        super().__init__(parcel.model)
        self.parcel, self.executor, self.workers = parcel, executor, workers
        self.width = 2 * workers  # so that a worker finds its next call waiting
        self._seconds = _TASK_SECONDS  # of one call, as last seen

    def run(self, job: Job, calls: Calls) -> Results:
        waiting, deaths = collections.deque(range(len(calls))), collections.Counter[int]()
        sent: dict[Future[Answer], list[int]] = {}
        try:
            while waiting or sent:
                while waiting and len(sent) < _TASKS_PER_WORKER * self.workers:
                    indices = [waiting.popleft() for _ in range(self._task_size(len(waiting)))]
                    task = [calls[index] for index in indices]
                    sent[self.executor.submit(make_calls, self.parcel, job, task)] = indices
                done = wait(sent, return_when=FIRST_COMPLETED).done
                answers = [(sent.pop(future), self._answer(future)) for future in done]
                for indices, answer in answers:
                    yield from zip(indices, answer.results if answer else (), strict=False)
                for indices, answer in answers:
                    if answer is None:
                        _count_death(deaths, indices)
                        waiting.extendleft(indices)
                    elif answer.failure:
                        raise answer.failure.error()
        finally:
            for future in sent:
                future.cancel()

    def _task_size(self, waiting: int) -> int:
        even = waiting / (_TASKS_PER_WORKER * self.workers)
        return max(int(min(_TASK_SECONDS / self._seconds, even)), 1)

    def _answer(self, future: Future[Answer]) -> Answer | None:
        """None, if one of our own processes died. A user's executor sees to its own workers."""
        if isinstance(self.executor, Processes) and isinstance(
            future.exception(), BrokenProcessPool
        ):
            return None
        answer = future.result()
        if answer.seconds:
            self._seconds = answer.seconds / len(answer.results)
        return answer


def _count_death(deaths: collections.Counter[int], indices: list[int]) -> None:
    deaths.update(indices)
    if max(deaths[index] for index in indices) > _MOST_DEATHS:
        raise RuntimeError(
            f"a worker process died {_MOST_DEATHS + 1} times on the same calls: the model crashes "
            "or runs out of memory; `python -X faulthandler` shows where"
        )


class Recorder(Runner):
    """Takes a call's result from the journal if it is there, and otherwise enters it."""

    is_plain = False

    def __init__(self, inner: Runner, journal: Journal) -> None:
        super().__init__(inner.model)
        self.inner, self.journal, self.width = inner, journal, inner.width
        self._lock, self._repeated, self._has_warned = threading.Lock(), 0, False

    def run(self, job: Job, calls: Calls) -> Results:
        keys, known = [call_key(job, arguments) for arguments in calls], self.journal.known
        with self._lock:
            self._try_doubtful(job, calls, keys)
        missing = [index for index, key in enumerate(keys) if key not in known]
        yield from ((index, known[key].copy()) for index, key in enumerate(keys) if key in known)
        for place, result in self.inner.run(job, [calls[index] for index in missing]):
            self.journal.record(keys[missing[place]], result)
            yield missing[place], result

    def _try_doubtful(self, job: Job, calls: Calls, keys: list[str]) -> None:
        """A doubtful model's results count if ours gives the same bits for the highest and the
        lowest of them, in each batch."""
        known = self.journal.known
        for results in list(self.journal.doubtful):
            shared = [i for i, key in enumerate(keys) if key in results and key not in known]
            shared.sort(key=lambda index: results[keys[index]].flat[-1])
            tried = sorted({*shared[:1], *shared[-1:]}) * (self._repeated < _MOST_REPEATED)
            self._repeated += len(tried)
            for place, result in self.inner.run(job, [calls[index] for index in tried]):
                known[keys[tried[place]]] = result
            if any(known[keys[i]].tobytes() != results[keys[i]].tobytes() for i in tried):
                self.journal.doubtful.remove(results)
                shared = tried
            elif len(shared) > len(tried) and not self._has_warned:
                self._has_warned = True
                warnings.warn(_DOUBT, stacklevel=2)
            for key in (keys[index] for index in shared):
                self.journal.record(key, known.setdefault(key, results[key]))


@dataclass(frozen=True)
class Placement:
    """Where a run's calls are made, and where they are recorded."""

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
        return cls(workers, executor, None if checkpoint is None else Path(checkpoint).expanduser())

    def earlier_seed(self, model: Model) -> int | None:
        return last_seed(self.folder, Identity.of(model)) if self.folder else None

    @contextlib.contextmanager
    def runner(self, model: Model, seed: int) -> Iterator[Runner]:
        with contextlib.ExitStack() as stack:
            runner, parcel = Runner(model), Parcel(model)
            journal = Journal(self.folder, Identity.of(model), seed) if self.folder else None
            stack.callback(journal.close if journal else lambda: None)
            if self.executor is not None:
                if not isinstance(self.executor, ThreadPoolExecutor):
                    parcel.packed()  # here, where its error can be seen
                width = getattr(self.executor, "_max_workers", _UNKNOWN_WIDTH)
                runner = Dispatcher(parcel, self.executor, width)
            elif self.workers and self.workers > 1:
                processes = stack.enter_context(contextlib.closing(Processes(parcel, self.workers)))
                runner = Dispatcher(parcel, processes, self.workers)
            yield Recorder(runner, journal) if journal else runner
