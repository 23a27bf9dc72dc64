"""Stored results grow by their missing rows alone, and are never lost."""

import shutil
from pathlib import Path

import pytest
from pipeline import (
    FORMAT_1,
    OLD_MLSA,
    SMALL,
    contents,
    data,
    flow_of,
    fresh_clone,
    produce,
    rewrite,
    run_jobs,
)

from mlsa.studies.pipeline import store
from mlsa.studies.pipeline.flow import Flow
from mlsa.studies.pipeline.stored import Stored

MORE = {
    "clt": {"runs": 8},
    "mlsa": {"runs": 4, "starts": {"accuracies": [1 / 32, 1 / 64, 1 / 128], "swap": "off"}},
    "ml2r": {"runs": 3, "accuracies": [5e-3, 2.5e-3]},
    "adaptive-mlmc": {
        "tolerances": SMALL["adaptive-mlmc"]["tolerances"] | {"exceedance": [0.5, 0.4]}
    },
    "league": {"methods": ["auto", "ml2r"]},
}


def runs_in(folder):
    return sum(sum(record.runs.values()) for record in Stored(folder).records.values())


def lines(folder, table):
    return set((folder / f"{table}.csv").read_text().splitlines()[1:])


@pytest.mark.slow
@pytest.mark.parametrize("study", MORE)
def test_growth_simulates_only_missing_rows_and_equals_a_run_from_scratch(
    study, clone, simulated, tmp_path
):
    root = clone(study)
    before = runs_in(data(root, study))
    simulated.clear()
    produce(root, study, MORE[study])
    assert 0 < len(simulated) == runs_in(data(root, study)) - before
    assert not flow_of(root, study, MORE[study]).to_simulate
    produce(tmp_path / "scratch", study, MORE[study])
    assert contents(data(root, study)) == contents(data(tmp_path / "scratch", study))


def test_the_small_exact_value_rounds_differently_by_way_of_its_table(small_results):
    """So that the growth above would differ, if plans read the table's digits."""
    (exact,) = (
        Stored(data(small_results("adaptive-mlmc"), "adaptive-mlmc"))
        .records["exact-hedged-option"]
        .digits
    )
    assert f"{exact['var']:.10g}" != f"{float(store.cell('var', exact['var'])):.10g}"


def test_rows_whose_plans_move_with_their_constants_are_replaced_on_request(clone, tmp_path):
    root, more = clone("ml2r"), {"levels": SMALL["ml2r"]["levels"] | {"batches": 3}}
    before = lines(data(root, "ml2r"), "accuracy")
    assert "measured: a sample differed" in produce(root, "ml2r", more).notice()
    assert lines(data(root, "ml2r"), "accuracy") == before
    produce(fresh_clone(root, tmp_path / "again"), "ml2r", more, overwrite=True)
    produce(tmp_path / "scratch", "ml2r", more)
    assert contents(data(tmp_path / "again", "ml2r")) == contents(
        data(tmp_path / "scratch", "ml2r")
    )


def test_settings_that_would_lose_published_rows_are_refused(clone, simulated):
    root = clone("clt")
    for change in ({"runs": 5}, {"runs": 8, "start": 1}):
        with pytest.raises(ValueError, match=r"clt.runs.*would lose rows of published"):
            flow_of(root, "clt", change)
    simulated.clear()
    produce(root, "clt", {"runs": 5}, overwrite=True)
    assert runs_in(data(root, "clt")) == 61 and not simulated


def test_nothing_is_added_to_rows_that_fail_their_sample(clone, simulated, small_results):
    root = clone("clt")
    rewrite(data(root, "clt"), lambda t: t["runs"].update(t["runs"]["es"][:36] * 1.001))
    simulated.clear()
    flow = produce(root, "clt", {"runs": 7})
    assert flow.unfinished() == ["clt/published"] and "es is" in flow.notice()
    assert {name for name, *_ in simulated} == {"converged"}
    assert runs_in(data(root, "clt")) == 1 + 36 + 42
    produce(root, "clt", overwrite=True)
    assert contents(data(root, "clt")) == contents(data(small_results("clt"), "clt"))


def test_rows_that_failed_their_sample_do_not_come_back_from_work_files(tmp_path, simulated):
    produce(tmp_path, "clt")
    rewrite(data(tmp_path, "clt"), lambda t: t["runs"].update(t["runs"]["es"][:36] * 1.001))
    produce(tmp_path, "clt", {"runs": 7})
    simulated.clear()
    produce(tmp_path, "clt", overwrite=True)
    assert len(simulated) == 36


