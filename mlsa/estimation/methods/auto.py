"""`auto`: `proxy` or, where that is of no use, the cheaper of `tail` and the multilevel schemes."""

import functools

from mlsa.estimation.methods import proxy, tail
from mlsa.estimation.outcome import Outcome
from mlsa.estimation.piloted import with_pilot
from mlsa.estimation.task import Task


def run(task: Task) -> Outcome:
    return proxy.run_or_else(task, _without_proxy)


def _without_proxy(task: Task) -> Outcome:
    return with_pilot(task, functools.partial(tail.prepare, only_if_cheaper=True))
