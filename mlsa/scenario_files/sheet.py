"""A file's cells, whatever its format."""

import unicodedata
from collections.abc import Iterator
from typing import Protocol

import pandas as pd

HEAD_ROWS, HEAD_CELLS = 500, 2**16  # that are read to find the layout; a wide file has fewer rows
_FEWEST_ROWS = 30


class Sheet(Protocol):
    """Row i is line i + 1 of the file. `sep` is empty unless the file is text."""

    @property
    def sep(self) -> str: ...

    def rows(self) -> Iterator[list[str]]:
        """The cells as text."""

    def body(self, rows: range, width: int, decimal: str, texts: list[int]) -> pd.DataFrame:
        """By line. A column comes as numbers, if it plainly is, or as it was written.

        The columns in `texts` always come as they were written.
        """


def head_of(rows: Iterator[list[str]]) -> list[list[str]]:
    """The first rows, trimmed."""
    head, cells = list[list[str]](), 0
    for row in rows:
        head.append([trimmed(cell) for cell in row])
        cells += len(row)
        if len(head) >= (_FEWEST_ROWS if cells > HEAD_CELLS else HEAD_ROWS):
            break
    return head


def trimmed(cell: str) -> str:
    """MS-DOS ended a file with the character 26."""
    return unicodedata.normalize("NFC", cell.strip().rstrip("\x1a"))
