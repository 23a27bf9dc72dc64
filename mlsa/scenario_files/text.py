"""Delimited text. It is read as a stream, since a large file's text would outweigh its numbers."""

import collections
import contextlib
import csv
import io
import itertools
import re
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import IO, Any

import pandas as pd

from mlsa import files
from mlsa.scenario_files.numbers import is_number
from mlsa.scenario_files.sheet import HEAD_ROWS, head_of

_CHUNK = 2**22  # bytes
_SEPARATORS = ("\t", ";", "|", ",", " ")  # a comma may also be in a number, and a space anywhere
_AGREEING = 0.5  # the share of the rows that must have the usual number of cells
# Before version 3.1, pandas may be wrong in the last digit unless it is told otherwise.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACT: dict[str, Any] = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}


@dataclass(frozen=True)
class Text:
    """`source` opens the file's bytes. If it `has_hint`, its first line names the separator."""

    source: Callable[[], IO[bytes]]
    encoding: str
    sep: str = ""
    has_hint: bool = False

    @contextlib.contextmanager
    def opened(self) -> Iterator[IO[str]]:
        with files.decoding(self.encoding), io.TextIOWrapper(self.source(), self.encoding) as lines:
            if lines.read(1) != "\ufeff":
                lines.seek(0)
            if self.has_hint:
                lines.readline()
            yield lines

    def rows(self) -> Iterator[list[str]]:
        with self.opened() as lines:
            yield from [[]] * self.has_hint
            yield from _cut(lines, self.sep)

    def body(self, rows: range, width: int, decimal: str, texts: list[int]) -> pd.DataFrame:
        frame = self._parsed(rows, width, decimal, texts)
        # pandas types each chunk of a file apart, which would strip the zeros from some labels.
        if mixed := [place for place in frame if _is_mixed(frame[place])]:
            frame = self._parsed(rows, frame.shape[1] - 1, decimal, texts + mixed)
        return frame.set_axis(frame.index + rows.start + 1)

    def _parsed(self, rows: range, width: int, decimal: str, texts: list[int]) -> pd.DataFrame:
        with self.opened() as lines, warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            skipped = _cut(iter(lines.readline, ""), self.sep)
            collections.deque(itertools.islice(skipped, max(rows.start - self.has_hint, 0)), 0)
            try:
                return pd.read_csv(
                    lines,
                    sep=r"\s+" if self.sep == " " else self.sep,
                    header=None,
                    names=range(width + 1),  # a chunk's first row would silently lose extra cells
                    index_col=False,
                    nrows=len(rows) if rows.stop < sys.maxsize else None,
                    dtype=dict.fromkeys(texts, str),
                    decimal=decimal if decimal != self.sep else ".",
                    keep_default_na=False,
                    na_values=[""],
                    skip_blank_lines=False,
                    skipinitialspace=True,
                    **_EXACT,
                )
            except pd.errors.ParserError as error:
                if "out of memory" in str(error):
                    raise MemoryError("the table does not fit in memory") from None
                if not (longer := re.search(r"fields in line \d+, saw (\d+)", str(error))):
                    raise ValueError(f"it is not a table: {error}") from None
        return self._parsed(rows, int(longer[1]), decimal, texts)


def _is_mixed(column: pd.Series) -> bool:
    return column.dtype == object and pd.api.types.infer_dtype(column).startswith("mixed")


def open_text(source: Callable[[], IO[bytes]], sep: str | None, encoding: str | None) -> Text:
    text = Text(source, encoding or files.find_encoding(_telling_bytes(source)))
    with text.opened() as file:
        lines = list(itertools.islice(file, 2 * HEAD_ROWS))  # a cell may span lines
        if any("\0" in one for one in itertools.chain(lines, iter(lambda: file.read(_CHUNK), ""))):
            raise ValueError("it is not a text file, or needs encoding=")
    if hint := re.fullmatch(r'"?sep=(.)"?[ \t;,]*\n', "".join(lines[:1])):  # Excel's own
        return replace(text, sep=sep or hint[1], has_hint=True)
    return replace(text, sep=sep or _separator(lines))


def _telling_bytes(source: Callable[[], IO[bytes]]) -> bytes:
    """The first chunk that is not plain ASCII, to the end of its line."""
    with source() as file:
        for chunk in iter(lambda: file.read(_CHUNK), b""):
            if 0 in chunk or not chunk.isascii():
                return chunk if 0 in chunk else chunk + file.readline()
    return b" "


def _cut(lines: Iterable[str], sep: str) -> Iterator[list[str]]:
    if sep == " ":
        lines = (line.strip().replace("\t", " ") for line in lines)
    try:
        yield from csv.reader(lines, delimiter=sep, skipinitialspace=True)
    except csv.Error as error:
        raise ValueError(f"it is not a table: {error}") from None


def _separator(text: list[str]) -> str:
    """The first that cuts most rows into the same number of cells."""
    lines = [_unquoted(line.strip()) for line in text[:HEAD_ROWS] if line.strip()]
    whole = sum(map(is_number, lines)) > _AGREEING * len(lines)
    for sep in _SEPARATORS:
        if not any(sep in line for line in text) and sep != " ":
            continue
        rows = [row for row in head_of(_cut(text, sep)) if any(row)]
        widths = collections.Counter(map(len, rows))
        width, count = widths.most_common(1)[0] if rows else (0, 0)
        if width < 2 or count < _AGREEING * len(rows):
            continue
        if sep == "," and _are_spaced_numbers(lines):
            return " "
        named = any(len(row) == width and not any(map(is_number, row)) for row in rows[:-1])
        if sep not in ", " or not whole or (named and sep == ","):
            return sep
        if count == len(rows):
            raise ValueError(
                f"a line such as {lines[-1]!r} may be one number or {width}; pass sep={sep!r} for "
                f"{width} columns, or sep=';' for one"
            )
    # Tables of different widths agree on no count.
    usual = (sep for sep in "\t;|," if sum(sep in line for line in lines) > _AGREEING * len(lines))
    return ";" if whole else next(usual, ";")


def _are_spaced_numbers(lines: list[str]) -> bool:
    """Whether spaces stand between numbers with decimal commas."""
    cells = [line.split() for line in lines[len(lines) // 2 :]]
    return all(len(row) > 1 and all(x[-1] != "," and is_number(x) for x in row) for row in cells)


def _unquoted(line: str) -> str:
    return re.sub(r'^"([^"]*)"', r"\1", line).strip()
