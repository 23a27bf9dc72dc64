"""A result goes by the revisions that it ran, and by the files of a user's model."""

import hashlib
import json
import os
import shutil
import subprocess
import sys
from dataclasses import asdict

import pytest
from pipeline import (
    FORMAT_1,
    NO_CASES,
    PUBLISHED,
    contents,
    data,
    flow_of,
    fresh_clone,
    produce,
    rewrite,
)

from mlsa.estimation.methods import METHODS
from mlsa.revisions import REVISIONS, revision
from mlsa.studies import STUDIES, study_module
from mlsa.studies.pipeline import sources, stages, store
from mlsa.studies.pipeline.series import Point, Series
from mlsa.studies.pipeline.settings import resolve
from mlsa.studies.pipeline.stored import Stored
from mlsa.studies.pipeline.verify import confirm, verify
from mlsa.studies.reporting.gallery import write_index
from mlsa.studies.reporting.report import draw_study


def in_own_process(stage, output, job, *inputs):
    command = [sys.executable, "-m", "mlsa.studies.pipeline.stages", stage, output, "-", *inputs]
    subprocess.run(command, input=job, text=True, check=True)


@pytest.fixture
def raise_revision(monkeypatch):
    return lambda entry: monkeypatch.setitem(REVISIONS, entry, revision(entry) + 1)


@pytest.fixture
def edit_package(monkeypatch):
    return lambda digest="edited": monkeypatch.setattr(sources, "package_digest", lambda: digest)


def outdated(root, study, changes=None):
    return {one.series.name for one in flow_of(root, study, changes).growth[study] if one.outdated}


@pytest.mark.parametrize(
    ("entry", "series"),
    [
        ("scheme/multilevel", "levels published measured tau"),
        ("case/life-insurance", "exact-life-insurance profile levels published measured tau"),
        ("study/ml2r", "profile levels published measured tau"),
        ("case/swap", ""),
        ("method/ml2r", ""),
    ],
)
def test_a_raised_revision_outdates_the_series_that_ran_it(clone, raise_revision, entry, series):
    root = clone("ml2r")
    raise_revision(entry)
    assert outdated(root, "ml2r") == set(series.split())


@pytest.mark.parametrize("study", STUDIES)
def test_every_estimate_says_which_method_or_scheme_makes_it(study):
    known = {*REVISIONS, *(f"method/{name}" for name in METHODS)}
    for series in study_module(study, "runs").series(resolve("standard", {})[study]):
        if series.table not in ("exact", "profile", "noise"):
            assert all(point.uses and known >= set(point.uses) for point in series.points)


@pytest.mark.slow
def test_an_earlier_revision_is_named_kept_and_replaced_only_on_request(
    clone, raise_revision, simulated, tmp_path
):
    folder = data(root := clone("clt"), "clt")
    rewrite(folder, lambda tables: tables["runs"].update(tables["runs"]["es"] * 1.5))
    before, named = contents(folder), "published, converged: of an earlier revision of scheme/sa"
    raise_revision("scheme/sa")
    verdict = verify(folder, 0.01, 0)
    assert not verdict.problems and verdict.notes == [named]
    assert all("earlier revision" in line for line, _ in confirm(folder, 0.01, 0))
    simulated.clear()
    flow = produce(root, "clt", {"runs": 7})
    assert named in flow.notice() and "--confirm" not in flow.notice()
    assert len(flow.unfinished()) == 2 and not simulated and contents(folder) == before
    draw_study(folder, tmp_path / "figures" / "clt")
    write_index(tmp_path / "figures")
    assert "`published`, `converged`" in (tmp_path / "figures/clt/README.md").read_text()
    for page in ("README.md", "clt/README.md"):
        assert "earlier revision" in (tmp_path / "figures" / page).read_text()
    produce(root, "clt", overwrite=True)
    assert len(simulated) == 72 and not flow_of(root, "clt").notice()
    assert Stored(folder).records["published"].revisions["scheme/sa"] == revision("scheme/sa")


def test_an_earlier_revision_may_have_points_that_the_code_no_longer_makes(
    clone, raise_revision, monkeypatch
):
    folder = data(clone("clt"), "clt")
    monkeypatch.setattr(study_module("clt", "runs"), "FAMILIES", {"sa": "exact"})
    assert "no longer makes some of its points" in verify(folder, 0.01, 0).problems[0]
    raise_revision("study/clt")
    assert not verify(folder, 0.01, 0).problems


