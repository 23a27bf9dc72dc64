"""Measures of tables and pricers, against their exact losses."""

import numpy as np
import pytest
import tabled
from bounds import assert_honest
from scipy.special import ndtr

import mlsa
from mlsa.estimation.methods import METHODS
from mlsa.estimation.rows.allocation import spread, top_up
from mlsa.estimation.rows.goals import Goal, read, read_all
from mlsa.estimation.rows.misfit import Misfit
from mlsa.estimation.rows.ranking import Ranking
from mlsa.estimation.rows.valuation import Ledger, Tariff
from mlsa.studies.stress import tables

SOURCE = mlsa.Stream(1).source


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


def test_auto_needs_thirty_times_fewer_samples_than_equal_allocation():
    model, _, truth = tables.tabled("book", 10_000, 1)
    losses = tables.LOSSES["book"].exact(model._table.values)
    result = mlsa.estimate(model, "var", alpha=0.995, budget=1e5, seed=1)
    noise = np.random.default_rng(1).standard_normal((50, 10_000)) * 2 / np.sqrt(30 * 1e5 / 10_000)
    equal = [tables.measures(losses + one, 0.995)[0] - truth(0.995)[0] for one in noise]
    assert abs(result.value - truth(0.995)[0]) < 4 * result.rmse
    assert result.rmse < np.sqrt(np.mean(np.square(equal)))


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
    assert results[0].plot().axes and "table's size" in repr(results[0])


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


@pytest.mark.parametrize("count", [2, 300])
def test_equal_losses(count):
    result = on(np.arange(count), lambda y, z: 5 + z[0] * z[1], "var", alpha=0.99, budget=2e4)
    assert holds(result, 5) and result.rmse < 0.3


@pytest.mark.filterwarnings("ignore:.*atom")
def test_a_threshold_at_a_cap_may_have_nothing_above_it():
    runs = list(tabled.runs("capped", 10_000, 1e5, "loss", range(6), "exceedance"))
    assert sum(result.interval[0] <= truth == 0 for result, truth in runs) >= 5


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


def test_many_laws_are_read_as_each_alone():
    rng = np.random.default_rng(1)
    losses = (rng.standard_normal(400) + 0.1 * rng.standard_normal((7, 400))).round(1)
    masses = rng.dirichlet(np.ones(400))
    goals = [Goal("var", 0.9), Goal("es", 0.9), Goal("var", 0.01), Goal("mean")]
    found = read_all(losses, masses, goals)[0]
    assert pytest.approx(np.array([tables.measures(x, 0.9, masses) for x in losses])) == found[:2].T
    assert found[2] == pytest.approx([read(x, masses, goals[2])[0] for x in losses])
    assert found[3] == pytest.approx(losses @ masses)


def test_visits_merge_into_the_moments_of_all_their_samples():
    pieces = [1e9 + np.random.default_rng(k).standard_normal(k) for k in (1, 5, 30)]
    columns = np.array([(x.size, x.mean(), x.var() * x.size, x.size - 1) for x in pieces]).T
    merged, whole = (
        Ledger.empty().merged(Ledger.of_visits(np.full(3, 7), *columns)),
        np.concatenate(pieces),
    )
    assert (merged.rows[0], merged.k[0], merged.freedom[0]) == (7, 36, 35)
    assert merged.squares[0] == pytest.approx(whole.var() * 36)


def test_rows_are_picked_by_their_weight():
    """A row stands for its neighbours, so a light one must be picked less often."""
    weights = np.tile([9.0, 1.0], 50_000) / 500_000
    ranking = Ranking.of(np.arange(100_000.0), weights)
    runs = ranking.runs(np.array([5]), [])
    assert runs.sizes.sum() == 99_999 and runs.masses.sum() == pytest.approx(1 - weights[5])
    ranks, _ = ranking.pick(runs, 1000 * runs.masses, SOURCE())
    assert np.mean(ranks % 2 == 0) == pytest.approx(0.9, abs=4 * np.sqrt(0.09 / 1000))


def test_the_misfit_is_told_from_the_noise_in_each_zone():
    rng, zones = np.random.default_rng(1), np.arange(2).repeat(200)
    residuals = np.hypot(np.array([0.5, 3.0])[zones], 0.4) * rng.standard_normal(400)
    residuals[0] = 40
    misfit = Misfit.of(residuals, np.full(400, 0.16), np.full(400, 99), zones, 2, (1e-3, 50))
    assert misfit.typical() == pytest.approx([0.5, 3.0], rel=0.3)  # one step of its grid
    assert np.median(misfit.draw(rng.random((2, 500))), axis=1) == pytest.approx(misfit.typical())


def test_allowances_are_shared_out_in_proportion():
    ones, tariff = np.ones(3), Tariff(10, 0, 5, False)
    assert spread(np.array([8.0, 1, 1]), np.array([2, 50, 50]), ones, 12) == pytest.approx(
        [2, 5, 5]
    )
    added = top_up(np.array([2.0, 1, 0.01]), np.array([0, 40.0, 9]), tariff, 280)
    assert added == pytest.approx([200, 60, 0], abs=1)
