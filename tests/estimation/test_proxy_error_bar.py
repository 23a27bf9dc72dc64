"""What the proxy's error bar allows for, beyond noise: no less than it should, nor far more."""

import functools
import math
from dataclasses import replace

import numpy as np
import pytest
import stages
from bounds import assert_mean
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri
from scipy.stats import norm

import mlsa
from mlsa.estimation.methods.proxy import fallen, shift
from mlsa.estimation.methods.proxy.aim import sharpened
from mlsa.estimation.methods.proxy.far_tail import FarTail
from mlsa.estimation.methods.proxy.search import find_surprises
from mlsa.estimation.methods.proxy.shift_run import run_shift
from mlsa.estimation.methods.proxy.sketch import Sketch
from mlsa.estimation.methods.proxy.training import train
from mlsa.estimation.regression.pool import Pool
from mlsa.studies.stress import runs as stress
from mlsa.studies.stress.models import answers, problem


@functools.cache
def trained():
    return train(stages.task(budget=1e6))[1]


def with_law(quantile, **request):
    """A sketch whose pool has this law, as a function of a normal, out to 8 deviations."""
    y = np.linspace(-8, 8, 2**18)
    sets = [(quantile(y[i::16]), 16 * norm.pdf(y[i::16])) for i in range(16)]
    lower = request.get("alpha", 1) < 0.5
    return replace(trained(), request=stages.request(**request), pool=Pool(sets, lower))


def band(sketch, residuals, noise=1e-4):
    ones = np.ones(residuals.size)
    values = sketch.centre + np.linspace(-0.01, 0.01, ones.size)
    return shift.Fresh(values, values + residuals, noise * ones, ones, 100)


@pytest.mark.parametrize("fall", [3, 300])
@pytest.mark.parametrize("alpha", [0.99, 0.01])
def test_a_scenario_that_falls_out_of_the_tail_counts_by_its_probability(alpha, fall):
    sketch, sign = with_law(lambda y: y, alpha=alpha), np.sign(alpha - 0.5)
    residuals = np.random.default_rng(0).normal(0, 0.01, 400)
    residuals[::20] -= sign * fall
    exact = sign * brentq(lambda x: 0.95 * ndtr(-x) + 0.05 * ndtr(-x - fall) - 0.01, 0, 5)
    value, error, bias = shift.corrected(
        sketch, fallen.misfit_of([band(sketch, residuals)], sketch)
    )
    assert value == pytest.approx(exact, abs=4 * 0.01 / math.sqrt(400))
    binomial = math.sqrt(0.05 / 400) * 0.01 / norm.pdf(exact)
    assert binomial < error < 1.5 * binomial and bias < abs(exact - sketch.centre)


@pytest.mark.parametrize(("fall", "noise"), [(-3, 1e-4), (3, 9)], ids=["a rise", "an inner jump"])
def test_other_wild_residuals_stay_in_the_misfit(fall, noise):
    sketch, residuals = with_law(lambda y: y), np.zeros(400)
    residuals[::20] -= fall
    assert not fallen.has_fallen(band(sketch, residuals, noise), sketch).any()


def test_an_exceedance_takes_the_misfit_at_its_threshold_and_not_across_the_band():
    """The misfit is 0 at the threshold, and bends too gently for the samples to show it."""
    edge = ndtri(0.99)
    request = {"measure": "exceedance", "threshold": edge, "budget": 1e6}
    sites, sketch = train(plain := stages.task(**request))
    found, values = find_surprises(plain.stage("search"), sketch, sites), []
    bent = mlsa.Model(lambda y, z: y[0] + (y[0] - edge) ** 2 / 2 + 0.3 * z[0] * z[1], 1, 2)
    for seed in range(12):
        task = stages.task(bent, seed, **request | {"budget": 1e5})
        own = replace(sketch, request=task.request)
        own, trial = shift.draw_fresh(task.stage("trial"), own, 48, 6000, 0)
        values.append(run_shift(task.stage("shift"), own, trial, found)[1].value)
    assert_mean(values, 0.01)


@pytest.mark.slow
def test_an_exceedance_far_out_on_a_cauchy_tail_is_covered():
    model = mlsa.Model(lambda y, z: 1 / np.tan(np.pi * ndtr(-y[0])) + 3 * z[0] * z[1], 1, 2)
    request = {"threshold": 1 / math.tan(0.01 * math.pi), "rmse": 5e-4, "threads": 1}
    results = [mlsa.estimate(model, "exceedance", seed=seed, **request) for seed in range(100)]
    scores = np.array([(one.value - 0.01) / one.rmse for one in results])
    assert np.sqrt(np.mean(scores**2)) < 1 + 4 / math.sqrt(2 * scores.size)


def tent(y):
    """A rising loss, and a peak whose tip is at 1."""
    return np.maximum(y - 1.3, 1 - np.abs(y + 0.5))


@pytest.mark.parametrize("threshold", [0.97, 1.02])
def test_an_exceedance_beside_a_tip_allows_for_the_fit_to_miss_it(threshold):
    sketch = replace(with_law(tent, measure="exceedance", threshold=threshold), samples=1e4)
    y, miss = ndtri(stages.levels(10**6)), 3 * math.sqrt(sketch.fit_variance)
    on_peak = y < 0.5
    moves = [np.mean(tent(y) + one * on_peak > threshold) - sketch.tail for one in (-miss, miss)]
    assert min(moves[1], -moves[0] or 1) / 2 < 2 * sketch.beside_peak() < 0.2


