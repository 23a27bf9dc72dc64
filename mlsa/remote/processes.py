"""The local processes behind `workers=`."""

import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from mlsa.remote.parcel import Parcel

_WATCH_SECONDS = 0.5


class Processes:
    """Each holds the model from its start. If one dies, new ones take over."""

    def __init__(self, parcel: Parcel, count: int) -> None:
        self.parcel, self.count = parcel, count
        self._lock = threading.Lock()
        self._pool = self._started()

    def _started(self) -> ProcessPoolExecutor:
        way = "fork" if _can_fork() else "spawn"
        if way == "spawn":
            self.parcel.packed()  # here, where its error can be seen
        context = multiprocessing.get_context(way)
        pool = ProcessPoolExecutor(self.count, context, _begin, (self.parcel, os.getpid()))
        with warnings.catch_warnings():  # a worker takes no lock that our other threads hold
            warnings.filterwarnings("ignore", ".*multi-threaded.*fork", DeprecationWarning)
            pool.submit(int).result()
        return pool

    def submit(self, function: Any, parcel: Parcel, *arguments: Any) -> Future[Any]:
        with self._lock:
            try:
                return self._pool.submit(function, parcel.token, *arguments)
            except BrokenProcessPool:
                self._pool = self._started()
                return self._pool.submit(function, parcel.token, *arguments)

    def close(self) -> None:
        """At once: nobody waits for a call that is still running."""
        for process in list((self._pool._processes or {}).values()):
            process.kill()
        self._pool.shutdown(cancel_futures=True)


def _can_fork() -> bool:
    """A fork starts at once, and takes along what cannot be pickled. OpenMP does not survive it."""
    threading_layer = getattr(sys.modules.get("numba.np.ufunc.parallel"), "_threading_layer", None)
    return sys.platform == "linux" and threading_layer != "omp"


def _begin(parcel: Parcel, parent: int) -> None:
    # The parent hears Ctrl-C, and ends us. A pricer's own programs would inherit SIG_IGN.
    signal.signal(signal.SIGINT, lambda number, frame: None)
    parcel.settle()
    threading.Thread(target=_leave_with, args=(parent,), daemon=True).start()


def _leave_with(parent: int) -> None:
    """A parent that was killed could not say so."""
    while os.getppid() == parent:
        time.sleep(_WATCH_SECONDS)
    os._exit(1)
