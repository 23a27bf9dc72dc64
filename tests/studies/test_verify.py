"""`verify` passes another processor's rounding, and fails a change of code on any machine."""

import copy
from dataclasses import replace

import pytest
from pipeline import PUBLISHED, data, move_to_another_machine, rewrite

from mlsa import cases
from mlsa.cli import main
from mlsa.estimation.methods import METHODS
from mlsa.revisions import REVISIONS
from mlsa.studies.pipeline import sample, series
from mlsa.studies.pipeline import verify as verification
from mlsa.studies.pipeline.provenance import provenance
from mlsa.studies.pipeline.series import series_model
from mlsa.studies.pipeline.stored import Stored
from mlsa.studies.pipeline.verify import verify


@pytest.fixture
def elsewhere(clone):
    def folder_of(study):
        move_to_another_machine(folder := data(clone(study), study))
        return folder

    return folder_of


def shift(folder, rows, errors):
    """Move the ES of these runs of `clt` by this many of their own errors."""

    def change(tables):
        runs = tables["runs"]
        runs.loc[rows, "es"] += errors * runs["es_error"][rows]

    rewrite(folder, change)


def test_a_series_of_long_runs_is_named_and_left_out_unless_there_is_time(clone):
    folder = data(clone("clt"), "clt")
    rewrite(folder, lambda tables: tables["runs"].update(tables["runs"][["es", "seconds"]] + 100))
    verdict = verify(folder, 1, 0)
    assert not verdict.problems and "runs of 1 series" in verdict.summary
    assert any("published" in note and "longer than --seconds" in note for note in verdict.notes)
    assert verify(folder, 200, 0).problems


@pytest.mark.parametrize(("factor", "fails"), [(1.01, True), (1 + 1e-6, False)])
def test_stale_data_is_told_from_rounding(clone, factor, fails):
    folder = data(clone("clt"), "clt")
    rewrite(folder, lambda tables: tables["runs"].update(tables["runs"]["es"] * factor))
    assert any("es is" in problem for problem in verify(folder, 0.1, 0).problems) == fails


@pytest.mark.parametrize("study", ["mlsa", "league"])
def test_three_percent_on_one_kernel_fails_its_series_anywhere(study, elsewhere, monkeypatch):
    """With next to no time, so that each series has only the turn that it is promised."""
    folder = elsewhere(study)

    def edited(reference, parameters):
        model = cases.case(reference)
        if reference == "swap":
            loss = model.loss
            model.loss, model._kernel = lambda y, z: 1.03 * loss(y, z), None
        return model

    assert not verify(folder, 1e-6, 0).problems
    monkeypatch.setattr(series, "series_model", edited)
    failed = {problem.partition(":")[0] for problem in verify(folder, 1e-6, 0).problems}
    assert failed and all("swap" in name for name in failed)


def test_three_percent_within_every_runs_error_fails(elsewhere):
    def change(tables):
        runs = tables["runs"]
        assert (0.03 * runs["value"] < runs["own_error"] * sample._MISMATCH_ERRORS).all()
        runs.loc[runs["case"] == "swap", "value"] *= 1.03

    rewrite(folder := elsewhere("league"), change)
    (problem,) = verify(folder, 1e-6, 0).problems
    assert problem.startswith("runs-swap") and "differ beyond rounding" in problem


def test_a_mismatch_passes_and_is_printed_on_another_machine_alone(clone, capsys):
    root = clone("clt")
    shift(data(root, "clt"), [3], 1)
    assert "run 3: es is" in verify(data(root, "clt"), 100, 0).problems[0]
    move_to_another_machine(data(root, "clt"))
    with pytest.raises(SystemExit) as stop:
        main(["verify", "--out", str(root), "--seconds", "100"])
    printed = capsys.readouterr().out
    assert stop.value.code == 0 and "73 runs of 3 series" in printed
    assert (
        "published: 1 of 36 runs did not match" in printed and "scheme=sa, run 3: es is" in printed
    )


@pytest.mark.parametrize(
    ("rows", "errors", "message"),
    [
        ([3], 1000, "far beyond its error"),
        (list(range(6)), 0.5, "6 runs in a row differ"),  # one scheme of six
    ],
)
def test_mismatches_are_bounded(elsewhere, rows, errors, message):
    shift(folder := elsewhere("clt"), rows, errors)
    (problem,) = verify(folder, 100, 0).problems
    assert message in problem


def _stronger(case, part):
    """The case, with 3% more loss in one of the forms in which it is written."""
    case = copy.copy(case)
    loss, law = case.loss, case._law
    if part == "samples":
        case.loss, case._kernel = lambda y, z: 1.03 * loss(y, z), None
    elif part == "NumPy loss":
        case.loss = lambda y, z: 1.03 * loss(y, z)
    else:
        case._law = replace(law, var=lambda a: 1.03 * law.var(a), es=lambda a: 1.03 * law.es(a))
    return case


@pytest.mark.slow
@pytest.mark.parametrize("name", cases.NAMES)
def test_three_percent_on_any_case_fails_the_published_results_anywhere(name, monkeypatch):
    """Even once every method has moved on. Only the series of this case are read."""
    for method in METHODS:
        monkeypatch.setitem(REVISIONS, f"method/{method}", 1000)
    monkeypatch.setattr(sample, "is_this_machine", lambda producers: False)
    for study in ("mlsa", "clt", "budgets"):
        stored = Stored(data(PUBLISHED, study))
        if own := {key: one for key, one in stored.records.items() if one.model == name}:
            break
    # Tuning takes long, and only its stored rows are needed.
    stored.series = {key: one for key, one in stored.series.items() if one.table != "tuning"}
    stored.records = own
    monkeypatch.setattr(verification, "_opened", lambda folder: stored)
    assert own and not verify(stored.folder, 1e-6, 0).problems
    for part in ("samples", "NumPy loss", "exact values"):

        def edited(*arguments, part=part):
            return _stronger(series_model(*arguments), part)

        for module in (series, verification):
            monkeypatch.setattr(module, "series_model", edited)
        assert verify(stored.folder, 1e-6, 0).problems, part


def test_a_plan_that_the_code_no_longer_gives_fails(elsewhere):
    folder = elsewhere("clt")
    rewrite(folder, lambda tables: tables["runs-plans"].update(tables["runs-plans"]["k"][-1:] * 2))
    assert "in its plan, k is 64, but the code gives 32" in verify(folder, 0.01, 0).problems[0]


def test_a_processors_name_does_not_identify_it(monkeypatch):
    here = provenance()
    monkeypatch.setenv("NUMBA_CPU_FEATURES", "-fma")
    assert provenance()["cpu"] == here["cpu"] and provenance() != here
