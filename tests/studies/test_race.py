"""`mlsa race`, and a user's function in the study `budgets`."""

import re
from pathlib import Path

import pandas as pd
import pytest
from pipeline import PUBLISHED, data, produce, run_jobs

import mlsa
from mlsa import cli
from mlsa.cases import NAMES
from mlsa.studies.pipeline import series
from mlsa.studies.pipeline.flow import Flow
from mlsa.studies.pipeline.settings import read_user_settings
from mlsa.studies.race import report, rivals
from mlsa.studies.reporting.report import draw_study

PAGE = (Path(__file__).parents[2] / "docs" / "race.md").read_text(encoding="utf-8")
JACKKNIFE = re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1]
FLAKY = """
def flaky(problem):
    luck = problem.rng.integers(5)
    if luck == 0:
        raise RuntimeError("=1+1\\nsecond line")
    if luck == 1:
        problem.sample(problem.scenarios(2), int(problem.budget))
    return float("nan") if luck == 2 else my_jackknife(problem)
"""


@pytest.fixture
def mine(tmp_path):
    (tmp_path / "mine.py").write_text(JACKKNIFE + FLAKY)
    return tmp_path / "mine.py"


def raced(out, method, **settings):
    """The command, with its jobs in this process."""
    series._series_method.cache_clear()
    settings = {"methods": [method], "cases": ["barrier-puts"], "measures": ["var"]} | settings
    assert run_jobs(Flow("standard", {"race": settings}, ("race",), overwrite=True, root=out))
    return mlsa.load_results("race", out=out)["runs"]


def test_the_summary_in_the_package_is_that_of_the_published_results():
    text = rivals.PATH.read_text(encoding="utf-8")
    assert text == rivals.text_of(data(PUBLISHED, "budgets")) and len(text) < 2e6


@pytest.mark.slow
def test_the_jackknife_of_the_docs_appears_in_every_output(mine, tmp_path, capsys):
    out, cases = tmp_path / "the results", ["life-insurance", "barrier-puts"]
    words = ["--cases", ",".join(cases), "--budgets", "1e4,2e4", "--runs", "20", "--out", str(out)]
    with pytest.raises(SystemExit, match="0"):
        cli.main(["race", f"{mine}:my_jackknife", *words])
    table = pd.read_csv(out / "leaderboard.csv").set_index(["method", "case", "measure", "budget"])
    own, auto = table.loc["my_jackknife"], table.loc["auto"]
    assert len(own) == 8 and set(own["seconds_from"]) == {"this race"}
    assert set(auto.index.get_level_values("case")) == set(cases)
    assert set(auto["seconds_from"]) == {"another machine"}
    runs = mlsa.load_results("race", out=out)["runs"]
    values = runs.query("case == 'life-insurance' and measure == 'var' and budget == 2e4")["value"]
    errors = values - mlsa.case("life-insurance").exact_var()
    assert own["rmse"]["life-insurance", "var", 2e4] == pytest.approx((errors**2).mean() ** 0.5)
    for name in ("leaderboard.md", "leaderboard.tex"):
        assert r"my\_jackknife" in (out / name).read_text(encoding="utf-8")
    assert (out / "leaderboard.png").exists() and "my_jackknife" in capsys.readouterr().out


def test_a_run_that_fails_is_reported_and_the_race_goes_on(mine, tmp_path):
    runs = raced(tmp_path, f"{mine}:flaky", budgets=[1e4], runs=30)
    summary, has_values = report.draw(data(tmp_path, "race"), tmp_path)
    failures = pd.read_csv(tmp_path / "failures.csv")
    kinds = ("RuntimeError: =1+1 second line", "over its budget", "must be finite, not nan")
    assert all(failures["failure"].str.contains(kind, regex=False).any() for kind in kinds)
    row = pd.read_csv(tmp_path / "leaderboard.csv").set_index("method").loc["flaky"]
    assert 0 < row["failed"] == len(failures) == runs["value"].isna().sum() < row["runs"] == 30
    assert has_values and row["rmse"] > 0 and f"{len(failures)} of the 30 runs" in summary


def test_a_method_that_always_fails_still_gets_a_leaderboard(tmp_path):
    (tmp_path / "bad.py").write_text("def bad(problem):\n    raise SystemExit(3)\n")
    raced(tmp_path, f"{tmp_path}/bad.py:bad", cases=["option"], runs=2)
    assert not report.draw(data(tmp_path, "race"), tmp_path)[1]
    assert "| bad | failed |" in (tmp_path / "leaderboard.md").read_text(encoding="utf-8")


def test_a_race_grows_by_its_missing_runs_and_follows_an_edit(mine, tmp_path, simulated):
    method, out = f"{mine}:my_jackknife", tmp_path / "out"
    first = raced(out, method, budgets=[1e3], runs=3)
    simulated.clear()
    grown = raced(out, method, budgets=[1e3], runs=5)
    assert [run for *_, run in simulated] == [3, 4] and grown["value"][:3].equals(first["value"])
    mine.write_text(JACKKNIFE.replace("return 2", "return 1000 + 2"))
    edited = raced(out, method, budgets=[1e3], runs=5)
    assert list(edited["value"]) == pytest.approx(list(grown["value"] + 1000))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["{}:my_jacknife"], "has no function named 'my_jacknife'; it has my_jackknife, flaky"),
        (["{}"], "should be FILE.py:NAME, where NAME is a function"),
        (["{}:flaky", "--cases", "barrier-put"], "barrier-puts"),
        (["{}:flaky", "--budgets", "10"], "minimum of 100"),
        (["{}:flaky", "--measures", "cvar"], "exceedance"),
    ],
)
def test_a_mistake_is_named_before_anything_runs(mine, tmp_path, capsys, words, message):
    with pytest.raises(SystemExit, match="2"):
        cli.main(["race", *(word.format(mine) for word in words), "--out", str(tmp_path / "out")])
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()


@pytest.mark.slow
def test_budgets_takes_a_function_from_beside_its_settings(mine, tmp_path):
    (tmp_path / "settings.yaml").write_text("budgets: {methods: [lsmc, 'mine.py:flaky']}")
    changes = read_user_settings(tmp_path / "settings.yaml")["budgets"] | {"runs": 12}
    changes |= {"cases": {name: "off" for name in NAMES if name != "life-insurance"}}
    produce(tmp_path, "budgets", changes | {"budgets": [2e3, 5e3]})
    draw_study(data(tmp_path, "budgets"), tmp_path / "figures")
    for name in ("leaderboard.md", "errors.csv", "ranking.csv"):
        assert "flaky" in (tmp_path / "figures" / name).read_text(encoding="utf-8")
