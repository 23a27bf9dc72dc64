"""What a method ends with."""

import enum
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mlsa.estimation.fit import Fit

# A row's label, its loss, that loss's error and its samples. The last two may be unknown.
WorstRow = tuple[int | str, float, float | None, float | None]


class Obstacle(enum.Enum):
    """Why no plan, or no error bar, can be trusted. `verdict` says it in words."""

    ATOM = enum.auto()
    BUDGET = enum.auto()
    FAILED_CALLS = enum.auto()
    FEW_SCENARIOS = enum.auto()
    FEW_VALIDATION_POINTS = enum.auto()
    GAP = enum.auto()
    HEAVY_TAIL = enum.auto()
    NO_INTERVAL = enum.auto()
    NO_NOISE = enum.auto()
    PATH_BIAS = enum.auto()
    POOL = enum.auto()
    RARE_NOISE = enum.auto()
    ROUGH = enum.auto()
    SEED_IGNORED = enum.auto()
    UNMEASURED_BIAS = enum.auto()
    UNVALIDATED = enum.auto()


@dataclass(frozen=True)
class Outcome:
    """A value with its standard `error` and its `bias`.

    Attributes
    ----------
    levels, details, history, checks, worst
        As in `Estimate`.
    bounds
        A 95% interval, if the method has a better one than its error and bias would give.
    """

    method: str
    value: float
    error: float
    bias: float
    levels: tuple[Mapping[str, float], ...]
    history: tuple[tuple[float, float, float], ...] = ()
    details: Mapping[str, float] = field(default_factory=dict)
    bounds: tuple[float, float] | None = None
    obstacle: Obstacle | None = None
    checks: tuple[tuple[float, float, float], ...] = ()
    worst: tuple[WorstRow, ...] = ()
    fit: "Fit | None" = None

    @property
    def rmse(self) -> float:
        return math.hypot(self.error, self.bias)


def only_level(k: float, scenarios: int, cost: float, error: float) -> tuple[Mapping[str, float]]:
    """The `levels` of a method that has none to tell apart."""
    level = {"inner_samples": k, "scenarios": scenarios, "weight": 1.0, "cost": cost}
    variance = error**2 * scenarios if math.isfinite(error) else math.nan
    return (level | {"mean": math.nan, "variance": variance},)
