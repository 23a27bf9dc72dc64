"""The code that a result ran: recorded as it loads, and compared with the files of today.

A record maps each file to a digest. A built-in file is named from the package, as
`mlsa/cases/swap.py`, and a user's from the folder of the model, as `./pricer/curves.py`.
"""

import ast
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
# These find, name and store results, and compute none. A file that is not listed here counts.
_PLUMBING = (
    "mlsa/__init__.py",
    "mlsa/files.py",
    "mlsa/parsing.py",
    "mlsa/studies/__init__.py",
    "mlsa/studies/*/__init__.py",
    *(
        f"mlsa/studies/pipeline/{name}.py"
        for name in (
            "assembly",
            "heartbeat",
            "provenance",
            "sample",
            "sources",
            "stages",
            "store",
            "stored",
            "tie_order",
        )
    ),
)
_CACHES = (".pyc", ".nbi", ".nbc")
_MIXED = "mixed"  # in place of a digest: the file was edited between two jobs, so nothing matches


def _spell(node: Any, words: list[str]) -> None:
    """A syntax tree without docstrings or empty fields, which Python's versions spell alike."""
    if isinstance(node, ast.Constant):
        words.append(ascii(node.value))
    elif isinstance(node, ast.AST):
        words.append(type(node).__name__)
        for name in node._fields:
            value = getattr(node, name, None)
            if isinstance(value, list):
                value = [item for item in value if not _is_idle(item, node)] or None
            if value is not None and name != "ctx":
                words.append(name)
                _spell(value, words)
        words.append(";")
    elif isinstance(node, list):
        for item in node:
            _spell(item, words)
    else:
        words.append(ascii(node))


def _is_idle(node: Any, parent: ast.AST) -> bool:
    """A docstring, or the empty text that some versions leave in an f-string."""
    if isinstance(parent, ast.JoinedStr):
        return isinstance(node, ast.Constant) and not node.value
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


@functools.cache
def _digest(content: bytes | str) -> str:
    """Comments, docstrings and layout do not run, so they do not count."""
    if isinstance(content, str):
        return content
    words: list[str] = []
    with contextlib.suppress(SyntaxError, ValueError, RecursionError):
        _spell(ast.parse(content), words)
        content = " ".join(words).encode()
    return hashlib.sha256(content).hexdigest()[:12]


def _read(path: Path) -> bytes | str | None:
    """Python's source, to be digested when no run is being timed, or any other file's digest."""
    try:
        if path.suffix == ".py":
            return path.read_bytes()
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:12]
    except OSError:
        return None


def _model_file(model: str) -> Path | None:
    return Path(model.rpartition(":")[0]).resolve() if ":" in model else None


def current(code: Mapping[str, str], model: str = "") -> Code:
    """The record that those of these files which still exist would have now."""
    own = _model_file(model)
    now = {
        name: _read((own.parent if own and name.startswith(".") else PACKAGE.parent) / name)
        for name in code
    }
    return {name: _digest(content) for name, content in now.items() if content is not None}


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

    def __init__(self, model: str, plumbing: bool, results: Path | None) -> None:
        self.files: dict[str, bytes | str] = {}
        self._not_data = [PACKAGE, results.resolve()] if results else [PACKAGE]
        self._model, self._skipped = _model_file(model), () if plumbing else _PLUMBING
        self._seen: set[str] = set()
        self._loaded_before = set(sys.modules)
        if self._model:
            self._add(str(self._model))
        self.add_modules()

    def add_modules(self) -> None:
        for name, module in list(sys.modules.items()):
            if name.partition(".")[0] == "mlsa" or name not in self._loaded_before:
                file = getattr(module, "__dict__", {}).get("__file__")
                if isinstance(file, str):
                    self._add(file)

    def notice(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "exec":
            self._add(getattr(arguments[0], "co_filename", ""))
        elif self._model and isinstance(arguments[0], str | os.PathLike):
            file = os.fsdecode(arguments[0])
            if event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR):
                self._seen.add(file)  # the model's own output
            elif file not in self._seen and self._is_model_data(Path(file).resolve()):
                self._add(file)

    def _is_model_data(self, path: Path) -> bool:
        if not self._model or not path.is_relative_to(self._model.parent):
            return False
        hidden = any(part.startswith(".") for part in path.relative_to(self._model.parent).parts)
        return not (
            hidden or path.suffix in _CACHES or any(map(path.is_relative_to, self._not_data))
        )

    def _add(self, file: str) -> None:
        if file in self._seen or not (self._model or PACKAGE.name in file):
            return
        self._seen.add(file)
        path = Path(file).resolve()
        if path.is_relative_to(PACKAGE):
            name = path.relative_to(PACKAGE.parent).as_posix()
            if any(Path(name).match(pattern) for pattern in self._skipped):
                return
        elif self._model and (path == self._model or not _is_library(path)):
            name = f"./{Path(os.path.relpath(path, self._model.parent)).as_posix()}"
        else:
            return
        self._seen.add(str(path))
        if name not in self.files and path.is_file() and (content := _read(path)) is not None:
            self.files[name] = content


_active: list[Recording] = []


@functools.cache
def _listen() -> None:
    """Python announces each file that it runs or opens. A listener cannot be taken off again."""

    def listener(event: str, arguments: tuple[Any, ...]) -> None:
        if _active and event in ("exec", "open", "ctypes.dlopen"):
            _active[-1].notice(event, arguments)

    sys.addaudithook(listener)


@contextlib.contextmanager
def recording(
    model: str = "", *, plumbing: bool = False, results: Path | None = None
) -> Iterator[Code]:
    """The record of this process, complete once the block ends. One process should do one job.

    It includes the files that a user's model reads from its own folder, apart from `results`.
    """
    if _model_file(model):
        _installed_from_source(), _standard_library()  # they open files, so not while listening
    record = Recording(model, plumbing, results)
    code: Code = {}
    _listen()
    _active.append(record)
    try:
        yield code
    finally:
        _active.pop()
    record.add_modules()
    code |= {name: _digest(content) for name, content in record.files.items()}