def test_the_unrevised_points_of_an_earlier_revision_are_still_verified(tmp_path, raise_revision):
    cases = {name: "off" for name in NO_CASES if name != "option"}
    produce(tmp_path, "league", {"methods": ["ml2r", "mlsa"], "cases": cases})

    def problems_after_moving(method):
        def change(tables):
            tables["runs"].loc[tables["runs"]["method"] == method, "value"] *= 1.03

        rewrite(data(tmp_path, "league"), change)
        return verify(data(tmp_path, "league"), 0.01, 0).problems

    raise_revision("method/ml2r")
    assert not problems_after_moving("ml2r")
    assert "method=mlsa" in problems_after_moving("mlsa")[0]


def test_work_files_of_an_earlier_revision_are_not_used(tmp_path, raise_revision, simulated):
    produce(tmp_path, "clt", scale="paper")
    raise_revision("scheme/sa")
    simulated.clear()
    produce(tmp_path, "clt", scale="paper")
    assert len(simulated) == 72


@pytest.mark.parametrize(("scale", "runs"), [("quick", 73), ("standard", 0), ("paper", 0)])
def test_only_the_quick_scale_follows_an_edit(tmp_path, edit_package, simulated, scale, runs):
    produce(tmp_path, "clt", scale=scale)
    for digest, count in (("edited", runs), (sources.package_digest(), 0)):  # and its undoing
        edit_package(digest)
        simulated.clear()
        flow = produce(tmp_path, "clt", scale=scale)
        assert len(simulated) == count and bool(flow.to_simulate) == bool(runs)


@pytest.mark.slow
def test_figures_follow_an_edit(clone, edit_package, monkeypatch):
    monkeypatch.chdir(root := clone("clt"))
    stages.figures(flow_of(root, "clt").drawn("clt"), "standard", "clt")
    assert (root / flow_of(root, "clt").drawn("clt")).exists()
    edit_package()
    assert not (root / flow_of(root, "clt").drawn("clt")).exists()


def test_a_sample_that_failed_is_taken_again_after_an_edit(clone, edit_package):
    root = clone("clt")
    rewrite(data(root, "clt"), lambda t: t["runs"].update(t["runs"]["es"][:36] * 1.001))
    assert "a sample differed" in produce(root, "clt", {"runs": 7}).notice()
    edit_package()
    assert not flow_of(root, "clt", {"runs": 7}).notice()


@pytest.mark.slow
def test_new_functions_and_a_new_method_leave_the_published_results_alone(tmp_path):
    for name in ("mlsa", "workflows"):
        shutil.copytree(PUBLISHED / name, tmp_path / name)

    def forecast_and_digest():
        script = (
            "from mlsa.studies.pipeline.sources import package_digest; print(package_digest())\n"
            "from mlsa.cli import main; main()"
        )
        words = ["reproduce", "--scale", "standard", "--forecast", "--overwrite"]
        words += ["--out", PUBLISHED]
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        command = [sys.executable, "-c", script, *words]
        digest, *lines = subprocess.check_output(
            command, cwd=tmp_path, env=environment
        ).splitlines()
        return lines, digest

    before, digest = forecast_and_digest()
    for path in (tmp_path / "mlsa").rglob("*.py"):
        path.write_text(f"{path.read_text()}\n\ndef added():\n    return 1\n")
    with (tmp_path / "mlsa/estimation/methods/__init__.py").open("a") as table:
        table.write('METHODS["added"] = METHODS["mlmc"]\n')
    after, new_digest = forecast_and_digest()
    assert after == before and new_digest != digest


def test_a_digest_is_of_the_bytes_with_either_line_ending(tmp_path):
    expected = {"./own.py": hashlib.sha256(b"A = 1\n").hexdigest()[:12]}
    for content in (b"A = 1\n", b"A = 1\r\n"):
        (tmp_path / "own.py").write_bytes(content)
        assert not sources.changed(expected, f"{tmp_path}/own.py:model")


