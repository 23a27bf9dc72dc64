"""Scenarios from a table: its rows, their weights and their labels."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

LAYOUT = "layout"  # a key of `DataFrame.attrs`: "wide" says that a row is a whole scenario
_WHOLE = 0.99  # rounded probabilities sum to more
_ODD_FACTOR = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio, which mixes bits well
_DATE_FORMS = ("ISO8601", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%m.%Y", "%m/%Y")


@dataclass(frozen=True, eq=False)
class Table:
    """`values` has the shape (columns, rows), or (columns, steps, rows) for the long layout.

    `names` and `labels` are None for a plain array. The weights sum to 1.
    """

    values: np.ndarray
    weights: np.ndarray
    names: tuple[Any, ...] | None = None
    labels: Any = None

    def __len__(self) -> int:
        return self.weights.size

    @classmethod
    def of(cls, scenarios: Any, weights: Any = None) -> "Table":
        """Checked, and copied so that a later change to the user's table has no effect."""
        values, names, labels, weights = _unpacked(scenarios, weights)
        if values.shape[-1] < 2 or not values.size:
            raise ValueError("scenarios must have at least two rows, and a column of numbers")
        table = cls(values, _checked_weights(weights, values.shape[-1]), names, labels)
        table.require_finite()
        return table

    def require_finite(self) -> None:
        if not np.isfinite(self.values).all():
            column, *_, row = np.argwhere(~np.isfinite(self.values))[0]
            name = self.names[column] if self.names else int(column)
            raise ValueError(f"scenarios has no finite number in {self.name(row)}, column {name!r}")

    def rows_at(self, normals: np.ndarray) -> np.ndarray:
        """Random rows, each as likely as its weight."""
        from scipy.special import ndtr

        ends = self.weights.cumsum()
        return ends.searchsorted(ends[-1] * ndtr(normals).clip(2.0**-54))

    def take(self, rows: np.ndarray) -> Any:
        """What the model's functions get as y."""
        values = self.values.take(rows, -1)[..., None]
        return values if self.names is None else dict(zip(self.names, values, strict=True))

    def numbers(self, rows: np.ndarray) -> np.ndarray:
        """For a regression, one column per row. A path also gives its mean over time."""
        values = self.values.take(rows, -1)
        if values.ndim == 2:
            return values
        return np.vstack([values.reshape(-1, rows.size), values.mean(axis=1)])

    def label(self, row: int) -> int | str:
        """A whole number, or text."""
        label = row if self.labels is None else self.labels[row]
        if isinstance(label, int | np.integer):
            return int(label)
        parts = label if isinstance(label, tuple) else (label,)
        return ", ".join(str(part).removesuffix(" 00:00:00") for part in parts)

    def name(self, row: int) -> str:
        return f"row {self.label(int(row))!r}"


def row_keys(values: np.ndarray) -> np.ndarray:
    """A hash of each row's numbers, by which it can be found again in another table."""
    keys = np.zeros(values.shape[-1], np.uint64)
    for column in values.reshape(-1, keys.size):
        keys = (keys ^ (column + 0.0).view(np.uint64)) * _ODD_FACTOR
        keys ^= keys >> np.uint64(32)
    return keys


def read_rows(scenarios: Any) -> np.ndarray:
    """The `values` of a table that needs no weights, and may have a single row."""
    values, names, labels, _ = _unpacked(scenarios, None)
    if not values.size:
        raise ValueError("scenarios has no numbers")
    Table(values, np.ones(values.shape[-1]), names, labels).require_finite()
    return values


def _unpacked(scenarios: Any, weights: Any) -> tuple[np.ndarray, tuple[Any, ...] | None, Any, Any]:
    if isinstance(scenarios, str) or hasattr(scenarios, "__fspath__"):
        raise TypeError("scenarios must be a table; read a file with mlsa.read_scenarios")
    if hasattr(scenarios, "to_frame"):
        scenarios = scenarios.to_frame()
    if hasattr(scenarios, "columns") and hasattr(scenarios, "index"):
        return _from_frame(scenarios, weights)
    return _from_array(scenarios), None, None, weights


def _from_array(scenarios: Any) -> np.ndarray:
    if np.ma.is_masked(scenarios):
        raise ValueError("scenarios has masked values; give every number")
    array = np.asarray(scenarios)
    if array.dtype.kind not in "fiub":
        raise TypeError(
            f"scenarios must be an array of numbers or a DataFrame, not {type(scenarios).__name__} "
            f"of {array.dtype}"
        )
    if array.ndim not in (1, 2):
        raise ValueError(
            f"scenarios must have the shape (rows, columns), not {array.shape}; for paths, use a "
            "DataFrame whose index is (scenario, time)"
        )
    return np.array(np.atleast_2d(array.T), dtype=float, order="C")


def _from_frame(frame: Any, weights: Any) -> tuple[np.ndarray, tuple[Any, ...], Any, Any]:
    """Columns of text or dates are labels. `weights` may name a column."""
    import pandas as pd

    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise ValueError(f"scenarios has two columns named {twice!r}")
    if isinstance(weights, str):
        if weights not in frame.columns:
            raise ValueError(f"weights names the column {weights!r}, which scenarios lacks")
        weights, frame = frame[weights], frame.drop(columns=weights)
    numeric = [name for name, column in frame.items() if _holds_numbers(name, column)]
    values = np.array(frame[numeric].to_numpy(dtype=float, na_value=np.nan).T, order="C")
    labels, texts = frame.index, frame.drop(columns=numeric)
    if _is_long(frame):
        labels, places = find_paths(frame.index)
        values = values.take(places, 1)  # contiguous, or each `take` would copy all of it
    elif texts.shape[1] and isinstance(labels, pd.RangeIndex):
        labels = pd.MultiIndex.from_frame(texts)
    if isinstance(weights, pd.Series):
        weights = _aligned(weights, frame.index, labels)
    return values, tuple(numeric), labels, weights


