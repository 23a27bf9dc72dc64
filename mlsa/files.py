"""Reading files that people typed, and writing files that are never half there."""

import codecs
import os
import secrets
import unicodedata
from pathlib import Path

_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)


def read_text(path: Path) -> str:
    try:
        return decode(path.expanduser().read_bytes())
    except ValueError:
        raise ValueError(f"{path} is not text in a known encoding; save it as UTF-8") from None


def decode(raw: bytes, encoding: str | None = None) -> str:
    """By default UTF-8, UTF-16 or UTF-32, with or without a mark, and else Windows-1252."""
    found = next((name for marks, name in _MARKS if raw.startswith(marks)), "utf-8-sig")
    if found == "utf-8-sig" and 0 in raw[:2]:
        found = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    candidates = (found, "cp1252") if found == "utf-8-sig" else (found,)
    for candidate in (encoding,) if encoding else candidates:
        try:
            text = raw.decode(candidate)
        except UnicodeDecodeError:
            continue
        except LookupError:
            raise ValueError(f"unknown encoding {encoding!r}") from None
        return unicodedata.normalize("NFC", text).replace("\r\n", "\n").replace("\r", "\n")
    raise ValueError(f"it is not text in {encoding or 'a known encoding'}; pass encoding=")


def write_atomically(path: Path, content: str | bytes) -> None:
    """After a crash or a full disk, `path` holds either its old content or all of the new."""
    path = path.expanduser()
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    try:
        with scratch.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        scratch.unlink(missing_ok=True)


def require_writable(path: Path) -> None:
    """Raise now what `write_atomically` would raise later."""
    path = path.expanduser()
    if path.is_dir():
        raise ValueError(f"{path} is a folder; give the name of a file")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise ValueError(f"{path} cannot be written, as {folder} is no folder that can")
