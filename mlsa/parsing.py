"""Numbers, models and methods as people type them, on the command line and in settings files."""

import contextlib
import importlib.util
import inspect
import os
import re
import sys
import unicodedata
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mlsa.cases import case
from mlsa.checks import listed

if TYPE_CHECKING:
    from mlsa.sampling.model import Model

# A workflow's jobs run in its output folder. This variable names the one that it was started from.
LAUNCH_FOLDER = "MLSA_LAUNCH_FOLDER"

_DECIMAL = r"[+-]?(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?"
_NUMBER = re.compile(rf"({_DECIMAL})\s*(?:/\s*({_DECIMAL}))?\s*(%?)")


def parse_number(text: str) -> int | float:
    """Read 97.5%, 1/64 or 1e-3. A whole number comes back as an int."""
    match = _NUMBER.fullmatch(text.strip().replace("\N{MINUS SIGN}", "-"))
    if match and Decimal(match[2] or 1):
        value = (
            Fraction(Decimal(match[1]))
            / Fraction(Decimal(match[2] or 1))
            / (100 if match[3] else 1)
        )
        if abs(value) < 1e308:
            return int(value) if value.denominator == 1 else float(value)
    raise ValueError(f"{text!r} is not a finite number; write it like 0.975, 97.5%, 1/64 or 1e-3")


class UserCodeError(Exception):
    """The user's own file failed as it loaded. Its traceback is the `__cause__`."""


def code_file(
    reference: str, folder: Path = Path(), kind: str = "an mlsa.Model"
) -> tuple[Path, str]:
    """The absolute path and the name in `FILE.py:NAME`."""
    file, _, name = (part.strip() for part in reference.rpartition(":"))
    if not file.endswith(".py") or not name:
        raise ValueError(f"{reference!r} should be FILE.py:NAME, where NAME is {kind}")
    # An accent may be stored as one character or as two.
    spellings = [file, *(unicodedata.normalize(form, file) for form in ("NFC", "NFD"))]
    for path in (folder / Path(spelling).expanduser() for spelling in spellings):
        if path.is_file():
            return path.resolve(), name
    raise ValueError(f"there is no file {folder / file}")


def load_model(reference: str, parameters: dict[str, Any] | None = None) -> "Model":
    """A built-in case by name, or a model from `FILE.py:NAME`."""
    from mlsa.sampling.model import Model

    if ":" not in reference and not reference.strip().endswith(".py"):
        return case(reference.strip(), **(parameters or {}))
    if parameters:
        raise ValueError("only the built-in cases take parameters")
    path, name = code_file(reference)
    return _named(path, name, "mlsa.Model", lambda value: isinstance(value, Model))


def load_method(reference: str) -> Callable[..., Any]:
    """A user's function of a `Problem`, from `FILE.py:NAME`."""
    path, name = code_file(reference, kind="a function")
    function = _named(path, name, "function", callable)
    try:
        inspect.signature(function).bind("problem")
    except TypeError as error:
        raise TypeError(f"{name} in {path} must take one argument, the problem: {error}") from None
    return function


def _named(path: Path, name: str, kind: str, is_of_kind: Callable[[Any], bool]) -> Any:
    spec = importlib.util.spec_from_file_location(f"_mlsa_user_{path.stem}", path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    sys.path.append(str(path.parent))  # so that it can import its neighbours
    launch = os.environ.get(LAUNCH_FOLDER)
    try:
        with contextlib.chdir(launch) if launch else contextlib.nullcontext():
            spec.loader.exec_module(module)
    except Exception as error:
        raise UserCodeError(f"{path} failed to load: {type(error).__name__}: {error}") from error
    found = {key: value for key, value in vars(module).items() if is_of_kind(value)}
    if name not in found:
        raise ValueError(f"{path} has no {kind} named {name!r}; it has {listed(found) or 'none'}")
    return found[name]
