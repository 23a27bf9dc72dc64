"""The engine's stages, each against a plain NumPy version or a closed form."""

import numpy as np
import pytest
import stages
from bounds import assert_mean
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr, ndtri

import mlsa
from mlsa.estimation.engine import allocation, loop, schedule
from mlsa.estimation.engine.calls import CostModel
from mlsa.estimation.engine.candidates import Candidates
from mlsa.estimation.engine.goals import Goal, Level
from mlsa.estimation.engine.law import CorrectedLaw, Law
from mlsa.estimation.engine.ledger import Design, Ledger, Moments
from mlsa.estimation.engine.misfit import Misfit
from mlsa.estimation.engine.pool import Pool, aimed, drawn_pool
from mlsa.estimation.engine.residuals import Residuals
from mlsa.estimation.engine.state import Setting
from mlsa.estimation.engine.summary import summarise
from mlsa.estimation.engine.table_error import table_error
from mlsa.estimation.engine.tuning import RULES, TUNING
from mlsa.estimation.learners.smooth import fit_smooth
from mlsa.estimation.mixture import widened
from mlsa.estimation.regression.inputs import Inputs
from mlsa.studies.stress import tables

RNG = np.random.default_rng


class Diagonal:
    """A fitted function with a standard normal law."""

    inputs = Inputs(True, False, *[np.empty(0)] * 4)

    def __call__(self, scenarios):
        return scenarios.y.sum(axis=0) / np.sqrt(len(scenarios.y))


def table_pool(values, weights=None):
    model = mlsa.Model(lambda y, z: y[0], inner_dim=0, scenarios=values, weights=weights)
    return Pool.ranked(Candidates.of_table(model._table), values)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(1, 300), st.sampled_from([0.01, 0.5, 0.9, 0.99]), st.booleans())
def test_a_table_is_read_by_the_definitions(count, alpha, weighted):
    losses = RNG(count).standard_normal(count).round(1)
    weights = RNG(count).dirichlet(np.ones(count)) if weighted else np.full(count, 1 / count)
    law = Law.of_rows(losses, weights)
    goals = Goal("var", alpha), Goal("es", alpha), Goal("exceedance", threshold=0.3), Goal("mean")
    expected = *tables.measures(losses, alpha, weights), weights @ (losses > 0.3), weights @ losses
    assert [law.measure(goal) for goal in goals] == pytest.approx(expected)


@pytest.mark.parametrize(("dim", "alpha"), [(1, 0.9999), (10, 0.99), (3, 0.01), (2, 0.5)])
def test_an_aimed_pool_is_right_within_its_own_error_and_beats_a_plain_one(dim, alpha):
    model, goal, misses, errors = mlsa.Model(lambda y, z: y[0], dim, 0), Goal("var", alpha), [], []
    for seed in range(12):
        task = stages.task(model, seed)
        design = aimed(task, widened(dim), Diagonal(), [goal.level], dim, TUNING)
        law = drawn_pool(task.stage("pool"), design, Diagonal(), 2**14, dim, TUNING).law
        misses.append(law.measure(goal) - ndtri(alpha))
        errors.append(law.error(goal))
    assert np.sqrt(np.mean(np.square(misses) / np.square(errors))) < 1 + 4 / np.sqrt(24)
    plain = np.sqrt(alpha * (1 - alpha) / 2**14 * 2 * np.pi) * np.exp(ndtri(alpha) ** 2 / 2)
    assert np.mean(errors) < plain / 2 and task.sampler.cost == 0


def test_a_refined_pool_meets_the_error_asked_of_it():
    task, goal = stages.task(mlsa.Model(lambda y, z: y[0], 10, 0)), Goal("es", 0.99)
    first = drawn_pool(task, widened(10), Diagonal(), 2**14, 10, TUNING)
    wanted = first.law.error(goal) / 3
    law = first.refined(
        task.stage("more"), Diagonal(), widened(10), 1e6, 10, lambda law: law.error(goal) < wanted
    ).law
    assert abs(law.measure(goal) - 2.6652142) < 4 * law.error(goal) < 4 * wanted


def test_each_row_is_drawn_with_its_stated_chance_and_within_the_limit():
    pool, density = table_pool(np.arange(4.0)), np.array([0.02, 0.08, 0.2, 0.7])
    costs, k, rng = CostModel(0, 0, 1, False), np.full(4, 32), RNG(0)
    allowance = allocation.Allowance(160, 200)
    designs = [
        allocation.draw_rows(pool, costs, density, k, allowance, 2, rng) for _ in range(1000)
    ]
    assert max(design.calls.paths.sum() for design in designs) <= 200
    for rank in range(4):
        assert_mean([(rank in one.calls.ranks) - 1 + one.missed[rank] for one in designs], 0, 1e-12)


def test_calls_merge_into_the_moments_of_their_rows():
    paths, places = np.array([1, 5, 30, 2, 2]), np.array([0, 0, 0, 1, 1])
    means = 1e9 + RNG(0).standard_normal((2, 5))
    found = Moments.of(places, paths, means)
    totals = means.sum(axis=0)[:3]
    mean = np.average(totals, weights=paths[:3])
    assert (found.k.tolist(), found.freedom.tolist()) == ([36, 4], [2, 1])
    assert found.mean[0] == pytest.approx(mean, abs=1e-5)
    assert found.squares[0] == pytest.approx(paths[:3] @ (totals - mean) ** 2, rel=1e-4)


