"""The real workflow, through the command, on a small `clt` study."""

import base64
import contextlib
import json
import os
import pty
import re
import shutil
import subprocess
import sys
import termios

import pandas as pd
import pytest
from pipeline import rewrite

from mlsa.cases import NAMES
from mlsa.studies import league
from mlsa.studies.pipeline import store
from mlsa.studies.pipeline.settings import workflow_root
from mlsa.studies.pipeline.verify import verify

SMALL = "clt: {runs: 6, accuracy: 1/64, job_seconds: 100, allocations: off}"
DATA = "data/standard/clt"


def command(out, *words, settings=SMALL):
    (out.parent / "settings.yaml").write_text(settings)
    start = [sys.executable, "-m", "mlsa", "reproduce", "clt", "--scale", "standard"]
    return [*start, "--out", str(out), "--settings", str(out.parent / "settings.yaml"), *words]


def reproduce(out, *words, settings=SMALL):
    return subprocess.run(command(out, *words, settings=settings), capture_output=True, text=True)


def on_a_terminal(words):
    """The exit status, and all that was shown."""
    reader, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    with subprocess.Popen(words, stdout=terminal, stderr=terminal) as process:
        os.close(terminal)
        shown = b""
        with contextlib.suppress(OSError):  # Linux's way to say that the terminal has closed
            while more := os.read(reader, 4096):
                shown += more
    os.close(reader)
    return process.returncode, shown.decode()


def estimates(out):
    return pd.read_csv(out / DATA / "runs.csv").drop(columns="seconds")


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    out = tmp_path_factory.mktemp("workflow") / "my $results; (1)"
    result = reproduce(out)
    assert result.returncode == 0, result.stderr
    assert "core-hours" in result.stderr and len(result.stderr.splitlines()) == 3
    assert result.stdout == f"The gallery is {out}/figures/standard/README.md\n"
    assert "steps (100%) done" in (out / "work/standard/snakemake.log").read_text()
    return out


@pytest.fixture
def out(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


def test_it_leaves_data_a_manifest_and_a_gallery(out):
    manifest = store.read_manifest(out / DATA)
    assert manifest["settings"]["runs"] == 6 and manifest["files"]["runs.csv"]["rows"] == 72
    assert {"commit", "cpu", "numba"} <= set(manifest["produced_by"][0])
    assert estimates(out)["stream"].is_unique
    assert (out / "figures/standard/clt/figure-1.pdf").read_bytes().startswith(b"%PDF")
    assert "undecided at this scale" in (out / "figures/standard/claims.md").read_text()
    assert verify(out / DATA, 0.1, 0).problems == []


def test_published_data_is_kept_unless_asked(out):
    before = (out / DATA / "runs.csv").read_bytes()
    result = reproduce(out, settings=f"seed: 2\n{SMALL}")
    assert result.returncode == 2 and "clt.seed" in result.stderr
    assert (out / DATA / "runs.csv").read_bytes() == before


@pytest.mark.slow
def test_a_fresh_clone_grows_behind_one_bar_and_past_a_failed_sample(out, finished):
    shutil.rmtree(out / "work")
    rewrite(out / DATA, lambda tables: tables["runs"].update(tables["runs"]["es"][:36] * 1.01))
    more = SMALL.replace("runs: 6", "runs: 7")
    status, shown = on_a_terminal(command(out, "--", "--until", "aggregate_clt", settings=more))
    assert re.search(r"\r +\d+%\|.*\| \d/\d steps, \d\d:\d\d gone, \d\d:\d\d left", shown)
    assert status == 1 and "not grown: clt/published" in shown and "jobid" not in shown
    assert shown.endswith(f"The gallery is {out}/figures/standard/README.md\r\n")
    grown = estimates(out).query("setting == 'converged'")
    assert len(grown) == 42 and set(estimates(finished)["var"][36:]) < set(grown["var"])


@pytest.mark.slow
def test_a_damaged_part_is_named_and_only_it_is_redone(out, finished):
    shutil.rmtree(out / "data")
    damaged, intact = sorted(out.glob("work/standard/clt/runs/*.json"))
    stamp = intact.stat().st_mtime_ns
    damaged.write_bytes(damaged.read_bytes()[:500])
    result = reproduce(out)
    assert result.returncode != 0 and f"{damaged.name} is truncated" in result.stderr
    assert not (out / DATA / "runs.csv").exists()
    damaged.unlink()
    assert reproduce(out, "--", "--until", "aggregate_clt").returncode == 0
    assert intact.stat().st_mtime_ns == stamp
    pd.testing.assert_frame_equal(estimates(out), estimates(finished))


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("runs.csv", lambda text: text[:-40], "runs.csv is truncated or was edited"),
        (
            "runs.csv",
            lambda text: text.replace(",2.", ",3.", 1),
            "runs.csv is truncated or was edited",
        ),
        (
            "manifest.json",
            lambda text: text.replace('"seed": 1', '"seed": 2'),
            "manifest.json was changed",
        ),
        (
            "manifest.json",
            lambda text: json.dumps(json.loads(text) | {"format_version": 99}),
            "newer mlsa",
        ),
    ],
)
def test_changed_data_is_refused(out, name, change, message):
    path = out / DATA / name
    path.write_text(change(path.read_text()))
    with pytest.raises(ValueError, match=message):
        store.read_tables(out / DATA)


