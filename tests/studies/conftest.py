import functools
import json
import tempfile
from pathlib import Path

import pytest
from pipeline import fresh_clone, produce

from mlsa.studies.pipeline import series, stages, store, verify


@pytest.fixture(scope="session")
def small_results(tmp_path_factory):
    @functools.cache
    def made(study):
        root = tmp_path_factory.mktemp(study)
        produce(root, study)
        return root

    return made


@pytest.fixture
def clone(small_results, tmp_path):
    """A study's small standard results, with no work folder."""
    return lambda study: fresh_clone(small_results(study), tmp_path / "clone")


@pytest.fixture
def simulated(monkeypatch):
    """The runs that jobs make, samples aside: (series, labels, run)."""
    runs = []

    def counted(study, seed, described, point, run):
        runs.append((described["name"], point["labels"], run))
        return series.run_point(study, seed, described, point, run)

    monkeypatch.setattr(stages, "run_point", counted)
    return runs


@pytest.fixture
def confirm_here(monkeypatch):
    """Let `verify --confirm` take its samples in this process."""

    def here(job):
        with tempfile.TemporaryDirectory() as scratch:
            stages.confirm(f"{scratch}/found.json", json.dumps(job))
            return store.read_sealed(Path(scratch, "found.json"))

    monkeypatch.setattr(verify, "_in_new_process", here)


@pytest.fixture(autouse=True)
def short_samples(monkeypatch):
    monkeypatch.setattr(stages, "RECHECK_SECONDS", 0.02)
