"""The stages after the fit, given a proxy that misses a part of the loss."""

import functools
from dataclasses import replace

import numpy as np
import pytest
import stages
from bounds import assert_mean
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri
from scipy.stats import norm

import mlsa
from mlsa.estimation.methods import proxy
from mlsa.estimation.methods.proxy import shift
from mlsa.estimation.methods.proxy.nested import BLURS, read_nested
from mlsa.estimation.methods.proxy.nested_plan import Findings, recentred
from mlsa.estimation.methods.proxy.nested_run import run_nested
from mlsa.estimation.methods.proxy.noise_shape import NoiseShape
from mlsa.estimation.methods.proxy.rounds import with_heavy_tail
from mlsa.estimation.methods.proxy.screening import Screen, screen_scenarios
from mlsa.estimation.methods.proxy.search import find_surprises
from mlsa.estimation.methods.proxy.shift_run import run_shift
from mlsa.estimation.methods.proxy.ties import find_ties
from mlsa.estimation.methods.proxy.training import train
from mlsa.estimation.outcome import Obstacle, Outcome
from mlsa.estimation.regression.pool import Pool
from mlsa.estimation.regression.pooling import widened
from mlsa.estimation.regression.sites import draw_sites, uncontrolled
from mlsa.estimation.regression.thinning import Picked
from mlsa.studies.stress import runs as stress


def noisy(loss):
    return mlsa.Model(lambda y, z: loss(y) + z[0] * z[1], 2, 2)


@functools.cache
def trained():
    return train(stages.task(noisy(lambda y: y[0]), budget=1e6))[1]


def setting(model, seed=1, **request):
    """A task for this model, and the sketch of a proxy for the loss y[0]."""
    task = stages.task(model, seed, **{"budget": 3e5} | request)
    return task, replace(trained(), request=task.request)


def searched(task, sketch):
    sites = draw_sites(task.stage("sites"), widened(2), 20_000, 1, uncontrolled)
    return find_surprises(task.stage("search"), sketch, sites)


def tried(task, sketch, count=200):
    return shift.draw_fresh(task.stage("trial"), sketch, count, 2e4, 0)


def test_the_misfit_is_measured_free_of_the_inner_noise():
    model, found = noisy(lambda y: y[0] + 0.3 + 0.1 * y[1]), []
    for seed in range(20):
        task, sketch = setting(model, seed)
        sketch, trial = tried(task, sketch)
        found.append(shift.Misfit.of(trial, sketch))
    assert_mean([one.mean for one in found], 0.3 + ndtri(0.99) - sketch.centre, allowance=0.003)
    assert_mean([one.variance for one in found], 0.01)
    assert_mean([one.inner_variance for one in found], 1)
    for name in ("mean", "variance"):
        values, errors = np.array(
            [(getattr(f, name), getattr(f, f"{name}_error")) for f in found]
        ).T
        assert abs(values.std() / errors.mean() - 1) < 4 / np.sqrt(40)


def test_a_trend_along_the_proxy_is_no_variance():
    task, sketch = setting(noisy(lambda y: 2 * y[0]), measure="es")
    sketch, trial = tried(task, sketch)
    misfit = shift.Misfit.of(trial, sketch)
    assert abs(misfit.variance) < 4 * misfit.variance_error < misfit.overall / 3


@pytest.mark.parametrize("tip", [0, 0.01])
def test_the_tip_of_a_kink_at_the_quantile_is_allowed_for(tip):
    """The band's mean lies half of the tip below it. No variance would show that in this noise."""
    sketch, places = trained(), np.linspace(-1, 1, 8001)
    values, noise = sketch.centre + 0.05 * places, np.random.default_rng(0).normal(0, 0.03, 8001)
    means, ones = values + tip * (1 - np.abs(places)) + noise, np.ones(8001)
    misfit = shift.Misfit.of(shift.Fresh(values, means, 0.03**2 * ones, ones, 1000), sketch)
    assert misfit.along == 0 and misfit.bend == pytest.approx(tip / 2, rel=4 * 0.15)
    assert shift.corrected(sketch, misfit)[2] >= misfit.bend


