"""Checkpoints: a run resumes, but never from the results of another model."""

import errno
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import mlsa
from mlsa.remote import journal

ROWS = np.random.default_rng(1).standard_normal((400, 1))
MOST_REPEATED = 2 + 15  # the first calls, and then a choice of the others


def price(x, paths, seed):
    return x[0] + np.random.default_rng(seed).standard_normal(paths)


def run(function=price, rows=ROWS, seed=1, measure="es", **options):
    model = mlsa.Model.from_pricer(function, scenarios=rows, call_cost=50)
    return mlsa.estimate(model, measure, alpha=0.95, budget=2e4, seed=seed, **options)


SCRIPT = """
import os, signal, sys
import numpy as np, mlsa

def price(x, paths, seed):
    with open("log", "a") as log:
        print(seed, file=log)
    if os.path.getsize("log") > int(sys.argv[1]):
        os.kill(os.getpid(), signal.SIGKILL)
    return x[0] + np.random.default_rng(seed).standard_normal(paths)

model = mlsa.Model.from_pricer(price, outer_dim=1, call_cost=50)
print(mlsa.estimate(model, "var", alpha=0.9, budget=2e4, checkpoint="saved").to_json())
"""


@pytest.mark.slow
def test_a_killed_run_resumes_and_repeats_only_a_few_calls(tmp_path):
    (tmp_path / "run.py").write_text(SCRIPT)
    killed, resumed = (
        subprocess.run([sys.executable, "run.py", size], cwd=tmp_path, capture_output=True)
        for size in ("1200", "1000000")
    )
    assert killed.returncode == -signal.SIGKILL
    result, seeds = mlsa.Estimate.from_json(resumed.stdout), (tmp_path / "log").read_text().split()
    assert len(set(seeds)) == result.details["calls"] >= len(seeds) - MOST_REPEATED - 1
    model = mlsa.Model.from_pricer(price, outer_dim=1, call_cost=50)
    assert result == mlsa.estimate(model, "var", alpha=0.9, budget=2e4, seed=result.seed)


CHANGES = {
    "every row": lambda x: 1,
    "the tail": lambda x: x > 1.5,
    "the worst row": lambda x: 5 * (x == ROWS.max()),
    "rows at the level": lambda x: 0.2 * (1.3 < x < 1.7),
    "the body": lambda x: 9 * (x < -1),
}


@pytest.mark.parametrize("measure", ["var", "es"])
@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
def test_a_model_whose_file_has_changed_starts_anew(change, measure, tmp_path):
    def reads(x, paths, seed):
        return price(x, paths, seed) + float((tmp_path / "size").read_text()) * change(x[0])

    (tmp_path / "size").write_text("0")
    run(reads, measure=measure, checkpoint=tmp_path)
    (tmp_path / "size").write_text("1")
    with pytest.warns(UserWarning, match="now gives other results"):
        assert run(reads, measure=measure, checkpoint=tmp_path) == run(reads, measure=measure)


@pytest.mark.filterwarnings("ignore:the checkpoints in")
@pytest.mark.parametrize("options", [{"rows": ROWS + 1}, {"seed": 2}, {"measure": "var"}])
def test_another_request_shares_a_folder(options, tmp_path):
    first = run(checkpoint=tmp_path)
    assert run(checkpoint=tmp_path, **options) == run(**options)
    assert run(checkpoint=tmp_path) == first


@pytest.mark.filterwarnings("error")
def test_a_finished_run_costs_only_a_few_calls(tmp_path):
    def counted(x, paths, seed):
        calls.append(seed)
        return price(x, paths, seed)

    calls = []
    first = run(counted, checkpoint=tmp_path)
    assert run(counted, checkpoint=tmp_path) == first
    assert 0 < len(calls) - first.details["calls"] <= MOST_REPEATED


def test_damaged_lines_are_made_again(tmp_path):
    first = run(checkpoint=tmp_path)
    (file,) = tmp_path.iterdir()
    content = bytearray(file.read_bytes())
    content[content.index(b" 2 ", 3000) + 8] ^= 1
    file.write_bytes(content[:-9])
    with pytest.warns(UserWarning, match="2 damaged"):
        assert run(checkpoint=tmp_path) == first


def test_a_full_disk_names_the_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(journal.os, "fsync", full)
    with pytest.raises(OSError, match=rf"No space.*{tmp_path.name}.*calls1"):
        run(checkpoint=tmp_path)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_checkpoint_of_format_1_is_used(tmp_path):
    """It holds a whole run of `nested-mc` on this pricer, with the seed 7."""
    stored = Path(__file__).parents[1] / "stored" / "checkpoint-format-1"
    (file,) = shutil.copytree(stored, tmp_path / "saved").iterdir()
    calls = []

    def counted(x, paths, seed):
        calls.append(seed)
        return price(x, paths, seed)

    model = mlsa.Model.from_pricer(counted, scenarios=ROWS[:20], call_cost=50)
    options = {"alpha": 0.9, "budget": 1e4, "method": "nested-mc"}
    result = mlsa.estimate(model, "es", checkpoint=file.parent, **options)
    assert result == mlsa.estimate(model, "es", seed=7, **options)
    (new,) = set(file.parent.iterdir()) - {file}
    assert len(journal.read_journal(new)) < result.details["calls"] and journal.read_journal(file)
