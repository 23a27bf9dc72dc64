import html.parser
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import reported
from scipy.stats import norm

import mlsa
from mlsa.cli import main

NASTY = '<script>alert("x")</script> $\\frac{$ é'


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "rows", "how"),
    [("kinked", 250, "loss"), ("smooth", 0, "loss"), ("smooth", 3000, "mean")],
)
def test_every_row_is_near_its_truth_and_in_order(name, rows, how):
    model, truth = reported.problem(name, rows, 1, how)
    report = mlsa.risk_report(model, reported.ALPHAS[::-1], budget=6e4, seed=1)
    value, low, high = reported.columns(report)
    assert (np.abs(value - truth) < high - low).all()  # four errors
    # Where two rows all but tie at the edge of a tail of one row, its parts are rightly unsure.
    measures, parts = np.split(high - low, [len(report.lines)])
    assert measures.max() < 0.8 and np.median(parts) < 0.8
    assert report.converged and report.cost <= 6e4
    table = report.table
    assert list(table["measure"]) == ["mean", *3 * ["var", "es"]]
    var, es = (table[table["measure"] == kind][["value", "low", "high"]] for kind in ("var", "es"))
    assert (np.diff(var, axis=0) >= 0).all() and (np.diff(es, axis=0) >= 0).all()
    assert (es["value"].to_numpy() >= var["value"].to_numpy()).all()
    sums = report.contributions.groupby("alpha")["value"].sum()
    assert sums.to_numpy() == pytest.approx(es["value"].to_numpy())


def test_a_target_holds_for_every_measure():
    model = mlsa.Model(lambda y, z: y[0] + z[0] * z[1], 1, 2)
    table = mlsa.risk_report(model, [0.9, 0.99], rmse=0.015, seed=1).table
    levels = [(norm.ppf(a), norm.pdf(norm.ppf(a)) / (1 - a)) for a in (0.9, 0.99)]
    assert (table["rmse"] <= 0.015).all() and table["converged"].all()
    assert (np.abs(table["value"] - np.r_[0, np.ravel(levels)]) < 4 * table["rmse"]).all()


def test_one_heavy_row_may_hold_the_whole_tail():
    rows = np.r_[6, np.random.default_rng(1).standard_normal(999)]
    model = mlsa.Model(
        lambda y, z: y[0] + z,
        inner_dim=2,
        scenarios=rows,
        weights=np.r_[20, np.ones(999)],
        parts=["a", "b"],
    )
    report = mlsa.risk_report(model, 0.995, budget=2e4, seed=1)
    value, low, high = reported.columns(report)[:, 1:]
    assert (np.abs(value - [12, 12, 6, 6]) < high - low).all() and "unknown" in repr(report)
    assert mlsa.RiskReport.from_json(report.to_json()) == report


def test_a_very_heavy_tail_is_flagged():
    model = mlsa.Model(lambda y, z: norm.sf(y[0]) ** (-1 / 1.2) + z[0], 1, 1)
    with pytest.warns(RuntimeWarning, match="heavy tail"):
        report = mlsa.risk_report(model, 0.99, budget=1e5, seed=1)
    assert list(report.table["converged"]) == [False, True, False]
    assert mlsa.RiskReport.from_json(report.to_json()) == report and report.plot().axes


@pytest.fixture(scope="module")
def named():
    rows = np.random.default_rng(1).standard_normal((200, 2))
    frame = pd.DataFrame(rows, [f"{NASTY}{i}" for i in range(200)], ["a", "b"])
    model = mlsa.Model(
        lambda y, z: np.stack([y["a"], y["b"]]), inner_dim=0, scenarios=frame, parts=[NASTY, "b"]
    )
    return mlsa.risk_report(model, [0.9, 0.9875], budget=1e4, seed=1), rows


def test_without_noise_it_is_exact(named):
    report, rows = named
    assert reported.columns(report)[0] == pytest.approx(reported.truths(rows.T, [0.9, 0.9875]))


@pytest.mark.parametrize("name", ["report.json", "report.html"])
def test_it_saves_and_loads(named, name, tmp_path):
    named[0].save(tmp_path / name)
    assert mlsa.RiskReport.load(tmp_path / name) == named[0]
    (tmp_path / name).write_text("{}")
    with pytest.raises(ValueError, match=f"{name}: not a report"):
        mlsa.RiskReport.load(tmp_path / name)


def test_format_1_still_opens():
    stored = mlsa.RiskReport.load(Path(__file__).parents[1] / "stored" / "report-format-1.json")
    assert (
        len(stored.table) == 3
        and len(stored.contributions) == 3
        and "ES at 90%" in stored.to_html()
    )


def test_the_page_stands_alone_and_names_stay_text(named):
    tags, texts, parser = [], [], html.parser.HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = texts.append
    parser.feed(named[0].to_html())
    sources = [found.get("src") or found.get("href") for _, found in tags]
    assert [source[:10] for source in sources if source] == ["data:image"]
    assert "script" not in dict(tags) and NASTY in texts
    assert named[0].recipe["call"] in texts and "<script>" not in named[0]._repr_html_()


def test_the_command_reads_a_file_and_its_page_repeats_the_run(tmp_path, capsys):
    def command(*words):
        with pytest.raises(SystemExit) as stop:
            main(list(words))
        return stop.value.code, *capsys.readouterr()

    losses = np.random.default_rng(1).standard_normal(300)
    (tmp_path / "my rows.csv").write_text(
        "id;x\n" + "".join(f"{i};{x}\n".replace(".", ",") for i, x in enumerate(losses))
    )
    (tmp_path / "m.py").write_text(
        "import mlsa\nm = mlsa.Model(lambda y, z: y[0] + z[0] * z[1], 1, 2)"
    )
    out, rows = tmp_path / "r.html", ["--scenarios", str(tmp_path / "my rows.csv")]
    words = ["report", f"{tmp_path}/m.py:m", "--alphas", "70%,98%", "--budget", "2e4"]
    status, printed, _ = command(*words, *rows, "--seed", "1", "--out", str(out))
    first = mlsa.RiskReport.load(out)
    assert status == 0 and "VaR at 98%" in printed
    assert abs(first.lines[3].value - np.sort(losses)[293]) < 4 * first.lines[3].rmse
    assert command(*shlex.split(first.recipe["command"])[1:])[0] == 0
    assert mlsa.RiskReport.load(out) == first
    assert "is a folder" in command(*words, "--out", str(tmp_path))[2]
    assert "takes 20 number" in command("report", "option-book", "--budget", "1e4", *rows)[2]


def test_a_report_is_saved_as_its_name_says(tmp_path):
    def loss(y, z):
        return np.array([y[0] + z[0], z[1] - y[0] / 2])

    model = mlsa.Model(loss, 1, 2, parts=["=SUM(A1)", "b"])
    report = mlsa.risk_report(model, 0.9, budget=5e3, seed=1)
    report.save(tmp_path / "r.csv")
    saved = pd.read_csv(tmp_path / "r.csv", converters={"value": float})
    assert list(saved["value"]) == [one.value for one in (*report.lines, *report.parts)]
    assert list(saved["part"].dropna()) == ["'=SUM(A1)", "b"]
    with pytest.warns(UserWarning, match="written as JSON"):
        report.save(tmp_path / "r.xlsx")
