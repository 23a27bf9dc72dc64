"""Measures of tables and pricers, against their exact losses."""

import numpy as np
import pytest
import tabled
from bounds import assert_honest
from scipy.special import ndtr

import mlsa
from mlsa.estimation.methods import METHODS
from mlsa.studies.stress import tables


def assert_covered(pairs):
    """As a whole, the errors are no larger than stated."""
    scores = np.array([(result.value - truth) / result.rmse for result, truth in pairs])
    assert np.sqrt(np.mean(scores**2)) <= 1 + 4 / np.sqrt(2 * scores.size), scores


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "rows", "budget", "how"),
    [
        ("hidden", 250, 3e4, "loss"),
        ("put", 10_000, 3e4, "loss"),
        ("book", 2000, 3e4, "paths"),
        ("put", 0, 1e5, "200"),
    ],
)
def test_errors_are_as_stated(name, rows, budget, how):
    pairs = [
        pair
        for first, measure in enumerate(("var", "es", "exceedance"))
        for pair in tabled.runs(name, rows, budget, how, range(first, 9, 3), measure)
    ]
    assert all(result.converged and result.cost <= budget for result, _ in pairs)
    assert_covered([(result, truth) for result, truth in pairs if result.rmse > 1e-9])
    assert sum(r.interval[0] <= truth <= r.interval[1] for r, truth in pairs) >= 7


def test_a_target_is_met_on_a_weighted_table():
    family, weights = tables.LOSSES["book"], 0.999 ** np.arange(1500)
    rows = family.rows(1500, 1)
    model = mlsa.Model(family.sample, inner_dim=2, scenarios=rows, weights=weights)
    results = [mlsa.estimate(model, "es", alpha=0.975, rmse=0.04, seed=s) for s in range(4)]
    assert_honest(results, tables.measures(family.exact(rows.T), 0.975, weights)[1], 0.04)


def test_one_row_that_no_column_gives_away_is_found():
    rows = np.random.default_rng(1).standard_normal((500, 1))
    odd = np.sort(rows[:, 0])[250]
    model = mlsa.Model(
        lambda y, z: y[0] + 30 * (y[0] == odd) + z[0] * z[1], inner_dim=2, scenarios=rows
    )
    result = mlsa.estimate(model, "es", alpha=0.99, rmse=0.05, seed=1)
    truth = tables.measures(rows[:, 0] + 30 * (rows[:, 0] == odd), 0.99)[1]
    assert abs(result.value - truth) < 4 * result.rmse
    assert rows[result.worst.index[0], 0] == odd and result.details["smallest_part"] == 0


def test_samples_go_where_they_matter_and_are_all_counted():
    rows, seen = np.random.default_rng(2).standard_normal((10_000, 1)), []

    def loss(y, z):
        seen.append((y[0, :, 0].copy(), z.shape[2]))
        return y[0] + 2 * z[0] * z[1]

    model = mlsa.Model(loss, inner_dim=2, scenarios=rows, outer_cost=1, scenario=lambda y: y)
    result = mlsa.estimate(model, "var", alpha=0.995, budget=3e5, seed=1, threads=1)
    samples = sum(y.size * k for y, k in seen)
    near = sum(k * np.count_nonzero(np.abs(y - result.value) < 0.2) for y, k in seen)
    assert near > 0.5 * samples  # on 0.6% of the rows
    assert result.cost == pytest.approx(samples + 10_000, abs=200) and result.cost <= 3e5
    errors = (result.worst["loss"] - rows[result.worst.index, 0]) / result.worst["error"]
    assert errors.abs().max() < 4


@pytest.mark.slow
def test_auto_needs_thirty_times_fewer_samples_than_equal_allocation():
    model, _, truth = tables.tabled("book", 10_000, 1)
    losses = tables.LOSSES["book"].exact(model._table.values)
    results = [mlsa.estimate(model, "var", alpha=0.995, budget=1e5, seed=s) for s in range(10)]
    errors = [result.value - truth(0.995)[0] for result in results]
    noise = np.random.default_rng(1).standard_normal((50, 10_000)) * 2 / np.sqrt(30 * 1e5 / 10_000)
    equal = [tables.measures(losses + one, 0.995)[0] - truth(0.995)[0] for one in noise]
    assert np.all(np.abs(errors) < [4 * result.rmse for result in results])
    assert np.mean(np.square(errors)) < np.mean(np.square(equal))


