"""Numbers do not move unless their revision is raised."""

import json

import fingerprints
import pytest
from fingerprints import ENTRIES, STORED, record, refusal

from mlsa.revisions import REVISIONS, revision
from mlsa.studies import STUDIES


@pytest.mark.parametrize("entry", ENTRIES)
def test_numbers_stay_as_recorded(entry):
    stored, runs = json.loads(STORED.read_text()).get(entry, {}), ENTRIES[entry]()
    unrecorded = f"Run `python tests/fingerprints.py` to record the runs of {entry}."
    assert stored.get("revision") == revision(entry), unrecorded
    if reason := refusal(entry, stored, runs):
        pytest.fail(reason)
    assert stored["runs"].keys() == runs.keys(), unrecorded


def test_no_revision_is_declared_under_a_misspelt_name():
    assert REVISIONS.keys() <= {*ENTRIES, *(f"study/{study}" for study in STUDIES)}


@pytest.mark.parametrize(
    ("factors", "has_moved"),
    [([1 + 1e-6] * 3, False), ([1.2, 1, 1], False), ([1.001, 1.001, 1], True)],
)
def test_a_move_is_told_from_rounding_and_from_one_tipped_run(factors, has_moved):
    old, new = {"VaR": [[2.0, 7.0]] * 3}, {"VaR": [[2.0 * factor, 7.0] for factor in factors]}
    assert bool(fingerprints.moved(old, new)) == has_moved


def test_moved_numbers_are_recorded_only_under_a_higher_revision(tmp_path, monkeypatch):
    path, later = tmp_path / "fingerprints.json", {"method/new": lambda: {"VaR": [[1.03]]}}
    path.write_text("{}")
    record(path, {"method/new": lambda: {"VaR": [[1.0]]}})
    before = path.read_text()
    with pytest.raises(SystemExit, match=r"method/new have moved \(VaR\).* revision to 2"):
        record(path, later)
    assert path.read_text() == before
    monkeypatch.setitem(REVISIONS, "method/new", 2)
    record(path, later)
    assert json.loads(path.read_text()) == {
        "method/new": {"revision": 2, "runs": {"VaR": [[1.03]]}}
    }
