from dataclasses import replace

import numpy as np
import pytest
from bounds import assert_mean

import mlsa
from mlsa.estimation.methods.tail.level import Controls, Screen, TailSampling, tail_level
from mlsa.estimation.mixture import Mixture
from mlsa.estimation.mixture_fit import PLAIN_SHARE, fit_mixture
from mlsa.sampling.sampler import Sampler
from mlsa.schemes.tally import INDICATOR, Grid

OPTION = mlsa.case("option")
BOTH_SIDES = Mixture(
    np.array([0.1, 0.5, 0.4]),
    np.array([[1.0], [1], [-1]]),
    np.array([0, 2.4, 2.4]),
    np.array([1, 0.7, 0.7]),
    np.ones(3),
)


@pytest.mark.parametrize("strata", [1, 64])
def test_weights_undo_the_mixture(strata):
    axes = np.array([[1.0, 0, 0], [0.6, 0.8, 0], [0, 0, -1]])
    mixture = Mixture(
        np.array([0.2, 0.5, 0.3]),
        axes,
        np.array([0, 2.0, 1]),
        np.array([1, 0.6, 1.3]),
        np.array([1, 1.2, 1]),
    )
    y = mixture.draw(2**18, strata, mlsa.Stream(1).source())
    weights = mixture.locate(y)[0]
    assert weights.max() <= 5
    for term, expected in (
        (1, 1),
        (y[0], 0),
        (y[1] ** 2, 1),
        (y[0] * y[1], 0),
        (y[2] < -2, 0.0227501),
    ):
        assert_mean((weights * term).reshape(-1, strata).mean(axis=1), expected)


def test_even_reckless_screening_adds_no_bias():
    screen = Screen(2.0, lambda variance, k: 0 * variance + 0.05, both_sides=True)
    level = tail_level(
        Sampler(OPTION),
        TailSampling(BOTH_SIDES, 32, 16, screen=screen),
        Grid.at(2.0),
        mlsa.Stream(1),
    )
    main = level.grow_to(2**20).main
    expected = 1 - (2 * OPTION.exact_cdf(2.0, 32) - OPTION.exact_cdf(2.0, 16))
    unaudited = 1 - OPTION.exact_cdf(2.0, 2)  # what the first look alone would give
    bound = 4 * np.sqrt(main.variance(INDICATOR) / main.units)
    assert abs(main.mean(INDICATOR) - expected) < bound < (unaudited - expected) / 5
    assert level.work < 8


@pytest.mark.parametrize("model", [OPTION, mlsa.Model(OPTION.loss, 1, 1)])
def test_exact_controls_leave_no_noise(model):
    sampler, source = Sampler(model), mlsa.Stream(1).source()
    scenarios = sampler.scenarios(500, source)
    controls = Controls(np.array([[[0.0], [0.5]], [[1.0], [0.0]]]))  # y z + (z**2 - 1) / 2
    scenarios = replace(scenarios, slopes=controls.slopes(np.zeros(500, int), scenarios.y[0]))
    mean, variance = sampler.moments(scenarios, 9, source)
    for values in (mean, sampler.means(scenarios, 9, source)):
        np.testing.assert_allclose(values, OPTION.exact_loss(scenarios.y), atol=1e-5)
    assert variance.max() < 1e-9


@pytest.mark.parametrize(
    ("loss", "parts"),
    [
        (lambda y: y.sum(axis=0), 1),
        (lambda y: np.abs(y.sum(axis=0)), 2),
        (lambda y: (y**2).sum(axis=0), 1),
    ],
    ids=["one side", "two sides", "no direction"],
)
def test_the_fit_finds_the_parts_of_a_tail_in_20_dimensions(loss, parts):
    fitted, fresh = (
        y[:, np.argsort(loss(y))[-300:]]
        for y in np.random.default_rng(0).standard_normal((2, 20, 30_000))
    )
    mixture = fit_mixture(fitted, np.full(300, 1 / 30_000), 0.55)[0]
    assert len(mixture.shares) == parts + 1 and mixture.shares[0] == PLAIN_SHARE
    assert mixture.locate(fresh)[0].mean() < 0.1  # a tenfold gain in variance, out of sample
