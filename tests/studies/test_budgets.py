"""The study `budgets`: its tuned rivals, the published errors, and a user's own models."""

import contextlib
import math
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from bounds import assert_mean
from pipeline import data, produce
from scipy.special import ndtri

import mlsa
from mlsa.cases import NAMES
from mlsa.parsing import load_model
from mlsa.studies import budgets
from mlsa.studies.budgets import checks, plain_nested, runs, tuning
from mlsa.studies.budgets.published import PUBLISHED
from mlsa.studies.budgets.published_report import lands_on
from mlsa.studies.budgets.schemes import SCHEMES, Advance, Budget, Setting
from mlsa.studies.pipeline import store
from mlsa.studies.pipeline.flow import Flow
from mlsa.studies.pipeline.settings import resolve
from mlsa.studies.reporting import style
from mlsa.studies.reporting.report import draw_study

NORMAL = mlsa.Model(lambda y, z: y[0] + 4 * z[0], 1, 1)
TOLD = Advance(0.9, ndtri(0.9), 0.5)


@pytest.mark.parametrize(
    ("name", "setting", "variance"),
    [
        ("nested-mc", Setting(16), 16 / 16),
        ("mlsa", Setting(8, 2, factor=3), 16 / 16),
        ("adaptive-mlmc", Setting(4, 2), 16 / 16),
        ("adaptive-mlmc", Setting(16, first=1), 16 / 64),
    ],
)
def test_a_fixed_plan_spends_its_budget_and_has_the_bias_of_its_finest_level(
    name, setting, variance
):
    results = [
        SCHEMES[name].run(NORMAL, TOLD, setting, Budget(2e5), mlsa.Stream(s)) for s in range(20)
    ]
    assert all(0.995 * 2e5 < result.cost <= 2e5 for result in results)
    assert_mean([one.values["var"].value for one in results], ndtri(0.9) * math.sqrt(1 + variance))


def test_a_tuned_sa_gains_nothing_by_being_told_the_answer():
    wrong = replace(TOLD, var=99.0)
    told, misled = (
        SCHEMES["mlsa"].run(NORMAL, one, Setting(64), Budget(1e4), mlsa.Stream(1))
        for one in (TOLD, wrong)
    )
    assert told == misled


def test_the_walk_finds_the_least_of_a_bowl_and_tries_no_more_than_it_may():
    goal, tried = Setting(16, 3, 3.0, 1, 1 / 3), set()

    def error(setting, batches):
        tried.add(setting)
        ratios = [setting.k / goal.k, setting.odds / goal.odds, setting.factor / goal.factor]
        steps = [setting.depth - goal.depth, setting.first - goal.first]
        return 1 + sum(np.log(ratios) ** 2) + sum(np.square(steps))

    assert tuning.best_setting(SCHEMES["adaptive-mlmc"], Budget(1e7), error, 80) == goal
    tried.clear()
    tuning.best_setting(SCHEMES["adaptive-mlmc"], Budget(1e7), error, 10)
    assert 10 <= len(tried) <= 12  # each start is tried in any case


@pytest.mark.parametrize("name", SCHEMES)
def test_a_tuned_scheme_pays_for_its_scenarios_even_on_a_flat_tail(name):
    model = mlsa.Model(lambda y, z: (y[0] > 0) + z[0], 1, 1, outer_cost=100)
    values = {"method": name, "budget": 1e4, "count": 2, "most": 4, "alpha": 0.9}
    values |= {"told_var": 1.0, "told_es": 1.0}
    setting = runs.tune(model, values, mlsa.Stream(1))[0]
    row = runs.run(model, values | setting | {"method": f"{name} tuned"}, mlsa.Stream(2))
    assert 0.9e4 < row["cost"] <= 1.05e4


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"cases": dict.fromkeys(NAMES, "off")}, "nothing to run"), ({"budgets": [10]}, "minimum")],
)
def test_settings_with_nothing_to_measure_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        Flow("quick", {"budgets": changes}, ("budgets",))


