"""A new method or case is one module and one entry in one table."""

import sys
import types

import pytest

import mlsa
from mlsa import cases, cli
from mlsa.estimation.methods import METHODS, Method
from mlsa.estimation.outcome import Outcome
from mlsa.studies.league import runs
from mlsa.studies.pipeline import settings
from mlsa.studies.reporting import style


@pytest.fixture
def add_module(monkeypatch):
    def add(name, **members):
        monkeypatch.setitem(sys.modules, name, types.SimpleNamespace(**members))
        settings._schema.cache_clear()

    yield add
    settings._schema.cache_clear()


def league_points(changes):
    series = runs.series(settings.resolve("quick", {"league": changes})["league"])
    return [point.labels for one in series if one.table == "runs" for point in one.points]


def test_a_new_method(add_module, monkeypatch, capsys):
    def run(task):
        return Outcome(task.method, 7.0, 0.01, 0.0, ())

    add_module("mlsa.estimation.methods.seven", run=run)
    monkeypatch.setitem(METHODS, "seven", Method("seven", "always 7", "#123456", "o"))
    with pytest.raises(SystemExit, match="0"):
        cli.main(["estimate", "option", "--method", "seven", "--rmse", "0.1"])
    assert "6.980 to 7.020" in capsys.readouterr().out
    assert {point["method"] for point in league_points({"methods": ["seven"]})} == {"seven"}
    assert style.look("seven")["label"] == "always 7"


def test_a_new_case(add_module, monkeypatch):
    add_module("mlsa.cases.short_option", build=lambda: mlsa.case("option", horizon=0.1))
    monkeypatch.setitem(cases.CASES, "short-option", cases.CASES["option"])
    assert repr(mlsa.case("short-option")) == "mlsa.case('short-option')"
    points = league_points({"cases": {"short-option": {"parameters": {}, "final": 0.001}}})
    assert "short-option" in {point["case"] for point in points}
