"""`mlsa reproduce STUDY:FIGURE` runs only what that figure needs."""

import pytest
from pipeline import PUBLISHED, SMALL, contents, data, produce, run_jobs

from mlsa.studies import STUDIES, study_module
from mlsa.studies.pipeline import store
from mlsa.studies.pipeline.flow import Flow
from mlsa.studies.pipeline.selection import figures_by_study, unneeded
from mlsa.studies.pipeline.stored import Stored
from mlsa.studies.reporting import report


def for_figure(root, figure):
    flow = Flow("standard", {"mlsa": SMALL["mlsa"]}, (f"mlsa:{figure}",), root=root)
    assert run_jobs(flow)
    return flow


def test_a_figure_runs_its_own_series_and_the_study_grows_from_them(
    tmp_path, simulated, small_results
):
    flow = for_figure(tmp_path, "figure-1")
    assert {name for name, *_ in simulated} == {"exact-option", "bias"}
    assert not flow.has_gallery and not flow.unfinished()
    with pytest.raises(ValueError, match="made for single figures, and lacks option-var"):
        Flow("standard", {}, ("mlsa",), redraw=True, root=tmp_path)
    for_figure(tmp_path, "figure-3")
    assert {"bias", "swap-es"} < Stored(data(tmp_path, "mlsa")).records.keys()
    simulated.clear()
    produce(tmp_path, "mlsa")
    assert not {name for name, *_ in simulated} & {"bias", "swap-es"}
    assert "lacks" not in store.read_manifest(data(tmp_path, "mlsa"))
    assert contents(data(tmp_path, "mlsa")) == contents(data(small_results("mlsa"), "mlsa"))


def test_the_whole_study_wins_over_its_figure_and_a_mistake_lists_the_figures():
    names = ["mlsa:figure-1", "clt:figure-1", "mlsa"]
    assert figures_by_study(names) == {"mlsa": (), "clt": ("figure-1",)}
    with pytest.raises(ValueError, match=r"unknown figure of clt 'figure-9'.*figure-1-converged"):
        figures_by_study(["clt:figure-9"])


@pytest.mark.slow
@pytest.mark.parametrize("study", STUDIES)
def test_each_figure_is_drawn_from_its_own_series_alone(study, tmp_path, monkeypatch):
    stored, drawn = Stored(data(PUBLISHED, study)), []
    manifest, tables = store.read_tables(stored.folder)
    monkeypatch.setattr(report, "save_figure", lambda figure, stem: drawn.append(stem.name))
    for figure in study_module(study).FIGURES:
        left_out = unneeded(study, [figure], list(stored.series.values()))
        records = [one for name, one in stored.records.items() if name not in left_out]
        pattern, own = "|".join(f"/{key}:" for one in records for key in one.runs), {}
        for table in {one.table for one in records}:
            own[table] = tables[table][tables[table]["stream"].str.contains(pattern)]
            own |= {name: tables[name] for name in [f"{table}-plans"] if name in tables}
        monkeypatch.setattr(store, "read_tables", lambda folder, own=own: (manifest, own))
        report.draw_study(stored.folder, tmp_path, [figure])
    assert drawn == list(study_module(study).FIGURES) and not list(tmp_path.glob("*.md"))
