"""`mlsa ask` and `mlsa tell`, and the tutorials."""

import os
import re
import subprocess
import sys
from pathlib import Path

import grids
import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.special import ndtr

import mlsa

DOCS = Path(__file__).parents[2] / "docs"
START = ("--scenarios", "rows.csv", "--alphas", "70%,99%", "--budget", "4e4", "--call-cost", "5")
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def started(run):
    grids.table().to_csv("rows.csv", index=False)
    assert run("ask", "state", *START, "--seed", "1", "--out", "calls.csv")[0] == 0
    return grids.results(pd.read_csv("calls.csv"))


def as_a_german_spreadsheet(told, path):
    told = told.assign(call=told["call"].map(lambda x: f"{x:,}".replace(",", ".")))
    text = told.rename(columns=str.title).to_csv(sep=";", decimal=",", index=False)
    Path(path).write_text(f"Läufe\n\n{text}", encoding="cp1252", newline="\r\n")


@pytest.mark.parametrize(
    ("kind", "read", "write"),
    [
        ("csv", pd.read_csv, as_a_german_spreadsheet),
        ("xlsx", pd.read_excel, pd.DataFrame.to_excel),
        ("parquet", pd.read_parquet, pd.DataFrame.to_parquet),
    ],
)
def test_each_kind_of_file_gives_the_report_that_python_does(run, started, kind, read, write):
    for number in (2, 3, None):
        assert run("ask", "state", "--out", f"calls.{kind}")[0] == 0
        told = grids.results(read(f"calls.{kind}")).sample(frac=1, random_state=1)
        write(told[:1], f"a.{kind}"), write(told[1:], f"b.{kind}")
        status, printed, _ = run("tell", "state", f"a.{kind}", f"b.{kind}", "--out", "r.json")
        assert status == 0 and "VaR at 99%" in printed
        assert (f"Round {number} of 3" if number else "is done") in printed
    expected = grids.finished(grids.campaign()).report().table["value"].to_numpy()
    assert mlsa.RiskReport.load("r.json").table["value"].to_numpy() == pytest.approx(expected)
    assert run("ask", "state", "--out", "calls.csv")[0] == 2


def test_a_faulty_file_leaves_the_state_as_it_was(run, started):
    before = Path("state").read_bytes()
    started[:9].to_csv("good.csv", index=False)
    started[9:].assign(loss=lambda x: x["loss"].mask(x.index == 9, "#DIV/0!")).to_csv("bad.csv")
    status, _, error = run("tell", "state", "good.csv", "bad.csv")
    assert status == 2 and f"{started['call'][9]} ('#DIV/0!')" in error and "--missing" in error
    assert "no column 'call' in rows.csv" in run("tell", "state", "rows.csv")[2]
    assert Path("state").read_bytes() == before
    assert "1 failed call" in run("tell", "state", "good.csv", "bad.csv", "--missing", "drop")[1]


def test_no_command_replaces_a_campaign_or_its_input(run, started):
    before = Path("state").read_bytes()
    assert run("ask", "state", *START, "--out", "again.csv")[0] == 0
    assert Path("again.csv").read_bytes() == Path("calls.csv").read_bytes()
    for words, message in (
        (("ask", "state", *START, "--rounds", "2", "--out", "c.csv"), "holds a campaign already"),
        (("ask", "state", "--budget", "1e5", "--out", "c.csv"), "holds a campaign already"),
        (("ask", "new", *START, "--out", "rows.csv"), "would overwrite"),
        (("ask", "rows.csv", "--out", "c.csv"), "not a campaign"),
        (("ask", "new", "--out", "c.csv"), "needs --scenarios, --alphas, --budget"),
        (("ask", "state", "--out", "c.txt"), "must end in"),
        (("tell", "new", "calls.csv"), "no campaign in new"),
        (("tell", "state", "calls.csv", "--out", "calls.csv"), "would overwrite"),
    ):
        status, _, error = run(*words)
        assert status == 2 and message in error
    assert Path("state").read_bytes() == before and not Path("new").exists()