@pytest.mark.parametrize(
    ("loss", "useless"),
    [
        (lambda y: y[0] + 0.1 + 0.1 * y[1], False),
        (lambda y: y[0] + 1, True),
        (lambda y: y[0] + y[1], True),
    ],
)
def test_a_proxy_that_is_off_by_the_breadth_of_the_tail_is_useless(loss, useless):
    assert proxy.is_useless(*tried(*setting(noisy(loss)))) == useless


def test_the_search_measures_a_missed_default_and_accuses_nobody_else():
    found = searched(*setting(noisy(lambda y: y[0] + 8 * (y[1] > ndtri(0.997)))))
    assert found.net_mass == pytest.approx(0.003, rel=4 / np.sqrt(found.values.size))
    assert found.means == pytest.approx(found.values + 8, abs=2)
    clean = searched(*setting(noisy(lambda y: y[0])))
    assert clean.values.size == 0 and 0.005 < clean.smallest_part < 0.02


def test_a_part_of_the_size_that_the_search_reports_is_nearly_always_found():
    part = searched(*setting(noisy(lambda y: y[0]), budget=1e5)).smallest_part
    model = noisy(lambda y: y[0] + 6 * (y[1] > -ndtri(0.01 * part)))
    missed = [not searched(*setting(model, seed, budget=1e5)).values.size for seed in range(40)]
    assert np.mean(missed) < 0.05 + 4 * np.sqrt(0.05 * 0.95 / 40)


def test_a_search_that_noise_defeats_says_so():
    model = mlsa.Model(lambda y, z: y[0] + 100 * z[0] * z[1], 1, 2)
    result = mlsa.estimate(model, "var", alpha=0.99, budget=1e5, seed=1)
    assert result.details["smallest_part"] > 1 and "too small" in repr(result)
    assert result.details["surprises"] == 0


def test_a_suspect_far_across_the_quantile_counts_when_its_samples_run_out():
    # The fit puts a large atom just below the quantile. Forgotten, it left the ES 10 errors low.
    point = {"case": "atoms", "measure": "es", "budget": 10**5, "method": "auto"}
    row = stress.run(None, point, mlsa.Stream(1, "stress/3d4405ab", 47))
    assert abs(row["value"] - row["exact"]) < 4 * row["own_error"] < row["exact"] / 5


def test_a_shift_gives_way_when_a_wild_misfit_keeps_its_error_up():
    model = noisy(lambda y: y[0] + 0.05 * np.tan(np.pi * (ndtr(y[1]) - 0.5)) ** 3)
    found = searched(*setting(noisy(lambda y: y[0])))
    for seed in range(4):
        task, sketch = setting(model, seed, rmse=0.003, budget=2e8)
        sketch, trial = tried(task, sketch)
        outcome = run_shift(task.stage("shift"), sketch, trial, found)[1]
        assert outcome.rmse > 0.003 and task.sampler.cost < 2e7


@pytest.mark.parametrize(
    ("case", "measure", "without_proxy"),  # the mean cost of 8 runs of `auto` at 6c17a23
    [
        ("median", "var", 34_064),
        ("median", "es", 83_714),
        ("median", "exceedance", 21_194),
        ("no inner normals", "exceedance", 6_146),
    ],
)
def test_a_proxy_adds_little_to_a_run_that_is_cheap_without_one(case, measure, without_proxy):
    point = {"case": case, "measure": measure, "accuracy": 1 / 16, "method": "auto"}
    costs = [stress.run(None, point, mlsa.Stream(seed))["cost"] for seed in range(4)]
    assert np.mean(costs) < 1.3 * without_proxy


def test_screening_is_unbiased_however_rash_it_is():
    task, sketch = setting(mlsa.Model(lambda y, z: y[0] + 8 * z[0], 2, 2), budget=1e9)
    sums, count = [], 4000
    for run in range(40):
        stage = task.stage(run)
        scenarios = task.sampler.scenarios(count, stage.stream.child("outer").source())
        picked = Picked(scenarios, scenarios.y[0], np.full(count, 1 / count))
        sample = screen_scenarios(stage, sketch.proxy, picked, Screen(1.0, 0.0, 0.0, 1, 64, False))
        sums.append(sample.weights @ (sample.means > 1))
    assert_mean(sums, ndtr(-1 / np.sqrt(2)))
    assert task.sampler.cost < 0.7 * 64 * 40 * count


