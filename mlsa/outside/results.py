"""Taking in a table of results. Any fault in it is named, and then none of it is taken."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from mlsa.checks import listed
from mlsa.outside.frames import as_numbers
from mlsa.outside.records import Order, Terms, joined
from mlsa.scenario_files.missing import missing_codes

_SAME = 1e-9  # relative: a spreadsheet drops the last digits of a number
_GO_ON = "missing='drop' goes on without them"


def with_results(
    terms: Terms, orders: tuple[Order, ...], frame: pd.DataFrame, drops: bool
) -> Order:
    """The last of the `orders`, with these results. If it `drops` missing ones, it is closed."""
    places = _places(terms, orders, frame)
    calls, last = terms.first_call + places, orders[-1]
    means = _means(terms, frame, calls, joined(orders, "rows")[places], drops)
    is_valid = ~np.isnan(means).any(axis=0)
    errors = _errors(frame, calls, is_valid)[is_valid]
    places, calls, means = places[is_valid], calls[is_valid], means[:, is_valid]

    every, stated = joined(orders, "means"), joined(orders, "errors")
    first = every.shape[1] - last.rows.size * (not last.is_closed)
    is_new = np.zeros(places.size, bool)
    is_new[np.unique(places, return_index=True)[1]] = True
    is_new &= np.isnan(every[0, places])
    every[:, places[is_new]], stated[places[is_new]] = means[:, is_new], errors[is_new]
    if (differs := ~np.isclose(every[:, places], means, _SAME, 0).all(axis=0)).any():
        raise ValueError(
            f"the call(s) {listed(np.unique(calls[differs]))} are repeated, with different results"
        )
    if not is_new.all():
        repeated = listed(np.unique(calls[~is_new]))
        warnings.warn(f"the repeated result(s) of {repeated} count once", stacklevel=3)
    if (is_late := is_new & (places < first)).any():
        late = listed(calls[is_late])
        warnings.warn(f"the round of {late} was closed without them; they are unused", stacklevel=3)
    if last.is_closed:
        return last
    if drops and places.size and (places < first).all():
        raise ValueError("these results are all of an earlier round, so they cannot close this one")
    last = replace(last, means=every[:, first:], errors=stated[first:])
    missing = terms.first_call + first + np.flatnonzero(~last.is_answered)
    if missing.size:
        fate = "the campaign goes on without them" if drops else f"tell them later, or {_GO_ON}"
        count = f"{missing.size:,} of this round's {last.rows.size:,} calls"
        warnings.warn(f"{count} are missing: {listed(missing)}; {fate}", stacklevel=3)
    return replace(last, is_closed=drops or not missing.size)


def _places(terms: Terms, orders: tuple[Order, ...], frame: pd.DataFrame) -> np.ndarray:
    """Of each result among all calls so far. Columns that echo a call must agree with it."""
    cells, count = frame["call"], joined(orders, "rows").size
    places = as_numbers(cells) - terms.first_call
    if (is_foreign := ~np.isin(places, np.arange(count))).any():
        foreign = [str(cell).removesuffix(".0") for cell in cells[is_foreign]]
        raise ValueError(
            f"the call(s) {listed(foreign)} are foreign to this campaign, whose calls so far are "
            f"{terms.first_call} to {terms.first_call + count - 1}"
        )
    places = places.astype(np.intp)
    for name, field in (("row", "rows"), ("paths", "paths"), ("seed", "seeds")):
        if (echo := frame.get(name)) is None:
            continue
        found, asked = as_numbers(echo), joined(orders, field)[places]
        if (wrong := np.flatnonzero((found != asked) & ~np.isnan(found))).size:
            raise ValueError(
                f"call {terms.first_call + places[wrong[0]]} was asked with the {name} "
                f"{asked[wrong[0]]}, but its result has {found[wrong[0]]:.15g}; {wrong.size:,} "
                "result(s) are like that"
            )
    return places


def _means(
    terms: Terms, frame: pd.DataFrame, calls: np.ndarray, rows: np.ndarray, drops: bool
) -> np.ndarray:
    """A row for each part, with NaN where a call has failed."""
    found, titles = [], [title.lower() for title in terms.columns.flat_titles]
    for name in terms.parts or ["loss"]:
        cells = frame[name]
        values = as_numbers(cells)
        if not np.isnan(values).all():
            values[np.isin(values, [x for x in missing_codes(values) if x < 0])] = np.nan
        if not drops and (wrong := np.flatnonzero(np.isnan(values))).size:
            texts = ["empty" if pd.isna(x) else repr(str(x)) for x in cells.iloc[wrong]]
            named = [f"{call} ({text})" for call, text in zip(calls[wrong], texts, strict=True)]
            raise ValueError(
                f"there is no number for {name!r} in the call(s) {listed(named)}; mend those "
                f"results or leave them out for now, or {_GO_ON}"
            )
        if name.lower() in titles and values.size:
            factor = terms.values.reshape(len(titles), -1)[titles.index(name.lower()), rows]
            if np.allclose(values, factor, 1e-6, 0):
                raise ValueError(
                    f"the results' column {name!r} holds the risk factor, not its loss"
                )
        found.append(values)
    return np.array(found)


def _errors(frame: pd.DataFrame, calls: np.ndarray, is_valid: np.ndarray) -> np.ndarray:
    """NaN where none is stated."""
    if (cells := frame.get("stderr")) is None:
        return np.full(calls.size, np.nan)
    errors = as_numbers(cells)
    if (wrong := is_valid & (errors < 0)).any():
        raise ValueError(f"the stderr of the call(s) {listed(calls[wrong])} is negative")
    return errors
