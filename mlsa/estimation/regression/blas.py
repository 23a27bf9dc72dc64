"""Linear algebra on one thread. The way that threads share a sum changes its last bits."""

import contextlib
import functools
import threading
from collections.abc import Iterator

import scipy.linalg  # noqa: F401  (it has a BLAS of its own, which must be loaded to be found)
from threadpoolctl import ThreadpoolController

_libraries = functools.cache(ThreadpoolController)
_turn = threading.RLock()  # the limit is the whole process's, so runs in several threads take turns


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    with _turn, _libraries().limit(limits=1, user_api="blas"):
        yield
