"""`auto`: the best multilevel scheme or `tail`, whichever its pilot expects to be cheaper."""

import functools

from mlsa.estimation.methods import tail
from mlsa.estimation.outcome import Outcome
from mlsa.estimation.piloted import with_pilot
from mlsa.estimation.task import Task


def run(task: Task) -> Outcome:
    return with_pilot(task, functools.partial(tail.prepare, only_if_cheaper=True))
