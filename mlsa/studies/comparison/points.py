"""Test each point's error and cost for a move between two sets of runs.

A point can have two runs or thousands, and costs are skewed and come in steps. So each quantity
gets a rank test, which holds for any law but needs many runs, and a t test that few runs can pass
but that never trusts a spread below what the runs themselves claim.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from mlsa.studies.pipeline.sample import is_estimate
from mlsa.studies.pipeline.series import point_key
from mlsa.studies.pipeline.store import read_tables
from mlsa.studies.pipeline.stored import EXACT, Stored

_ROUNDING = 1e-6  # relative: a smaller change is none
_LEAST_COST_SPREAD = 0.25  # of the log cost, where runs choose it: a few runs can tie by chance
_OWN_ERROR_FREEDOM = 10  # the degrees of freedom that a run's own error is worth

Key = tuple[str, str]  # a table, and the labels of a point in it


@dataclass(frozen=True)
class Quantity:
    """A point's runs, each less the `truth` if one is known, and the error that they claim."""

    values: np.ndarray
    claimed: float = 0.0
    truth: float | None = None


@dataclass(frozen=True)
class Test:
    point: Key
    description: str
    p_values: tuple[float, ...]


def _truth(column: str, run: pd.Series, exact: pd.Series | None) -> float | None:
    if "exact" in run:
        return float(run["exact"])
    measure = run.get("measure") if column == "value" else column
    if exact is None or measure not in ("var", "es", "cdf", "exceedance"):
        return None
    return float({**exact, "cdf": exact["alpha"], "exceedance": 1 - exact["alpha"]}[measure])


def _claimed(errors: pd.Series) -> float:
    """A run that states no bound claims nothing: an infinite spread would hide every move."""
    return math.sqrt((errors.replace(math.inf, 0).fillna(0) ** 2).mean())


def _gains(runs: pd.DataFrame) -> dict[str, Quantity]:
    """Of the league's candidates, whose errors are relative."""
    return {
        f"log {name}": Quantity(np.log(runs[name].to_numpy(float)), _claimed(runs[f"{name}_error"]))
        for name in runs
        if f"{name}_error" in runs
    }


def _quantities(runs: pd.DataFrame, exact: pd.Series | None) -> dict[str, Quantity]:
    quantities = {}
    for column in filter(is_estimate, runs.columns):
        truth = _truth(column, runs.iloc[0], exact)
        # In a family of models, each run has a truth of its own.
        values = (runs[column] - runs.get("exact", truth or 0)).dropna().to_numpy(float)
        names = [name for name in (f"{column}_error", "own_error", "rmse") if name in runs]
        if values.size:
            quantities[column] = Quantity(values, _claimed(runs[names[0]]) if names else 0.0, truth)
    if "cost" in runs:
        quantities["cost"] = Quantity(runs["cost"].to_numpy(float))
    return quantities


def planned_from_samples(stored: Stored) -> set[str]:
    """The keys of the points whose plans read measured constants, and so depend on the seed."""
    files = stored.manifest["files"]
    unplanned = {name.removesuffix(".csv") for name in files if "-plans" not in name} - {
        name.removesuffix("-plans.csv") for name in files
    }
    if unplanned == {EXACT}:  # then there is no need to load anyone's model
        return set()
    return {
        point_key(series.table, point.labels)
        for series in stored.series.values()
        if any(stored.series[name].table != EXACT for name in series.needs)
        for point in series.points
    }


