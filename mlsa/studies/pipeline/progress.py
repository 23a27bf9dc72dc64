"""The one progress bar of `mlsa reproduce`. It counts forecast seconds, as their files appear.

Snakemake counts jobs, which take from a second to an hour, so a user could not tell the time left.
"""

import time
from collections.abc import Mapping
from pathlib import Path

from tqdm import tqdm

# The forecast's own pace counts for this many seconds of work, so that the first jobs, which
# compile, do not set the time left by themselves.
_TRUST_IN_FORECAST = 20.0


def time_left(elapsed: float, done: float, total: float, workers: int) -> float:
    """`done` and `total` are in forecast seconds."""
    pace = (elapsed + _TRUST_IN_FORECAST / workers) / (done + _TRUST_IN_FORECAST)
    return pace * (total - done)


class Progress:
    """Shows nothing unless the standard error is a terminal."""

    def __init__(self, root: Path, seconds: Mapping[str, float], workers: int) -> None:
        self._left = {root / path: forecast for path, forecast in seconds.items()}
        self._steps, self._total, self._workers = len(seconds), sum(seconds.values()), workers
        self._began = time.monotonic()
        self._bar = tqdm(
            total=self._total,
            disable=None if seconds else True,
            dynamic_ncols=True,
            leave=False,
            bar_format="{percentage:3.0f}%|{bar:20}| {desc}",
        )

    def refresh(self, remark: str = "") -> None:
        if self._bar.disable:
            return
        self._left = {path: forecast for path, forecast in self._left.items() if not path.exists()}
        done = self._bar.n = max(self._total - sum(self._left.values()), 0.0)
        elapsed = time.monotonic() - self._began
        remaining = time_left(elapsed, done, self._total, self._workers)
        self._bar.set_description_str(
            f"{self._steps - len(self._left)}/{self._steps} steps, {tqdm.format_interval(elapsed)} "
            f"gone, {tqdm.format_interval(remaining)} left{remark}"
        )

    def close(self) -> None:
        self._bar.close()