def test_tuning_nested_monte_carlo_finds_the_best_split_of_theory():
    """The bias is 1.28 * 8 / K, and the variance 2.92 K / budget."""
    values = {"method": "nested-mc", "budget": 1e5, "count": 60, "most": 9, "alpha": 0.9}
    values |= {"told_var": ndtri(0.9), "told_es": 1.755}
    best = (2 * (1.28 * 8) ** 2 * 1e5 / 2.92) ** (1 / 3)
    assert best / 2 < runs.tune(NORMAL, values, mlsa.Stream(1))[0]["k"] < 2 * best


def test_the_bootstrap_split_is_near_the_best_one_for_a_probability():
    """The bias is 0.1755 * 1.28 * 8 / K. Resampling blurs twice, which shrinks it a little."""
    splits = [
        plain_nested.bootstrap_split(NORMAL, ndtri(0.9), 1e6, mlsa.Stream(seed))
        for seed in range(40)
    ]
    best = (2e6 * (0.1755 * 1.28 * 8) ** 2 / 0.09) ** (1 / 3)
    assert 0.6 * best < np.median(splits) < 1.1 * best


def test_a_weighted_split_stands_for_a_plain_one(monkeypatch):
    def rarely_tiny(model, threshold, budget, stream):
        return 4 if stream.source().uniforms(1)[0] < 0.02 else 100

    monkeypatch.setattr(plain_nested, "bootstrap_split", rarely_tiny)
    ks, weights = np.transpose(
        [plain_nested.weighted_split(NORMAL, 0, 1e6, mlsa.Stream(seed)) for seed in range(1000)]
    )
    assert np.mean(ks == 4) > 0.2
    assert_mean(weights * (ks == 4), 0.02)
    assert_mean(weights, 1)


def test_the_published_errors_are_in_the_units_of_their_measure():
    assert PUBLISHED["maturity-guarantee"].best(1e4) == (0.25677**0.5, "LSMC, basis selection")
    assert PUBLISHED["barrier-calls"].best(1e6) == (pytest.approx(0.00228), "regression")


def test_the_noise_of_their_runs_follows_the_law_of_ours():
    """For 20 normal errors it is a chi-square law. A wild run of no weight adds nothing to it."""
    errors = np.r_[ndtri((np.arange(5000) + 0.5) / 5000), 100]
    ours = pd.DataFrame({"error": errors, "weight": 1.0 * (errors < 100)})
    assert lands_on(PUBLISHED["maturity-guarantee"], ours) == pytest.approx((0.75, 1.444), rel=0.03)
    assert lands_on(PUBLISHED["barrier-calls"], ours) == (0.75, 1.25)
    assert lands_on(PUBLISHED["barrier-calls"], ours.assign(weight=1.0))[1] > 1.5


def test_a_failed_check_is_given_only_a_cause_that_the_runs_show():
    def some(method, errors, stated=1.0):
        return pd.DataFrame({"method": method, "error": errors, "own_error": stated})

    even = [1.0, -1.0] * 5
    lsmc, tail = some("lsmc sobol", even), some("tail", even)
    assert "One run of 11 has 90%" in checks.why_behind(some("auto", [*even, 90**0.5]), lsmc)
    assert "polynomial" in checks.why_behind(some("auto", even), lsmc)
    assert checks.why_behind(some("auto", even), tail) == ""
    assert "median is 1." in checks.why_cautious(some("auto", even, [1] * 9 + [50]), tail)
    wide = some("auto", even, 3)
    assert "on random ones it is 1.5" in checks.why_cautious(wide, some("auto random", even, 1.5))
    assert checks.why_cautious(wide, wide) == checks.why_cautious(wide, wide[:0]) == ""


def test_other_parameters_have_no_published_errors():
    def names(parameters):
        user = {"budgets": {"cases": {"maturity-guarantee": {"parameters": parameters}}}}
        return {series.name for series in runs.series(resolve("quick", user)["budgets"])}

    assert names({}) - names({"alpha": 0.99}) == {"published-maturity-guarantee"}


