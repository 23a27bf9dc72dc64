"""The local processes behind `workers=`: a pool of loky's, which is replaced when one dies."""

import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from concurrent.futures import BrokenExecutor, Future
from typing import Any

import loky
from threadpoolctl import ThreadpoolController

from mlsa.remote.payload import Payload
from mlsa.sampling.cores import thread_count

_WATCH_SECONDS = 0.5
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_SOFT_PAUSE = 1  # OpenMP's `omp_pause_soft`


class Processes:
    """Each holds the `payload` from its start."""

    def __init__(self, payload: Payload, count: int) -> None:
        self._forks, self._count, self._lock = _can_fork(), count, threading.Lock()
        self.payload = payload if self._forks else payload.packed()
        self._pool = self._started()

    def _started(self) -> Any:
        context = multiprocessing.get_context("fork") if self._forks else None
        if self._forks:
            _end_openmp_threads()
        arguments = (
            self.payload,
            os.getpid(),
            max(thread_count(None) // self._count, 1),
            self._forks,
        )
        pool = loky.ProcessPoolExecutor(
            self._count, context=context, initializer=_begin, initargs=arguments
        )
        with warnings.catch_warnings():  # a worker takes no lock that our other threads hold
            warnings.filterwarnings("ignore", ".*multi-threaded.*fork", DeprecationWarning)
            pool.submit(int).result()
        return pool

    def submit(self, *task: Any) -> Future[Any]:
        with self._lock:
            try:
                return self._pool.submit(*task)
            except BrokenExecutor:
                self.close()
                self._pool = self._started()
                return self._pool.submit(*task)

    def close(self) -> None:
        """At once: nobody waits for a call that is still running."""
        self._pool.shutdown(kill_workers=True)


def _can_fork() -> bool:
    """A fork takes along what no pickle can, such as a library's valuation date.

    Numba refuses to run in one after it has used OpenMP.
    """
    threading_layer = getattr(sys.modules.get("numba.np.ufunc.parallel"), "_threading_layer", None)
    return sys.platform == "linux" and threading_layer != "omp"


def _end_openmp_threads() -> None:
    """A fork would wait for them forever. OpenMP starts new ones when it needs them."""
    for library in ThreadpoolController().select(prefix="libgomp").lib_controllers:
        if pause := getattr(library.dynlib, "omp_pause_resource_all", None):
            pause(_SOFT_PAUSE)


def _begin(payload: Payload, parent: int, threads: int, is_fork: bool) -> None:
    # The parent hears Ctrl-C, and ends us. A pricer's own programs would inherit SIG_IGN.
    signal.signal(signal.SIGINT, lambda number, frame: None)
    for name in _THREAD_VARIABLES:  # for libraries that are not loaded yet
        given = os.environ.get(name, "")
        os.environ[name] = str(min(int(given), threads) if given.isdecimal() else threads)
    for library in ThreadpoolController().lib_controllers:
        # An OpenMP too old to end its threads survives a fork only if it needs none.
        most = 1 if is_fork and library.user_api == "openmp" else threads
        library.set_num_threads(min(library.num_threads, most))
    payload.keep()
    threading.Thread(target=_leave_with, args=(parent,), daemon=True).start()


def _leave_with(parent: int) -> None:
    """A parent that was killed could not say so."""
    while os.getppid() == parent:
        time.sleep(_WATCH_SECONDS)
    os._exit(1)