@pytest.mark.slow
@pytest.mark.parametrize("measure", ["var", "es", "exceedance"])
@pytest.mark.parametrize("share", [0.5, 1])
def test_the_nested_correction_is_right_for_a_poor_proxy_and_for_a_useless_one(measure, share):
    model = noisy(lambda y: np.sqrt(1 - share**2) * y[0] + share * y[1])
    truth = {"var": 2.3263479, "es": 2.6652142, "exceedance": 0.01}[measure]
    posed, scores = {"threshold": 2.3263479} if measure == "exceedance" else {}, []
    for seed in range(5):
        task, sketch = setting(model, seed, measure=measure, budget=1e6, **posed)
        found, (sketch, trial) = searched(task, sketch), tried(task, sketch)
        findings = Findings.of(sketch, trial, found, atom=0)
        assert proxy.needs_nesting(task, sketch, trial, findings)
        outcome = run_nested(task.stage("nested"), recentred(sketch, trial, found), findings)
        scores.append((outcome.value - truth) / outcome.rmse)
        assert task.sampler.cost <= 1e6 and outcome.rmse < 0.25 * truth
    assert np.sqrt(np.mean(np.square(scores))) < 1 + 4 / np.sqrt(10)


def screened(model, count, screen, seed=1):
    """Plain scenarios, with the proxy y[0]."""
    task, sketch = setting(model, seed, budget=1e9)
    scenarios = task.sampler.scenarios(count, task.stream.child("outer").source())
    picked = Picked(scenarios, scenarios.y[0], np.full(count, 1 / count))
    return sketch, screen_scenarios(task, sketch.proxy, picked, screen)


@pytest.mark.parametrize(
    ("noise", "skewness", "kurtosis"),
    [(lambda z: z[0], 0, 3), (lambda z: z[0] * z[1], 0, 9), (lambda z: z[0] ** 2 - 1, 8**0.5, 15)],
)
def test_the_shape_of_the_inner_noise_is_measured(noise, skewness, kurtosis):
    screen = Screen(0.0, 0.0, 9.0, 32, 32, False)
    model = mlsa.Model(lambda y, z: y[0] + noise(z), 2, 2)
    shape = NoiseShape.of(screened(model, 40_000, screen)[1], screen)
    assert shape.skewness == pytest.approx(skewness, abs=0.15)
    assert shape.spread == pytest.approx(kurtosis - 1 + 2 / 31, rel=0.08)


def test_the_bias_that_few_samples_of_a_wild_noise_leave_under_a_perfect_proxy_is_allowed_for():
    model = mlsa.Model(lambda y, z: y[0] + 1.5 * (z[0] ** 2 - 1), 2, 2)
    screen, found = Screen(2.3, 0.0, 99.0, 8, 8, False), searched(*setting(noisy(lambda y: y[0])))
    sketch, sample = screened(model, 10**6, screen)
    nested = read_nested(sketch, sample, 0.0, found)
    findings = Findings(0.0, 4.5, found, shape=NoiseShape.of(sample, screen))
    miss = abs(nested.value - ndtri(0.99))
    assert 4 * nested.error < miss < findings.bias(sketch, nested.noise, 8)


@pytest.mark.parametrize("atom", [0.001, 0.004, 0.01])
def test_the_bias_of_an_es_at_an_atom_is_allowed_for(atom):
    """The exact law of three atoms, with the quantile in the middle of the second."""
    losses, masses = np.array([0, 1, 2]), np.array([0.99 - atom / 2, atom, 0.01 - atom / 2])
    noise, k = 1e-4, 10_000

    def shortfall(deviation):
        var = brentq(lambda x: masses @ ndtr((losses - x) / deviation) - 0.01, 0.5, 1.5)
        u = (losses - var) / deviation
        return var + deviation * masses @ (u * ndtr(u) + norm.pdf(u)) / 0.01

    sharp, wide = (shortfall(np.sqrt(blur * noise)) for blur in BLURS)
    miss = 2 * sharp - wide - (2 - atom / 2 / 0.01)
    task, sketch = setting(noisy(lambda y: y[0]), measure="es")
    found, (sketch, trial) = searched(task, sketch), tried(task, sketch)
    allowed = Findings.of(sketch, trial, found, atom).bias(sketch, noise, k)
    assert miss < allowed < 1.2 * miss


