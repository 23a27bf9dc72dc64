"""One writer at a time for the results of one scale."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path


@contextlib.contextmanager
def locked(out: Path, scale: str) -> Iterator[None]:
    """The lock dies with its process, so a kill leaves nothing to clear."""
    path = out / "work" / scale / "lock"
    path.parent.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT)
    try:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise ValueError(f"another mlsa reproduce is at work in {path.parent.resolve()}") from None
    except (ImportError, OSError):
        pass  # Windows and some cluster file systems have no such locks
    try:
        yield
    finally:
        os.close(descriptor)