def test_labels_and_names_stay_text_in_the_calls(run):
    rows = grids.table(50).rename(columns={"lapse": "=A1"})
    rows.set_index(pd.Index([f"=SUM(B{i})" for i in range(50)], name="id")).to_parquet("rows.pq")
    for kind in ("csv", "xlsx"):
        run("ask", "state", *START[2:], "--scenarios", "rows.pq", "--out", f"calls.{kind}")
    calls = pd.read_csv("calls.csv")
    assert list(calls["id"]) == [f"'=SUM(B{i})" for i in calls["row"]] and "'=A1" in calls
    sheet = openpyxl.load_workbook("calls.xlsx").active
    assert [(one.value[:2], one.data_type) for one in (sheet["E2"], sheet["H1"])] == [
        ("=S", "s"),
        ("=A", "s"),
    ]


def test_calls_come_back_with_a_loss_appended_and_their_files_joined(run):
    """Tenors make a header that is mostly numbers."""
    tenors = pd.DataFrame(np.random.default_rng(0).random((200, 8)), columns=range(1, 9))
    tenors.to_csv("rows.csv", index=False)
    run("ask", "state", *START, "--header", "yes", "--out", "calls.csv")
    told = pd.read_csv("calls.csv").eval("loss = `1` + seed / 1e10")
    Path("all.csv").write_text(told[:9].to_csv(index=False) + told[9:].to_csv(index=False))
    assert "Round 2 of 3" in run("tell", "state", "all.csv")[1]


def test_a_fitting_file_leaves_one_round(run):
    grids.table().to_csv("rows.csv", index=False)
    fitting = grids.table(500, seed=1)
    fitting.assign(loss=grids.exact(fitting)).to_csv("fitting.csv", sep=";", decimal=",")
    printed = run("ask", "state", *START, "--fitting", "fitting.csv", "--out", "calls.csv")[1]
    assert "Round 1 of 1" in printed


@pytest.mark.slow
def test_jobs_that_tell_at_once_lose_nothing(started):
    jobs = []
    for number in range(3):
        started[number:-1:3].to_csv(f"{number}.csv")
        words = [sys.executable, "-m", "mlsa", "tell", "state", f"{number}.csv"]
        jobs.append(subprocess.Popen(words, stderr=subprocess.PIPE, text=True))
    assert all(job.communicate()[1].startswith("mlsa: ") and not job.returncode for job in jobs)
    assert list(mlsa.Campaign.load("state").ask()["call"]) == list(started["call"][-1:])


def put(fund, rate, years):
    spread = 0.2 * np.sqrt(years)
    d = (np.log(fund / 100) + rate * years) / spread + spread / 2
    return 100 * np.exp(-rate * years) * ndtr(spread - d) - fund * ndtr(-d)


@pytest.mark.slow
def test_the_tutorial_finds_the_capital_of_the_closed_form(tmp_path):
    script = "\n".join(
        re.findall(r"^```sh\n(.*?)^```", (DOCS / "capital.md").read_text(), re.S | re.M)
    )
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    subprocess.run(["sh", "-ec", script], cwd=tmp_path, env=os.environ | {"PATH": path}, check=True)
    report, rows = (
        mlsa.RiskReport.load(tmp_path / "scr.html"),
        pd.read_csv(tmp_path / "scenarios.csv"),
    )
    truth = grids.truths(put(rows["fund"], rows["rate"], 9).to_numpy(), (0.7, 0.995))
    assert (abs(report.table["value"] - truth) < 4 * report.table["rmse"]).all()
    assert report.table["rmse"].max() < 1 and "Capital at 99.5%" in repr(report)
    assert report.heading.base == pytest.approx(put(100, 0.02, 10), abs=0.005)