def test_a_far_dip_from_the_roulette_is_not_taken_for_the_quantile():
    screen, found = Screen(2.3, 0.0, 99.0, 64, 64, False), searched(*setting(noisy(lambda y: y[0])))
    sketch, sample = screened(noisy(lambda y: y[0]), 20_000, screen)
    dip = {"owners": [0, 0], "means": [1.0, -9.0], "weights": [-2.0, 2.0]}
    spoilt = replace(sample, **{key: np.r_[getattr(sample, key), dip[key]] for key in dip})
    clean = read_nested(sketch, sample, 0.0, found)
    assert read_nested(sketch, spoilt, 0.0, found).value == pytest.approx(clean.value, abs=1e-3)


def test_a_peak_just_above_the_quantile_shortens_the_local_scale():
    """Of the tail's 1%, 0.6% lies in a peak that ends 0.01 above the quantile."""
    u, sketch = stages.levels(10**5), trained()
    values = np.interp(u, [0, 0.99, 0.996, 1], [-1.65, 0, 0.01, 2])
    pool = Pool([(values[first::16], np.ones(u.size // 16)) for first in range(16)])
    sketch = replace(sketch, pool=pool, samples=1e15)
    assert sketch.local_scale(0.01**2) < 0.01 < sketch.scale
    assert sketch.local_scale(0.001**2) == pytest.approx(sketch.scale)


@pytest.mark.parametrize(("loss", "lacks"), [(lambda y: y[0], False), (lambda y: y.max(0), True)])
def test_only_a_misfit_beyond_the_noise_of_the_fit_calls_for_more_terms(loss, lacks):
    task, sketch = setting(noisy(lambda y: loss(y * [[[1]], [[2]]])))
    assert proxy.lacks_terms(task, *tried(task, sketch, 2000)) == lacks


def test_a_good_proxy_needs_no_nesting():
    task, sketch = setting(noisy(lambda y: y[0] + 1))
    sketch, trial = tried(task, sketch)
    found = searched(*setting(noisy(lambda y: y[0])))
    assert not proxy.needs_nesting(task, sketch, trial, Findings.of(sketch, trial, found, 0))


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (noisy(lambda y: y[0]), (False, False)),
        (noisy(lambda y: np.round(y[0], 2)), (True, False)),
        (noisy(lambda y: np.minimum(y[0], 2)), (True, True)),
        (mlsa.Model(lambda y, z: y[0] + z[0] > 2.3, 2, 2), (False, False)),
    ],
    ids=["smooth", "rounded", "capped", "digital"],
)
def test_ties_tell_atoms_from_a_flat_payoff(model, expected):
    task, sketch = setting(model)
    ties = find_ties(task.stage("ties", 3000), sketch)
    assert (ties.mass > 0, ties.is_large) == expected and task.sampler.cost <= 3000


def test_a_rare_jump_among_few_scenarios_is_no_heavy_tail_but_a_power_law_is():
    _, sketch = setting(noisy(lambda y: y[0]), measure="es")
    outcome, shares = Outcome("proxy", 3.0, 0.1, 0.0, (), ()), (np.arange(128) + 0.5) / 128
    jumped = -ndtri(0.01 * shares) + 100 * (np.arange(128) % 10 == 5)
    masses = np.full(128, 0.01 / 128)
    assert with_heavy_tail(outcome, sketch, jumped, masses) == outcome
    pareto = sketch.centre * shares ** (-1 / 1.2)
    assert with_heavy_tail(outcome, sketch, pareto, masses).obstacle is Obstacle.HEAVY_TAIL
