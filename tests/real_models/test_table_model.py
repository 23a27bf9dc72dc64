"""`Model(scenarios=...)`: what the loss gets, and what is refused."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mlsa
from mlsa.studies.stress import tables

ROWS = np.random.default_rng(1).standard_normal((200, 2))
FRAME = pd.DataFrame(ROWS, columns=["a", "b"], index=pd.date_range("2020-01-01", periods=200))


def exact(model, measure="var", **posed):
    return mlsa.estimate(model, measure, budget=1e5, seed=1, **posed)


def first(y, z):
    return y[0]


@given(st.integers(2, 300), st.integers(1, 999))
def test_the_var_is_the_smallest_loss_with_alpha_at_or_below_it(count, thousandths):
    losses = np.random.default_rng(count).standard_normal(count)
    model = mlsa.Model(first, inner_dim=0, scenarios=losses)
    rank = -(-thousandths * count // 1000)
    assert exact(model, alpha=thousandths / 1000).value == np.sort(losses)[rank - 1]


def test_weights_count_as_repeated_rows():
    counts = np.random.default_rng(2).integers(0, 5, 200)
    model = mlsa.Model(first, inner_dim=0, scenarios=ROWS, weights=counts)
    losses = np.sort(ROWS[:, 0].repeat(counts))
    var, es = tables.measures(losses, 0.9)
    assert exact(model, alpha=0.9).value == var
    assert exact(model, "es", alpha=0.9).value == pytest.approx(es)
    assert exact(model, "exceedance", threshold=1).value == pytest.approx(np.mean(losses > 1))


def test_a_frame_gives_columns_by_name_and_its_index_as_labels():
    result = exact(
        mlsa.Model(lambda y, z: y["a"] - y["b"], inner_dim=0, scenarios=FRAME), alpha=0.9
    )
    expected = (FRAME["a"] - FRAME["b"]).nlargest(10)
    assert list(result.worst.index) == list(expected.index.strftime("%Y-%m-%d"))
    assert list(result.worst["loss"]) == list(expected)
    assert mlsa.Estimate.from_json(result.to_json()) == result


def test_text_columns_are_labels_and_weights_go_by_label():
    frame = FRAME.reset_index(drop=True).assign(name=[f"s{i}" for i in range(200)])
    weights = pd.Series(np.arange(200.0))
    model = mlsa.Model(
        lambda y, z: sum(y.values()), inner_dim=0, scenarios=frame, weights=weights[::-1]
    )
    result = exact(model, alpha=0.9)
    assert result.value == tables.measures(ROWS.sum(axis=1), 0.9, weights.to_numpy())[0]
    assert result.worst.index[0] == f"s{ROWS[1:].sum(axis=1).argmax() + 1}"


def test_the_long_layout_gives_paths_in_the_order_of_time():
    paths = np.random.default_rng(3).standard_normal((100, 4))
    index = pd.MultiIndex.from_product([range(1, 101), range(4)], names=["Scen", "TIME"])
    frame = pd.DataFrame({"r": paths.ravel()}, index).sample(frac=1, random_state=1)
    model = mlsa.Model(lambda y, z: y["r"][-1] - 2 * y["r"][0], inner_dim=0, scenarios=frame)
    assert exact(model, alpha=0.95).value == np.sort(paths[:, -1] - 2 * paths[:, 0])[94]
    with pytest.raises(ValueError, match="Scen 7 has no row for TIME 2"):
        mlsa.Model(first, inner_dim=0, scenarios=frame.drop((7, 2)))


@pytest.mark.slow
def test_the_tables_own_error_matches_the_spread_between_tables():
    runs = [
        [exact(model, measure, alpha=0.95) for measure in ("var", "es")]
        for rows in np.random.default_rng(4).standard_normal((200, 2000))
        for model in [mlsa.Model(first, inner_dim=0, scenarios=rows)]
    ]
    for results in zip(*runs, strict=True):
        stated = np.sqrt(np.mean([result.details["table_error"] ** 2 for result in results]))
        real = np.std([result.value for result in results])
        assert stated / real == pytest.approx(1, abs=4 / np.sqrt(2 * 200))


def test_a_scheme_with_explicit_parameters_draws_rows_by_their_weight():
    model = mlsa.Model(first, inner_dim=0, scenarios=[1.0, 2.0, 4.0], weights=[1, 0, 3])
    found = mlsa.multilevel_mean(model, mlsa.Plan(40_000, 1, [1.0], "nested-mc"), abs, seed=1)
    assert found[0] == pytest.approx(3.25, abs=4 * 1.3 / 200)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scenarios": ROWS, "outer_dim": 2}, "either outer_dim"),
        ({}, "either outer_dim"),
        ({"scenarios": "file.csv"}, "read_scenarios"),
        ({"scenarios": ROWS[:1]}, "at least two rows"),
        ({"scenarios": np.zeros((3, 3, 3))}, r"\(rows, columns\)"),
        ({"scenarios": FRAME.mask(FRAME > 3.05)}, "row '2020-.*column '[ab]'"),
        ({"scenarios": pd.DataFrame({"a": [1, "n/a", 3]})}, "'n/a'.*column 'a', in row 1"),
        ({"scenarios": ROWS, "weights": np.ones(3)}, "each of 200 rows"),
        ({"scenarios": ROWS, "weights": -np.ones(200)}, "not negative"),
        ({"scenarios": FRAME, "weights": "w"}, "lacks"),
        ({"outer_dim": 1, "weights": [1, 2]}, "give scenarios"),
        ({"outer_dim": 1, "parts": "ab"}, "list of names"),
    ],
)
def test_bad_tables_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mlsa.Model(first, inner_dim=1, **options)


def test_errors_name_the_row():
    def fails(y, z):
        if (y["a"] == ROWS[:, 0].max()).any():
            raise KeyError("no curve")
        return y["a"] + z[0]

    def infinite(y, z):
        return np.where(y["a"] == ROWS[:, 0].max(), np.inf, y["a"]) + z[0]

    label = FRAME["a"].idxmax().strftime("%Y-%m-%d")
    for loss, kind in ((fails, KeyError), (infinite, ValueError)):
        with pytest.raises(kind, match=f"row '{label}'"):
            exact(mlsa.Model(loss, inner_dim=1, scenarios=FRAME), alpha=0.99)


def test_a_detection_limit_of_zero_means_that_every_row_had_samples():
    rows = np.random.default_rng(1).standard_normal((4000, 2))
    model = mlsa.Model(lambda y, z: y[0] + y[1] ** 2 + z[0], inner_dim=1, scenarios=rows)
    report = mlsa.risk_report(model, [0.7, 0.995], budget=2e5, seed=1)
    assert 2000 < report.details["rows_valued"] < 4000 and report.lines[-1].smallest_part > 0


def test_a_column_asked_for_by_its_position_gets_a_hint():
    model = mlsa.Model(
        lambda y, z: y[0] + z[0], inner_dim=1, scenarios=pd.DataFrame({"a": [1.0, 2]})
    )
    with pytest.raises(KeyError) as caught:
        mlsa.estimate(model, "var", alpha=0.9, budget=1e4)
    assert 'y["name"]' in " ".join(caught.value.__notes__)
