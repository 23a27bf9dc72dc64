"""Each rule by which the pilot tells a rough law from a smooth one, and sizes its bias."""

import dataclasses
import math

import numpy as np
import pytest
import stages
from scipy import stats
from scipy.special import ndtr
from stages import exponential, levels, sample

import mlsa
from mlsa.estimation.classic.pilot import shape
from mlsa.estimation.classic.pilot.common_normals import common_means, shared_normals
from mlsa.estimation.classic.pilot.roughness import Roughness, SharpLaw, with_hidden_detail
from mlsa.estimation.classic.pilot.sharp_sample import SharpSample
from mlsa.estimation.classic.pilot.spacings import Stretch, odd_stretch, tiny_spacings
from mlsa.estimation.classic.pilot.survey import run_pilot

RANKS = np.arange(17.0, 251)


def tail_of(law, rng):
    """The values of `RANKS` among 10,000 draws."""
    return law.isf(rng.exponential(size=250).cumsum()[16:] / 10_000)


@pytest.mark.parametrize("law", [stats.norm, stats.expon, stats.pareto(1.5), stats.uniform])
def test_smooth_laws_seldom_raise_an_alarm(law):
    rng, alarms = np.random.default_rng(1), 0
    for values in (tail_of(law, rng) for _ in range(300)):
        alarms += bool(tiny_spacings(values)[0].size or odd_stretch(values, RANKS, 10_000))
    assert alarms <= 0.008 * 300 + 4 * math.sqrt(0.008 * 300)


def test_a_gap_of_a_quarter_of_the_scale_is_found():
    values = tail_of(stats.expon, np.random.default_rng(1))
    values[:90] += 0.25
    found = odd_stretch(values, RANKS, 10_000)
    assert found.first <= 89 < found.last and found.width > 3 * found.expected
    assert not tiny_spacings(values + 1e4 * (np.arange(values.size) < 90))[0].size


def test_a_peak_is_found():
    values = tail_of(stats.expon, np.random.default_rng(1))
    spacings = -np.diff(values) * np.where(np.abs(np.arange(233) - 90) < 16, 0.1, 1)
    found = odd_stretch(-np.r_[0, spacings.cumsum()], RANKS, 10_000)
    assert found.first < 90 < found.last and found.width < found.expected / 3


