"""Run Snakemake for `mlsa reproduce` and `mlsa race`, with a progress bar and a log file.

A mistake in a user's settings then gets one line and exit status 2, before any job starts.
"""

import json
import os
import signal
import sys
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mlsa import files
from mlsa.parsing import LAUNCH_FOLDER
from mlsa.sampling.cores import available_cores
from mlsa.studies.pipeline.flow import Flow
from mlsa.studies.pipeline.lock import locked
from mlsa.studies.pipeline.progress import Progress
from mlsa.studies.pipeline.settings import read_user_settings, workflow_root
from mlsa.studies.pipeline.sources import package_digest
from mlsa.studies.pipeline.supervision import supervise

_LONGEST_LINE = 1000  # of the log, when shown: Snakemake quotes a failed job's whole description


@dataclass(frozen=True)
class Launch:
    """One run of the workflow, with the `user`'s settings."""

    scale: str
    user: Mapping[str, Any]
    studies: tuple[str, ...]
    out: Path
    overwrite: bool = False
    redraw: bool = False

    @property
    def log(self) -> Path:
        return self.out.resolve() / "work" / self.scale / "snakemake.log"

    def planned(self) -> Flow:
        choices = {"overwrite": self.overwrite, "redraw": self.redraw}
        return Flow(self.scale, self.user, self.studies, root=self.out, **choices)

    def run(self, profile: str | None, options: Sequence[str]) -> tuple[Flow, int, str]:
        """Check everything first. Returns the last flow, the exit status, and what was printed."""
        if sys.platform == "win32":
            raise ValueError(
                "the workflow needs a POSIX system, such as Linux or macOS; on Windows, use WSL"
            )
        flow, config = self.planned(), self.log.with_name("config.json")
        if flow.to_simulate:
            from mlsa.sampling.jit import require_jit  # a forecast or a redraw need not load Numba

            require_jit()
        command = [*_command(self.out.resolve(), config, profile), *options]
        choices = {"scale": self.scale, "studies": self.studies or flow.studies, "launched": True}
        choices |= {"overwrite": self.overwrite, "redraw": self.redraw}
        with locked(self.out, self.scale):
            files.write_atomically(config, json.dumps({**self.user, **choices}, indent=1))
            while True:
                print(*filter(None, (flow.notice(), flow.forecast())), sep="\n", file=sys.stderr)
                status, printed = _run(command, flow, self.log)
                if status != 1 or not flow.was_refuted():
                    break
                package_digest.cache_clear()  # the jobs saw any edit that was made meanwhile
                flow = self.planned()  # in which the series that failed their sample are outdated
        sys.stdout.write(printed)
        if status:
            print(*_failure(status, self.log), sep="\n", file=sys.stderr)
        return flow, status, printed


def _failure(status: int, log: Path) -> list[str]:
    if status > 128:
        number = status - 128
        cause = "interrupted" if number == signal.SIGINT else f"stopped by signal {number}"
        return [f"mlsa: {cause}; the same command goes on from here"]
    lines = log.read_text(errors="replace").splitlines()
    shown = (line if len(line) < _LONGEST_LINE else f"{line[:200]} ..." for line in lines)
    return [*shown, f"mlsa: the workflow failed; its log is {log}"]


def reproduce(
    studies: Sequence[str],
    scale: str,
    out: Path,
    *,
    settings: Path | None,
    overwrite: bool,
    redraw: bool,
    forecast_only: bool,
    profile: str | None,
    options: Sequence[str],
) -> int:
    """Returns the exit status."""
    user = read_user_settings(settings) if settings else {}
    launch = Launch(scale, user, tuple(studies), out, overwrite, redraw)
    if forecast_only:
        flow = launch.planned()
        print(*filter(None, (flow.notice(), flow.forecast())), sep="\n")
        return 0
    flow, status, printed = launch.run(profile, options)
    if status or (
        options and printed
    ):  # as for --dag or --dry-run, whose output should stand alone
        return status
    if flow.unfinished():
        print(f"mlsa: outdated, so not grown: {', '.join(flow.unfinished())}", file=sys.stderr)
    folder = out.resolve() / "figures" / scale
    made = [("The gallery", folder / "README.md")] * flow.has_gallery + [
        (what, folder / study / path)
        for study, names in flow.only.items()
        for name in names
        for what, path in (("The figure", f"{name}.png"), ("Its caption", f"report/{name}.rst"))
    ]
    lines = [f"{what} is {path}" for what, path in made if path.exists()]
    print(*lines or [f"Snakemake's log is {launch.log}"], sep="\n")
    return int(bool(flow.unfinished()))


def _command(out: Path, config: Path, profile: str | None) -> list[str]:
    root = workflow_root()
    command = [sys.executable, "-m", "snakemake", "--snakefile", str(root / "Snakefile")]
    command += ["--directory", str(out), "--configfile", str(config)]
    # File names already carry what a job depends on, and our own lock dies with its process.
    command += ["--rerun-triggers", "mtime", "--nolock", "--rerun-incomplete"]
    command += ["--scheduler", "greedy"]
    if not profile:
        return [*command, "--cores", str(available_cores()), "--quiet", "rules", "--keep-going"]
    if " " in sys.executable:
        raise ValueError(
            f"Snakemake's executors cannot start {sys.executable!r}, as its path has a space; "
            "for a cluster run, install mlsa under a path without one"
        )
    shipped = root / "workflows" / "profiles" / profile
    return [*command, "--profile", str(shipped) if shipped.is_dir() else profile]


def _run(command: list[str], flow: Flow, log: Path) -> tuple[int, str]:
    """Snakemake's exit status and its standard output."""
    progress, remark = Progress(flow.root, flow.outstanding(), available_cores()), ""
    with tempfile.TemporaryFile() as output, log.open("wb") as errors, log.open("rb") as news:

        def tick() -> None:
            nonlocal remark
            if b"Error in rule" in news.read():
                remark = "; a job failed"
            progress.refresh(remark)

        try:
            status = supervise(
                command, output, errors, tick, os.environ | {LAUNCH_FOLDER: os.getcwd()}
            )
        finally:
            progress.close()
        output.seek(0)
        return status, output.read().decode(errors="replace")