def test_a_correction_on_every_row_gives_the_law_of_the_losses_whatever_the_proxy():
    g, losses = RNG(0).standard_normal((2, 1, 200))
    masses, shift = np.full((1, 200), 1 / 200), np.array([[0.3]])
    law = CorrectedLaw(Law.of_rows(g[0], masses[0]), shift, losses, g + shift, masses)
    var, es = tables.measures(losses[0], 0.9725)
    assert law.quantile(np.array([[0.0275]])) == pytest.approx(var)
    assert law.survival(0.5) == pytest.approx(np.mean(losses > 0.5))
    excess = law.excess(np.array([[var]]), measured=np.zeros(200, bool))
    assert var + excess / 0.0275 == pytest.approx(es)


def test_the_misfit_is_told_from_the_noise_and_from_an_outlier():
    count, rng = 2000, RNG(1)
    pool, ones = table_pool(np.linspace(0, 1, count)), np.ones(count, int)
    losses = pool.values + 0.7 + 0.5 * rng.standard_normal(count)
    losses[5] += 40
    calls = CostModel(0, 0, 1, False).calls(np.arange(count), 4 * ones, ones)
    means = losses[calls.ranks] + 2 * rng.standard_normal((1, len(calls)))
    rows = Residuals.of(pool, Ledger(Design(calls, 0.0 * ones, 4.0 * ones), means), TUNING)
    misfit = Misfit.near(rows, 1.0 * ones, TUNING)
    assert misfit.shift == pytest.approx(0.7, abs=4 * np.sqrt(1.25 / count))
    assert misfit.spread**2 == pytest.approx(0.25, abs=4 * 1.25 * np.sqrt(2 / count))
    assert misfit.outliers[5] and misfit.posterior(rows)[0][5] == rows.mean[5]


def test_a_stretch_of_large_misfit_away_from_the_level_is_not_put_down_to_noise():
    count, rng = 4000, RNG(1)
    pool, ones = table_pool(np.linspace(0, 1, count)), np.ones(count, int)
    calls = CostModel(0, 0, 1, False).calls(np.arange(count), 2 * ones, ones)
    losses = pool.values + 1.5 * (pool.values < 0.1) * rng.choice([-1, 1], count)
    means = losses[calls.ranks] + rng.standard_normal((1, len(calls)))
    rows = Residuals.of(pool, Ledger(Design(calls, 0.0 * ones, 2.0 * ones), means), TUNING)
    misfit = Misfit.near(rows, 1.0 * (pool.values > 0.5), TUNING)
    own = misfit.own_weights(rows, misfit.spread)
    assert own[:300] == pytest.approx(2.25 / 2.75, abs=0.3)
    assert np.median(own[500:]) < 0.1


def test_the_sampling_error_of_a_table_is_the_spread_between_tables():
    weights, draws = np.full(2000, 1 / 2000), RNG(0).standard_normal((200, 2000))
    for goal in Goal("var", 0.95), Goal("es", 0.95), Goal("exceedance", threshold=1), Goal("mean"):
        spread = np.std([Law.of_rows(losses, weights).measure(goal) for losses in draws])
        stated = np.mean([table_error(goal, losses, weights) for losses in draws[:50]])
        assert stated == pytest.approx(spread, rel=4 / np.sqrt(400))


def test_the_caller_can_make_the_calls_between_ask_and_tell():
    def untouched(y, z):
        raise AssertionError("the engine itself must make no call")

    def run(rng):
        task = stages.task(mlsa.Model(untouched, 1, 1), budget=2e4)
        state = schedule.start(task, Setting((Goal("var", 0.99),), fit_smooth, TUNING))
        while state.rounds:
            batch = loop.ask(task.stage(state.step), state)
            calls = batch.design.calls
            y = batch.pool.candidates.y[0, batch.pool.rows[calls.ranks]]
            task.sampler.charge(calls.paths.sum())
            means = rng.normal(y, calls.paths**-0.5)[None]
            state = loop.tell(task.stage(state.step), state, batch, means)
        (outcome,) = summarise(task, state)
        assert abs(outcome.value - ndtri(0.99)) < 4 * outcome.rmse
        assert state.bands[Level(0.99)].misfit < 0.1 and task.sampler.cost <= 2e4
        return outcome.rmse

    assert np.median([run(RNG(seed)) for seed in range(5)]) < 0.02


@pytest.mark.parametrize("rule", RULES)
def test_each_rule_can_be_switched_off(rule):
    from mlsa.studies import contests

    values = {"measure": "es", "alpha": 0.99, "budget": 1e4}
    row = contests.estimated(stages.NOISY, values, "auto", mlsa.Stream(1), [rule])
    assert TUNING.without([rule]) != TUNING
    assert abs(row["value"] - 2.6652142) < 4 * row["own_error"] < 0.4


@pytest.mark.slow
def test_a_region_as_large_as_the_detection_limit_is_nearly_always_found():
    from sklearn.linear_model import LinearRegression

    def run(mass, seed):
        def loss(y, z):
            return y[0] + 8 * (np.abs(ndtr(y[1]) - 0.5) < mass / 2) + z[0] * z[1]

        options = {"alpha": 0.99, "budget": 3e4, "seed": seed, "learner": LinearRegression()}
        return mlsa.estimate(mlsa.Model(loss, 2, 2), "var", **options).details

    mass = 0.01 * run(0, 0)["smallest_part"]
    missed = [not run(mass, seed)["surprises"] for seed in range(40)]
    assert mass < 0.01 and np.mean(missed) < 0.05 + 4 * np.sqrt(0.05 * 0.95 / 40)
