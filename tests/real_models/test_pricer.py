"""`Model.from_pricer`."""

import math

import numpy as np
import pandas as pd
import pytest
import stages
from scipy.special import ndtri

import mlsa
from mlsa.estimation.model_check import check_model
from mlsa.studies.stress import tables

VAR = ndtri(0.95)


def paths_of(x, paths, seed):
    return x[0] + np.random.default_rng(seed).standard_normal(paths)


def mean_of(x, paths, seed):
    return x[0] + np.random.default_rng(seed).standard_normal() / math.sqrt(paths)


def run(price, budget=2e4, method="auto", **options):
    model = mlsa.Model.from_pricer(price, **options or {"outer_dim": 1})
    return mlsa.estimate(model, "var", alpha=0.95, budget=budget, method=method, seed=1)


@pytest.mark.slow
@pytest.mark.parametrize("price", [paths_of, mean_of])
@pytest.mark.parametrize("method", ["auto", "lsmc", "nested-mc", "ml2r"])
def test_every_call_is_counted_and_has_a_seed_of_its_own(price, method):
    calls = []

    def logged(x, paths, seed):
        calls.append((paths, seed))
        return price(x, paths, seed)

    budget = 3e4 if method in ("auto", "lsmc") else 6e5
    result = run(logged, budget, method, outer_dim=1, call_cost=5)
    paths, seeds = zip(*calls, strict=True)
    assert abs(result.value - VAR) < 4 * result.rmse < 0.4
    assert result.cost == sum(paths) + 5 * len(calls) <= budget
    assert result.details["calls"] == len(calls) == len(set(seeds))
    assert all(type(seed) is type(k) is int and 0 < seed < 2**31 and k > 0 for k, seed in calls)


def test_200_calls_are_enough_for_a_smooth_loss():
    model, _, truth = tables.tabled("put", 0, 1, "mean", call_cost=2000)
    results = [mlsa.estimate(model, "var", alpha=0.995, budget=8e5, seed=s) for s in range(8)]
    assert all(result.converged and result.details["calls"] <= 200 for result in results)
    errors = np.array([result.value - truth(0.995)[0] for result in results])
    assert np.all(np.abs(errors) < [4 * result.rmse for result in results])
    assert np.sqrt(np.mean(errors**2)) < 0.15


def test_a_row_comes_as_an_array_or_by_name():
    rows, seen = np.random.default_rng(1).standard_normal((300, 2)), []
    index = pd.MultiIndex.from_product([range(300), range(2)])
    tables = rows, pd.DataFrame(rows, columns=["a", "b"]), pd.DataFrame({"a": rows.ravel()}, index)
    for table, read in zip(tables, (list, lambda x: [x["a"]], lambda x: x["a"]), strict=True):

        def price(x, paths, seed, read=read):
            seen.append(x)
            return mean_of(read(x), paths, seed)

        result = run(price, scenarios=table)
        assert abs(result.value - np.sort(rows[:, 0])[284]) < 4 * result.rmse
    assert seen[0].shape == (2,) and seen[-1]["a"].shape == (2,)


@pytest.mark.parametrize(
    "scenario",
    [lambda y: np.exp(y[0] / 4), lambda y: math.exp(float(y[0]) / 4)],
    ids=["batch", "one"],
)
def test_scenario_may_take_a_batch_or_one(scenario):
    result = run(lambda s, k, seed: mean_of([s], k, seed), outer_dim=2, scenario=scenario)
    assert abs(result.value - math.exp(VAR / 4)) < 4 * result.rmse < 0.1


@pytest.mark.parametrize("scenario", [lambda y: [[1, 0], [0.8, 0.6]] @ y, lambda y: y - y.mean()])
def test_a_function_of_one_scenario_never_runs_along_a_batch(scenario):
    made = mlsa.Model.from_pricer(mean_of, outer_dim=2, scenario=scenario).scenario
    y = np.array([[1.0, 3.0], [0.0, -2.0]])
    assert pytest.approx(np.array([scenario(one) for one in y.T])) == made(y[:, :, None])[:, :, 0].T


def test_parts_by_name_are_put_in_order():
    def price(x, paths, seed):
        return pd.Series({"b": 0.0, "a": mean_of(x, paths, seed)})

    model = mlsa.Model.from_pricer(price, outer_dim=1, parts=("a", "b"), call_cost=50)
    a, b = mlsa.risk_report(model, 0.9, budget=3e4, seed=1).contributions["value"]
    assert a > 1 and b == pytest.approx(0, abs=1e-9)


def test_digital_payoffs_that_tie_by_chance_are_accepted():
    def digital(x, paths, seed):
        return np.random.default_rng(seed).standard_normal(paths) < 0.5 * x[0] - 1

    for seed in range(200):
        check_model(stages.task(mlsa.Model.from_pricer(digital, outer_dim=1), seed, budget=1e5))
    with pytest.raises(ValueError, match="ignores its seed"):
        run(lambda x, paths, seed: digital(x, paths, seed * 0))


@pytest.mark.parametrize("summary", [np.mean, np.asarray], ids=["mean", "paths"])
def test_a_rare_payoff_that_ties_in_every_pair_is_accepted(summary):
    def rare(x, paths, seed):
        return summary(np.random.default_rng(seed).random(paths) < 0.005)

    # So small a budget pays for four pairs, and one run in 17 ties in all with a payoff in one.
    for seed in range(200):
        check_model(stages.task(mlsa.Model.from_pricer(rare, outer_dim=1), seed, budget=2e3))


@pytest.mark.parametrize(
    ("price", "message"),
    [
        (lambda x, k, seed: paths_of(x, k, seed * 0), "ignores its seed"),
        (lambda x, k, seed: mean_of(x, k, seed * 0), "ignores its seed"),
        (lambda x, k, seed: mean_of(x, k, None), "never reads"),
        (lambda x, k, seed: (mean_of(x, k, seed), 0.1), r"shape \(2,\) for 16 paths"),
        (lambda x, k, seed: str(seed), "real numbers"),
        (lambda x, k, seed: mean_of(x, k, seed) * math.inf, "NaN or infinity, in the scenario y ="),
    ],
)
def test_pricers_that_break_the_rules_are_refused(price, message):
    with pytest.raises(ValueError, match=message):
        run(price)


def test_noise_that_is_rare_is_not_taken_for_an_ignored_seed():
    result = run(lambda x, k, seed: x[0] + np.random.default_rng(seed).binomial(k, 0.002) / k, 1e5)
    assert abs(result.value - VAR - 0.002) < 4 * result.rmse


def test_a_budget_of_too_few_calls_is_refused():
    with pytest.raises(ValueError, match="budget must be at least 68"):
        run(mean_of, 1e4, outer_dim=1, call_cost=1000)
