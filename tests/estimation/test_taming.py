"""Huge losses must not spoil a proxy, and huge inner noise must not be taken for them."""

import numpy as np
import pytest
import stages
from scipy.special import ndtr, ndtri

import mlsa
from mlsa.estimation.methods.proxy.taming import tamed
from mlsa.estimation.regression.pooling import widened
from mlsa.estimation.regression.sites import draw_sites, uncontrolled

INDEX = 1.2
VAR = 100 ** (1 / INDEX)  # at 99%
SITES = 4096


def pareto(sign=1):
    return mlsa.Model(lambda y, z: sign * ndtr(-y[0]) ** (-1 / INDEX) + z[0], 1, 1)


def before_and_after(model, **request):
    task = stages.task(model, **request)
    sites = draw_sites(task.stage("sites"), widened(1), SITES, 1, uncontrolled)
    return sites.mean, tamed(task.stage("huge"), sites).mean, task.sampler.cost - SITES


@pytest.mark.parametrize("sign", [1, -1])
def test_huge_losses_and_gains_are_drawn_in_and_keep_their_order(sign):
    raw, tame, cost = before_and_after(pareto(sign))
    assert np.abs(tame).max() < np.abs(raw).max() / 10
    assert np.array_equal(np.argsort(raw), np.argsort(tame))
    ordinary = np.abs(raw) < 10 * VAR
    assert np.array_equal(raw[ordinary], tame[ordinary])
    assert 0 < cost <= 8


def test_a_far_threshold_keeps_the_losses_around_it():
    raw, tame, _ = before_and_after(pareto(), measure="exceedance", threshold=1e4)
    assert np.array_equal(raw[raw < 1.5e4], tame[raw < 1.5e4])
    assert tame.max() < raw.max()


@pytest.mark.parametrize(
    ("model", "measure", "is_checked"),
    [
        (pareto(), "es", False),
        (stages.NOISY, "var", False),
        (mlsa.Model(lambda y, z: y[0] + 500 * (z[0] > 3.1), 1, 1), "var", True),
    ],
    ids=["an ES", "an ordinary loss", "rare inner jumps"],
)
def test_other_means_stay_whole(model, measure, is_checked):
    raw, tame, cost = before_and_after(model, measure=measure, alpha=0.95)
    assert np.array_equal(raw, tame)
    assert (cost > 0) == is_checked


def test_a_var_of_infinite_variance_is_sharp_in_every_run():
    # The inner noise alone leaves an error of 1 / sqrt(budget). A spoiled fit stated 1 to 1e6.
    budget = 3e4
    for seed in range(12):
        result = mlsa.estimate(pareto(), "var", alpha=0.99, budget=budget, seed=seed)
        assert abs(result.value - VAR) < 4 * result.rmse < VAR / 20


def test_controls_that_remove_the_noise_stay_beside_huge_losses():
    model, budget = mlsa.Model(lambda y, z: ndtr(-y[0]) ** (-1 / 3) + z[0], 1, 1), 1e5
    for seed in range(4):
        result = mlsa.estimate(model, "var", alpha=0.99, budget=budget, seed=seed)
        assert result.details["controls"]
        assert abs(result.value - 100 ** (1 / 3)) < 4 * result.rmse < 2 / np.sqrt(budget)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_trial_of_the_controls_keeps_to_a_tiny_budget():
    model = mlsa.Model(lambda y, z: ndtr(-y[0]) ** (-1 / INDEX) + 30 * z[0], 1, 1)
    for seed in range(8):
        assert mlsa.estimate(model, "var", alpha=0.9, budget=300, seed=seed).cost <= 300


def test_a_lognormal_of_many_factors_gets_no_controls_that_add_noise():
    # Controls fitted to its misfit made the noise of 30 up to a hundred times larger.
    model = mlsa.Model(lambda y, z: np.exp(1.5 * y.sum(axis=0)) + 30 * z[0] * z[1], 4, 2)
    exact = np.exp(3 * ndtri(0.99))
    for seed in range(8):
        result = mlsa.estimate(model, "var", alpha=0.99, budget=5e4, seed=seed)
        assert not result.details["controls"]
        assert abs(result.value - exact) < 4 * result.rmse < exact / 20
