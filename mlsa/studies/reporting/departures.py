"""Where the settings of some results depart from those of their paper."""

import functools
from typing import Any

from mlsa.studies import study_module
from mlsa.studies.pipeline.settings import Settings, resolve

OPENING = "**These settings are not the paper's:**"


def departures(study: str, settings: Settings) -> list[str]:
    """Those of the study's `PAPER_SETTINGS` that were changed. A part of a grid is no change."""
    keys = getattr(study_module(study), "PAPER_SETTINGS", ())
    papers = resolve("paper", {})[study] if keys else {}
    return [key for key in keys if not _is_part(_at(settings, key), _at(papers, key))]


def note(keys: list[str]) -> list[str]:
    names = ", ".join(f"`{key}`" for key in keys)
    text = "A verdict that rests on them says nothing about the paper."
    return [f"{OPENING} {names}. {text}\n"] if keys else []


def _at(settings: Settings, key: str) -> Any:
    return functools.reduce(lambda node, name: node.get(name, {}), key.split("."), settings)


def _is_part(own: Any, papers: Any) -> bool:
    if isinstance(own, dict) and isinstance(papers, dict):
        return all(_is_part(value, papers.get(name)) for name, value in own.items())
    if isinstance(own, list) and isinstance(papers, list):
        return all(item in papers for item in own)
    return own == papers
