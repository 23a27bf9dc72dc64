import math

import numpy as np
import pandas as pd
import pytest
from bounds import assert_share

from mlsa.studies.pipeline import store
from mlsa.studies.reporting import claims, statistics, tables
from mlsa.studies.reporting.statistics import Interval


@pytest.mark.parametrize(
    ("measured", "expected"),
    [
        (Interval(-3, -3.1, -2.9), claims.REPRODUCED),
        (Interval(-2, -2.2, -1.8), claims.REFUTED),
        (Interval(-3, -math.inf, -2.9), claims.UNDECIDED),
        (statistics.UNKNOWN, claims.UNDECIDED),
    ],
)
def test_verdicts(measured, expected):
    assert claims.verdict(measured, claims.rate_of(-3)) == expected


def simulated_curve(rng, scale=1.0):
    cost = np.repeat(np.geomspace(1e3, 1e7, 5), 100)
    runs = pd.DataFrame(
        {"cost": scale * cost, "seconds": 1.0, "error": rng.standard_normal(500) * cost ** (-1 / 3)}
    )
    return statistics.curve(runs.assign(accuracy=cost), "accuracy")


def test_intervals_cover_the_truth():
    rng, held = np.random.default_rng(0), []
    for _ in range(60):
        slow, fast = simulated_curve(rng, 8), simulated_curve(rng)
        pairs = [
            (statistics.rmse(rng.normal(0.6, 0.8, 50)), 1),
            (statistics.mean(rng.normal(2, 1, 5)), 2),
            (statistics.share(rng.random(100) < 0.9), 0.9),
            (statistics.complexity(fast), -3),
            (statistics.speed_up(slow, fast, "cost"), 8),
        ]
        held += [interval.low <= truth <= interval.high for interval, truth in pairs]
    assert_share(held, 0.95)


def test_error_bars_of_three_runs_hold_the_mean_as_often_as_they_say():
    runs = pd.DataFrame(np.random.default_rng(1).standard_normal((3, 2000)))
    assert_share(runs.mean().abs() <= 1.96 * runs.apply(statistics.mean_error), 0.95)


def test_a_users_text_stays_text(tmp_path):
    rows = [{"case": "=SUM(A1)|<b>$x$ 50% \\input{a}", "value": -1.5}]
    store.write_tables(tmp_path, {"runs": rows}, {})
    assert (tmp_path / "runs.csv").read_text().splitlines()[1].startswith("'=SUM")
    assert store.read_tables(tmp_path)[1]["runs"].to_dict("records") == rows
    assert r"\|\<b\>\$x\$" in tables.markdown(rows)
    assert r"\$x\$ 50\% \textbackslash{}input\{a\}" in tables.latex(rows)
