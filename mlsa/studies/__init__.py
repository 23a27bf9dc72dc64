"""One folder per study: its `runs` say what to simulate, and its `report` draws the results."""

import importlib
from types import ModuleType

STUDIES = ("mlsa", "ml2r", "adaptive-mlmc", "clt", "league", "budgets", "stress")
RACE = "race"  # runs as a study does, but only on a user's methods, and draws outside the gallery
SCALES = ("quick", "standard", "paper")
VERDICT_TABLES = ("claims", "checks")  # which every study has


def study_module(study: str, part: str = "") -> ModuleType:
    return importlib.import_module(f"mlsa.studies.{study.replace('-', '_')}.{part}".rstrip("."))
