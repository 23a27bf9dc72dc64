"""The proxy: a learner's fit to the samples so far."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlsa.estimation.engine.tuning import Tuning
from mlsa.estimation.learners.parts import OnRows, fit_by_part
from mlsa.estimation.learners.regressor import Learner
from mlsa.estimation.regression.blas import one_thread
from mlsa.estimation.regression.inputs import Inputs, width
from mlsa.estimation.regression.scatter import Scatter
from mlsa.sampling.scenarios import Scenarios


@dataclass(frozen=True)
class TrainingSet:
    """The mean in each scenario, with a row for each of the `parts`, and its worth `k`.

    Scenarios with the same number in `groups` were valued on the same inner normals.
    """

    scenarios: Scenarios
    parts: np.ndarray
    k: np.ndarray
    groups: np.ndarray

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
            np.r_[earlier.groups, earlier.groups.max() + 1 + self.groups],
        )


@dataclass(frozen=True)
class Proxy:
    """The sum of the `functions`. The first are those of the parts, if these were kept apart.

    `scatter` is the variance of one training sample about it, and `median_square` the median of
    its squared residuals. It was fitted on so many `samples`, in scenarios of so many `numbers`.
    """

    inputs: Inputs
    functions: tuple[OnRows, ...]
    scatter: Scatter
    median_square: float
    samples: float
    numbers: int

    def __call__(self, scenarios: Scenarios) -> np.ndarray:
        return self.terms(scenarios).sum(axis=0)

    @property
    def jump(self) -> float:
        """The height of its largest jump, where the learner says."""
        return max(getattr(one.function, "jump", 0.0) for one in self.functions)

    def is_wild(self, tuning: Tuning) -> bool:
        """Whether a few residuals hold the scatter: rare payoffs, or a loss that the fit missed."""
        return bool(np.median(self.scatter.variances) > tuning.wild_scatter * self.median_square)

    def noise(self, tuning: Tuning) -> Scatter:
        """A guess at the inner noise. Scatter far above its medians may be misfit, and no noise."""
        most = tuning.wild_scatter * self.median_square or np.inf
        most = min(most, np.median(self.scatter.variances))
        return replace(self.scatter, variances=np.minimum(self.scatter.variances, most))

    def terms(self, scenarios: Scenarios) -> np.ndarray:
        """The value of each function, in a row."""
        x = self.inputs.read(scenarios)
        return np.array([function(x) for function in self.functions])


@one_thread()
def fit_proxy(
    data: TrainingSet,
    learner: Learner,
    on_state: bool,
    earlier: Proxy | None,
    places: Sequence[float],
    extremes: bool = True,
) -> Proxy:
    """Samples count for less where the `earlier` fit found them noisier than at its `places`."""
    inputs = Inputs.choose(
        data.scenarios, data.mean, normals=True, state=on_state, extremes=extremes
    )
    x, weights = inputs.read(data.scenarios), 1.0 * data.k
    targets = data.parts
    if earlier:
        terms = earlier.terms(data.scenarios)
        targets = targets - [
            _common_noise(data, *pair) for pair in zip(targets, terms, strict=False)
        ]
        values = terms.sum(axis=0)
        scatter = Scatter.of(values, data.k * (targets.sum(axis=0) - values) ** 2)
        weights *= scatter.precision(values, min(places, key=lambda place: scatter.at(place)))
    functions = fit_by_part(learner, x, inputs.in_state, targets, weights / weights.mean())
    values = np.sum([function(x) for function in functions], axis=0)
    squares = data.k * (data.mean - values) ** 2
    sizes = float(data.k.sum()), width(data.scenarios)
    return Proxy(inputs, functions, Scatter.of(values, squares), float(np.median(squares)), *sizes)


def _common_noise(data: TrainingSet, means: np.ndarray, fit: np.ndarray) -> np.ndarray:
    """What the other scenarios on the same inner normals tell of each one's noise.

    Their mean residual is a control variate, whose coefficient is fitted in bins of the `fit`.
    """
    residuals, others = means - fit, np.bincount(data.groups)[data.groups] - 1
    if not others.any():
        return np.zeros(means.size)
    deviations = np.sqrt(Scatter.of(fit, data.k * residuals**2).at(fit))
    scaled = residuals / np.where(deviations > 0, deviations, 1)
    scaled -= np.average(scaled, weights=data.k)
    control = (np.bincount(data.groups, scaled)[data.groups] - scaled) / others.clip(1)
    product, square = (Scatter.of(fit, data.k * control * one) for one in (residuals, control))
    slopes = product.variances / np.where(square.variances > 0, square.variances, np.inf)
    return np.interp(fit, square.values, slopes.clip(0)) * control
