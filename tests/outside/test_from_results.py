"""`from_results`, on sets as insurers make them."""

import grids
import numpy as np
import pytest

import mlsa

TABLE = grids.table(3000)
TRUTH = grids.truths(grids.exact(TABLE))
BIASES = {
    "none": lambda frame: 0,
    "level and scale": lambda frame: 2 - 0.2 * grids.exact(frame),
    "factors": lambda frame: 0.5 * frame["lapse"] + 0.2 * frame["equity"] * frame["rates"],
    "tail": lambda frame: -0.5 * (grids.exact(frame) - 5).clip(0),
}


def valued(frame, paths, rng):
    error = grids.NOISE / np.sqrt(paths)
    return frame.assign(
        loss=grids.exact(frame) + error * rng.standard_normal(len(frame)), stderr=error
    )


def sets(seed, bias="none", points=128):
    rng = np.random.default_rng(seed)
    fitting, validation = (
        valued(0 * grids.table(count) + rng.uniform(-3.5, 3.5, (count, 3)), paths, rng)
        for count, paths in ((4000, 2), (points, 1000))
    )
    fitting["loss"] += BIASES[bias](fitting)
    return {
        "scenarios": TABLE,
        "alphas": grids.ALPHAS,
        "fitting": fitting,
        "validation": validation,
    }


@pytest.mark.slow
def test_intervals_hold_whatever_the_bias_of_the_fitting_set():
    reports = [mlsa.from_results(**sets(seed, bias)) for seed, bias in enumerate([*BIASES] * 3)]
    grids.assert_covers(reports, TRUTH)
    assert max(one.lines[-2].rmse for one in reports) < 0.3  # the biases reach 1 there
    assert "The proxy agrees with the validation set" in grids.failed_checks(reports[1])


@pytest.mark.slow
def test_no_point_near_the_quantile_is_flagged_and_widens_the_interval():
    given = sets(1, "tail", 400)
    whole = mlsa.from_results(**given)
    with pytest.warns(RuntimeWarning, match=r"Campaign\(fitting="):
        report = mlsa.from_results(**given | {"validation": given["validation"].query("loss < 5")})
    assert list(report.table["converged"]) == [True, True, True, False, False]
    assert report.lines[-1].rmse > 2 * whole.lines[-1].rmse
    assert "The validation set covers the quantile" in grids.failed_checks(report)


@pytest.mark.slow
def test_rows_that_are_validation_points_use_their_own_results():
    """No fit can follow the extra loss, and there are more points than are kept apart."""
    rng, given = np.random.default_rng(1), sets(1)
    losses = grids.exact(TABLE) + 0.5 * rng.standard_normal(len(TABLE))
    worst = np.argsort(-grids.exact(TABLE))[:2000]
    points = TABLE.iloc[worst].assign(
        loss=losses[worst] + 0.02 * rng.standard_normal(2000), stderr=0.02
    )
    report = mlsa.from_results(**given | {"validation": points})
    assert report.losses["loss"].to_numpy()[worst] == pytest.approx(losses[worst], abs=0.1)
    assert abs(report.lines[-1].value - grids.truths(losses)[-1]) < 4 * report.lines[-1].rmse < 0.1


def test_a_large_weighted_table_and_its_saved_fit(tmp_path):
    table = grids.table(30_000)
    weights = 1 + 2 * (table["equity"] > 0)
    report = mlsa.from_results(
        **sets(2) | {"scenarios": table[table.columns[::-1]]}, weights=weights
    )
    truth = grids.truths(grids.exact(table).repeat(weights))
    assert (abs(report.table["value"] - truth) < 4 * report.table["rmse"]).all()
    report.save(tmp_path / "r.html")
    loaded = mlsa.RiskReport.load(tmp_path / "r.html")
    assert loaded == report and np.array_equal(loaded.proxy(TABLE), report.proxy(TABLE))


@pytest.mark.parametrize(
    ("name", "spoil", "message"),
    [
        ("validation", lambda x: x.drop(columns="stderr"), "no column 'stderr' in validation"),
        ("validation", lambda x: x.assign(stderr=-1.0), "at least 0"),
        ("validation", lambda x: x.drop(columns="lapse"), "lacks the risk factor 'lapse'"),
        ("validation", lambda x: x.assign(loss=x["loss"].mask(x.index == 7, -9999)), "in row 7"),
        ("validation", lambda x: x.iloc[[0, 0, 0]], "at least 2 rows"),
        ("fitting", lambda x: x.assign(loss=x["loss"].mask(x.index == 7)), "'loss' in row 7"),
        ("fitting", lambda x: x.assign(rates=x["rates"].mask(x.index == 7)), "row 7, column 'rat"),
        ("fitting", lambda x: x[:5], "at least 20 rows"),
    ],
)
def test_faulty_sets_are_refused(name, spoil, message):
    given = sets(1)
    with pytest.raises(ValueError, match=message):
        mlsa.from_results(**given | {name: spoil(given[name])})
