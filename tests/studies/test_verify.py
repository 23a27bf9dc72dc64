"""`verify` passes another processor's rounding, and fails a change of code on any machine."""

import numpy as np
import pytest
from pipeline import data, move_to_another_machine, produce, rewrite

from mlsa import cases
from mlsa.cli import main
from mlsa.studies.pipeline import sample, series, tie_order
from mlsa.studies.pipeline.provenance import provenance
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
    monkeypatch.setattr(series, "_model", edited)
    failed = {problem.partition(":")[0] for problem in verify(folder, 1e-6, 0).problems}
    assert failed and all("swap" in name for name in failed)


def test_three_percent_within_every_runs_error_fails(elsewhere):
    def change(tables):
        runs = tables["runs"]
        assert (0.03 * runs["value"] < runs["own_error"] * sample._STRAY_ERRORS).all()
        runs.loc[runs["case"] == "swap", "value"] *= 1.03

    rewrite(folder := elsewhere("league"), change)
    (problem,) = verify(folder, 1e-6, 0).problems
    assert problem.startswith("runs-swap") and "differ beyond rounding" in problem


def test_a_stray_passes_and_is_printed_on_another_machine_alone(clone, capsys):
    root = clone("clt")
    shift(data(root, "clt"), [3], 1)
    assert "run 3: es is" in verify(data(root, "clt"), 100, 0).problems[0]
    move_to_another_machine(data(root, "clt"))
    with pytest.raises(SystemExit) as stop:
        main(["verify", "--out", str(root), "--seconds", "100"])
    printed = capsys.readouterr().out
    assert stop.value.code == 0 and "73 runs of 3 series" in printed
    assert "published: 1 of 36 runs strayed" in printed and "scheme=sa, run 3: es is" in printed


@pytest.mark.parametrize(
    ("rows", "errors", "message"),
    [
        ([3], 1000, "far beyond its error"),
        (list(range(6)), 0.5, "6 runs in a row differ"),  # one scheme of six
    ],
)
def test_strays_are_bounded(elsewhere, rows, errors, message):
    shift(folder := elsewhere("clt"), rows, errors)
    (problem,) = verify(folder, 100, 0).problems
    assert message in problem


def test_the_two_tie_orders_sort_alike_but_for_equal_values():
    values = np.array([[2, 1, 2, 0, 1]])
    assert tie_order.first_come(values).tolist() == [[3, 1, 4, 0, 2]]
    with tie_order.ties_ordered(tie_order.last_come):
        assert np.argsort(values, axis=1).tolist() == [[3, 4, 1, 2, 0]]
        assert np.argsort(values, kind="stable").tolist() == [[3, 1, 4, 0, 2]]
    assert np.argsort is tie_order._argsort


def test_another_order_of_ties_passes_and_excuses_nothing_else(tmp_path):
    """Of the first seven awkward models, only `defaults` has samples that tie."""

    def shuffled(values, axis=-1):
        chance = np.random.default_rng(1).random(np.shape(values))
        return np.lexsort((chance, values), axis)

    def problems_after(case, errors):
        def change(tables):
            runs = tables["runs"]
            runs.loc[runs["case"] == case, "value"] += errors * runs["own_error"]

        rewrite(folder, change)
        return verify(folder, 100, 0).problems

    groups = dict.fromkeys(("irregular", "families", "traps", "held-out", "tables"), "off")
    only_tail = {"budgets": [1e4], "method_runs": {"auto": 0}}
    settings = {"runs": 6, "models": 7, "groups": groups | {"awkward": only_tail}}
    with tie_order.ties_ordered(shuffled):
        produce(tmp_path, "stress", settings | {"targets": {"method_runs": {"auto": 0, "tail": 0}}})
    folder = data(tmp_path, "stress")
    assert "case=defaults" in verify(folder, 100, 0).problems[0]
    move_to_another_machine(folder)
    verdict = verify(folder, 100, 0)
    assert not verdict.problems and "runs are tied" in verdict.notes[0]
    assert "differ beyond rounding; case=skewed" in problems_after("skewed", 0.5)[0]
    assert not problems_after("skewed", -0.5)
    assert "far beyond its error" in problems_after("defaults", 1000)[0]


def test_a_plan_that_the_code_no_longer_gives_fails(elsewhere):
    folder = elsewhere("clt")
    rewrite(folder, lambda tables: tables["runs-plans"].update(tables["runs-plans"]["k"][-1:] * 2))
    assert "in its plan, k is 64, but the code gives 32" in verify(folder, 0.01, 0).problems[0]


def test_a_processors_name_does_not_identify_it(monkeypatch):
    here = provenance()
    monkeypatch.setenv("NUMBA_CPU_FEATURES", "-fma")
    assert provenance()["cpu"] == here["cpu"] and provenance() != here
