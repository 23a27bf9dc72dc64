import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from pipeline import data, fresh_clone, produce, rewrite

from mlsa.cli import main
from mlsa.studies.comparison import points
from mlsa.studies.comparison.command import FALSE_ALARM
from mlsa.studies.pipeline import store
from mlsa.studies.reporting import claims


@pytest.fixture
def compare(capsys):
    def command(*words):
        with pytest.raises(SystemExit) as stop:
            main(["compare", *map(str, words)])
        return stop.value.code, "".join(capsys.readouterr())

    return command


def with_claim(root, study, measured="1 [0.9, 1.1]", verdict=claims.REPRODUCED):
    row = {"source": "§1", "claim": "it is 1", "accepted": "0.8 to 1.2"}
    path = root / "figures" / "standard" / study / "claims.csv"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(store.csv_text([row | {"measured [95%]": measured, "verdict": verdict}]))
    return root


@pytest.fixture
def pair(small_results, tmp_path):
    return lambda study: [
        with_claim(fresh_clone(small_results(study), tmp_path / side), study) for side in "ab"
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("study", "table", "column"),
    [
        ("mlsa", "bias", "es"),
        ("ml2r", "levels", "antithetic_mean"),
        ("adaptive-mlmc", "estimates", "value"),
        ("clt", "runs", "var"),
        ("league", "runs", "value"),
    ],
)
def test_a_moved_point_is_named_in_every_study(compare, pair, study, table, column):
    old, new = pair(study)
    assert compare(old, new)[0] == 0

    def change(tables):
        runs = tables[table]
        first = runs["stream"].str.rpartition(":")[0] == runs["stream"][0].rpartition(":")[0]
        runs.loc[first, column] += 100

    rewrite(data(new, study), change)
    status, text = compare(old, new, study)
    assert status == 1 and f"MOVED {table} " in text and column in text
    assert text.count("MOVED") == (2 if table == "levels" else 1)  # it has two payoffs


def test_a_planned_cost_has_no_noise(compare, pair):
    old, new = pair("clt")
    rewrite(data(new, "clt"), lambda tables: tables["runs"].update(tables["runs"]["cost"][:6] + 1))
    status, text = compare(old, new)
    assert status == 1 and "MOVED runs setting=published scheme=sa: cost 4096 -> 4097" in text


@pytest.mark.parametrize(
    ("study", "remark"), [("clt", "12 have other numbers"), ("ml2r", "depend on the seed: 1\n")]
)
def test_another_seed_is_listed_and_moves_nothing(compare, pair, tmp_path, study, remark):
    produce(tmp_path / "c", study, {"seed": 2})
    status, text = compare(pair(study)[0], with_claim(tmp_path / "c", study))
    assert status == 0 and f"setting {study}.seed: 1 -> 2" in text and remark in text


@pytest.mark.slow
def test_a_run_that_states_no_bound_hides_no_move(compare, pair):
    old, new = pair("league")

    def change(tables):
        tables["runs"].loc[:1, "value"] += 100
        tables["runs"].loc[0, "own_error"] = np.inf

    rewrite(data(new, "league"), change)
    status, text = compare(old, new)
    assert status == 1 and text.count("MOVED runs") == 1


@pytest.mark.slow
@pytest.mark.parametrize(("gain", "status"), [(105, 0), (200, 1)])
def test_a_candidates_gain_is_judged_by_its_relative_error(compare, pair, gain, status):
    old, new = pair("league")
    for root, controls in ((old, 100), (new, gain)):
        row = {"case": "swap", "run": 0, "controls": controls, "controls_error": 0.04}
        table = {"candidates": pd.DataFrame([row | {"seconds": 1, "stream": "1:league/0:0"}])}
        rewrite(data(root, "league"), lambda tables, table=table: tables.update(table))
    assert compare(old, new)[0] == status


def test_noise_moves_no_point_of_many_but_a_wider_error_does():
    rng = np.random.default_rng(0)

    def side():
        return {
            ("runs", str(number)): {
                "value": points.Quantity(rng.standard_t(5, size), 1.0, 0.0),
                "cost": points.Quantity(2.0 ** rng.integers(10, 12, size)),
            }
            for number, size in enumerate([200, 2, 3, 6] * 50)
        }

    old, new = side(), side()
    new["runs", "0"]["value"].values[:] *= 2.5
    new["runs", "4"]["cost"].values[:] *= 1.5
    tests = list(points.tests(old, new))
    level = FALSE_ALARM / sum(len(test.p_values) for test in tests)
    assert [test.point[1] for test in tests if min(test.p_values) < level] == ["0", "4"]


@pytest.mark.parametrize(
    ("measured", "verdict", "status"),
    [
        ("2 [1.9, 2.1]", claims.REFUTED, 1),
        ("1.3 [1.15, 1.45]", claims.UNDECIDED, 1),
        ("1.1 [0.95, 1.25]", claims.UNDECIDED, 0),
    ],
)
def test_every_changed_verdict_is_listed(compare, pair, measured, verdict, status):
    old, new = pair("clt")
    result = compare(old, with_claim(new, "clt", measured, verdict))
    assert result[0] == status and f"it is 1: reproduced -> {verdict}" in result[1]


@pytest.mark.parametrize(("verdict", "status"), [("holds", 0), ("fails", 1)])
def test_a_check_is_compared_with_the_claim_that_an_earlier_release_listed(
    compare, pair, verdict, status
):
    old, new = pair("clt")
    cells = {"accepted": "≥ 1", "measured [95%]": "2 (at least 1.5)"}
    claim = {"source": "ours", "claim": "it is large"} | cells | {"verdict": claims.REPRODUCED}
    (old / "figures/standard/clt/claims.csv").write_text(store.csv_text([claim]))
    check = {"check": "it is large"} | cells | {"verdict": verdict}
    (new / "figures/standard/clt/checks.csv").write_text(store.csv_text([check]))
    found, text = compare(old, new)
    assert found == status and "only in OLD" not in text


def test_git_revisions(compare, pair, monkeypatch):
    root = pair("clt")[0]
    monkeypatch.chdir(root)

    def commit():
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for words in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-nm", "Results"]):
            subprocess.run(["git", *identity, *words], check=True, capture_output=True)

    commit()
    with_claim(root, "clt", "2 [1.9, 2.1]", claims.REFUTED)
    commit()
    shutil.rmtree(root / "figures")
    assert compare("HEAD~", "HEAD")[0] == 1 and compare("HEAD", "HEAD", "clt")[0] == 0
    assert compare("HEAD", "nowhere") == (
        2,
        "mlsa: 'nowhere' is neither a folder nor a git revision\n",
    )
    assert "holds no standard results of ml2r" in compare("HEAD", ".", "ml2r")[1]
