"""What a method is given: the request, and the means to sample for it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mlsa.estimation.learners.regressor import Learner
from mlsa.estimation.request import Request
from mlsa.sampling.model import Model
from mlsa.sampling.sampler import Sampler
from mlsa.sampling.sobol import Points
from mlsa.sampling.streams import Stream


@dataclass(frozen=True)
class Task:
    """One run, or one stage of it.

    Attributes
    ----------
    on_forecast
        Takes each new forecast of the total cost.
    left_out
        Ingredients that the method must do without, so that a study can measure their worth.
    limit
        The sampler's cost at which this stage must have ended.
    learner
        What fits the proxy, if not the default.
    inner
        The kind of inner samples that were asked for: "random" or "sobol".
    reserve
        The share of the budget that is kept for a pricer's long calls, which end the run.
    """

    sampler: Sampler
    request: Request
    stream: Stream
    method: str = "auto"
    on_forecast: Callable[[float], None] = lambda total: None
    left_out: frozenset[str] = frozenset()
    limit: float = math.inf
    learner: Learner | None = None
    inner: str = "random"
    reserve: float = 0.0

    @property
    def model(self) -> Model:
        return self.sampler.model

    @property
    def room(self) -> float:
        """What this stage may still spend."""
        return min(self.limit, (1 - self.reserve) * self.request.cap) - self.sampler.cost

    @property
    def budget_left(self) -> float:
        """Unlike `room` it ignores `max_cost`, so that a forecast can exceed that limit."""
        return (1 - self.reserve) * self.request.budget - self.sampler.cost

    def stage(self, label: object, allowance: float = math.inf) -> "Task":
        """A part of this task, with random numbers of its own, that spends at most `allowance`."""
        limit = min(self.limit, self.sampler.cost + allowance)
        return replace(self, stream=self.stream.child(label), limit=limit)

    def on(self, points: Points) -> "Task":
        return replace(self, sampler=self.sampler.on(points))

    def generator(self, label: object) -> np.random.Generator:
        return self.stream.child(label).source().generator()

    def price(self, k: float) -> float:
        """The cost of a scenario with `k` inner samples."""
        return k + self.model.outer_cost
