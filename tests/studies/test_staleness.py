"""A result depends on all the code that it ran, and on no other."""

import json
import shutil
import subprocess
import sys
from dataclasses import asdict

import pytest
from pipeline import FORMAT_1, NO_CASES, data, flow_of, fresh_clone, produce, rewrite, run_jobs

from mlsa.estimation.methods import METHODS
from mlsa.studies.pipeline import sources, store
from mlsa.studies.pipeline.series import Point, Series
from mlsa.studies.pipeline.stored import Stored
from mlsa.studies.pipeline.verify import confirm, verify


def in_own_process(stage, output, job, *inputs):
    command = [sys.executable, "-m", "mlsa.studies.pipeline.stages", stage, output, "-", *inputs]
    subprocess.run(command, input=job, text=True, check=True)


@pytest.fixture
def edit(tmp_path, monkeypatch):
    """Edit a file in a copy of the package, which records are then compared with."""
    copy = tmp_path / "source" / "mlsa"
    shutil.copytree(sources.PACKAGE, copy, ignore=shutil.ignore_patterns("__pycache__"))
    read = sources._read

    def of_copy(path):
        inside = path.is_relative_to(sources.PACKAGE)
        return read(copy / path.relative_to(sources.PACKAGE) if inside else path)

    def append(name, text="EDITED = 1"):
        (copy / name).write_text(f"{(sources.PACKAGE / name).read_text()}\n{text}\n")

    monkeypatch.setattr(sources, "_read", of_copy)
    return append


@pytest.fixture(scope="module")
def apart(tmp_path_factory):
    """`ml2r`, with a process for each job, as the workflow runs it."""
    root = tmp_path_factory.mktemp("apart")
    assert run_jobs(flow_of(root, "ml2r"), in_own_process)
    return root


def outdated(root, study, changes=None):
    return {one.series.name for one in flow_of(root, study, changes).growth[study] if one.outdated}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "series"),
    [
        ("studies/pipeline/pooling.py", "measured"),
        ("calibration/constants.py", "levels measured"),
        ("cases/life_insurance.py", "exact-life-insurance profile levels published measured tau"),
        ("cases/swap.py", ""),
        ("estimation/estimate.py", ""),
        ("estimation/methods/__init__.py", ""),
        ("studies/ml2r/report.py", ""),
        ("studies/ml2r/__init__.py", ""),
    ],
)
def test_an_edit_outdates_the_series_that_ran_it(apart, edit, name, series):
    edit(name)
    assert outdated(apart, "ml2r") == set(series.split())


def test_a_record_has_no_path_of_this_machine_and_no_plumbing(apart):
    text = (data(apart, "ml2r") / store.MANIFEST).read_text()
    assert '"/' not in text and str(sources.PACKAGE) not in text
    code = {name for record in Stored(data(apart, "ml2r")).records.values() for name in record.code}
    assert {name.rpartition("/")[2] for name in code if "/studies/" in name} == {
        "runs.py",
        "series.py",
        "pooling.py",
    }


def test_comments_and_docstrings_are_not_code(apart, edit):
    edit("cases/life_insurance.py", '# a remark\n"""And a string."""')
    assert not outdated(apart, "ml2r")


def test_outdated_published_rows_are_named_and_replaced_only_on_request(apart, edit):
    edit("studies/pipeline/pooling.py")
    flow = flow_of(apart, "ml2r")
    assert not flow.to_simulate and "measured: mlsa/studies/pipeline/pooling.py" in flow.notice()
    assert "measured: outdated" in verify(data(apart, "ml2r"), 0.01, 0).notes[-1]
    left = flow_of(apart, "ml2r", overwrite=True).outstanding()
    assert [path.split("/")[3] for path in left if "measured" in path] == ["runs", "plans"]
    assert len(left) == 4  # with aggregating and drawing


def test_a_work_file_serves_only_the_code_that_made_it(tmp_path, edit, simulated):
    produce(tmp_path, "clt", scale="quick")
    for text, runs in (("EDITED = 1", 73), ("", 0)):  # an edit, and its undoing
        edit("cases/bachelier_swap.py", text)
        simulated.clear()
        assert produce(tmp_path, "clt", scale="quick").to_simulate and len(simulated) == runs


def test_jobs_on_either_side_of_an_edit_match_no_code():
    now = sources.current({"mlsa/checks.py": ""})
    assert not sources.changed(now)
    assert sources.changed(sources.merged({"mlsa/checks.py": "earlier"}, now)) == ["mlsa/checks.py"]


