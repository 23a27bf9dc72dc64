"""Signals and the exit status pass between `mlsa reproduce` and the jobs that it starts."""

import select
import signal
import subprocess
import sys

import pytest

from mlsa.studies.pipeline import progress

SUPERVISOR = """
import signal, sys
from mlsa.studies.pipeline.supervision import supervise
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.exit(supervise(["sh", "-c", sys.argv[1]], sys.stdout, sys.stderr, lambda: None))
"""


def test_the_exit_status_is_the_commands():
    assert subprocess.run([sys.executable, "-c", SUPERVISOR, "exit 7"]).returncode == 7


@pytest.mark.parametrize(
    ("number", "status", "last_words"),
    [(signal.SIGINT, 130, b"tidy\n"), (signal.SIGTERM, 143, b"tidy\n"), (signal.SIGKILL, -9, b"")],
)
def test_a_signal_leaves_no_job_behind(number, status, last_words):
    script = "trap 'echo tidy; exit 1' INT; sleep 600 & echo ready; wait"
    command = [sys.executable, "-c", SUPERVISOR, script]
    with subprocess.Popen(command, stdout=subprocess.PIPE, bufsize=0) as process:
        assert process.stdout.readline() == b"ready\n"
        process.send_signal(number)
        assert process.wait(30) == status
        assert process.stdout.readline() == last_words
        # The pipe ends only once the job, which shares it, has gone.
        assert select.select([process.stdout], [], [], 30)[0] and process.stdout.read() == b""


def test_the_time_left_follows_the_real_pace():
    assert progress.time_left(0, 0, 1000, workers=2) == 500
    assert progress.time_left(3000, 1000, 2000, workers=2) == pytest.approx(3000, rel=0.02)
