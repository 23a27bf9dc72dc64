"""Taking in a table of results. Any fault in it is named, and then none of it is taken."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from mlsa.checks import listed
from mlsa.outside.frames import as_losses, as_numbers
from mlsa.outside.records import SAME, Order, Terms, joined

_GO_ON = "missing='drop' goes on without them"
_MISSPELT = re.compile(r"\W{0,3}\d")  # such a cell is a number with a unit, and no failure


def with_results(
    terms: Terms, orders: tuple[Order, ...], frame: pd.DataFrame, drops: bool, overwrites: bool
) -> tuple[Order, ...]:
    """The last order is closed once it has all its results, or if the user `drops` the rest."""
    frame = frame[frame["call"].astype(str).str.lower() != "call"]  # files that were joined
    places = _places(orders, frame)
    calls = joined(orders, "calls")[places]
    means = _means(terms, frame, calls, joined(orders, "rows")[places], drops)
    is_valid = ~np.isnan(means).any(axis=0)
    errors = _errors(frame, calls, is_valid)[is_valid]
    places, calls, means = places[is_valid], calls[is_valid], means[:, is_valid]

    every, stated = joined(orders, "means"), joined(orders, "errors")
    is_new = np.zeros(places.size, bool)
    is_new[np.unique(places, return_index=True)[1]] = True
    is_new &= np.isnan(every[0, places]) | overwrites
    every[:, places[is_new]], stated[places[is_new]] = means[:, is_new], errors[is_new]
    if (differs := ~np.isclose(every[:, places], means, SAME, 0).all(axis=0)).any():
        raise ValueError(
            f"the call(s) {listed(np.unique(calls[differs]))} are repeated, with different "
            "results; to correct one that was told before, give it once, with overwrite=True"
        )
    if not is_new.all():
        repeated = listed(np.unique(calls[~is_new]))
        warnings.warn(f"the repeated result(s) of {repeated} count once", stacklevel=3)
    cuts = np.cumsum([order.rows.size for order in orders[:-1]], dtype=int)
    pieces = zip(orders, np.split(every, cuts, 1), np.split(stated, cuts), strict=True)
    *earlier, last = (replace(order, means=a, errors=b) for order, a, b in pieces)
    return (*earlier, last if last.is_closed else _closed_if_due(last, drops))


def _closed_if_due(order: Order, drops: bool) -> Order:
    missing = order.calls[~order.is_answered]
    if drops and missing.size == order.rows.size:
        raise ValueError(
            f"the open round has no result at all, so it cannot be closed; its calls are "
            f"{missing[0]} to {missing[-1]}"
        )
    if missing.size:
        fate = "the campaign goes on without them" if drops else f"tell them later, or {_GO_ON}"
        count = f"{missing.size:,} of this round's {order.rows.size:,} calls"
        warnings.warn(f"{count} are missing: {listed(missing)}; {fate}", stacklevel=4)
    return replace(order, is_closed=drops or not missing.size)


def _places(orders: tuple[Order, ...], frame: pd.DataFrame) -> np.ndarray:
    """Of each result among all calls so far. Columns that echo a call must agree with it."""
    calls, numbers = joined(orders, "calls"), as_numbers(frame["call"])
    if (is_foreign := ~np.isin(numbers, calls)).any():
        foreign = [repr(str(cell).removesuffix(".0")) for cell in frame["call"][is_foreign]]
        raise ValueError(
            f"the column call has {listed(foreign)}, foreign to this campaign, whose latest calls "
            f"are {orders[-1].first_call} to {calls[-1]}"
        )
    places = calls.searchsorted(numbers)
    for name, field in (("row", "rows"), ("paths", "paths"), ("seed", "seeds")):
        if (echo := frame.get(name)) is None:
            continue
        found, asked = as_numbers(echo), joined(orders, field)[places]
        if (wrong := np.flatnonzero((found != asked) & ~np.isnan(found))).size:
            raise ValueError(
                f"call {calls[places[wrong[0]]]} was asked with the {name} {asked[wrong[0]]}, but "
                f"its result has {found[wrong[0]]:.15g}; {wrong.size:,} result(s) are like that"
            )
    return places


def _means(
    terms: Terms, frame: pd.DataFrame, calls: np.ndarray, rows: np.ndarray, drops: bool
) -> np.ndarray:
    """A row for each part, with NaN where a call has failed."""
    found, titles = [], [title.lower() for title in terms.columns.flat_titles]
    for name in terms.parts or ["loss"]:
        cells, values = frame[name], as_losses(frame[name])
        wrong = np.flatnonzero(np.isnan(values))
        if drops:
            wrong = np.flatnonzero(np.isnan(as_numbers(cells)))
            wrong = wrong[[bool(_MISSPELT.match(str(cell))) for cell in cells.iloc[wrong]]]
        if wrong.size:
            texts = ["empty" if pd.isna(x) else repr(str(x)) for x in cells.iloc[wrong]]
            named = [f"{call} ({text})" for call, text in zip(calls[wrong], texts, strict=True)]
            raise ValueError(
                f"there is no number for {name!r} in the call(s) {listed(named)}; mend those "
                "results or leave them out" + f" for now, or {_GO_ON}" * (not drops)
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
