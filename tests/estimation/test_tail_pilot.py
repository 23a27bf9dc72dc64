"""Each rule of the pilot and the plan of method `tail`, alone."""

import math
from dataclasses import replace

import numpy as np
import pytest
import stages

import mlsa
from mlsa.estimation.classic.allocation import Allocation
from mlsa.estimation.methods.tail import pilot, plan
from mlsa.estimation.methods.tail.controls import useful_controls
from mlsa.estimation.methods.tail.evidence import Evidence, plain_mixture, shifted_mixture
from mlsa.estimation.methods.tail.level import TailSampling
from mlsa.estimation.methods.tail.trial import Forecast, forecast, run_trial, weighted_quantile
from mlsa.estimation.mixture import Mixture

PLAIN = Mixture.plain(np.ones(1))


@pytest.mark.parametrize(
    ("changes", "left_out", "shifts"),
    [
        ({}, (), True),
        ({}, ["importance"], False),
        ({"side": 0.45}, (), False),
        ({"centre": 8}, (), False),
    ],
)
def test_only_a_rare_tail_with_some_scenarios_is_shifted_to(changes, left_out, shifts):
    assert pilot.can_shift(stages.task(left_out=left_out), stages.pilot(**changes)) == shifts


@pytest.mark.parametrize(
    ("rmse", "plain", "hits"), [(0.003, 0.003, 400), (1e-5, 1e-5, 2900), (None, 0.03, 400)]
)
def test_the_search_goes_on_until_an_unseen_part_cannot_matter(rmse, plain, hits):
    task = stages.task(rmse=rmse)
    next(task.sampler.draw(lambda s, z: task.sampler.means(s, 1, z), 100, 1, task.stream))
    wanted = pilot.further_hits(task, stages.constants(), Allocation(plain, 0, ()))
    assert wanted == pytest.approx(hits)


@pytest.mark.parametrize(("run_cost", "size"), [(1e5, 0), (6e5, 2048), (1e9, 4096), (1e14, 0)])
def test_a_further_trial_must_cost_little_beside_the_run(run_cost, size):
    assert pilot.next_trial_size(stages.task(), 512, 8, run_cost) == size


@pytest.mark.parametrize(
    ("variance", "plain_variance", "k"), [(0, 0, 1), (1, 1, 4), (50, 1, 100), (1, 39, 104)]
)
def test_the_lowest_k(variance, plain_variance, k):
    assert plan.lowest_k(stages.constants(variance=variance), plain_variance) == k


@pytest.mark.parametrize(
    ("loss", "dim", "left"),
    [
        (lambda y, z: y[0] + 0.8 * z[0] + 0.6 * z[0] * z[1], 2, 0.36),
        (lambda y, z: y[0] + z[0] * z[1], 2, None),
        (lambda y, z: y[0] + z[0], 300, None),
    ],
)
def test_controls_are_kept_only_if_they_pay(loss, dim, left):
    fit = useful_controls(stages.task(mlsa.Model(loss, 1, dim)), stages.constants(), PLAIN)
    assert (fit.controls is None) == (left is None)
    assert fit.noise.variance == pytest.approx(left or 1, rel=4 * math.sqrt(8 / 1024))


def test_controls_do_not_hide_a_jump_too_rare_for_their_sample():
    task = stages.task(mlsa.Model(lambda y, z: y[0] + z[0], 1, 1))
    assert useful_controls(task, stages.constants(jump=100), PLAIN).noise.jump == 100


def test_the_evidence_holds_the_tail_probability_after_a_trial():
    constants = stages.constants()
    evidence = Evidence.of(constants)
    mixture, unseen = shifted_mixture(evidence, constants)
    assert mixture.shifts[1] == pytest.approx(2.665, abs=0.01) and unseen == 0
    trial = run_trial(stages.task(), constants, TailSampling(mixture, 400, 4096))
    assert trial.centre == pytest.approx(2.3263, abs=4 * 0.375 / math.sqrt(2048))
    assert evidence.with_trial(trial, mixture, 1).masses().sum() == pytest.approx(0.01, rel=0.01)


def test_for_a_rough_law_the_evidence_reaches_across_the_quantile():
    assert Evidence.of(replace(stages.constants(), roughness=object())).losses.size == 131


def test_without_a_shift_the_axis_still_points_to_the_tail():
    mixture = plain_mixture(Evidence(np.array([[0.0, 0], [-2, -3]]), np.zeros(2), 100))
    assert mixture.axes.tolist() == [[0, -1]] and mixture.shares.tolist() == [1]


def test_a_weighted_quantile():
    assert weighted_quantile(np.arange(4.0), np.array([3, 0.6, 0.3, 0.1]), 0.05) == 2


def test_a_trial_forecasts_the_plain_variance_and_the_gain_of_strata():
    constants = replace(stages.constants("es", side=0.5, centre=0.0), scale=1e-9)
    task = stages.task(mlsa.Model(lambda y, z: y[0], 1, 0))
    seen = forecast(run_trial(task, constants, TailSampling(PLAIN, 1, 4096)), constants, 0, True)
    assert seen.inner == 0 and seen.outer[0] == pytest.approx(2 - 2 / math.pi, rel=0.02)
    assert seen.outer[6] < seen.outer[0] / 5


@pytest.mark.parametrize(
    ("distance", "k", "samples"), [(9, 1024, 67.75), (0, 1024, None), (9, 4, None)]
)
def test_screening_is_used_only_if_it_saves_samples(distance, k, samples):
    constants = stages.constants()
    trial = Forecast(4, np.ones(1), 0, 0, 1, np.full(8, constants.centre - distance), np.ones(8))
    screen, mean_samples = plan.useful_screen(constants, trial, k)
    assert (screen is None) == (samples is None) and mean_samples == (samples or k)