def test_a_kill_while_storing_leaves_all_the_old_rows_or_all_the_new(clone, tmp_path, monkeypatch):
    root, replace, sizes = clone("clt"), Path.replace, []
    produce(root, "clt", {"runs": 7})
    new = Stored(data(root, "clt"))
    tables = {name: t.to_dict("records") for name, t in store.read_tables(new.folder)[1].items()}
    for moment in range(8):  # four files, each moved twice
        folder, moves = tmp_path / str(moment), iter(range(moment))
        store.write_tables(folder, tables | {"runs": tables["runs"][:5]}, {})

        def dying(self, target, moves=moves):
            next(moves)
            return replace(self, target)

        with monkeypatch.context() as patch, pytest.raises(StopIteration):
            patch.setattr(Path, "replace", dying)
            store.write_tables(folder, tables, {})
        sizes.append(len(store.read_tables(folder)[1]["runs"]))
        store.settle(folder)
        assert len(store.read_tables(folder)[1]["runs"]) == sizes[-1] and store.is_settled(folder)
    assert sizes == [5] * 4 + [84] * 4


def test_data_that_changed_under_the_jobs_is_not_written_over(clone):
    root = clone("clt")
    flow = flow_of(root, "clt", {"runs": 7})
    produce(root, "clt", {"runs": 8})
    with pytest.raises(ValueError, match="changed while the jobs ran"):
        run_jobs(flow)


def test_a_deleted_table_is_made_again(clone, small_results):
    root = clone("mlsa")
    (data(root, "mlsa") / "bias.csv").unlink()
    flow = produce(root, "mlsa")
    assert [one.series.name for one in flow.growth["mlsa"] if one.has_work] == ["bias"]
    assert contents(data(root, "mlsa")) == contents(data(small_results("mlsa"), "mlsa"))


def test_published_runs_are_not_redone_for_want_of_their_plans(clone):
    root = clone("mlsa")
    (data(root, "mlsa") / "bias-plans.csv").unlink()
    with pytest.raises(ValueError, match=r"bias-plans\.csv is missing"):
        flow_of(root, "mlsa")


@pytest.fixture
def format_1(tmp_path):
    return fresh_clone(FORMAT_1, tmp_path / "old")


def test_format_1_grows(format_1, simulated, tmp_path):
    folder = data(format_1, "mlsa")
    assert not flow_of(format_1, "mlsa").jobs("mlsa")
    before, old_lines = runs_in(folder), lines(folder, "complexity")
    produce(format_1, "mlsa", MORE["mlsa"])
    assert len(simulated) == runs_in(folder) - before and old_lines < lines(folder, "complexity")
    grown = Stored(folder).records["swap-es"]
    assert grown.code == {} and grown.confirmed_by >= len(grown.runs)
    produce(tmp_path / "scratch", "mlsa", MORE["mlsa"])
    assert contents(folder) == contents(data(tmp_path / "scratch", "mlsa"))


def test_the_settings_of_format_1_add_the_later_series_and_keep_every_row(format_1):
    flow = Flow("standard", {"mlsa": OLD_MLSA}, ("mlsa",), root=format_1)
    assert not any(one.drops_rows for one in flow.growth["mlsa"])
    added = {one.series.name for one in flow.growth["mlsa"] if one.is_short}
    assert added == {"swap-starts", "option-revised", "option-large", "swap-revised", "swap-large"}


@pytest.mark.slow
@pytest.mark.parametrize("scale", ["standard", "paper"])
def test_format_1_grows_series_by_series(format_1, simulated, scale):
    """One point of one series is off, by far less than its error."""
    folder = data(format_1, "mlsa", scale)
    shutil.copytree(data(FORMAT_1, "mlsa"), folder, dirs_exist_ok=True)

    def change(tables):
        runs = tables["complexity"]
        runs.loc[runs["stream"].str[:-2] == runs["stream"].iloc[-1][:-2], "es"] *= 1.0001

    rewrite(folder, change)
    flow = produce(format_1, "mlsa", {"runs": 4}, scale=scale)
    redone = {name for name, _, run in simulated if run < 3}
    if scale == "standard":
        assert flow.unfinished() == ["mlsa/swap-es"] and not redone
    else:
        assert redone == {"swap-es"}
    assert set(Stored(folder).records["swap-var"].runs.values()) == {4}


def test_overwriting_trusts_no_sample_of_format_1(format_1):
    flow = flow_of(format_1, "mlsa", overwrite=True)
    assert not any(runs for one in flow.growth["mlsa"] for runs in one.kept.values())
    assert "to be replaced" in flow.notice()
