"""What a validator reads on the page."""

import html.parser
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mlsa
from mlsa.risk.cells import written

NASTY = '<script>$x^$ & "quoted"</script>'
TABLE = pd.DataFrame(
    np.random.default_rng(0).standard_normal((2000, 3)), columns=["idle", NASTY, "fx"]
)


def book(strike=0.0):
    def loss(y, z):
        return 1e6 * np.stack([3 * y[NASTY] + z[0], np.abs(y["fx"] - strike) + z[0] * z[1]])

    return mlsa.Model(loss, inner_dim=2, scenarios=TABLE, parts=["linear", "straddle"])


@pytest.fixture(scope="module")
def report():
    return mlsa.risk_report(book(), [0.7, 0.99], budget=5e4, seed=1)


def parsed(page):
    tags, texts, parser = [], [], html.parser.HTMLParser()
    parser.handle_starttag = lambda tag, _: tags.append(tag)
    parser.handle_data = texts.append
    parser.feed(page)
    return tags, texts


@pytest.mark.parametrize(
    ("x", "error", "text"),
    [
        (1234.5678, 0.12, "1,234.57"),
        (12_345_678, 4e4, "12,346,000"),
        (1000, 0, "1,000"),
        (0.1 + 0.2, 0, "0.3"),
        (-0.004, 3, "0.0"),
        (1.234e-7, 1e-8, "0.000000123"),
        (2.5e22, 1e21, "25,000,000,000,000,000,000,000"),
        (np.inf, 1, "unbounded"),
    ],
)
def test_a_number_shows_the_digits_of_its_error(x, error, text):
    assert written(x, error) == text


def test_the_heading_and_the_capital(report, tmp_path):
    report.save(tmp_path / "r.html", title=NASTY, unit=NASTY, base=2.5e6)
    tags, texts = parsed((tmp_path / "r.html").read_text())
    var = report.lines[-2]
    assert "script" not in tags and texts.count(NASTY) == 4
    assert f"{written(var.value - 2.5e6, var.rmse)} {NASTY}" in texts
    assert re.search(r"Made on \d{4}-\d\d-\d\d", "".join(texts))
    figures = "\n".join(text for text in texts if "digest" not in text and not text.isalnum())
    assert not re.search(r"\de[+-]\d|(?<![\d.=])\d{4,}\.\d", figures)
    assert mlsa.RiskReport.load(tmp_path / "r.html").heading.base == 2.5e6
    report.save(tmp_path / "r.csv", base=2.5e6)
    capital = pd.read_csv(tmp_path / "r.csv").query("measure == 'capital'")
    assert capital["high"].iloc[-1] == pytest.approx(var.high - 2.5e6)
    with pytest.raises(TypeError, match="base must be a number"):
        report.to_html(base="120")


def test_the_digest_follows_the_model_and_not_the_run(report):
    same, other = (mlsa.risk_report(book(x), 0.9, budget=5e3, seed=2).recipe for x in (0, 0.01))
    assert report.recipe["model digest"] == same["model digest"] != other["model digest"]
    assert len({one["results digest"] for one in (report.recipe, same, other)}) == 3


def test_the_digest_stays_where_a_run_goes():
    from mlsa.estimation.request import Request
    from mlsa.estimation.task import Task
    from mlsa.risk.digests import model_digest
    from mlsa.sampling.sampler import Sampler

    model = mlsa.Model(lambda y, z: np.log(3.5 + y).sum(axis=0) + z[0], 240, 1)
    request = Request.checked("es", 0.9, None, None, 1e3, 1e3)
    assert len(model_digest(Task(Sampler(model), request, mlsa.Stream(1)))) == 16


def test_drivers_and_critical_scenarios_are_the_true_ones(report):
    parts = 1e6 * np.array([3 * TABLE[NASTY], TABLE["fx"].abs()])
    tail = np.argsort(parts.sum(axis=0))[-20:]
    assert [one.name for one in report.drivers] == [NASTY, "fx", "idle"]
    effects = [*(parts[:, tail].mean(axis=1) - parts.mean(axis=1)), 0]
    assert [one.effect for one in report.drivers] == pytest.approx(effects, abs=1.5e5)
    for one in report.critical:
        assert one.factors == tuple(TABLE.loc[one.label, [NASTY, "fx", "idle"]])
        assert one.parts == pytest.approx(parts[:, one.label], abs=1e5)
        assert one.is_worst or abs(one.loss - report.lines[-2].value) < 3e5
    assert report.critical[-1].label == tail[-1]


def test_checks_can_pass_and_fail(report):
    def verdicts(one):
        texts = parsed(one.to_html())[1]
        return {texts[i - 1]: x for i, x in enumerate(texts) if x in ("passed", "failed")}

    def scrambled(y, z):
        return np.sin(1e3 * y["fx"]) * y["idle"] + 0.1 * z[0]

    model = mlsa.Model(scrambled, inner_dim=1, scenarios=TABLE[:80])
    poor = verdicts(mlsa.risk_report(model, 0.99, budget=2e4, seed=1, learner=_Constant()))
    assert set(verdicts(report).values()) == {"passed"}
    assert poor["The table has enough rows in the tail"] == "failed"
    assert poor["No measure is flagged"] == "passed"


class _Constant:
    def fit(self, x, y):
        return self

    def predict(self, x):
        return np.zeros(len(x))


def test_a_report_of_format_1_still_makes_its_page():
    stored = mlsa.RiskReport.load(Path(__file__).parents[1] / "stored" / "report-format-1.json")
    assert "Capital" in stored.to_html(base=1.0) and stored.losses.empty
