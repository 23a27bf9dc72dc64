"""Stored results open, in this format and in the earlier ones."""

import shutil

import pytest
from pipeline import FORMAT_1, FORMAT_2, PUBLISHED, data, fresh_clone, produce, rewrite

import mlsa
from mlsa.revisions import REVISIONS
from mlsa.studies import STUDIES, study_module
from mlsa.studies.pipeline import store
from mlsa.studies.pipeline.flow import Flow
from mlsa.studies.pipeline.stored import Stored, revision_change
from mlsa.studies.pipeline.verify import verify
from mlsa.studies.reporting.gallery import read_claims
from mlsa.studies.reporting.report import draw_study


def test_load_results_gives_checked_tables(tmp_path):
    tables = mlsa.load_results("mlsa", out=str(fresh_clone(FORMAT_1, tmp_path)))
    assert len(tables["complexity"]) == 72 and len(tables["complexity-plans"]) == 24
    assert tables["exact"]["var"][0] == pytest.approx(mlsa.case("option").exact_var())
    path = data(tmp_path, "mlsa") / "bias.csv"
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(ValueError, match=r"bias\.csv is truncated or was edited"):
        mlsa.load_results("mlsa", out=tmp_path)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(("mlsaa",), "did you mean"), (("mlsa", "big"), "unknown scale"), (("clt",), "no results")],
)
def test_load_results_names_a_mistake(arguments, message):
    with pytest.raises(ValueError, match=message):
        mlsa.load_results(*arguments, out=FORMAT_1)


def test_format_1_migrates_with_every_row(tmp_path):
    old = Stored(shutil.copytree(data(FORMAT_1, "mlsa"), tmp_path / "mlsa"))
    assert old.manifest["format_version"] == 1 and len(old.records) == 8
    assert all(record.code is None for record in old.records.values())
    old.rewrite(old.records)
    new = Stored(old.folder)
    assert new.manifest["format_version"] == 3 and new.records == old.records
    for table in ("exact", "complexity", "bias", "starts"):
        names = [name for name, record in new.records.items() if record.table == table]
        text = store.csv_text([row for name in names for row in new.rows(name)])
        assert text == (data(FORMAT_1, "mlsa") / f"{table}.csv").read_text()


@pytest.mark.slow
def test_format_1_redraws_whole_without_the_later_series(tmp_path):
    draw_study(data(FORMAT_1, "mlsa"), tmp_path)
    assert {path.stem for path in tmp_path.glob("*.png")} == set(study_module("mlsa").FIGURES)
    texts = [row["claim"] for row in read_claims(tmp_path / "claims.csv")]
    assert any("chosen steps" in text for text in texts)  # its grid is not the paper's
    assert not any("revised" in text for text in texts)


def test_format_2_counts_as_the_first_revision_and_grows(tmp_path, simulated):
    folder = data(fresh_clone(FORMAT_2, tmp_path), "clt")
    record = Stored(folder).records["published"]
    assert record.revisions == {"case/bachelier-swap": 1, "scheme/sa": 1, "study/clt": 1}
    assert record.produced_by[0]["commit"].startswith("7ac968b") and record.code == {}
    assert not verify(folder, 0.1, 0).problems
    produce(tmp_path, "clt", {"runs": 7})
    assert len(simulated) == 12 and store.read_manifest(folder)["format_version"] == 3


@pytest.mark.slow
def test_format_2_verifies_and_redraws_once_its_methods_have_moved(tmp_path, monkeypatch):
    monkeypatch.setitem(REVISIONS, "method/tail", 1000)
    verdict = verify(data(FORMAT_2, "budgets"), 0.1, 0)
    assert not verdict.problems and any("earlier revision" in note for note in verdict.notes)
    draw_study(data(FORMAT_2, "budgets"), tmp_path)
    assert {path.stem for path in tmp_path.glob("*.png")} == set(study_module("budgets").FIGURES)
    assert "earlier revision" in (tmp_path / "README.md").read_text()


def test_the_methods_of_format_1_are_of_an_earlier_revision(clone):
    folder = data(clone("league"), "league")
    rewrite(folder, lambda tables: tables["runs"].update(tables["runs"]["value"] * 1.5))
    manifest = store.read_manifest(folder)
    del manifest["series"]
    store.write_sealed(folder / store.MANIFEST, manifest | {"format_version": 1})
    verdict = verify(folder, 0.01, 0)
    assert not verdict.problems
    assert "runs-option, runs-swap: of an earlier revision of method/ml2r" in verdict.notes


def test_a_redraw_takes_the_studies_that_a_folder_has_unless_one_is_named(tmp_path):
    root = fresh_clone(FORMAT_1, tmp_path)
    assert Flow("standard", {}, redraw=True, root=root).studies == ("mlsa",)
    assert Flow("quick", {}, root=root).studies == STUDIES
    with pytest.raises(ValueError, match="budgets"):
        Flow("standard", {}, ("budgets",), redraw=True, root=root)


def test_a_work_file_of_format_1_opens():
    assert store.read_sealed(FORMAT_1 / "work-file.json")["rows"][0]["case"] == "swap"


@pytest.mark.slow
@pytest.mark.parametrize("study", STUDIES)
def test_every_published_run_belongs_to_a_series(study):
    stored = Stored(data(PUBLISHED, study))
    tables = {record.table for record in stored.records.values()}
    if not any(map(revision_change, stored.records.values())):
        assert stored.records.keys() == stored.series.keys()
    assert sum(sum(record.runs.values()) for record in stored.records.values()) == sum(
        len(stored.runs(table)) for table in tables
    )
