"""Start Snakemake for `mlsa reproduce`."""

import fcntl
import json
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from mlsa import files
from mlsa.studies import STUDIES
from mlsa.studies.pipeline.flow import Flow
from mlsa.studies.pipeline.settings import read_user_settings, workflow_root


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
    """Check everything, then become Snakemake, so that signals and the exit status are its own."""
    user, chosen = read_user_settings(settings) if settings else {}, tuple(studies or STUDIES)
    flow = Flow(scale, user, chosen, overwrite=overwrite, redraw=redraw, root=out)
    if forecast_only:
        print(flow.forecast())
        return 0
    root, config = workflow_root(), out.resolve() / "work" / scale / "config.json"
    command = [sys.executable, "-m", "snakemake", "--snakefile", str(root / "Snakefile")]
    command += ["--directory", str(out.resolve()), "--configfile", str(config)]
    # File names already carry what a job depends on, and our own lock dies with its process.
    command += [
        "--rerun-triggers",
        "mtime",
        "--nolock",
        "--rerun-incomplete",
        "--scheduler",
        "greedy",
    ]
    if redraw:
        command += ["--forceall"]
    if profile:
        if " " in sys.executable:
            raise ValueError(
                f"Snakemake's executors cannot start {sys.executable!r}, as its path has a space; "
                "for a cluster run, install mlsa under a path without one"
            )
        shipped = root / "workflows" / "profiles" / profile
        command += ["--profile", str(shipped) if shipped.is_dir() else profile]
    else:
        command += ["--cores", "all", "--quiet", "rules", "--keep-going"]
    _lock(config.with_name("lock"))
    choices = {"scale": scale, "studies": chosen, "overwrite": overwrite, "redraw": redraw}
    files.write_atomically(config, json.dumps(user | choices, indent=1))
    sys.stdout.flush()
    os.execv(sys.executable, [*command, *options])


def _lock(path: Path) -> None:
    """Hold a lock until this process ends, even after it has become Snakemake."""
    path.parent.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT)
    os.set_inheritable(descriptor, True)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise ValueError(f"another mlsa reproduce is at work in {path.parent}") from None
    except OSError:
        pass  # some cluster file systems have no locks
