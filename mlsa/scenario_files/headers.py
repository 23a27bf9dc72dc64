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

    def names(self, line: int | None) -> list[str] | None:
        """Those on this `line`, or the only ones. If they repeat, two rows are joined."""
        worded = {i: row for i, row in self.rows.items() if _is_worded(row, self.columns)}
        found = {i: row for i, row in worded.items() if names_all(row, self.columns)}
        for index in sorted(worded.keys() - found.keys()):
            lower = worded.get(index + 1)
            if lower and all(lower[place] for place in self.columns) and index + 1 not in found:
                joined = self._joined(worded[index], lower)
                found |= {index: joined} if names_all(joined, self.columns) else {}
        if line:
            found = {index: row for index, row in found.items() if index == line - 1}
        if len(found) > 1:
            found = {i: row for i, row in found.items() if names_labels(row[0])} or found
        if len(found) > 1:
            lines = " or ".join(str(index + 1) for index in sorted(found))
            raise ValueError(f"line {lines} may hold the names; pass header= with its number")
        for names in found.values():
            return [own or name for own, name in itertools.zip_longest(self.index_names, names)]
        return None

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
    dated = [index for index in data if _has_digit(cells[index][0])]
    if columns[0] and 2 * len(dated) > len(data):
        # Above the first dated row, a row of numbers is a note if it says so, or if notes follow.
        notes = [
            i for i in cells if i < dated[0] and (i not in data or _NOTE.fullmatch(cells[i][0]))
        ]
        end = next(index for index in data if index > max(notes, default=-1))
    above = {index: row for index, row in cells.items() if index < end}
    # A first scenario that lacks its numbers, as on a holiday, is no part of the header.
    while above and _DIGIT_FIRST.match(above[max(above)][0]) and _lacks(above[max(above)], columns):
        del above[end := max(above)]
    rows = {i: row for i, row in above.items() if any(row[c] for c in columns)}
    rows = {i: row for i, row in rows.items() if any(row[usual // 2 :])}
    if not rows:
        return None
    last = above[max(above)]
    return HeaderBlock(rows, columns, [] if max(above) in rows else last, end)


def names_all(row: list[str], columns: list[int]) -> bool:
    return bool(row) and len({row[place] for place in columns} - {""}) == len(columns)


def _has_digit(cell: str) -> bool:
    return bool(re.search(r"\d", cell))


def _lacks(row: list[str], columns: list[int]) -> bool:
    cells = [row[place] for place in columns]
    return any(map(is_number, cells)) or not any(map(_has_digit, cells))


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
