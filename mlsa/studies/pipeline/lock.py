"""One writer at a time, as a user who starts a run twice would have both write the same files.

Snakemake's own lock outlives a killed run, and `mlsa verify --confirm` does not go through it.
"""

from contextlib import AbstractContextManager
from pathlib import Path

from mlsa import files


def locked(out: Path, scale: str) -> AbstractContextManager[None]:
    folder = out.resolve() / "work" / scale
    return files.locked(folder / "lock", f"another mlsa reproduce is at work in {folder}")
