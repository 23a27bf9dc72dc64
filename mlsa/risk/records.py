"""The pieces of a report."""

import contextlib
import datetime
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from mlsa import checks, stored

if TYPE_CHECKING:
    import pandas as pd


def percent(alpha: float) -> str:
    return f"{100 * alpha:.10g}%"


@dataclass(frozen=True)
class Line:
    """One measure. The last three are as in the `details` of an `Estimate`."""

    measure: str
    alpha: float | None
    value: float
    low: float
    high: float
    rmse: float
    warning: str | None
    table_error: float | None
    misfit: float | None
    smallest_part: float | None

    @property
    def title(self) -> str:
        if self.alpha is None:
            return "Mean"
        return f"{'VaR' if self.measure == 'var' else 'ES'} at {percent(self.alpha)}"


@dataclass(frozen=True)
class Contribution:
    part: str
    alpha: float
    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Finding:
    """A check, whether it `passed`, and what it found."""

    name: str
    passed: bool
    text: str


@dataclass(frozen=True)
class Driver:
    """A risk factor's mean in all scenarios and in the tail, and the loss that it explains."""

    name: str
    mean: float
    tail_mean: float
    deviation: float
    effect: float


@dataclass(frozen=True)
class CriticalScenario:
    """One that `is_worst`, or else lies at the highest VaR. `factors` follow the drivers."""

    label: int | str
    is_worst: bool
    loss: float
    error: float
    factors: tuple[float, ...]
    parts: tuple[float, ...]


@dataclass(frozen=True)
class Heading:
    """What the user says of a report. The capital is the VaR less the `base`."""

    title: str = "Risk report"
    unit: str = ""
    base: float | None = None

    def changed(self, title: str | None, unit: str | None, base: float | None) -> "Heading":
        for name, text in (("title", title), ("unit", unit)):
            if not isinstance(text, str | None):
                raise TypeError(f"{name} must be text, not {text!r}")
        base = self.base if base is None else checks.real("base", base)
        return Heading(title or self.title, self.unit if unit is None else unit, base)


@dataclass(frozen=True)
class Labels:
    """One level of a table's index, as numbers or text. Dates and the like keep their `kind`."""

    name: str | None
    values: tuple[Any, ...]
    kind: str | None = None

    @classmethod
    def of(cls, index: Any) -> tuple["Labels", ...]:
        """None for rows that are merely numbered from 0."""
        import pandas as pd

        if index is None or (index.names == [None] and index.equals(pd.RangeIndex(len(index)))):
            return ()
        return tuple(map(cls._of_level, map(index.get_level_values, range(index.nlevels))))

    @classmethod
    def _of_level(cls, level: Any) -> "Labels":
        name = None if level.name is None else str(level.name)
        if level.dtype.kind in "iuf" and not level.hasnans:
            return cls(name, tuple(level.tolist()))
        kind = "date" if level.inferred_type == "date" else str(level.dtype)
        labels = cls(name, tuple(map(str, level)), kind)
        with contextlib.suppress(TypeError, ValueError):  # such as a time zone without a name
            if kind.startswith(("date", "period", "timedelta")) and labels.level().equals(level):
                return labels
        return replace(labels, kind=None)

    def level(self) -> Any:
        import pandas as pd

        if self.kind == "date":
            return pd.Index(map(datetime.date.fromisoformat, self.values), name=self.name)
        return pd.Index(self.values, name=self.name, dtype=self.kind)

    @staticmethod
    def index(levels: tuple["Labels", ...]) -> Any:
        import pandas as pd

        each = [one.level() for one in levels]
        return pd.MultiIndex.from_arrays(each) if each[1:] else next(iter(each), None)


@dataclass(frozen=True)
class TableLosses:
    """For each row of a table, in its order. `keys` are `row_keys`, and `fitted` the proxy."""

    labels: Any
    keys: np.ndarray
    weights: np.ndarray
    losses: np.ndarray
    errors: np.ndarray
    fitted: np.ndarray

    def frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame({"loss": self.losses, "error": self.errors}, self.labels)

    def to_data(self) -> Any:
        return stored.to_data(replace(self, labels=Labels.of(self.labels)))

    @classmethod
    def from_data(cls, data: Any) -> "TableLosses | None":
        found = stored.from_data(data, (cls, Labels))
        return found and replace(found, labels=Labels.index(found.labels))
