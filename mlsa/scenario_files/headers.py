"""Headers of several rows, and files of several tables."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass

from mlsa.scenario_files.labels import names_labels
from mlsa.scenario_files.numbers import is_missing, is_number

_NOTE = re.compile(r".*:|(unit )?(multiplier|scale|decimals|magnitude)s?", re.I)
_DIGIT_FIRST = re.compile(r"\W{0,3}\d")
_FEWEST_ROWS = 2  # of a table


@dataclass(frozen=True)
class HeaderBlock:
    """The `rows` of names and notes above the data, which start in row `end`.

    `columns` are those of numbers. A row that names only the labels gives the `index_names`.
    """

    rows: dict[int, list[str]]
    columns: list[int]
    index_names: list[str]
    end: int

    def names(self, line: int | None) -> list[str]:
        """Those on this `line`, or the only ones. If they repeat, two rows are joined."""
        worded = {i: row for i, row in self.rows.items() if _is_worded(row, self.columns)}
        whole = [index for index, row in worded.items() if names_all(row, self.columns)]
        if line is None and len(whole) > 1:
            over_labels = [index for index in whole if names_labels(worded[index][0])]
            if len(whole := over_labels or whole) > 1:
                lines = " or ".join(str(index + 1) for index in whole)
                raise ValueError(f"line {lines} may hold the names; pass header= with its number")
        start = line - 1 if line else whole[0] if whole else min(worded or self.rows)
        names = self.rows.get(start, [])
        for index in range(start + 1, self.end):
            if index in self.rows and not names_all(names, self.columns):
                names = self._joined(names, self.rows[index])
        return [own or name for own, name in itertools.zip_longest(self.index_names, names)]

    def _joined(self, upper: list[str], lower: list[str]) -> list[str]:
        """A name that is merged over several columns stands only in the first."""
        names, over = [low or up for up, low in zip(upper, lower, strict=True)], ""
        for place in self.columns:
            over = upper[place] or over
            names[place] = f"{over} {lower[place]}".strip()
        return names


def header_block(
    cells: dict[int, list[str]], columns: list[int], data: list[int], usual: int
) -> HeaderBlock | None:
    """`cells` has the rows that are not empty. `data` are those that look like scenarios."""
    end = data[0]
    if columns[0] and all(re.search(r"\d", cells[index][0]) for index in data[len(data) // 2 :]):
        # Above the first dated row, a row of numbers is a note if it says so, or if notes follow.
        dated = next(i for i in data if _is_dated_label(cells[i][0]) or i == data[-1])
        notes = [i for i in cells if i < dated and (i not in data or _NOTE.fullmatch(cells[i][0]))]
        notes = [i for i in notes if not _is_dated_label(cells[i][0]) or i < data[0]]
        end = next(index for index in data if index > max(notes, default=-1))
    above = {index: row for index, row in cells.items() if index < end}
    # A first scenario that lacks its numbers, as on a holiday, is no part of the header.
    while above and _is_dated_label(above[max(above)][0]) and _lacks(above[max(above)], columns):
        del above[end := max(above)]
    rows = {i: row for i, row in above.items() if any(row[c] for c in columns)}
    rows = {i: row for i, row in rows.items() if any(row[usual // 2 :])}
    if not rows:
        return None
    last = above[max(above)]
    return HeaderBlock(rows, columns, [] if max(above) in rows else last, end)


def names_all(row: list[str], columns: list[int]) -> bool:
    return bool(row) and len({row[place] for place in columns} - {""}) == len(columns)


def _is_dated_label(cell: str) -> bool:
    return bool(re.search(r"\d", cell)) and not _NOTE.fullmatch(cell)


def _lacks(row: list[str], columns: list[int]) -> bool:
    return not any(re.search(r"\d", row[c]) for c in columns) or any(
        is_number(row[c]) for c in columns
    )


def _is_worded(row: list[str], columns: list[int]) -> bool:
    return not any(is_number(row[place]) or is_missing(row[place]) for place in columns)


def find_tables(rows: Iterator[list[str]]) -> dict[int, range]:
    """For the line of each table's header, its rows from the titles to the last scenario."""
    tables, start, end, header, most, numeric = dict[int, range](), 0, 0, 0, 0, 0
    for index, row in enumerate(rows):
        cells = row[:0:-1] or row
        if any(map(_DIGIT_FIRST.match, cells)) and any(map(is_number, cells)):
            numeric, end = numeric + 1, index + 1
            if header and numeric >= _FEWEST_ROWS:
                tables[header] = range(start, end)
        elif words := _header_words(row):
            if numeric >= _FEWEST_ROWS:
                start, most = end, 0
            if words >= most:  # a title with a comma has fewer
                header, most = index + 1, words
            numeric = 0
    return tables


def _header_words(row: list[str]) -> int:
    """Those beside a first cell that is no date or number."""
    words = sum(bool(cell) and not is_missing(cell) for cell in map(str.strip, row[1:]))
    return words and words * (not _DIGIT_FIRST.match(row[0]))