@pytest.mark.parametrize("law", [lambda y: y, np.exp, lambda y: y**2, lambda y: tent(y) + y])
@pytest.mark.parametrize("samples", [1e3, 1e6])
def test_a_tail_without_a_peak_adds_no_such_doubt(law, samples):
    sketch = with_law(law, measure="exceedance", threshold=float(law(2.5)))
    assert replace(sketch, samples=samples).beside_peak() == 0


@pytest.mark.parametrize(("second", "expected"), [(0.1, 0), (0.2, 0.05)])
def test_a_band_away_from_the_threshold_counts_if_the_misfit_changes(second, expected):
    first = with_law(lambda y: y, measure="exceedance", threshold=2.3)
    noise = np.tile([-0.01, 0.01], 200)
    batches = [band(first, 0.1 + noise), band(first.moved(0.1), second + noise)]
    last = first.moved((0.1 + second) / 2)
    assert shift.astray(batches, last) == pytest.approx(expected * last.unit)


@pytest.mark.slow
def test_the_exceedance_of_the_var_of_barrier_puts_is_covered():
    # It lies just under a tip, which most fits round off: these runs were up to 40 errors low.
    case = mlsa.case("barrier-puts")
    request = {"threshold": case.exact_var(), "budget": 1e6, "threads": 1}
    results = [mlsa.estimate(case, "exceedance", seed=seed, **request) for seed in range(12)]
    assert all(abs(one.value - 0.05) < 4 * one.rmse for one in results)


def peaked(y):
    """A peak at the 99% quantile makes the tail's scale tiny there."""
    return 1e-3 * y + (y - 2.45).clip(0) + (y - 2.2).clip(max=0)


def es_gained_by_a_blur(deviation):
    y, z = ndtri(stages.levels(4 * 10**6)), np.random.default_rng(0).normal(size=4 * 10**6)
    plain, blurred = (np.sort(peaked(y) + one * z)[-40_000:].mean() for one in (0, deviation))
    return blurred - plain


def test_an_es_under_a_wide_blur_is_doubted_by_what_the_law_allows():
    sketch = replace(with_law(peaked, measure="es"), samples=1e9)
    bias = shift.corrected(sketch, shift.Misfit(0, 0, 0.05**2, 0, 0.05**2, 0, 1))[2]
    assert bias == pytest.approx(es_gained_by_a_blur(0.05) / 2, abs=4 * 0.05 / math.sqrt(40_000))


def test_an_unsure_fit_in_a_peak_moves_an_es_less_than_a_var():
    var, es = (replace(with_law(peaked, measure=one), samples=1e4) for one in ("var", "es"))
    deviation = math.sqrt(es.fit_variance)
    assert es.disorder_bias == pytest.approx(
        es_gained_by_a_blur(deviation), abs=4 * deviation / math.sqrt(40_000)
    )
    assert es.disorder_bias < 0.9 * var.disorder_bias


def pareto(y):
    return ndtr(-y) ** (-1 / 3)


@pytest.mark.parametrize(
    ("law", "lost"),
    [
        (lambda y: pareto(y).clip(max=200), 200**-2 / 2),
        (pareto, 0),
        (lambda y: y, 0),
        (lambda y: y + 50 * (y > -ndtri(3e-6)), 0),
    ],
    ids=["flat beyond the sites", "followed to its end", "light", "a gap"],
)
def test_the_excess_that_a_proxy_lacks_far_out(law, lost):
    doubt = FarTail(mass=1e-6).doubt(with_law(law, measure="es"))
    assert doubt == pytest.approx(lost / 0.01, abs=2e-5)


def test_last_sites_that_lie_close_by_chance_do_not_narrow_the_interval():
    # Their spread alone left this ES 8 errors low.
    point = {"case": "heavy tail", "measure": "es", "budget": 10**6, "method": "auto"}
    row = stress.run(None, point, mlsa.Stream(1, "stress/f8e4b8a0", 15))
    assert abs(row["value"] - row["exact"]) < 4 * row["own_error"] < row["exact"] / 1000


@pytest.mark.slow
def test_a_pool_that_would_set_the_error_is_aimed_again():
    task = stages.task(problem("3 of 200").model, measure="es", budget=1e6)
    first = train(task.stage("fit"))[1]
    before, after, cost = [], [], task.sampler.cost
    for stage in map(task.stage, range(6)):
        sketch = Sketch.draw(stage, first.proxy, first.pooling, first.samples)
        noisy, quiet = (band(sketch, np.zeros(400), noise) for noise in (100, 1e-3))
        assert sharpened(stage.stage("loose"), sketch, noisy) is sketch
        before.append(sketch.pool_error)
        after.append(sharpened(stage.stage("tight"), sketch, quiet))
    assert math.hypot(*(one.pool_error for one in after)) < math.hypot(*before) / 2
    exact = answers("3 of 200", 0)["es"]
    for one in after:
        error = math.hypot(one.pool_error, math.sqrt(one.fit_variance))
        assert abs(one.pool.shortfall(0.01) - exact) < 4 * error
    assert task.sampler.cost == cost
