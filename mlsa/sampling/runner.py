"""Who makes the calls of a model. This one makes them at once; `mlsa.remote` has the others."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from mlsa.sampling.model import Model

Job = Callable[..., np.ndarray]
Calls = Sequence[tuple[Any, ...]]
Results = Iterator[tuple[int, np.ndarray]]


class Runner:
    """A job is `job(model, *arguments)`, and its result depends on nothing else.

    `is_plain` says that calls are neither sent away nor recorded. `width` is how many can run at
    once, if the runner knows better than the count of local cores.
    """

    is_plain = True
    width: int | None = None

    def __init__(self, model: Model) -> None:
        self.model = model

    def run(self, job: Job, calls: Calls) -> Results:
        """Each call's index and result, in any order."""
        for index, arguments in enumerate(calls):
            yield index, job(self.model, *arguments)

    def one(self, job: Job, *arguments: Any) -> np.ndarray:
        ((_, result),) = self.run(job, [arguments])
        return result
