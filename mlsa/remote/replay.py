"""Resuming from a checkpoint. No reading of its code can know a model, so calls are repeated."""

import collections
import contextlib
import threading
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mlsa.remote.journal import Journal, call_key, journal_files, read_journal
from mlsa.sampling.pricer import call_pricer
from mlsa.sampling.runner import Calls, Job, Results, Runner

T = TypeVar("T")

# The calls that are repeated: those with the highest results; some spread over all results, and
# over those of the last calls, which are aimed at the level; and those of the busiest scenarios.
_HIGHEST, _SPREAD, _LATE, _BUSIEST = 3, 4, 4, 4
_LATE_SHARE = 0.4
_MOST_NUMBERS = 2**18  # in results that wait for a trial, since their arguments take memory
_ROUNDING = 1e-10  # by which another CPU may differ


class _OtherModel(BaseException):
    """Its argument is a file of another model. No handler for a model's errors may catch this."""


class _Replayed(NamedTuple):
    job: Job
    arguments: tuple[Any, ...]
    result: np.ndarray


def resumed(work: Callable[[Runner], T], runner: Runner, folder: Path, seed: int) -> T:
    """`work`, on the recorded results that the model bears out. It records the new ones."""
    records = {path: read_journal(path) for path in journal_files(folder, seed)}
    if not records and journal_files(folder):
        warnings.warn(f"the checkpoints in {folder} are of another seed", stacklevel=2)
    with contextlib.closing(Journal(folder, seed)) as journal:
        while True:
            recorder = _Recorder(runner, records, journal)
            try:
                result = work(recorder)
                recorder.verify()
                return result
            except _OtherModel as error:
                (path,), paths = error.args, list(records)
            # The run that wrote this file went on from the older ones that it agrees with.
            older = recorder.untried.keys() & paths[paths.index(path) :]
            records = {one: records[one] for one in paths if one not in older}
            warnings.warn(
                f"the checkpoints in {path} are not used, as the model now gives other results",
                stacklevel=2,
            )


class _Recorder(Runner):
    """`records` has each file's results, the latest first. `untried` has the files in use."""

    is_plain = False

    def __init__(
        self, inner: Runner, records: dict[Path, dict[str, np.ndarray]], journal: Journal
    ) -> None:
        super().__init__(inner.model)
        self.inner, self.records, self.journal, self.width = inner, records, journal, inner.width
        self.untried: dict[Path, list[_Replayed]] = {}
        self._lock, self._numbers = threading.Lock(), 0

    def run(self, job: Job, calls: Calls) -> Results:
        keys, found = [call_key(job, arguments) for arguments in calls], dict[int, np.ndarray]()
        with self._lock:
            in_use = len(self.untried)
            for path, known in self.records.items():
                for index in (i for i, key in enumerate(keys) if key in known and i not in found):
                    found[index] = result = known[keys[index]]
                    self.untried.setdefault(path, []).append(_Replayed(job, calls[index], result))
                    self._numbers += result.size
            missing = [index for index in range(len(calls)) if index not in found]
            # A file is tried when it is first used, and before any new call is paid for.
            if missing or len(self.untried) > in_use or self._numbers > _MOST_NUMBERS:
                self.verify()
        yield from ((index, result.copy()) for index, result in found.items())
        for place, result in self.inner.run(job, [calls[index] for index in missing]):
            self.journal.record(keys[missing[place]], result)
            yield missing[place], result

    def verify(self) -> None:
        """Repeat a few of the calls that were replayed since the last time."""
        for path, replayed in self.untried.items():
            chosen = _telling(replayed)
            for job in dict.fromkeys(one.job for one in chosen):
                some = [one for one in chosen if one.job is job]
                again = dict(self.inner.run(job, [one.arguments for one in some]))
                if not all(_agree(again[place], one.result) for place, one in enumerate(some)):
                    raise _OtherModel(path)
            replayed.clear()
        self._numbers = 0


def _telling(calls: list[_Replayed]) -> list[_Replayed]:
    """Those that matter most to the result, and some of every kind."""
    if not calls:
        return []
    losses = [one.result.flat[-1] if _is_block(one) else one.result[1:].sum() for one in calls]
    order = np.argsort(losses, kind="stable")
    late = order[order >= int((1 - _LATE_SHARE) * len(calls))]
    chosen = {*order[-_HIGHEST:], *order[order.size * np.arange(_SPREAD) // _SPREAD]}
    chosen |= {*late[late.size * (1 + 2 * np.arange(_LATE)) // (2 * _LATE)]}
    paths, firsts = collections.Counter[bytes](), dict[bytes, int]()
    for index, one in enumerate(calls):
        if not _is_block(one):
            y, _, count, _ = one.arguments
            paths[y.tobytes()] += count
            firsts.setdefault(y.tobytes(), index)
    chosen |= {firsts[y] for y, _ in paths.most_common(_BUSIEST)}
    return [calls[index] for index in sorted(chosen)]


def _is_block(call: _Replayed) -> bool:
    """Whether it is of a loss on many scenarios, and not of a pricer on one."""
    return call.job is not call_pricer


def _agree(new: np.ndarray, old: np.ndarray) -> bool:
    with np.errstate(all="ignore"):
        return new.shape == old.shape and np.allclose(new, old, _ROUNDING, 0, equal_nan=True)
