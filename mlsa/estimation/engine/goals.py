"""The measures that a run is after."""

import math
from dataclasses import dataclass

from mlsa.estimation.request import Request


@dataclass(frozen=True)
class Level:
    """A place in the law of the loss: the quantile at `alpha`, or else a `threshold`."""

    alpha: float | None = None
    threshold: float | None = None

    @property
    def tail(self) -> float:
        """The probability above a quantile."""
        return math.nan if self.alpha is None else 1 - self.alpha


@dataclass(frozen=True)
class Goal:
    """`kind` is `mean`, `var` or `es` at `alpha`, or `exceedance` of `threshold`."""

    kind: str
    alpha: float = math.nan
    threshold: float = math.nan

    @classmethod
    def of(cls, request: Request) -> "Goal":
        return cls(request.measure.kind, request.measure.alpha, request.threshold)

    @property
    def has_quantile(self) -> bool:
        return self.kind in ("var", "es")

    @property
    def level(self) -> Level | None:
        if self.kind == "mean":
            return None
        return Level(self.alpha) if self.has_quantile else Level(threshold=self.threshold)
