"""The leaderboard's arithmetic, and its tables."""

import math

import numpy as np
import pandas as pd
import pytest

from mlsa.studies import entrants
from mlsa.studies.leaderboard import curves, pages
from mlsa.studies.leaderboard import points as summary


def points(*rows):
    """From (case, budget, method, rmse, seconds)."""
    frame = pd.DataFrame(rows, columns=["case", "budget", "method", "rmse", "seconds"])
    frame = frame.assign(measure="var", rmse_low=frame["rmse"] / 1.1, rmse_high=frame["rmse"] * 1.1)
    return frame.assign(runs=9, failed=0, ran_as="").reindex(columns=summary.COLUMNS)


def test_failed_runs_are_counted_and_left_out_and_one_level_is_called_nested():
    runs = pd.DataFrame({"value": [3, 4, np.nan], "low": [1, np.nan, np.nan], "seconds": [1, 3, 9]})
    about = {"case": "a", "measure": "var", "budget": 1e4}
    runs = runs.assign(
        **about, method="mlsa tuned", error=runs["value"], covered=[True, False, False]
    )
    tuning = pd.DataFrame([about | {"method": "mlsa", "depth": 1}])
    (row,) = summary.summarised(runs, tuning).itertuples()
    assert (row.rmse, row.coverage, row.seconds) == (pytest.approx(math.sqrt(12.5)), 1, 2)
    assert (row.runs, row.failed, row.ran_as) == (3, 1, "nested SA")
    assert summary.summarised(runs, tuning.assign(depth=2))["ran_as"].item() == ""


def test_the_ranking_is_a_geometric_mean_over_the_real_points_that_all_methods_ran():
    table = points(
        *[("a", 1, "x", 1, 1), ("a", 1, "y", 8, 1), ("a", 1, "y tuned", 4, 1)],
        *[("b", 1, "x", 90, 1), ("b", 1, "y", 10, 1), ("b", 2, "y", 1, 1)],
        *[("option", 1, "x", 1e-9, 1), ("option", 1, "y", 1, 1)],
    )
    ranks = pages.ranking(summary.best_showings(table), {})
    found = [(row["method"], row["VaR, equal samples"].value) for row in ranks]
    assert found == [("y", pytest.approx(2)), ("x", pytest.approx(3))]


def test_equal_seconds_follow_a_power_law_between_budgets_and_beyond_them():
    table = points(*(("a", b, "x", b**-0.5, b / 1e6) for b in (1e4, 1e6)), ("a", 1e4, "y", 1, 1e-3))
    assert summary.at_seconds(table, 1e-3).empty
    for seconds in (0.1, 4):
        (row,) = summary.at_seconds(table, seconds).itertuples()
        assert row.rmse == pytest.approx((1e6 * seconds) ** -0.5)
        assert row.extrapolated == (seconds > 1) == (row.rmse_high > 1.101 * row.rmse)


def test_the_best_is_bold_unless_it_failed_and_a_name_stays_text():
    table = points(("a", 1e4, "_m|$", 0.123, 1), ("a", 1e4, "y", 0.01, 1), ("a", 1e4, "z", 456, 1))
    grids = pages.grids(table.assign(failed=[0, 2, 0]))
    assert r"| \_m\|\$ | **0.12 [0.11, 0.14]** |" in pages.markdown("", [], grids)
    assert "| y | 0.010 [0.0091, 0.011]! |\n| z | 460 [410, 500] |" in pages.markdown("", [], grids)
    assert r"\_m$|$\$ & \textbf{0.12 {[}0.11, 0.14{]}} \\" in pages.latex(grids)
    assert curves.looks(["_m$"])["_m$"]["label"] == r" _m\$"


def test_an_error_has_two_digits_even_where_it_rounds_up():
    shown = [pages._short(x) for x in (9.96, 0.996, 0.1, 123.0, 0.00099996, 0.00012)]
    assert shown == ["10", "1.0", "0.10", "120", "0.0010", "1.2e-4"]


def test_many_cases_go_into_blocks_that_fit_a_page():
    (grid,) = pages.grids(points(*((f"case {n}", 1e4, "x", 1, 1) for n in range(7))))
    assert [len(block[0]) - 1 for block in grid.blocks(3)] == [3, 2, 2]


def test_a_function_whose_name_is_taken_also_gets_that_of_its_file():
    entries = ["lsmc sobol", "/a/one.py:jackknife", "/a/one.py:f", "/b/two.py:f", "/b/two.py:g"]
    ours, own = entrants.split("methods", entries)
    assert ours == ["lsmc sobol"] and list(own) == [
        "jackknife (one.py)",
        "f (one.py)",
        "f (two.py)",
        "g",
    ]
    assert entrants.method_of("jackknife (one.py)") != "jackknife"
    with pytest.raises(ValueError, match=r"methods: unknown method 'ml2r sobol'.*FILE\.py:NAME"):
        entrants.split("methods", ["ml2r sobol"])
