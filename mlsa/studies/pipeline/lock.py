"""One writer at a time, as a user who starts a run twice would have both write the same files.

Snakemake's own lock outlives a killed run, and `mlsa verify --confirm` does not go through it.
"""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout


@contextlib.contextmanager
def locked(out: Path, scale: str) -> Iterator[None]:
    folder = out.resolve() / "work" / scale
    folder.mkdir(parents=True, exist_ok=True)
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(FileLock(folder / "lock", timeout=0))
        except Timeout:
            raise ValueError(f"another mlsa reproduce is at work in {folder}") from None
        except (NotImplementedError, OSError):
            pass  # some cluster file systems have no locks
        yield
