"""Stored results for the tests."""

import shutil
from pathlib import Path

FORMAT_1 = Path(__file__).parent / "stored" / "format-1"


def data(root, study, scale="standard"):
    return root / "data" / scale / study


def fresh_clone(root, to):
    shutil.copytree(root / "data", to / "data")
    return to
