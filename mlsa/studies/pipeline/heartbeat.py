"""A running job tells the progress bar how far it is, in a small file beside its output."""

import contextlib
import time
from pathlib import Path

_INTERVAL = 2.0  # seconds; 200 jobs may share one file system


def _beside(output: Path) -> Path:
    return output.with_name(f".{output.name}.progress")


class Heartbeat:
    def __init__(self, output: Path, total: float) -> None:
        self._path, self._total = _beside(output), total
        self._done, self._last = 0.0, time.monotonic()

    def advance(self, amount: float) -> None:
        self._done += amount
        if self._total and time.monotonic() - self._last > _INTERVAL:
            self._last = time.monotonic()
            with contextlib.suppress(OSError):  # no job should fail for the bar's sake
                self._path.write_text(f"{self._done / self._total:.4f}")


def share_done(output: Path) -> float:
    try:
        return float(_beside(output).read_text())
    except (OSError, ValueError):
        return 0.0


def clear(output: Path) -> None:
    _beside(output).unlink(missing_ok=True)
