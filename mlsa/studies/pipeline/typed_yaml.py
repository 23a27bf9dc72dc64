"""YAML as people type it, from a file or from Snakemake, as plain values of bounded size.

PyYAML alone would read a user's 1e-3 as text, 010 as 8 and the name `no` as false, and would let
the second of two equal keys win without a word. Snakemake's `--config` leaves merge keys unread.
"""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from mlsa import files
from mlsa.parsing import parse_number

# All the studies' own settings together take about 12 kB, and nest 6 deep. The limits name a table
# that was passed as settings, or aliases that multiply, before either fills the memory.
MAX_SIZE = 250_000
MAX_DEPTH = 20

_MERGE = "<<"


class _Loader(yaml.BaseLoader):
    """Every value is text, and no key may be given twice."""

    def construct_mapping(self, node: Any, deep: bool = False) -> dict[Any, Any]:
        mapping = {}
        for key, value in node.value:
            line = f"line {key.start_mark.line + 1}"
            if not isinstance(key, yaml.ScalarNode):
                raise ValueError(f"{line}: a key must be a name, not a list or a mapping")
            if (name := key.value.strip()) in mapping:
                raise ValueError(f"{line}: {name!r} is given twice")
            mapping[name] = self.construct_object(value, deep)
        return mapping


def read_yaml(path: Path) -> dict[str, Any]:
    """A file's settings, as `plain` gives them."""
    if path.stat().st_size > MAX_SIZE:
        raise ValueError(f"{path} is too large: settings take at most {MAX_SIZE:,} bytes")
    text = files.read_text(path).replace("\N{NO-BREAK SPACE}", " ").expandtabs(2)
    try:
        content = yaml.load(text, _Loader)
        if isinstance(content, dict | None):
            return plain(content or {})
    except yaml.YAMLError as error:
        raise ValueError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from None
    except RecursionError:
        raise ValueError(f"{path}: settings may nest at most {MAX_DEPTH} deep") from None
    except ValueError as error:
        raise ValueError(f"{path}, {error}") from None
    raise ValueError(f"{path} should hold settings such as 'seed: 7'")


def plain(settings: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with aliases written out, merge keys applied and numbers read. Keys stay text."""
    characters = 0

    def visit(value: Any, keys: tuple[str, ...]) -> Any:
        nonlocal characters
        characters += 1 + sum(len(text) for text in (value, *keys[-1:]) if isinstance(text, str))
        if characters > MAX_SIZE:
            limit = f"{MAX_SIZE:,} characters, with their aliases written out"
            raise ValueError(f"{keys[0]}: settings take at most {limit}")
        if len(keys) > MAX_DEPTH:
            raise ValueError(f"{keys[0]}: settings may nest at most {MAX_DEPTH} deep")
        if isinstance(value, list):
            return [visit(item, (*keys, str(index))) for index, item in enumerate(value)]
        if not isinstance(value, Mapping):
            return _scalar(value)
        named = ((_name(key, keys), item) for key, item in value.items())
        return _with_merges({name: visit(item, (*keys, name)) for name, item in named}, keys)

    return visit(settings, ())


def _name(key: Any, keys: tuple[str, ...]) -> str:
    if isinstance(key, bool):  # from Snakemake's --configfile, and the spelling is lost
        where = ".".join(keys) or "settings"
        raise ValueError(f"{where}: YAML turned a name into {key}; put it in quotes")
    return str(key).strip()


def _with_merges(mapping: dict[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    """As in YAML 1.1: a mapping's own keys win, and then those of the earliest source."""
    sources = mapping.pop(_MERGE, [])
    merged: dict[str, Any] = {}
    for source in reversed(sources if isinstance(sources, list) else [sources]):
        if not isinstance(source, dict):
            where = ".".join((*keys, _MERGE))
            raise ValueError(f"{where}: expected a mapping such as *name, or a list of them")
        merged |= source
    return merged | mapping


def _scalar(value: Any) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)  # as text, the schema refuses it
    if isinstance(value, float) and value.is_integer():
        return int(value)
    try:
        return parse_number(value) if isinstance(value, str) else value
    except ValueError:
        return value.strip()
