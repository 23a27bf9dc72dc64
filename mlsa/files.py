"""Reading files that people typed, and writing files that are never half there."""

import contextlib
import os
import secrets
import unicodedata
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

_Parsed = TypeVar("_Parsed")
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252"]
# UTF-16 without a byte-order mark is valid in those too. The place of its first zero byte tells.
_WITH_ZERO_AT = {0: ["utf_32", "utf_16_be"], 1: ["utf_16_le"]}
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")
_NOT_JSON = {".csv", ".tsv", ".xlsx", ".xls", ".parquet", ".pdf", ".html", ".htm", ".png"}


def read_text(path: Path) -> str:
    try:
        return decode(path.expanduser().read_bytes())
    except ValueError:
        raise ValueError(f"{path} is not text in a known encoding; save it as UTF-8") from None


def parsed(path: Path, parse: Callable[[str], _Parsed]) -> _Parsed:
    """What `parse` makes of a file's text. Its errors gain the file's name."""
    text = read_text(path)
    try:
        return parse(text)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def decode(raw: bytes, encoding: str | None = None) -> str:
    with decoding(encoding):
        text = raw.decode(encoding or find_encoding(raw))
    text = unicodedata.normalize("NFC", text).removeprefix("\ufeff")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def find_encoding(raw: bytes) -> str:
    """UTF-8, UTF-16, UTF-32 or Windows-1252, as editors and spreadsheets save text."""
    from charset_normalizer import from_bytes

    # With no chunk to judge, the library goes by which encodings are valid. Its statistics are
    # made for prose: in a table of numbers, they take a euro sign in UTF-8 for Windows-1252.
    candidates = _WITH_ZERO_AT.get(raw.find(0, 0, 2), _ENCODINGS)
    found = from_bytes(
        raw, steps=1, chunk_size=0, cp_isolation=candidates, preemptive_behaviour=False
    ).best()
    if found is None:
        raise ValueError("it is not text in a known encoding; pass encoding=")
    return found.encoding


@contextlib.contextmanager
def decoding(encoding: str | None) -> Iterator[None]:
    """Names the argument that mends an error of decoding."""
    try:
        "".encode(encoding or "ascii")
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}") from None
    try:
        yield
    except UnicodeError:
        named = encoding or "a known encoding"
        raise ValueError(f"it is not text in {named}; pass encoding=") from None


def spreadsheet_text(text: str) -> str:
    """A spreadsheet would run text that starts like a formula, so it gets a leading apostrophe."""
    return f"'{text}" if text.startswith(_FORMULA_STARTS) else text


def write_json(path: Path, text: str) -> None:
    if path.suffix.lower() in _NOT_JSON:
        warnings.warn(f"{path} is written as JSON, whatever its name says", stacklevel=3)
    write_atomically(path, text + "\n")


def write_atomically(path: Path, content: str | bytes) -> None:
    """After a crash or a full disk, `path` holds either its old content or all of the new."""
    path = path.expanduser()
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    try:
        with naming(path):
            with scratch.open("wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


@contextlib.contextmanager
def naming(path: Path) -> Iterator[None]:
    """The error of a full disk does not say which file was being written."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None


@contextlib.contextmanager
def locked(path: Path, busy: str | None = None) -> Iterator[None]:
    """It waits for the lock, unless `busy` is the message of an error to raise in place of that."""
    from filelock import FileLock, Timeout

    path.parent.mkdir(parents=True, exist_ok=True)
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(FileLock(path, timeout=0 if busy else -1))
        except Timeout:
            raise ValueError(busy) from None
        except (NotImplementedError, OSError):
            pass  # some cluster file systems have no locks
        yield


def require_writable(path: Path) -> None:
    """Name a mistyped output path now, and not after a day's run."""
    path = path.expanduser()
    if path.is_dir():
        raise ValueError(f"{path} is a folder; give the name of a file")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise ValueError(f"{path} cannot be written, as {folder} is no folder that can")