@pytest.mark.parametrize("method", METHODS)
def test_a_method_works_on_a_table_or_says_why_not(method):
    model, _, truth = tables.tabled("put", 250, 1)
    options = {"alpha": 0.975, "budget": 1e6 if method == "nested-mc" else 3e4, "seed": 1}
    if method not in ("auto", "proxy", "lsmc", "nested-mc"):
        with pytest.raises(
            ValueError, match=f"{method} does not work on a table.*choose from auto"
        ):
            mlsa.estimate(model, "var", method=method, **options)
        return
    results = [mlsa.estimate(model, "var", method=method, threads=t, **options) for t in (1, 3)]
    assert results[0] == results[1] and results[0].rmse < 1
    assert abs(results[0].value - truth(0.975)[0]) < 4 * results[0].rmse
    assert results[0].plot().axes and "sampling error" in repr(results[0])


@pytest.mark.slow
def test_equal_allocation_covers_its_own_bias():
    for measure in ("var", "es", "exceedance"):
        runs = tabled.runs("linear", 2000, 4e4, "loss", range(20), measure, method="nested-mc")
        assert_covered(runs)
    with pytest.raises(ValueError, match="budget of at least"):
        next(tabled.runs("linear", 2000, 1e3, "loss", [1], "var", method="nested-mc"))


NORMALS = np.random.default_rng(0).standard_normal((1000, 1))


def on(rows, loss, measure, inner_dim=2, **request):
    model = mlsa.Model(loss, inner_dim=inner_dim, scenarios=rows)
    return mlsa.estimate(model, measure, **{"seed": 1} | request)


def holds(result, truth):
    """Within four errors, on the side where the truth lies."""
    low, high = result.interval
    return 2 * low - result.value <= truth <= 2 * high - result.value


@pytest.mark.filterwarnings("ignore:much of the tail")  # noise alone puts a row in the tail
@pytest.mark.parametrize("count", [2, 300])
def test_equal_losses(count):
    result = on(np.arange(count), lambda y, z: 5 + z[0] * z[1], "var", alpha=0.99, budget=2e4)
    assert holds(result, 5) and result.rmse < 0.3


@pytest.mark.filterwarnings("ignore:.*atom")
def test_a_threshold_at_a_cap_may_have_nothing_above_it():
    runs = list(tabled.runs("capped", 10_000, 1e5, "loss", range(6), "exceedance"))
    assert sum(result.interval[0] <= truth == 0 for result, truth in runs) >= 5


@pytest.mark.slow
def test_equal_allocation_sees_the_noise_of_bare_means():
    assert_covered(tabled.runs("linear", 100, 1e5, "mean", range(100), "var", method="nested-mc"))


def test_a_cap_in_the_tail_is_not_blurred_upward():
    def capped(y, z):
        return np.minimum(y[0], 1.5) + z[0] * z[1]

    runs = [on(NORMALS, capped, "es", alpha=0.99, budget=2e4, seed=seed) for seed in range(5)]
    assert sum(run.interval[0] <= 1.5 <= run.interval[1] for run in runs) >= 4


@pytest.mark.parametrize("request_", [{"budget": 2e4}, {"rmse": 1e-3}])
def test_rows_right_on_a_threshold_are_bracketed_and_end_the_run(request_):
    with pytest.warns(RuntimeWarning, match="atom"):
        result = on(
            NORMALS[:100],
            lambda y, z: y[0].round() + z[0] * z[1],
            "exceedance",
            threshold=1,
            **request_,
        )
    assert result.interval[0] <= np.mean(NORMALS[:100].round() > 1) <= result.interval[1]
    assert result.cost < 2e7


@pytest.mark.parametrize("method", ["auto", "nested-mc"])
def test_rare_events_are_waited_for(method):
    def rare(y, z):
        return 1000.0 * (z[0] < -3.7 + 0.3 * y[0])

    truth = tables.measures(1000 * ndtr(-3.7 + 0.3 * NORMALS[:100, 0]), 0.95)[0]
    result = on(NORMALS[:100], rare, "var", alpha=0.95, rmse=0.15, method=method)
    assert result.converged and holds(result, truth) and result.value > 0
    with pytest.warns(RuntimeWarning, match="same loss"):
        on(
            NORMALS[:100],
            lambda y, z: 1.0 * (z[0] > 7),
            "var",
            alpha=0.95,
            budget=2e3,
            method=method,
        )


def test_a_stress_row_beyond_the_fit_is_valued():
    rows = np.random.default_rng(0).standard_normal((20_000, 3))
    rows[777, 1] = 12

    def loss(y, z):
        return y[0] + 50 * np.maximum(y[1] - 5, 0)

    result = on(rows, loss, "es", inner_dim=0, alpha=0.995, budget=5e3)
    assert result.worst.index[0] == 777 and holds(
        result, tables.measures(loss(rows.T, 0), 0.995)[1]
    )
