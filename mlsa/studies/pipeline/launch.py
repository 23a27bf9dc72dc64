"""Run Snakemake for `mlsa reproduce`: behind a progress bar, with its log in a file.

A mistake in a user's settings then gets one line and exit status 2, before any job starts.
"""

import json
import os
import signal
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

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
    """Check everything, then run the workflow. Returns the exit status."""
    if sys.platform == "win32" and not forecast_only:
        raise ValueError(
            "reproduce needs a POSIX system, such as Linux or macOS; on Windows, run it under WSL"
        )
    user = read_user_settings(settings) if settings else {}

    def planned() -> Flow:
        return Flow(scale, user, tuple(studies), overwrite=overwrite, redraw=redraw, root=out)

    flow = planned()
    if forecast_only:
        print(*filter(None, (flow.notice(), flow.forecast())), sep="\n")
        return 0
    if flow.to_simulate:
        from mlsa.sampling.jit import require_jit  # a forecast or a redraw need not load Numba

        require_jit()
    work = out.resolve() / "work" / scale
    config, log = work / "config.json", work / "snakemake.log"
    command = [*_command(out.resolve(), config, profile), *options]
    with locked(out, scale):
        choices = {
            "scale": scale,
            "studies": flow.studies,
            "overwrite": overwrite,
            "redraw": redraw,
        }
        files.write_atomically(config, json.dumps(user | choices | {"launched": True}, indent=1))
        while True:
            print(*filter(None, (flow.notice(), flow.forecast())), sep="\n", file=sys.stderr)
            status, printed = _run(command, flow, log)
            if status != 1 or not flow.was_refuted():
                break
            package_digest.cache_clear()  # the jobs saw any edit that was made meanwhile
            flow = planned()  # in which the series that failed their sample are outdated
    sys.stdout.write(printed)
    if status > 128:
        number = status - 128
        cause = "interrupted" if number == signal.SIGINT else f"stopped by signal {number}"
        print(f"mlsa: {cause}; the same command goes on from here", file=sys.stderr)
    elif status:
        lines = log.read_text(errors="replace").splitlines()
        shown = (line if len(line) < _LONGEST_LINE else f"{line[:200]} ..." for line in lines)
        print(*shown, f"mlsa: the workflow failed; its log is {log}", sep="\n", file=sys.stderr)
    elif not (options and printed):  # as for --dag or --dry-run, whose output should stand alone
        gallery = out.resolve() / "figures" / scale / "README.md"
        if flow.unfinished():
            print(f"mlsa: outdated, so not grown: {', '.join(flow.unfinished())}", file=sys.stderr)
            status = 1
        print(f"The gallery is {gallery}" if gallery.exists() else f"Snakemake's log is {log}")
    return status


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