def test_the_noise_is_that_of_the_scenarios_at_the_var():
    def exact_loss(y):
        return (np.array([0.6, 0.8])[:, None, None] * y).sum(axis=0)

    model = mlsa.Model(lambda y, z: exact_loss(y) * (1 + z[0]), 2, 1, exact_loss=exact_loss)
    found = runs.noise(model, {"threshold": 2.0}, mlsa.Stream(1))["deviation"]
    assert found == pytest.approx(2, rel=4 / math.sqrt(2 * 64 * 1024))


OWN = """
import numpy as np, mlsa
rows = np.random.default_rng(0).standard_normal((500, 1))
plain = mlsa.Model(lambda y, z: y[0] + z[0] * z[1], 1, 2)
table = mlsa.Model(lambda y, z: y[0], inner_dim=0, scenarios=rows, exact_loss=lambda y: y[0])
def price(scenario, paths, seed):
    return scenario[0] + np.random.default_rng(seed).standard_normal(paths)
pricer = mlsa.Model.from_pricer(price, scenarios=rows)
dear = mlsa.Model.from_pricer(price, outer_dim=1, call_cost=500)
"""


@pytest.mark.parametrize("method", ["auto", "ml2r"])
def test_a_budget_that_estimate_would_refuse_is_named_before_anything_runs(tmp_path, method):
    (tmp_path / "own.py").write_text(OWN)
    own = {"model": f"{tmp_path / 'own.py'}:dear", "alpha": 0.9}
    with pytest.raises(ValueError, match="at least") as refusal:
        mlsa.estimate(load_model(own["model"]), "var", alpha=0.9, budget=1e4, method=method)
    least = re.search(r"at least \S+", str(refusal.value))[0]
    user = {"budgets": {"cases": "off", "models": {"own": own}, "methods": [method]}}
    with pytest.raises(ValueError, match=f"{method} needs a budget of {least} on 'own', not 10000"):
        Flow("quick", user, ("budgets",), root=tmp_path)


@pytest.mark.slow
def test_a_users_model_table_and_pricer_each_get_the_methods_that_can_run_on_them(
    tmp_path, monkeypatch
):
    (tmp_path / "own.py").write_text(OWN)
    models = {
        name: {"model": f"{tmp_path / 'own.py'}:{name}", "alpha": 0.9, "largest": 5e3}
        for name in ("plain", "table", "pricer")
    }
    cases = dict.fromkeys(NAMES, "off")
    changes = {"cases": cases, "models": models, "methods": ["ml2r", "auto"]}
    produce(tmp_path, "budgets", changes)
    tables = store.read_tables(data(tmp_path, "budgets"))[1]
    assert tables["runs"].groupby("case")["method"].apply(set).to_dict() == {
        "plain": {"ml2r", "ml2r tuned", "auto"},
        "table": {"auto"},
        "pricer": {"auto"},
    }
    assert set(tables["runs"]["budget"]) == {5e3} and (tables["runs"]["cost"] <= 5e3).all()
    reference = tables["exact"].set_index("case").loc["plain"]
    assert abs(reference["var"] - ndtri(0.9)) < 4 * reference["var_error"]
    ranges, tidy = [], style.tidy_ticks

    def note_ranges(figure):
        ranges.extend(axes.get_xlim() for axes in figure.axes if "budget" in axes.get_xlabel())
        tidy(figure)

    monkeypatch.setattr(style, "tidy_ticks", note_ranges)
    with contextlib.chdir(tmp_path):
        draw_study(data(tmp_path, "budgets"), tmp_path / "figures")
    assert ranges and all(1.5 * low < 5e3 < high / 1.5 for low, high in ranges)
    assert {path.stem for path in tmp_path.glob("figures/*.png")} == set(budgets.FIGURES)
