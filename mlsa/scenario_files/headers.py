"""Headers of several rows, and files of several tables."""

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from mlsa.scenario_files.labels import is_day, names_labels
from mlsa.scenario_files.numbers import is_missing, is_number

_NOTE = re.compile(r".*:|.*\b(multiplier|scale|decimals|magnitude|unit|code|id|update)s?\b.*", re.I)
_DIGIT_FIRST = re.compile(r"\W{0,3}\d")
_FEWEST_ROWS = 2  # of a table


class Header(NamedTuple):
    """The columns' `names`, and the row in which the data start."""

    names: list[str]
    first: int


def two_levels(cells: dict[int, list[str]], width: int, line: int | None) -> Header | None:
    """Two rows of names, as pandas writes them. A third may name the labels alone.

    `cells` has the rows that are not empty, and the longest has this `width`.
    """
    start = (
        line - 1 if line else next(i for i, row in cells.items() if any(row[1:width]) or width < 2)
    )
    later = [index for index in cells if index > start + 1]
    if width < 3 or not later[1:] or not {start, start + 1} <= set(cells):
        return None
    upper, lower, third = (cells[index][:width] for index in (start, start + 1, later[0]))
    count = max(sum(map(bool, itertools.takewhile(bool, third))), 1)  # of the label columns
    has_third = count < width - 1 and not any(third[count:]) and not _has_digit("".join(third))
    count = count if has_third else 1
    over, under = upper[count:], lower[count:]
    if not (over[0] and all(under) and _has_digit("".join(cells[later[has_third]]))):
        return None
    repeats, is_numeric = [not _are_names(row) for row in (over, under)], all(map(is_number, under))
    is_unlabelled = not (upper[0] or lower[0]) and all(cells[index][0] for index in later)
    if any(map(is_number, over)) or not (
        (has_third and (repeats[0] or names_labels(third[0])))
        or (is_unlabelled and is_numeric and (all(over) or repeats[1]))
        or (all(repeats) and not any(map(is_number, under)))
    ):
        return None
    # A name that is merged over several columns stands only in the first.
    merged: Iterator[str] = itertools.accumulate(over, lambda last, name: name or last)
    names = [" ".join(pair) for pair in zip(merged, under, strict=True)]
    labels = third[:count] if has_third else [lower[0] or upper[0]]
    return Header(labels + names, later[has_third]) if _are_names(names) else None


def beside_notes(
    cells: dict[int, list[str]], columns: list[int], first: int, line: int | None
) -> Header | None:
    """If notes, such as units or multipliers, lie between row `first` and a series' first date.

    `columns` are those of numbers.
    """
    dated = [index for index, row in cells.items() if is_day(row[0])]
    if 2 * len(dated) < sum(index >= first for index in cells) or dated[0] <= first:
        return None
    above = {i: [row[place] for place in columns] for i, row in cells.items() if i < dated[0]}
    for index, row in above.items():
        if index >= first and any(map(is_number, row)) and not _NOTE.fullmatch(cells[index][0]):
            return None  # it may be a scenario, and must be reported
    if max(above) < first:
        return None
    found = [i for i, row in above.items() if _are_names(row) and not any(map(is_number, row))]
    found = [line - 1] if line else [i for i in found if names_labels(cells[i][0])] or found
    if len(found) > 1:
        lines = " or ".join(str(index + 1) for index in found)
        raise ValueError(f"line {lines} may hold the names; pass header= with its number")
    return Header(cells[found[0]], dated[0]) if found else None


def _are_names(cells: list[str]) -> bool:
    return len(set(cells) - {""}) == len(cells)


def _has_digit(cell: str) -> bool:
    return bool(re.search(r"\d", cell))


def find_tables(rows: Iterator[list[str]]) -> dict[int, range]:
    """For the line of each table's header, its rows from the titles to the last scenario."""
    tables, start, end, header, most, numeric = dict[int, range](), 0, 0, 0, 0, 0
    for index, row in enumerate(rows):
        cells = row[:0:-1] or row
        if any(map(_DIGIT_FIRST.match, cells)) and any(map(is_number, cells)):
            numeric, end = numeric + 1, index + 1
            if header and numeric >= _FEWEST_ROWS:
                tables[header] = range(start, end)
        elif (words := _header_words(row)) and (index > end or not _DIGIT_FIRST.match(row[1])):
            # Without a gap before it, a row such as 75bp is a faulty scenario.
            if numeric >= _FEWEST_ROWS:
                start, most = end, 0
            if words >= most:  # a title with a comma has fewer
                header, most = index + 1, words
            numeric = 0
    return tables


def _header_words(row: list[str]) -> int:
    """Its distinct words, if it has any beside a first cell that is no scenario's label."""
    words = {cell for cell in map(str.strip, row[1:]) if cell and not is_missing(cell)}
    return len(words) if words and not _has_digit(row[0]) else 0