@pytest.mark.slow
def test_a_model_reads_its_file_from_where_the_command_was_given(tmp_path):
    (tmp_path / "history.csv").write_text("move\n" + "".join(f"{n}.5\n" for n in range(100)))
    (tmp_path / "own.py").write_text(
        "import mlsa\ntable = mlsa.read_scenarios('history.csv')\n"
        "model = mlsa.Model(lambda y, z: y['move'], inner_dim=0, scenarios=table)\n"
    )
    (tmp_path / "own.yaml").write_text(
        "budgets:\n  cases: off\n  methods: [auto]\n  budgets: [1e4]\n"
        "  models: {own: {model: own.py:model, alpha: 90%}}\n"
    )
    words = "-m mlsa reproduce budgets --settings own.yaml --out elsewhere"
    subprocess.run([sys.executable, *words.split()], cwd=tmp_path, check=True, capture_output=True)
    runs = store.read_tables(tmp_path / "elsewhere/data/quick/budgets")[1]["runs"]
    assert set(runs["value"]) == {89.5, 95}


@pytest.mark.slow
def test_a_users_model_joins_the_league(tmp_path):
    (tmp_path / "my book.py").write_text(
        "import mlsa\nprint('loading')\nmodel = mlsa.Model(lambda y, z: y[0] + z[0], 1, 1)\n"
    )
    (tmp_path / "own.yaml").write_text(
        f"league:\n  cases: {{{', '.join(f'{name}: off' for name in NAMES)}}}\n"
        "  methods: [sa, ml2r, auto]\n  accuracies: [1/8]\n"
        "  models: {=café $x$ <b>: {model: my book.py:model, alpha: 97.5%}}\n"
    )
    words = "-m mlsa reproduce league --settings own.yaml"
    printed = subprocess.check_output([sys.executable, *words.split()], cwd=tmp_path, text=True)
    assert printed.startswith("loading") and printed.endswith("figures/quick/README.md\n")
    tables = store.read_tables(tmp_path / "data/quick/league")[1]
    (reference,) = tables["exact"].to_dict("records")
    assert reference["case"] == "=café $x$ <b>"
    assert abs(reference["var"] - 1.959964) < 4 * reference["var_error"]
    assert set(tables["runs"]["method"]) == {"ml2r", "auto"}

    # Plain Snakemake reports on the same folder.
    words = "-m snakemake --report report.html --config settings=own.yaml studies=league -s"
    snakefile = workflow_root() / "Snakefile"
    subprocess.run(
        [sys.executable, *words.split(), snakefile], cwd=tmp_path, check=True, capture_output=True
    )
    page = (tmp_path / "report.html").read_text()
    shown = json.loads(re.search(r'id="results">\s*var results = (.*);', page)[1]).values()
    shown = {entry["labels"]["name"]: entry for entry in shown}
    assert shown.keys() == {*league.FIGURES, *league.TABLES, "claims", "checks"}
    assert all(entry["caption"].startswith("<p>") for entry in shown.values())
    assert "What each ingredient of <code>tail</code>" in shown["ingredients"]["caption"]
    table = base64.b64decode(shown["references"]["data_uri"].partition("base64,")[2]).decode()
    assert "<td>=caf&#233; $x$ &lt;b&gt;</td>" in table
