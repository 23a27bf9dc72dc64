"""Finding the header, and where the data start."""

import collections
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass

from mlsa.scenario_files.headers import Header, beside_notes, two_levels
from mlsa.scenario_files.labels import are_months, is_dated, is_day, names_labels
from mlsa.scenario_files.numbers import is_missing, is_number, to_number


@dataclass(frozen=True)
class Layout:
    """The data start in row `first`. `names` are None without a header. `texts` are the columns
    without any number."""

    first: int
    width: int
    names: list[str] | None
    texts: list[int]


def find_layout(head: list[list[str]], header: bool | int | None) -> Layout:
    filled = [index for index, row in enumerate(head) if any(row) and not _is_remark(row)]
    width = max(map(len, head), default=0)
    cells = {index: [*head[index], *[""] * (width - len(head[index]))] for index in filled}
    numeric = {index: [is_number(cell) for cell in row] for index, row in cells.items()}
    bulk = [index for index in filled if any(numeric[index])]
    if not bulk:
        raise ValueError("it holds no numbers; any units must be taken out of the cells")
    bulk = bulk[len(bulk) // 3 :]
    columns = [c for c in range(width) if 2 * sum(numeric[i][c] for i in bulk) >= len(bulk)]
    usual = collections.Counter(_extent(cells[index]) for index in bulk).most_common(1)[0][0]

    def is_data(index: int) -> bool:
        """Half its numbers will do: a bad cell must be reported, and not taken for a title."""
        fits = [numeric[index][c] or is_missing(cells[index][c]) for c in columns]
        is_cut_short = fits[0] and all(numeric[index][c] for c in columns if cells[index][c])
        is_cut_short |= is_day(cells[index][0]) and any(numeric[index][1:])
        return is_cut_short or (2 * sum(fits) >= len(fits) and 2 * _extent(cells[index]) > usual)

    if not columns or not (data := [index for index in filled if is_data(index)]):
        raise ValueError("it has no column of numbers; if its separator is unusual, pass sep=")
    # A title may hold a number, such as a count of scenarios. A header then follows it.
    whole = next((i for i in data if all(numeric[i][c] for c in columns)), data[0])
    headers = [i for i in filled if i < whole and _is_all_text(cells[i], numeric[i], columns)]
    headers = headers[:1] + [i for i in headers[1:] if not is_day(cells[i][0])]  # not a holiday
    data = [index for index in data if index > max(headers, default=-1)]
    line = None if isinstance(header, bool) else header
    found = (
        two_levels(cells, max(map(_extent, cells.values())), line) if header is not False else None
    )
    if not found and (row := _header_row(header, cells, columns, data, usual)) is not None:
        first = row + 1
        first += first in cells and _is_second_header(cells[first], cells[row], columns)
        found = beside_notes(cells, columns, first, line) or Header(cells[row], first)
    first = found.first if found else data[0]
    rest = [index for index in filled if index >= first]
    texts = [c for c in range(width) if not any(numeric[index][c] for index in rest)]
    texts += [c for c in columns if are_months(cells[index][c] for index in rest)]
    if found is None:
        return Layout(first, width, None, texts)
    names = [re.sub(r"\s+", " ", cell) for cell in found.names] + [""] * (width - len(found.names))
    if names[0] == "#" and _extent(names) > usual:  # as in "# a b", cut at its spaces
        names = [*names[1:], ""]
    elif _extent(names) == usual - 1 and (0 in texts or cells[rest[0]][0] == "1"):  # as R does
        names = ["", *names[:-1]]
    texts += [c for c in range(width) if is_dated(names[c])]
    return Layout(first, width, [names[0].lstrip("# ") or names[0], *names[1:]], texts)


def _is_second_header(row: list[str], names: list[str], columns: list[int]) -> bool:
    """Units or tickers: words in place of all the numbers, and no digit in place of a label."""
    words = [row[c] for c in columns if row[c] and not is_missing(row[c])]
    labels = [cell for place, cell in enumerate(row) if place not in columns and names[place]]
    is_worded = len(words) == len(columns) or bool(words and labels)
    return is_worded and not any(map(is_number, row)) and not re.search(r"\d", "".join(labels))


def _extent(row: Sequence[str]) -> int:
    return max((index + 1 for index, cell in enumerate(row) if cell), default=0)


def _is_remark(row: list[str]) -> bool:
    return len(row) > 1 and row[0].startswith("#") and not any(row[1:])


def _is_all_text(row: list[str], numeric: list[bool], columns: list[int]) -> bool:
    return all(row[c] and not numeric[c] and not is_missing(row[c]) for c in columns)


def _header_row(
    header: bool | int | None,
    cells: dict[int, list[str]],
    columns: list[int],
    data: list[int],
    usual: int,
) -> int | None:
    """Titles have fewer cells than the data. Tenors or years make a header of numbers."""
    if header is False:
        return None
    if header is not None and header is not True:
        if header - 1 not in cells:
            raise ValueError(f"header={header} names line {header}, which is empty")
        return header - 1
    above = [index for index in cells if index < data[0] and 2 * _extent(cells[index]) > usual]
    if above and sum(bool(cells[above[-1]][c]) for c in columns) * 2 >= len(columns):
        return _upper_or_lower(above[-1], cells, columns, usual)
    # The first scenarios may lack most of their numbers, which must then be reported.
    worded = [index for index in above if all(cells[index][c] for c in columns)]
    if worded and any(map(is_number, cells[above[-1]])):
        return worded[-1]
    first, later = cells[data[0]], [cells[index] for index in data[1:]]
    if header or (later and _names_labels(first, later, columns)):
        return data[0]
    if _counts_up([first[c] for c in columns]) and not any(
        _counts_up([row[c] for c in columns]) for row in later
    ):
        raise ValueError(
            f"line {data[0] + 1} may be a header of numbers or the first scenario; pass "
            "header=True or header=False"
        )
    return None


def _upper_or_lower(last: int, cells: dict[int, list[str]], columns: list[int], usual: int) -> int:
    """The names are on the `last` line above the data, unless it only has units or tickers."""
    upper, lower = cells.get(last - 1), cells[last]
    if usual == 1 or not upper or _extent(upper) < usual or not all(upper[c] for c in columns):
        return last
    if not _is_second_header(lower, upper, columns):
        return last - 1  # the lower line has a scenario's label, and its cells must be reported
    # Names differ from each other, and name the labels too.
    are_names = [len(set(row) - {""}) == usual for row in (upper, lower)]
    if all(are_names):
        raise ValueError(
            f"line {last} or {last + 1} may hold the names, or an earlier one; pass header= with "
            "its number"
        )
    return last if are_names[1] else last - 1


def _names_labels(first: list[str], later: list[list[str]], columns: list[int]) -> bool:
    """Whether the row has a word or a blank where the others have a date or a count."""
    place = next(index for index, cell in enumerate(later[0]) if cell)
    if names_labels(first[place]):
        return True
    if place in columns:
        return not is_number(first[place]) and later[0][place] in ("0", "1")
    return not re.search(r"\d", first[place]) and all(re.search(r"\d", row[place]) for row in later)


def _counts_up(cells: list[str]) -> bool:
    """Rising whole months, as tenors in years are."""
    numbers = [to_number(cell.replace(",", "."), ".") for cell in cells]
    rising = all(a < b for a, b in itertools.pairwise(numbers)) and numbers[0] >= 0
    return len(cells) > 1 and rising and all(abs(12 * x - round(12 * x)) < 0.005 for x in numbers)
