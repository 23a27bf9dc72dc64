"""Tables of calls and of results, as DataFrames."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mlsa.checks import listed
from mlsa.estimation.engine.proxy import Proxy, TrainingSet, fit_proxy
from mlsa.estimation.learners.smooth import fit_smooth
from mlsa.outside.records import Results, Terms
from mlsa.sampling.columns import Columns
from mlsa.sampling.scenarios import Scenarios
from mlsa.sampling.table import Table
from mlsa.scenario_files.missing import missing_codes

CALL_COLUMNS = ("call", "row", "paths", "seed")
RESULT_COLUMNS = ("loss", "stderr")
_LARGEST = 1e29  # no loss is larger, and programs write such numbers for a failure
FEWEST_FITTING = 20  # results: with fewer, not even a plane can be told from noise


def require_free_names(names: Sequence[str], kind: str, taken: Sequence[str]) -> None:
    for name in names:
        if name.strip().lower() in taken:
            raise ValueError(f"{kind} {name!r} has the name of a column of our own; rename it")


def calls_frame(terms: Terms, numbers: Sequence[np.ndarray]) -> pd.DataFrame:
    """`numbers` are the `CALL_COLUMNS`. A label whose name is taken gets the word "label"."""
    frame, rows = dict[str, Any](zip(CALL_COLUMNS, numbers, strict=True)), numbers[1]
    titles, labels = terms.columns.flat_titles, terms.table.labels
    taken = {one.lower() for one in (*CALL_COLUMNS, *RESULT_COLUMNS, *titles, *terms.parts)}
    for number, level in enumerate(terms.labels):
        name = level.name or "label"
        while name.lower() in taken:
            name = f"label {name}"
        taken.add(name.lower())
        frame[name] = labels.get_level_values(number)[rows]
    values = terms.values.take(rows, -1).reshape(len(titles), -1)
    return pd.concat([pd.DataFrame(frame), pd.DataFrame(values.T, columns=titles)], axis=1)


def column(frame: Any, name: str, source: str) -> pd.Series | None:
    """By its exact name or, failing that, in any case. It may also be a level of the index."""
    if not isinstance(frame, pd.DataFrame):
        raise TypeError(f"{source} must be a DataFrame, not {type(frame).__name__}")
    titles = [str(one).strip().removeprefix("'") for one in (*frame.columns, *frame.index.names)]
    places = [place for place, one in enumerate(titles) if one == name.strip().removeprefix("'")]
    places = places or [p for p, one in enumerate(titles) if one.lower() == name.strip().lower()]
    if len([place for place in places if place < frame.shape[1]]) > 1:
        raise ValueError(f"there are two columns named {name!r} in {source}")
    if not places:
        return None
    if places[0] < frame.shape[1]:
        return frame.iloc[:, places[0]]
    return frame.index.get_level_values(places[0] - frame.shape[1]).to_series()


def required(frame: Any, name: str, source: str) -> pd.Series:
    if (cells := column(frame, name, source)) is None:
        raise ValueError(f"there is no column {name!r} in {source}, only {listed(frame.columns)}")
    return cells


def results_frame(results: Any, parts: Sequence[str], source: str = "the results") -> pd.DataFrame:
    """The columns that matter, under their own names, from one DataFrame or several."""
    needed = ("call", *(parts or ["loss"]))
    if isinstance(results, list | tuple):
        tables = [results_frame(one, parts, source) for one in results]
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=needed)
    found = {name: column(results, name, source) for name in (*CALL_COLUMNS, "stderr")}
    found |= {name: required(results, name, source) for name in needed}
    return pd.DataFrame({name: one.array for name, one in found.items() if one is not None})


def as_numbers(cells: pd.Series) -> np.ndarray:
    """NaN for whatever is no finite number. pandas would take a date or a boolean for one."""
    if cells.dtype.kind not in "fiu":
        cells = pd.to_numeric(cells.map(str).astype(object), errors="coerce")
    values = cells.to_numpy(float, na_value=np.nan)
    return np.where(np.isfinite(values), values, np.nan)


def as_losses(cells: pd.Series) -> np.ndarray:
    """NaN also for a code of failure, such as −9999 or the largest number of a machine."""
    values = as_numbers(cells)
    values[np.abs(values) > _LARGEST] = np.nan
    if not np.isnan(values).all():
        values[np.isin(values, missing_codes(values))] = np.nan
    return values


def finite_column(frame: Any, name: str, source: str, least: float | None = None) -> np.ndarray:
    """Without a `least` value, it holds losses."""
    cells = required(frame, name, source)
    values = as_losses(cells) if least is None else as_numbers(cells)
    if (wrong := np.flatnonzero(~(values >= (-np.inf if least is None else least)))).size:
        wanted = "a loss" if least is None else f"a number of at least {least:g}"
        raise ValueError(
            f"{source} has {str(cells.iloc[wrong[0]])!r} for {name!r} in row "
            f"{frame.index[wrong[0]]}, and not {wanted}; {wrong.size:,} row(s) are like that"
        )
    return values


def given_results(
    frame: Any, source: str, columns: Columns, parts: Sequence[str], paths: float
) -> Results:
    """Each has so many `paths`, unless the `frame` has a column for them."""
    require_free_names(columns.flat_titles, "the risk factor", [*RESULT_COLUMNS, *parts])
    means = np.array([finite_column(frame, name, source) for name in parts or ["loss"]])
    others = (*CALL_COLUMNS, *RESULT_COLUMNS, *(part.lower() for part in parts))
    values, counts = columns.table(frame, source, others).values, np.full(len(frame), paths)
    if values.shape[-1] != len(frame):
        raise ValueError(f"{source} needs a row for each path, with {listed(columns.flat_titles)}")
    if column(frame, "paths", source) is not None and "paths" not in columns.titles:
        counts = finite_column(frame, "paths", source, 1)
    return Results(values, means, counts)


def checked_fitting(frame: Any, columns: Columns, parts: Sequence[str], paths: float) -> Results:
    results = given_results(frame, "fitting", columns, parts, paths)
    if len(frame) < FEWEST_FITTING:
        raise ValueError(f"fitting must have at least {FEWEST_FITTING} rows, not {len(frame)}")
    if not np.ptp(results.values, axis=-1).any():
        raise ValueError("fitting has the same scenario in every row")
    return results


def regression_view(values: np.ndarray) -> Scenarios:
    count = values.shape[-1]
    return Scenarios(Table(values, np.ones(count)).numbers(np.arange(count)), ())


def fitted(results: Results) -> Proxy:
    """The first fit shows where the noise is high, and the second weighs the results by that.

    In a cube, the largest of several factors is always near its face. A fit on that would be an
    extrapolation in nearly every real-world scenario, so such inputs are left out.
    """
    each = np.arange(results.paths.size)
    data = TrainingSet(regression_view(results.values), results.means, results.paths, each)
    first = fit_proxy(data, fit_smooth, False, None, (), extremes=False)
    return fit_proxy(data, fit_smooth, False, first, [first.scatter.values[-1]], extremes=False)
