"""The proxy: a learner's fit to the samples so far."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlsa.estimation.learners.regressor import Function, Learner
from mlsa.estimation.regression.blas import one_thread
from mlsa.estimation.regression.inputs import Inputs
from mlsa.estimation.regression.scatter import Scatter
from mlsa.sampling.scenarios import Scenarios


@dataclass(frozen=True)
class TrainingSet:
    """The means of `k` inner samples in each scenario, with a row for each of the `parts`."""

    scenarios: Scenarios
    parts: np.ndarray
    k: np.ndarray

    @property
    def mean(self) -> np.ndarray:
        return self.parts.sum(axis=0)

    def after(self, earlier: "TrainingSet | None") -> "TrainingSet":
        if earlier is None:
            return self
        return TrainingSet(
            Scenarios.join([earlier.scenarios, self.scenarios]),
            np.hstack([earlier.parts, self.parts]),
            np.r_[earlier.k, self.k],
        )


@dataclass(frozen=True)
class Proxy:
    """`scatter` is the variance of one training sample about the fit."""

    inputs: Inputs
    function: Function
    scatter: Scatter

    def __call__(self, scenarios: Scenarios) -> np.ndarray:
        return self.function(self.inputs.read(scenarios))


@one_thread()
def fit_proxy(
    data: TrainingSet,
    learner: Learner,
    on_state: bool,
    earlier: Proxy | None,
    places: Sequence[float],
) -> Proxy:
    """Samples count for less where the `earlier` fit found them noisier than at its `places`."""
    target, weights = data.mean, 1.0 * data.k
    inputs = Inputs.choose(data.scenarios, target, normals=True, state=on_state)
    x = inputs.read(data.scenarios)
    if earlier:
        values = earlier(data.scenarios)
        scatter = Scatter.of(values, data.k * (target - values) ** 2)
        weights *= scatter.precision(values, min(places, key=lambda place: scatter.at(place)))
    function = learner(x, inputs.in_state, target, weights / weights.mean())
    values = function(x)
    return Proxy(inputs, function, Scatter.of(values, data.k * (target - values) ** 2))
