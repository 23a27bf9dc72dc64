"""Run a command and all that it starts as one group, which signals reach and which dies with us.

A user who kills a run must not be left with jobs that use cores or cluster hours. Snakemake alone
does not see to that: on `kill` it waits for its running jobs, and cancels none on a cluster.
"""

import contextlib
import os
import signal
import subprocess
from collections.abc import Callable, Mapping, Sequence
from typing import IO, Any

_TICK = 0.5  # seconds
# Leads the group. Its input closes when this process ends, even by SIGKILL.
_WATCHDOG = ("/bin/sh", "-c", "trap '' INT HUP; echo; read _; kill -9 0")


def supervise(
    command: Sequence[str],
    stdout: IO[bytes],
    stderr: IO[bytes],
    tick: Callable[[], None],
    env: Mapping[str, str] | None = None,
) -> int:
    """The command's exit status, or 128 plus the signal that stopped it, as a shell reports it.

    A first signal to stop reaches the group as Ctrl-C, on which Snakemake cancels its cluster
    jobs. A second kills the group.
    """
    pipe, received = subprocess.PIPE, []
    with subprocess.Popen(_WATCHDOG, stdin=pipe, stdout=pipe, process_group=0) as watchdog:
        assert watchdog.stdout
        watchdog.stdout.readline()

        def tell(number: int) -> None:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(watchdog.pid, number)

        def handle(number: int, frame: Any) -> None:
            if before[number] == signal.SIG_IGN:  # as under nohup
                return
            if number == signal.SIGTSTP:
                tell(signal.SIGSTOP)
                os.kill(os.getpid(), signal.SIGSTOP)
                tell(signal.SIGCONT)
            else:
                received.append(number)
                # A closing terminal can send its signal twice.
                if len(received) == 1 or number != signal.SIGHUP:
                    tell(signal.SIGINT if len(received) == 1 else signal.SIGKILL)

        numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGTSTP)
        before: dict[int, Any] = {number: signal.getsignal(number) for number in numbers}
        try:
            for number in numbers:
                signal.signal(number, handle)
            child = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
                env=env,
                process_group=watchdog.pid,
            )
            while child.poll() is None:
                tick()
                with contextlib.suppress(subprocess.TimeoutExpired):
                    child.wait(_TICK)
        finally:
            for number in numbers:
                signal.signal(number, before[number])
    if received:
        return 128 + received[0]
    return child.returncode if child.returncode >= 0 else 128 - child.returncode
