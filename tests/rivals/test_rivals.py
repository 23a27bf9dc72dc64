"""Other authors' methods, on a normal loss whose every bias is known."""

import ast
import functools
import math
from pathlib import Path

import numpy as np
import pytest
from bounds import assert_mean
from scipy.special import ndtr, ndtri
from scipy.stats import norm

import mlsa
from mlsa import rivals
from mlsa.estimation.methods import RIVALS
from mlsa.rivals import adaptive_mlsa, jackknife, kernel_ridge, sequential

NOISE, ALPHA = 3, 0.9
MODEL, VAR = mlsa.Model(lambda y, z: y[0] + NOISE * z[0], 1, 1), ndtri(ALPHA)


def nested_limit(measure, k):
    """The measure of a mean of k samples."""
    deviation = math.sqrt(1 + NOISE**2 / k)
    if measure == "exceedance":
        return ndtr(-VAR / deviation)
    return deviation * (VAR if measure == "var" else norm.pdf(VAR) / (1 - ALPHA))


def results(method, measure, budget, count, model=MODEL):
    posed = {"threshold": VAR} if measure == "exceedance" else {"alpha": ALPHA}
    return [
        mlsa.estimate(model, measure, budget=budget, method=method, seed=seed, threads=1, **posed)
        for seed in range(count)
    ]


def values(*arguments):
    return np.array([one.value for one in results(*arguments)])


def test_a_rival_takes_only_the_public_problem_from_the_package():
    files = list(Path(rivals.__file__).parent.glob("[a-z]*.py"))
    assert len(files) == len(RIVALS)
    for path in files:
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        lines = [ast.unparse(x) for x in nodes if isinstance(x, ast.Import | ast.ImportFrom)]
        assert [line for line in lines if "mlsa" in line] == ["from mlsa import Problem"]


@pytest.mark.parametrize("measure", ["var", "es", "exceedance"])
@pytest.mark.parametrize("name", RIVALS)
def test_from_a_cold_start_it_keeps_to_any_budget_and_beats_a_few_inner_samples(name, measure):
    dear = mlsa.Model(MODEL.loss, 1, 1, outer_cost=7.5)
    for model, budget in ((MODEL, 100), (dear, 500), (dear, 1e4)):
        assert 0.5 * budget < results(name, measure, budget, 1, model)[0].cost <= budget
    truth = nested_limit(measure, math.inf)
    errors = values(name, measure, 5e4, 4) - truth
    assert np.sqrt(np.mean(errors**2)) < nested_limit(measure, 8) - truth


@pytest.mark.parametrize("name", RIVALS)
def test_a_loss_that_never_moves_gives_its_value(name):
    flat = mlsa.Model(lambda y, z: 0 * z[0] + 4, 1, 1)
    assert results(name, "var", 2000, 1, flat)[0].value == pytest.approx(4)


@pytest.mark.parametrize("measure", ["var", "es", "exceedance"])
def test_the_jackknife_has_the_mean_of_its_extrapolation_and_states_its_noise(measure):
    found = results(functools.partial(jackknife.jackknife, inner=16), measure, 5e4, 100)
    numbers = np.array([one.value for one in found])
    assert_mean(numbers, 2 * nested_limit(measure, 16) - nested_limit(measure, 8))
    stated = np.mean([one.rmse for one in found])
    assert abs(math.log(stated / numbers.std(ddof=1))) < 4 / math.sqrt(200)


def test_sequential_samples_have_less_bias_than_as_many_even_ones():
    found = values(functools.partial(sequential.sequential, inner=32), "exceedance", 1e5, 20)
    even_bias = nested_limit("exceedance", 32) - (1 - ALPHA)
    assert abs(found.mean() - (1 - ALPHA)) + 4 * found.std() / math.sqrt(20) < even_bias


def test_with_every_point_inducing_the_fit_is_plain_kernel_ridge_regression():
    rng, kernel = np.random.default_rng(0), kernel_ridge.Kernel(1.5, 1.0)
    x = rng.normal(size=(60, 2))
    means = np.sin(x[:, 0]) + 0.3 * rng.normal(size=60)
    r = math.sqrt(3) * np.linalg.norm(x[:, None] - x, axis=2)
    centring = np.eye(60) - 1 / 60
    gram = centring @ ((1 + r) * np.exp(-r)) @ centring
    hats = [
        gram @ np.linalg.pinv(gram + one * np.eye(60)) + 1 / 60
        for one in np.geomspace(1e-4, 1e4, 25)
    ]
    best = min(hats, key=lambda hat: np.sum((means - hat @ means) ** 2) / (60 - hat.trace()) ** 2)
    assert kernel_ridge.fit(kernel, x, x, means)[0] == pytest.approx(best @ means, abs=1e-5)


@pytest.mark.parametrize(
    ("levels", "confidence", "finest"), [(1, 3, 8), (2, 0, 16), (2, 1e9, 32), (3, 0, 32)]
)
def test_adaptive_sa_has_the_bias_of_its_finest_samples(levels, confidence, finest):
    """A confidence of 0 refines no scenario, and a huge one all of them."""
    steps = adaptive_mlsa.Steps(1.6, 1.5, 50)
    method = functools.partial(
        adaptive_mlsa.adaptive_mlsa, inner=8, levels=levels, confidence=confidence, steps=steps
    )
    assert_mean(values(method, "var", 2e5, 30), nested_limit("var", finest))
