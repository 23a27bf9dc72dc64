"""A run's fit in the user's hands: `proxy`, `losses` and `start`."""

import dataclasses
import json
import pickle
from pathlib import Path

import grids
import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

import mlsa

DAYS = grids.table(501).set_index(pd.bdate_range("2024-01-01", periods=501, name="day"))


def loss(y, z):
    return 2 * np.exp(0.4 * y["equity"]) + np.abs(y["rates"]) + 0.3 * y["lapse"] + 4 * z[0] * z[1]


def report(table=DAYS[:500], function=loss, budget=6e4, seed=1, **options):
    model = mlsa.Model(function, inner_dim=2, scenarios=table)
    return mlsa.risk_report(model, 0.975, budget=budget, seed=seed, inner="random", **options)


@pytest.fixture(scope="module")
def today():
    return report()


def test_the_proxy_finds_its_columns_by_name_and_survives_a_file(today, tmp_path):
    others = grids.table(300, seed=5).clip(-2, 2)
    values = today.proxy(others)
    assert np.std(values - grids.exact(others)) < 0.2 * grids.exact(others).std()
    assert today.proxy(others[others.columns[::-1]].assign(note="x")[:1]) == pytest.approx(
        values[0]
    )
    assert np.array_equal(today.proxy(others.to_numpy()), values)
    today.save(tmp_path / "r.json")
    loaded = mlsa.RiskReport.load(tmp_path / "r.json")
    assert np.array_equal(loaded.proxy(others), values) and loaded.losses.equals(today.losses)
    with pytest.raises(ValueError, match="lacks the risk factor 'rates'"):
        today.proxy(others.drop(columns="rates"))
    with pytest.raises(ValueError, match="has 3 number"):
        today.proxy(np.zeros((4, 2)))


def test_each_row_has_its_loss_within_its_error(today):
    scores = (today.losses["loss"] - grids.exact(DAYS[:500])) / today.losses["error"]
    assert today.losses.index.equals(DAYS.index[:500])
    assert 0.2 < np.sqrt(np.mean(scores**2)) < 1.3
    assert list(today.losses["loss"].nlargest(10)) == list(today.worst["loss"])


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(DAYS.index.date),
        DAYS.index.to_period("D"),
        DAYS.index.tz_localize("Europe/London"),
        DAYS.index - DAYS.index[0],
        pd.MultiIndex.from_arrays([DAYS.index, [f"id {i}" for i in range(501)]]),
    ],
)
def test_losses_keep_the_index_of_the_table_through_a_file(index):
    found = report(DAYS.set_index(index), budget=5e3)
    assert mlsa.RiskReport.from_json(found.to_json()).losses.index.equals(index)


def test_a_proxy_on_the_state_needs_the_model_once_it_is_saved():
    model = mlsa.Model(lambda s, z: s[0] + z[0], 2, 1, scenario=lambda y: np.sin(3 * y[:1] * y[1:]))
    y, first = np.array([[0.5, 1.0], [1.0, -0.2]]), mlsa.risk_report(model, 0.9, budget=1e4, seed=1)
    result = mlsa.estimate(model, "var", alpha=0.9, budget=1e4, seed=1)
    loaded, pickled = mlsa.RiskReport.from_json(first.to_json()), pickle.loads(pickle.dumps(result))
    for values in (
        first.proxy(y),
        result.proxy(y),
        loaded.proxy(y, model),
        pickled.proxy(y, model),
    ):
        assert values == pytest.approx(np.sin([1.5, -0.6]), abs=0.1)
    with pytest.raises(ValueError, match="pass the model"):
        loaded.proxy(y)
    assert json.dumps(dataclasses.asdict(result)) and first.losses.empty
    again = mlsa.risk_report(model, 0.9, budget=5e3, seed=2, start=loaded)
    assert abs(again.lines[1].value - first.lines[1].value) < 6 * again.lines[1].rmse
    other = mlsa.Model(model.loss, 2, 1, scenario=np.sin)
    with pytest.raises(ValueError, match="does not return the arrays"):
        mlsa.risk_report(other, 0.9, budget=5e3, start=loaded)