@pytest.mark.parametrize(("twins", "width"), [(3, 0), (30, 1e-4)])
def test_ties_and_near_ties_are_found(twins, width):
    values = tail_of(stats.expon, np.random.default_rng(1))
    values = np.sort(np.r_[values, values[:: 234 // twins][:twins] + width])[::-1]
    assert twins * 0.8 <= tiny_spacings(values)[0].size <= twins + 20


@pytest.mark.parametrize(
    ("width", "again", "persists"),
    [(9, 3.1, True), (9, 2.9, False), (0.01, -0.09, True), (0.01, 0.2, False)],
)
def test_a_stretch_persists_if_it_stays_nearer_to_itself(width, again, persists):
    assert Stretch(0, 1, width, 1).persists(again) == persists


def test_shared_normals_have_exact_moments():
    z = shared_normals(mlsa.Stream(1).source(), 3, 12)
    assert z.mean(axis=1) == pytest.approx(0, abs=1e-12) and z @ z.T / 12 == pytest.approx(
        np.eye(3)
    )


@pytest.mark.parametrize("k", [3, 100_000])
def test_common_means_share_their_noise_and_are_counted(k):
    task = stages.task(mlsa.Model(lambda y, z: y[0] + np.exp(z[0]), 1, 1))
    scenarios = exponential(5).scenarios
    assert np.ptp(common_means(task, scenarios, k) - scenarios.y[0]) < 1e-9
    assert task.sampler.cost == 5 * k


@pytest.mark.parametrize(
    ("loss", "rough"),
    [
        (lambda y, z: y[0] + z[0] * z[1], False),
        (lambda y, z: y[0] / 2 + z[0] > 0, False),  # its ties are those of few samples
        (lambda y, z: y[0] + 40 * (z[0] + y[0] / 5 > 3), False),  # and so are its gaps
        (lambda y, z: np.round(y[0], 2) + z[0] * z[1], True),
        (lambda y, z: np.round(25 * y[0]) / 50 + z[0] > 0, True),
        (lambda y, z: y[0] + (y[0] > 1.6) + z[0] * z[1], True),
    ],
    ids=["smooth", "digital", "rare jumps", "atoms", "digital atoms", "gap"],
)
def test_only_what_persists_is_rough(loss, rough):
    task = stages.task(mlsa.Model(loss, 1, 2), alpha=0.95)
    found = run_pilot(task)
    sharp = SharpSample.of(task.stage("search"), found, found.sample, 1e5, 4)
    assert sharp.has_atoms_or_gaps(task.stage("confirm")) == rough


def test_the_errors_of_a_normal_law_are_the_exact_ones():
    law = SharpLaw.of(sample(stats.norm.ppf(levels(10**6)), variance=1, k=1e9), 10**5, None)
    blurred = stats.norm.sf(stats.norm.isf(0.1) / np.sqrt(1 + 1 / np.array([4, 2, 1]))) - 0.1
    exact = np.array([blurred[0], blurred[:2] @ [2, -1], blurred @ [8 / 3, -2, 1 / 3]])
    assert law.errors(np.array([4]), excess=False)[:, 0, 6] == pytest.approx(exact, rel=0.05)


def test_the_errors_on_an_atom_never_vanish_for_the_indicator_but_do_for_the_excess():
    law = SharpLaw.of(sample(np.repeat([0, 9], [600, 400]), variance=1, k=1e9), 100, None)
    roughness = Roughness.of(law, excess=True)
    assert roughness.probability_error(1e6, 1) == pytest.approx(0.12, rel=0.02)
    assert roughness.payoff_error(1e4, 0) == pytest.approx(0.4 * stats.norm.pdf(0) / 100)


@pytest.mark.parametrize(("threshold", "error"), [(9, 0.2), (8, 0)])
def test_a_threshold_is_in_doubt_only_on_the_atom(threshold, error):
    means = sample(np.repeat([0, 9], [600, 400]), variance=1, k=1e9)
    law = SharpLaw.of(means, 400, (threshold - 1e-9, threshold + 1e-9))
    worst = Roughness.of(law, excess=False).probability_error(100, 1)
    assert worst == pytest.approx(error, abs=1e-4)


def test_graininess_is_the_error_of_a_random_sample():
    rng, squares = np.random.default_rng(1), []
    for _ in range(100):
        law = SharpLaw.of(sample(rng.random(2000), variance=1, k=1e9), 1000, None)
        squares.append(np.mean(law.errors(np.array([1600]), excess=False)[1, 0] ** 2))
    error = np.std(squares) / 10
    assert np.mean(squares) == pytest.approx(law.graininess(1600, 1) ** 2, abs=4 * error)


def test_variances_of_two_samples_are_pooled_and_unbiased():
    means = exponential(variance=np.tile([0, 2], 5000), k=2)
    assert SharpLaw.of(means, 100, None).variance == pytest.approx(2, rel=0.03)


@pytest.mark.parametrize(("k", "biased"), [(4, True), (400, False)])
def test_a_narrow_mode_matters_only_to_a_plan_that_blurs_it(k, biased):
    x = np.linspace(-5, 6, 10**4)
    means = np.interp(levels(30_000), 0.88 * ndtr(x) + 0.12 * ndtr((x - 3) / 0.4), x)
    sharp = SharpSample(sample(means, variance=1, k=1e9), np.arange(30_000), 9, 3000, None)
    assert shape.biases(sharp, shape.SmoothPlan(precision=200, cost=0, k=k, steps=1)) == biased


def test_a_gap_does_not_set_the_typical_scale():
    means = exponential().mean
    means[-110:] += 50
    assert shape.typical_scale(sample(means), 100) == pytest.approx(1, rel=0.02)


@pytest.mark.parametrize(
    ("wanted", "allowance", "hits"), [(140, 1e9, 100), (400, 1e9, 400), (400, 9, 100)]
)
def test_the_sample_grows_only_by_a_useful_and_affordable_step(wanted, allowance, hits):
    task = stages.task()
    found = run_pilot(task.stage("first"))
    assert shape.enlarged(task, found, found.sample, wanted, allowance).size == pytest.approx(
        100 * hits, abs=2
    )


@pytest.mark.parametrize("own_generator", [False, True])
def test_the_noise_that_is_not_shared_is_measured(own_generator):
    rng = np.random.default_rng(1)
    model = mlsa.Model(
        lambda y, z: y[0] + (rng.normal(size=z[0].shape) if own_generator else z[0]), 1, 1
    )
    sharp = SharpSample.of(stages.task(model), stages.pilot(), exponential(), 400 * 64, 4)
    assert sharp.k == 64
    assert 64 / sharp.unshared_k == pytest.approx(int(own_generator), abs=4 * math.sqrt(3 / 400))


def test_detail_finer_than_the_sample_shows_is_allowed_for():
    seen = np.tile(np.where(np.arange(27) <= 4, 0.01, 0), (3, 1))
    assert with_hidden_detail(seen, math.inf, excess=False) == pytest.approx(seen)
    assert with_hidden_detail(seen, 16, excess=False)[:, [4, 8]] == pytest.approx(
        np.tile([0.02, 0.01], (3, 1))
    )


def test_a_threshold_on_a_lone_value_is_in_no_doubt():
    law = SharpLaw.of(exponential(variance=1, k=1e9), 100, (4.5, 4.7))
    assert Roughness.of(law, excess=False).probability_error(2**26, 1) < 1e-5


def pilot_with_a_chance_gap(task):
    """Of a smooth law, but for 40 scenarios at the quantile that it has happened to miss."""
    found = run_pilot(task.stage("first"))
    missed = np.argsort(-found.sample.scenarios.y[0])[80:120]
    kept = found.sample._only(np.delete(np.arange(found.sample.mean.size), missed))
    return dataclasses.replace(found, sample=kept)


@pytest.mark.parametrize(("budget", "rough"), [(1e9, False), (1.5e5, True)])
def test_a_gap_of_chance_is_dismissed_if_the_budget_pays_for_a_retest(budget, rough):
    task = stages.task(alpha=0.95, budget=budget)
    plan = shape.SmoothPlan(precision=10, cost=1e5, k=40, steps=1)
    found = shape.find_rough_law(task, [pilot_with_a_chance_gap(task)], plan)
    assert (found is not None) == rough


def test_a_real_gap_survives_the_retest():
    task = stages.task(mlsa.Model(lambda y, z: y[0] + (y[0] > 1.6) / 5 + z[0], 1, 1), alpha=0.95)
    first = run_pilot(task.stage("first"))
    found = shape.find_rough_law(task, [first], shape.SmoothPlan(10, 1e5, 40, 1))
    assert found.pilot.sample.size == pytest.approx(3 * first.sample.size, rel=0.01)