def test_a_users_modules_count_however_they_load(tmp_path):
    files = {
        "book/model.py": (
            "import importlib, pathlib, sys, mlsa, near\n"
            "here = pathlib.Path(__file__).parent\n"
            "sys.path.append(str(here.parent / 'common'))\n"
            "def loss(y, z):\n"
            "    from pricer import curves\n"
            "    (here / 'log.txt').write_text('called')\n"
            "    rate = float((here / 'rate.txt').read_text())\n"
            "    return importlib.import_module('far').A * near.A * curves.A * rate * y[0] + z[0]\n"
            "model = mlsa.Model(loss, 1, 1)\n"
        ),
        "book/near.py": "A = 1",
        "book/pricer/__init__.py": "",
        "book/pricer/curves.py": "A = 1",
        "book/rate.txt": "1",
        "common/far.py": "A = 1",
        "book/unused.py": "A = 1",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    model = f"{tmp_path}/book/model.py:model"
    point = Point({"measure": "var", "method": "ml2r"}, {"alpha": 0.9, "target": 0.2})
    series = asdict(Series("own", "runs", model, {}, "run", (point,)))
    job = {"study": "league", "seed": 1, "series": series, "share": [[0, 0, 1]]}
    in_own_process("run", str(tmp_path / "part.json"), json.dumps(job))
    code = store.read_sealed(tmp_path / "part.json")["code"]
    assert f"mlsa/estimation/methods/{METHODS['ml2r'].module}.py" in code  # loaded by its name
    assert not sources.changed(code, model)
    for name, text in files.items():
        (tmp_path / name).write_text(f"{text}\nB = 2")
    assert [name.removeprefix("./") for name in sources.changed(code, model)] == [
        "../common/far.py",
        "model.py",
        "near.py",
        "pricer/__init__.py",
        "pricer/curves.py",
        "rate.txt",
    ]


def test_a_users_model_may_move_but_not_change(tmp_path):
    def settings(folder):
        own = {"model": f"{folder}/own.py:model", "alpha": 0.9, "var": 1.28, "es": 1.75}
        return {"cases": NO_CASES, "models": {"own": own}}

    first, second = tmp_path / "first", tmp_path / "second"
    first.mkdir()
    (first / "own.py").write_text("import mlsa\nmodel = mlsa.Model(lambda y, z: y[0] + z[0], 1, 1)")
    produce(first, "league", settings(first))
    first.rename(second)
    produce(second, "league", settings(second) | {"runs": 3})
    assert not outdated(second, "league", settings(second) | {"runs": 3})
    (second / "own.py").write_text((second / "own.py").read_text().replace("+", "-"))
    assert len(outdated(second, "league", settings(second) | {"runs": 3})) == 3


def test_outdated_rows_grow_only_once_confirmed(clone, edit, simulated, confirm_here):
    root = clone("clt")
    edit("schemes/sa.py")
    simulated.clear()
    assert "clt/published" in produce(root, "clt", {"runs": 7}).unfinished() and not simulated
    lines = dict(confirm(data(root, "clt"), 1e-3, 0))
    assert lines["published: kept, as 6 of 36 runs match in every digit"] and all(lines.values())
    assert Stored(data(root, "clt")).records["published"].confirmed_by == 6
    assert not produce(root, "clt", {"runs": 7}).notice() and len(simulated) == 12


def test_a_real_edit_is_neither_confirmed_nor_kept(clone, edit, simulated, confirm_here):
    """It moves one point, by a hundred-millionth."""
    root = clone("clt")
    rewrite(data(root, "clt"), lambda t: t["runs"].update(t["runs"]["es"][-6:] * (1 + 1e-8)))
    edit("schemes/sa.py")
    refused = [line for line, kept in confirm(data(root, "clt"), 1e-3, 0) if not kept]
    assert len(refused) == 1 and refused[0].startswith("converged: NOT CONFIRMED")
    simulated.clear()
    produce(root, "clt", overwrite=True)
    assert [name for name, *_ in simulated] == ["converged"] * 36


def test_confirming_records_the_code_of_format_1(tmp_path, confirm_here):
    folder = data(fresh_clone(FORMAT_1, tmp_path), "mlsa")
    tables = {path.name: path.read_bytes() for path in folder.glob("*.csv")}
    assert "format 1" in flow_of(tmp_path, "mlsa").notice()
    assert [kept for _, kept in confirm(folder, 1e-3, 0)] == [True] * 8
    flow = flow_of(tmp_path, "mlsa", overwrite=True)
    assert not flow.notice() and not flow.jobs("mlsa")
    assert tables == {path.name: path.read_bytes() for path in folder.glob("*.csv")}