def test_jobs_on_either_side_of_an_edit_match_no_code():
    now = {sources.WHOLE_PACKAGE: sources.package_digest()}
    assert not sources.changed(now)
    assert sources.changed(sources.merged({sources.WHOLE_PACKAGE: "earlier"}, now))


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
    job = {
        "study": "league",
        "scale": "standard",
        "seed": 1,
        "series": series,
        "share": [[0, 0, 1]],
    }
    in_own_process("run", str(tmp_path / "part.json"), json.dumps(job))
    code = store.read_sealed(tmp_path / "part.json")["code"]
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


OWN_MODEL = "import mlsa\nmodel = mlsa.Model(lambda y, z: y[0] + z[0], 1, 1)\n"


def own_settings(folder, **changes):
    own = {"model": f"{folder}/own.py:model", "alpha": 0.9, "var": 1.28, "es": 1.75}
    return {"cases": NO_CASES, "models": {"own": own}} | changes


@pytest.fixture
def own(tmp_path):
    """A folder with a user's model and its results."""
    (folder := tmp_path / "own").mkdir()
    (folder / "own.py").write_text(OWN_MODEL)
    produce(folder, "league", own_settings(folder))
    return folder


def test_a_users_model_may_move_but_not_change(own):
    moved = own.rename(own.with_name("moved"))
    settings = own_settings(moved, runs=3)
    produce(moved, "league", settings)
    assert not outdated(moved, "league", settings)
    assert all(list(r.code) == ["./own.py"] for r in Stored(data(moved, "league")).records.values())
    (moved / "own.py").write_text(OWN_MODEL.replace("+", "-"))
    assert len(outdated(moved, "league", settings)) == 3


def test_outdated_rows_grow_only_once_confirmed(own, simulated, confirm_here):
    (own / "own.py").write_text(f"{OWN_MODEL}# a remark\n")
    more, folder = own_settings(own, runs=3, fewest_runs=3), data(own, "league")
    simulated.clear()
    flow = produce(own, "league", more)
    assert flow.unfinished() == ["league/runs-own"] and not simulated
    assert "./own.py changed" in flow.notice() and "--confirm" in flow.notice()
    assert "outdated, as ./own.py changed" in verify(folder, 0.01, 0).notes[0]
    lines = dict(confirm(folder, 1e-3, 0))
    assert lines["runs-own: kept, as 2 of 4 runs match in every digit"] and all(lines.values())
    assert Stored(folder).records["runs-own"].confirmed_by == 2
    assert not produce(own, "league", more).notice() and len(simulated) == 2


def test_a_real_edit_is_neither_confirmed_nor_kept(own, simulated, confirm_here):
    """It moves one series, by a hundred-millionth."""
    rewrite(data(own, "league"), lambda t: t["runs"].update(t["runs"]["value"] * (1 + 1e-8)))
    (own / "own.py").write_text(f"{OWN_MODEL}EDITED = 1\n")
    refused = [line for line, kept in confirm(data(own, "league"), 1e-3, 0) if not kept]
    assert len(refused) == 1 and refused[0].startswith("runs-own: NOT CONFIRMED")
    simulated.clear()
    produce(own, "league", own_settings(own), overwrite=True)
    assert [name for name, *_ in simulated] == ["runs-own"] * 4


def test_a_users_files_in_format_2_count_as_unrecorded(own, confirm_here):
    folder = data(own, "league")
    manifest = store.read_manifest(folder)
    for record in manifest["series"].values():
        del record["revisions"]
        record["code"] = {"./own.py": "of its syntax", "mlsa/checks.py": "likewise"}
    store.write_sealed(folder / store.MANIFEST, manifest | {"format_version": 2})
    assert "exact-own" not in outdated(own, "league", own_settings(own))
    assert "earlier format" in flow_of(own, "league", own_settings(own)).notice()
    assert all(kept for _, kept in confirm(folder, 1e-3, 0))
    assert list(Stored(folder).records["exact-own"].code) == ["./own.py"]


def test_confirming_records_the_code_of_format_1(tmp_path, confirm_here):
    folder = data(fresh_clone(FORMAT_1, tmp_path), "mlsa")
    tables = {path.name: path.read_bytes() for path in folder.glob("*.csv")}
    assert "earlier format" in flow_of(tmp_path, "mlsa").notice()
    assert [kept for _, kept in confirm(folder, 1e-3, 0)] == [True] * 8
    flow = flow_of(tmp_path, "mlsa", overwrite=True)
    assert not flow.notice() and not flow.jobs("mlsa")
    assert tables == {path.name: path.read_bytes() for path in folder.glob("*.csv")}