def test_a_learner_of_your_own_is_never_saved():
    own = report(learner=Ridge(), budget=1e4)
    assert own.proxy(DAYS).shape == (501,) and report(start=own, budget=1e4).converged
    with pytest.raises(ValueError, match="start: this result has no proxy"):
        report(start=mlsa.RiskReport.from_json(own.to_json()))


def test_a_damaged_fit_is_refused(today):
    data = json.loads(today.to_json())
    terms = data["fit"]["proxy"]["functions"][0]["function"]["terms"]
    next(term for term, _ in terms if "row" in term)["row"] = 1000
    with pytest.raises(ValueError, match="proxy is damaged"):
        mlsa.RiskReport.from_json(json.dumps(data))
    data["fit"]["record"] = "Popen"
    with pytest.raises(ValueError, match="not a report"):
        mlsa.RiskReport.from_json(json.dumps(data))


@pytest.mark.slow
def test_half_the_budget_is_enough_after_one_new_row():
    truth, errors = grids.truths(grids.exact(DAYS[1:]), [0.975]), []
    for seed in range(40):
        warm = report(DAYS[1:], budget=3e4, seed=seed, start=report(seed=100 + seed))
        runs = warm, report(DAYS[1:], seed=seed)
        errors.append([one.table["value"].to_numpy()[1:] - truth[1:] for one in runs])
    squares = np.square(errors) / np.square(errors)[:, 1].mean(axis=0)
    excess = (squares[:, 0] - squares[:, 1]).mean(axis=1)
    assert excess.mean() < 2 * excess.std(ddof=1) / np.sqrt(40)


@pytest.mark.slow
def test_intervals_hold_after_the_model_has_changed(today):
    def changed(y, z):
        return 1.1 * loss(y, z) + 0.5 * y["lapse"] - 1

    truth = grids.truths(1.1 * grids.exact(DAYS) + 0.5 * DAYS["lapse"].to_numpy() - 1, [0.975])
    runs = [report(DAYS, changed, 3e4, seed, start=today) for seed in range(16)]
    grids.assert_covers(runs, truth)


def test_a_start_on_other_risk_factors_is_refused(today):
    with pytest.raises(ValueError, match="equity, rates, lapse, but the model has"):
        report(DAYS.assign(extra=1.0), start=today)
    with pytest.raises(TypeError, match=r"start must be an mlsa\.RiskReport"):
        report(start="r.html")


def test_a_report_of_format_2_keeps_its_fit():
    stored = mlsa.RiskReport.load(Path(__file__).parents[1] / "stored" / "report-format-2.json")
    assert np.std(stored.proxy(DAYS[:100]) - grids.exact(DAYS[:100])) < 0.3
    assert stored.losses.index.equals(DAYS.index[:100]) and "Capital" in stored.to_html()
    assert report(DAYS[:100], start=stored).converged


@pytest.mark.parametrize("seed", range(4))
def test_a_tables_extreme_rows_do_not_decide_the_fit_of_a_part(seed):
    """Those rows get the most samples, and there the largest factor looks like the real one."""
    rows = np.random.default_rng(0).standard_normal((2000, 3))

    def parts(y, z):
        return np.stack([3 * y[1] + z[0], np.abs(y[2]) + z[0] * z[1]])

    model = mlsa.Model(parts, inner_dim=2, scenarios=rows, parts=["linear", "straddle"])
    fitted = mlsa.risk_report(model, [0.7, 0.99], budget=5e4, seed=seed).proxy(rows)
    # A fit of 50 terms on a quarter of the budget, in random samples, would have this error.
    assert np.std(fitted - 3 * rows[:, 1] - np.abs(rows[:, 2])) < np.sqrt(2 * 50 / 1.25e4)