def read_points(stored: Stored, left_out: set[str]) -> dict[Key, dict[str, Quantity]]:
    tables, points = read_tables(stored.folder)[1], {}
    exact = {row["case"]: row for _, row in tables.get(EXACT, pd.DataFrame()).iterrows()}
    for name, table in tables.items():
        if name.endswith("-plans"):
            continue
        labels = list(table.columns[: table.columns.get_loc("run")])
        plans = tables.get(f"{name}-plans", ())
        if "exact" in plans:
            table = table.merge(tables[f"{name}-plans"][[*labels, "exact", "rmse"]], on=labels)
        labels += ["payoff"] * ("payoff" in table)
        for values, runs in table.groupby(labels, sort=False):
            if runs["stream"].iloc[0].split(":")[1].partition("/")[2] in left_out:
                continue
            named = dict(zip(labels, values, strict=True))
            # A table with no column for the case is on the study's first.
            case = named.get("case", next(iter(exact), None))
            text = " ".join(
                f"{label}={value:.6g}" if isinstance(value, float) else f"{label}={value}"
                for label, value in named.items()
            )
            truth = None if name == EXACT else exact.get(case)
            points[name, text] = _gains(runs) if name == "candidates" else _quantities(runs, truth)
    return points


def _t_test(old: np.ndarray, new: np.ndarray, least: float, freedom: int = 0) -> float:
    """The p-value of a move in the mean. The wider side's spread serves for both."""
    spread = max([least, *(side.std(ddof=1) for side in (old, new) if side.size > 1)])
    gap, freedom = abs(new.mean() - old.mean()), old.size + new.size - 2 + freedom
    if not spread or not freedom:
        return 1.0
    return 2 * stats.t.sf(gap / spread / math.sqrt(1 / old.size + 1 / new.size), freedom)


def _rank_test(old: np.ndarray, new: np.ndarray) -> float:
    return float(stats.ranksums(old, new).pvalue)


def _is_unchanged(old: Quantity, new: Quantity) -> bool:
    slack = _ROUNDING * abs(old.truth or 0)
    return old.values.shape == new.values.shape and np.allclose(
        old.values, new.values, rtol=_ROUNDING, atol=slack
    )


def _cost_test(point: Key, old: Quantity, new: Quantity, planned: bool) -> Test:
    before, after = old.values.mean(), new.values.mean()
    logs = np.log1p(old.values), np.log1p(new.values)
    if planned:
        p_values: tuple[float, ...] = (float(math.isclose(before, after, rel_tol=_ROUNDING)),)
    else:
        p_values = (_t_test(*logs, _LEAST_COST_SPREAD), _rank_test(*logs))
    return Test(point, f"cost {before:.4g} -> {after:.4g}", p_values)


def _error_test(point: Key, column: str, old: Quantity, new: Quantity) -> Test:
    a, b, claimed = old.values, new.values, max(old.claimed, new.claimed)
    p_values: tuple[float, ...] = (_t_test(a, b, claimed, _OWN_ERROR_FREEDOM * (claimed > 0)),)
    if point[0] == EXACT and not claimed:
        p_values = (0.0,)
    if old.truth is None:
        return Test(point, f"{column} {a.mean():.7g} -> {b.mean():.7g}", p_values)
    rmse = [math.sqrt((side**2).mean()) for side in (a, b)]
    text = (
        f"error of {column}: RMSE {rmse[0]:.3g} -> {rmse[1]:.3g}, "
        f"bias {a.mean():.3g} -> {b.mean():.3g}"
    )
    return Test(point, text, (*p_values, _rank_test(a, b), _rank_test(abs(a), abs(b))))


def _chosen_costs(points: dict[Key, dict[str, Quantity]]) -> set[str]:
    """The tables in which some point's cost varies from run to run, or might."""
    costs = [(table, q["cost"].values) for (table, _), q in points.items() if "cost" in q]
    repeated = {table for table, values in costs if values.size > 1}
    return {table for table, values in costs if np.ptp(values) or table not in repeated}


def tests(
    old: dict[Key, dict[str, Quantity]], new: dict[Key, dict[str, Quantity]]
) -> Iterator[Test]:
    """One for each quantity of each shared point whose runs are not simply the same."""
    chosen = _chosen_costs(old) | _chosen_costs(new)
    for point in filter(new.__contains__, old):
        for column, before in old[point].items():
            after = new[point].get(column)
            if after is None:
                yield Test(point, f"{column} has no values any more", (0.0,))
            elif _is_unchanged(before, after):
                continue
            elif column == "cost":
                yield _cost_test(point, before, after, point[0] not in chosen)
            else:
                yield _error_test(point, column, before, after)
