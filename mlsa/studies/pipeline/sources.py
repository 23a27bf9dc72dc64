"""The files that a result depends on: recorded as they load, and compared with those of today.

A user's model declares no revision, and a user who edits it would otherwise be shown results of
the model as it was. A record maps each of its files, named from the model's folder as
`./pricer/curves.py`, to a digest. Quick results and figures also record the package as a whole.
"""

import contextlib
import functools
import hashlib
import os
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

Code = dict[str, str]

PACKAGE = Path(__file__).resolve().parents[2]
WHOLE_PACKAGE = "the package"  # its name in a record
_CACHES = (".pyc", ".nbi", ".nbc")
_MIXED = "mixed"  # in place of a digest: the file was edited between two jobs, so nothing matches


def _digest(path: Path) -> str | None:
    """Of a file's bytes, whichever line endings git gave it. None if it cannot be read."""
    digest = hashlib.sha256()
    try:
        with path.open("rb") as file:
            while lines := file.read(2**20) + file.readline():
                digest.update(lines.replace(b"\r\n", b"\n"))
    except OSError:
        return None
    return digest.hexdigest()[:12]


@functools.cache
def package_digest() -> str:
    names = sorted(path.relative_to(PACKAGE).as_posix() for path in PACKAGE.rglob("*.py"))
    listing = "".join(f"{name} {_digest(PACKAGE / name)}\n" for name in names)
    return hashlib.sha256(listing.encode()).hexdigest()[:12]


def _model_file(model: str) -> Path | None:
    return Path(model.rpartition(":")[0]).resolve() if ":" in model else None


def current(code: Mapping[str, str], model: str = "") -> Code:
    """The record that those of these files which still exist would have now."""
    own = _model_file(model)
    now = {
        name: package_digest() if name == WHOLE_PACKAGE else own and _digest(own.parent / name)
        for name in code
    }
    return {name: digest for name, digest in now.items() if digest}


def changed(code: Mapping[str, str], model: str = "") -> list[str]:
    now = current(code, model)
    return [name for name, digest in code.items() if now.get(name) != digest]


def merged(*records: Mapping[str, str]) -> Code:
    code: Code = {}
    for record in records:
        for name, digest in record.items():
            code[name] = digest if code.get(name, digest) == digest else _MIXED
    return dict(sorted(code.items()))


@functools.cache
def _installed_from_source() -> frozenset[Path]:
    """The files of `pip install FOLDER` and the like, which change without a new version."""
    return frozenset(
        Path(str(file.locate())).resolve()
        for distribution in metadata.distributions()
        if distribution.read_text("direct_url.json")
        for file in distribution.files or ()
    )


@functools.cache
def _standard_library() -> tuple[Path, ...]:
    return tuple(Path(sysconfig.get_path(name)).resolve() for name in ("stdlib", "platstdlib"))


def _is_library(path: Path) -> bool:
    if {"site-packages", "dist-packages"} & set(path.parts):
        return path not in _installed_from_source()
    return any(path.is_relative_to(folder) for folder in _standard_library())


class Recording:
    """Each file is read as it loads, so an edit during a long job is not taken for what ran."""

    def __init__(self, model: Path, results: Path | None) -> None:
        self.files: Code = {}
        self._model, self._results = model, results and results.resolve()
        self._seen: set[str] = set()
        self._loaded_before = set(sys.modules)
        self._add(str(model))

    def add_modules(self) -> None:
        for name, module in list(sys.modules.items()):
            file = getattr(module, "__dict__", {}).get("__file__")
            if name not in self._loaded_before and isinstance(file, str):
                self._add(file)

    def notice(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "exec":
            self._add(getattr(arguments[0], "co_filename", ""))
        elif isinstance(arguments[0], str | os.PathLike):
            file = os.fsdecode(arguments[0])
            if event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR):
                self._seen.add(file)  # the model's own output
            elif file not in self._seen and self._is_model_data(Path(file).resolve()):
                self._add(file)

    def _is_model_data(self, path: Path) -> bool:
        if not path.is_relative_to(self._model.parent):
            return False
        hidden = any(part.startswith(".") for part in path.relative_to(self._model.parent).parts)
        is_result = self._results and path.is_relative_to(self._results)
        return not (hidden or path.suffix in _CACHES or is_result)

    def _add(self, file: str) -> None:
        if file in self._seen:
            return
        path = Path(file).resolve()
        self._seen |= {file, str(path)}
        if path != self._model and (path.is_relative_to(PACKAGE) or _is_library(path)):
            return
        name = f"./{Path(os.path.relpath(path, self._model.parent)).as_posix()}"
        if name not in self.files and path.is_file() and (digest := _digest(path)):
            self.files[name] = digest


_active: list[Recording] = []


@functools.cache
def _listen() -> None:
    """Python announces each file that it runs or opens. A listener cannot be taken off again."""

    def listener(event: str, arguments: tuple[Any, ...]) -> None:
        if _active and event in ("exec", "open", "ctypes.dlopen"):
            _active[-1].notice(event, arguments)

    sys.addaudithook(listener)


@contextlib.contextmanager
def recording(model: str, *, package: bool = False, results: Path | None = None) -> Iterator[Code]:
    """The record of this process, complete once the block ends. One process should do one job.

    It has the modules that a user's model imports, and the files that the model reads from its own
    folder, apart from `results`. A built-in case adds nothing.
    """
    code = {WHOLE_PACKAGE: package_digest()} if package else {}
    if not (own := _model_file(model)):
        yield code
        return
    _installed_from_source(), _standard_library()  # they open files, so not while listening
    record = Recording(own, results)
    _listen()
    _active.append(record)
    try:
        yield code
    finally:
        _active.pop()
    record.add_modules()
    code |= record.files