def _holds_numbers(name: Any, column: Any) -> bool:
    """A column that mixes numbers and text is a mistake, and no label."""
    import pandas as pd

    if column.dtype.kind in "fiub":
        return True
    if column.dtype.kind in "mMc" or isinstance(column.dtype, pd.CategoricalDtype):
        return False
    missing = pd.to_numeric(column, errors="coerce").isna().to_numpy()
    if missing.any() and not missing.all():
        first = int(missing.argmax())
        raise ValueError(
            f"scenarios has {column.iloc[first]!r} among the numbers of column {name!r}, in row "
            f"{column.index[first]}; if the column holds labels, make it the index"
        )
    return not missing.any()


def _is_long(frame: Any) -> bool:
    if frame.index.nlevels != 2 or frame.attrs.get(LAYOUT) == "wide":
        return False
    scenarios = frame.index.get_level_values(0)
    return frame.attrs.get(LAYOUT) == "long" or 1 < scenarios.nunique() < len(frame)


def find_paths(index: Any) -> tuple[Any, np.ndarray]:
    """The scenarios of an index of (scenario, time), and where each step of each one is.

    Numbers and dates are sorted. Other times must come in order in each scenario.
    """
    owner, scenarios = index.get_level_values(0).factorize()
    times = index.get_level_values(1).infer_objects()
    step, steps = times.factorize(sort=times.dtype.kind in "fiumM")
    order = None if times.dtype.kind in "fiumM" else _date_order(steps)
    if order is not None and step.min() >= 0:
        step, steps = order.argsort(kind="stable")[step], steps[order]
    if min(owner.min(), step.min()) < 0:
        raise ValueError("scenarios has a row without a scenario or a time in its index")
    counts = np.bincount(step * len(scenarios) + owner, minlength=len(steps) * len(scenarios))
    if (counts != 1).any():
        at, whose = divmod(first := int(np.flatnonzero(counts != 1)[0]), len(scenarios))
        fault = "has no row for" if not counts[first] else f"has {counts[first]} rows for"
        by, time = index.names[0] or "scenario", index.names[1] or "time"
        raise ValueError(f"{by} {scenarios[whose]} {fault} {time} {steps[at]}")
    places = np.empty((len(steps), len(scenarios)), np.intp)
    places[step, owner] = np.arange(len(index))
    if times.dtype.kind not in "fiumM" and order is None and (np.diff(places, axis=0) < 0).any():
        raise ValueError("the scenarios' times are text, and not in one order; number the steps")
    return scenarios.rename(index.names[0]), places


def _date_order(texts: Any) -> np.ndarray | None:
    """If they are dates, and every way to read them gives the same order."""
    import pandas as pd

    readings = [pd.to_datetime(texts, format=form, errors="coerce") for form in _DATE_FORMS]
    orders = {tuple(days.argsort(kind="stable")) for days in readings if days.notna().all()}
    return np.array(orders.pop()) if len(orders) == 1 else None


def _aligned(weights: Any, index: Any, labels: Any) -> np.ndarray:
    """A Series goes by its labels, as in pandas."""
    if len(labels) < len(index) and weights.index.equals(index):
        groups = weights.groupby(level=0, sort=False)
        if (groups.nunique() > 1).any():
            raise ValueError("weights must be the same at every time step of a scenario")
        return groups.first().to_numpy()
    own = index if len(labels) == len(index) else labels
    if weights.index.equals(own):
        return weights.to_numpy()
    if not (weights.index.is_unique and own.isin(weights.index).all()):
        raise ValueError("weights is a Series whose index is not that of scenarios; give an array")
    return weights.reindex(own).to_numpy()


def _checked_weights(weights: Any, rows: int) -> np.ndarray:
    if weights is None:
        return np.full(rows, 1 / rows)
    array = np.asarray(weights)
    if array.dtype.kind not in "fiub":
        raise TypeError("weights must be numbers, or the name of a DataFrame's column")
    if array.shape != (rows,):
        raise ValueError(f"weights must have one number for each of {rows} rows, not {array.shape}")
    wrong = np.flatnonzero(~(np.isfinite(array) & (array >= 0)))
    if wrong.size:
        raise ValueError(
            f"weights must be finite and not negative, but weight {wrong[0]} is {array[wrong[0]]}"
        )
    if np.count_nonzero(array) < 2:
        raise ValueError("at least two weights must be positive")
    if (total := array.sum(dtype=float)) < _WHOLE:
        warnings.warn(
            f"the weights sum to {total:.4g}, and are scaled to sum to 1; if they are "
            "probabilities and the scenarios without loss are left out, add one such row with the "
            f"weight {1 - total:.4g}; otherwise divide them by their sum",
            stacklevel=2,
        )
    scaled = array.astype(float) / float(array.max())
    return scaled / scaled.sum()
