"""Any regressor with scikit-learn's `fit` and `predict`, as a learner."""

import copy
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

Function = Callable[[np.ndarray], np.ndarray]
# From the inputs (a row for each), which of them come from the state, the target and its weights.
Learner = Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], Function]


def as_learner(regressor: Any) -> Learner | None:
    if regressor is None:
        return None
    methods = (getattr(regressor, name, None) for name in ("fit", "predict"))
    if isinstance(regressor, type) or not all(map(callable, methods)):
        raise TypeError(
            "learner must be an object with the methods fit and predict, such as "
            f"sklearn.ensemble.HistGradientBoostingRegressor(), not {regressor!r}"
        )

    def fit(
        x: np.ndarray, in_state: np.ndarray, target: np.ndarray, weights: np.ndarray
    ) -> Function:
        own = _seeded_copy(regressor)
        is_weighted = "sample_weight" in inspect.signature(own.fit).parameters
        own.fit(x.T.copy(), target.copy(), **({"sample_weight": weights} if is_weighted else {}))
        span = np.ptp(target)
        return _Predictions(own, target.mean(), target.min() - span, target.max() + span)

    return fit


def _seeded_copy(regressor: Any) -> Any:
    """The user's object stays unfitted, and the same seed gives the same run."""
    own = copy.deepcopy(regressor)
    if hasattr(own, "get_params") and hasattr(own, "set_params"):
        unset = (name for name, value in own.get_params().items() if value is None)
        own.set_params(**{name: 0 for name in unset if name.endswith("random_state")})
    return own


@dataclass(frozen=True)
class _Predictions:
    """Any function is a valid proxy, so wild or missing predictions are simply replaced."""

    regressor: Any
    mean: float
    low: float
    high: float

    def __call__(self, x: np.ndarray) -> np.ndarray:
        values = np.asarray(self.regressor.predict(x.T), float).ravel()
        if values.size != x.shape[1]:
            raise ValueError(
                f"the learner's predict returned {values.size} values for {x.shape[1]} scenarios"
            )
        return np.nan_to_num(values, nan=self.mean).clip(self.low, self.high)
