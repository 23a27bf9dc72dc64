"""YAML as people type it, from a file or from Snakemake, as plain values of bounded size."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from mlsa import files
from mlsa.parsing import parse_number

# All the studies' own settings together take about 12 kB, and nest 6 deep.
MAX_FILE_BYTES = 250_000
MAX_DEPTH = 20
MAX_CHARACTERS = 250_000  # with every alias written out: a few lines can stand for billions
MAX_VALUE_CHARACTERS = 4096  # the longest path on Linux

_MERGE = "<<"


class _Loader(yaml.BaseLoader):
    """Every value is text: YAML's own guesses turn 010 into 8, and the name `no` into false."""

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._open_anchors: list[str | None] = []

    def compose_node(self, parent: Any, index: Any) -> Any:
        event = self.peek_event()
        if isinstance(event, yaml.AliasEvent) and event.anchor in self._open_anchors:
            raise _at(event, f"the anchor &{event.anchor} contains itself")
        if len(self._open_anchors) > MAX_DEPTH:
            raise _at(event, f"settings may nest at most {MAX_DEPTH} deep")
        self._open_anchors.append(event.anchor)
        node = super().compose_node(parent, index)
        self._open_anchors.pop()
        return node

    def construct_mapping(self, node: Any, deep: bool = False) -> dict[Any, Any]:
        mapping = {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise _at(key, "a key must be a name, not a list or a mapping")
            name = key.value.strip()
            if name in mapping:
                raise _at(key, f"{name!r} is given twice")
            mapping[name] = self.construct_object(value, deep)
        return mapping


def _at(place: Any, problem: str) -> ValueError:
    return ValueError(f"line {place.start_mark.line + 1}: {problem}")


def read_yaml(path: Path) -> dict[str, Any]:
    """A file's settings, as `plain` gives them."""
    if path.stat().st_size > MAX_FILE_BYTES:
        raise ValueError(f"{path} is too large: settings take at most {MAX_FILE_BYTES:,} bytes")
    text = files.read_text(path).replace("\N{NO-BREAK SPACE}", " ").expandtabs(2)
    try:
        content = yaml.load(text, _Loader)
        if isinstance(content, dict | None):
            return plain(content or {})
    except yaml.YAMLError as error:
        raise ValueError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from None
    except ValueError as error:
        raise ValueError(f"{path}, {error}") from None
    raise ValueError(f"{path} should hold settings such as 'seed: 7'")


def plain(settings: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with aliases written out, merge keys applied and numbers read. Keys stay text."""
    characters = 0

    def visit(value: Any, keys: tuple[str, ...]) -> Any:
        nonlocal characters
        length = len(value) if isinstance(value, str) else 0
        characters += 1 + length + (len(keys[-1]) if keys else 0)
        if characters > MAX_CHARACTERS:
            limit = f"{MAX_CHARACTERS:,} characters, with their aliases written out"
            raise ValueError(f"{keys[0]}: settings take at most {limit}")
        if len(keys) > MAX_DEPTH:
            raise ValueError(f"{keys[0]}: settings may nest at most {MAX_DEPTH} deep")
        if length > MAX_VALUE_CHARACTERS:
            limit = f"{MAX_VALUE_CHARACTERS:,} characters"
            raise ValueError(f"{'.'.join(keys)}: a value takes at most {limit}")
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
