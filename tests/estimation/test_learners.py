"""The default learner, against the functions that made the data."""

import numpy as np
import pytest
from scipy.interpolate import BSpline

from mlsa.estimation.learners import terms
from mlsa.estimation.learners.kinks import find_kinks
from mlsa.estimation.learners.ridge import fit_ridge
from mlsa.estimation.learners.smooth import fit_smooth
from mlsa.estimation.learners.steps import find_boxes
from mlsa.estimation.regression.moments import Moments

RNG = np.random.default_rng
COUNT = 20_000
ONES = np.ones(COUNT)
CURVE = terms.Curve(0, -2.0, 0.5, 8)


def fitted(function, dim, noise=1.0):
    x = RNG(0).standard_normal((dim, COUNT))
    target = function(x) + noise * RNG(1).standard_normal(COUNT)
    return fit_smooth(x, np.zeros(dim, bool), target, ONES)


@pytest.mark.parametrize(
    "term",
    [
        terms.Linear(np.array([2, 0])),
        *(terms.Powers(np.array([0, 1]), degree) for degree in (2, 3, 4)),
        terms.Products(np.array([0, 1]), np.array([2, 2])),
        CURVE,
        terms.Surface(CURVE, terms.Curve(2, -1.0, 1.0, 3)),
        terms.Box(np.array([0, 2]), np.array([-np.inf, 0]), np.array([0.5, 1])),
        terms.Kink(1, 0.3),
    ],
    ids=lambda term: type(term).__name__,
)
def test_a_term_predicts_what_it_was_fitted_as(term):
    x, coefficients = RNG(0).standard_normal((3, 200)), RNG(1).standard_normal(term.size)
    table, total = np.empty((term.size, 200)), np.zeros(200)
    term.fill(x, table)
    term.add(x, coefficients, total)
    assert table.any() and total == pytest.approx(coefficients @ table)


def test_the_splines_are_those_of_scipy():
    x = np.linspace(-2, 2, 101)
    expected = BSpline.design_matrix(x, np.arange(-3.5, 4, 0.5), 3).toarray()
    assert pytest.approx(expected) == CURVE.table(x[None]).T


def test_the_marginal_likelihood_drops_an_idle_group_and_keeps_a_faint_one():
    x, truth = RNG(0).standard_normal((80, COUNT)), np.r_[np.full(40, 0.02), np.zeros(40)]
    target = truth @ x + RNG(1).standard_normal(COUNT)
    moments = Moments.of(lambda s, out: np.copyto(out, x[:, s]), 80, target, ONES)
    ridge = fit_ridge(moments, np.arange(80) // 40, np.zeros(80, bool))
    assert np.abs(ridge.coefficients[40:]).max() < 0.5 / np.sqrt(COUNT)
    # A prior of the right size shrinks by 8/9, and gives a variance of 8/9 of the plain one.
    assert ridge.coefficients[:40].mean() == pytest.approx(
        0.02 * 8 / 9, abs=4 / np.sqrt(40 * COUNT)
    )
    assert ridge.errors[:40] == pytest.approx(np.sqrt(8 / 9 / COUNT), rel=0.05)


@pytest.mark.parametrize(
    ("function", "dim"),
    [
        (lambda x: np.abs(x.sum(axis=0)) / 3, 10),
        (lambda x: x[17] + x[40] * x[70], 100),
        (lambda x: np.sin(4 * x[0]), 1),
        (lambda x: x[0] + 12 * (x[1] > 2), 2),
        (lambda x: (x**2).sum(axis=0) / 4, 30),
        (lambda x: np.tanh(x[0]) * np.exp(x[1] / 2), 2),
    ],
    ids=["two sides", "sparse", "waves", "jump", "no direction", "surface"],
)
def test_the_fit_comes_close_on_new_scenarios(function, dim):
    """As close as an exact model with 400 terms would."""
    x = RNG(2).standard_normal((dim, 4000)).clip(-3, 3)
    misfit = np.abs(fitted(function, dim)(x) - function(x))
    assert np.sqrt(np.mean(np.sort(misfit)[:-4] ** 2)) < np.sqrt(400 / COUNT)


def test_a_narrow_corner_gets_a_box_with_its_own_edges():
    x = RNG(0).standard_normal((3, COUNT))
    inside = (np.abs(x[1] - 0.5) < 0.05) & (x[2] > 0)
    residuals = 4 * inside + RNG(1).standard_normal(COUNT)
    (box,) = find_boxes(x, np.arange(3), residuals, ONES, 3)
    assert box.rows.tolist() == [1, 2] and box.highs[1] == np.inf
    assert [*box.lows, box.highs[0]] == pytest.approx([0.45, 0, 0.55], abs=0.02)


@pytest.mark.parametrize("kind", ["heavy", "rare jumps", "uneven"])
def test_noise_alone_gets_no_box(kind):
    x, (a, b) = RNG(0).standard_normal((2, COUNT)), RNG(1).standard_normal((2, COUNT))
    noise = {"heavy": a * b, "rare jumps": 200.0 * (a > 3), "uneven": a * np.exp(x[0])}[kind]
    variance = np.exp(2 * x[0]) if kind == "uneven" else noise.var() * ONES
    assert find_boxes(x, np.arange(2), noise, 1 / np.maximum(variance, variance.mean()), 3) == []


def kinks_of(function):
    x = RNG(0).standard_normal((1, COUNT))
    target, curve = (
        function(x[0]) + 0.1 * RNG(1).standard_normal(COUNT),
        terms.Curve.over(x, 0, 0.5, 24),
    )
    splines = curve.table(x).T
    residuals = target - splines @ np.linalg.lstsq(splines, target, rcond=None)[0]
    return find_kinks(x, curve, residuals, 100 * ONES)


def test_two_close_kinks_are_each_found_in_their_place():
    kinks = kinks_of(lambda x: np.abs(x - 0.9) - np.abs(x + 0.03) + np.sin(x))
    assert [kink.place for kink in kinks] == pytest.approx([-0.03, 0.9], abs=0.03)


@pytest.mark.parametrize(
    "function",
    [np.sin, lambda x: 1.0 * (x > 0.5), lambda x: 1.0 * (np.abs(x - 0.5) < 0.003)],
    ids=["smooth", "step", "pocket"],
)
def test_other_shapes_are_not_taken_for_kinks(function):
    assert kinks_of(function) == []
