"""`learner=`: the interval holds for any regressor, however bad."""

import numpy as np
import pytest
from bounds import assert_honest
from scipy.optimize import brentq
from scipy.special import ndtr
from scipy.stats import binom
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import ExtraTreesRegressor, HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

import mlsa
from mlsa.studies.stress import tables

MODEL = mlsa.Model(lambda y, z: (y[0] ** 2 + y[1] ** 2) / 2 + z[0] * z[1], 2, 2)
TRUTH = {"var": np.log(20), "es": np.log(20) + 1}  # of a unit exponential, at 95%


class Fixed:
    """It learns nothing, and predicts this function of the inputs."""

    def __init__(self, function):
        self.function = function

    def fit(self, x, y):
        pass

    def predict(self, x):
        return self.function(x)


BAD = {
    "constant": DummyRegressor(),
    "a plane": LinearRegression(),
    "nearest neighbour": KNeighborsRegressor(1),
    "upside down": Fixed(lambda x: -(x[:, :2] ** 2).sum(axis=1)),
    "noise": Fixed(lambda x: 5 * np.sin(1e4 * x[:, 0])),
    "not finite": Fixed(lambda x: np.where(x[:, 0] > 0, np.nan, np.inf)),
}


def run(learner, measure="var", seed=1, budget=3e4, model=MODEL, **options):
    options |= {"alpha": 0.95, "budget": budget, "seed": seed, "learner": learner}
    return mlsa.estimate(model, measure, **options)


@pytest.mark.slow
@pytest.mark.parametrize("name", BAD)
def test_a_bad_learner_only_widens_the_interval(name):
    for measure, truth in TRUTH.items():
        results = [run(BAD[name], measure, seed) for seed in range(6)]
        assert_honest(results, truth, np.median([result.rmse for result in results]))
        assert np.median([result.rmse for result in results]) < 0.5


def test_a_learner_that_suits_the_loss_is_sharp():
    result = run(make_pipeline(PolynomialFeatures(2), LinearRegression()))
    assert abs(result.value - TRUTH["var"]) < 4 * result.rmse < 10 / np.sqrt(3e4)


@pytest.mark.slow
def test_a_report_on_a_table_takes_one_too():
    model, _, truth = tables.tabled("worst of 5", 2000, 1)
    learner = HistGradientBoostingRegressor(max_iter=20)
    report = mlsa.risk_report(model, 0.95, budget=3e4, seed=1, learner=learner)
    for line, exact in zip(report.lines[1:], truth(0.95), strict=True):
        assert abs(line.value - exact) < 4 * line.rmse < 0.5
    assert "HistGradientBoostingRegressor(max_iter=20)" in report.recipe["call"]


def test_the_seed_repeats_a_random_learner_and_the_users_object_stays_unfitted():
    learner = ExtraTreesRegressor(3, max_depth=4)
    assert run(learner, budget=3e3, threads=1) == run(learner, budget=3e3, threads=2)
    assert not hasattr(learner, "estimators_") and learner.random_state is None


@pytest.mark.parametrize(
    ("learner", "method", "message"),
    [
        ("boosting", "auto", "fit and predict"),
        (LinearRegression, "auto", "fit and predict"),
        (LinearRegression(), "lsmc", "lsmc does not take one"),
        (Fixed(lambda x: x), "auto", "predict returned"),
    ],
)
def test_a_learner_that_cannot_work_is_named(learner, method, message):
    with pytest.raises((TypeError, ValueError), match=message):
        run(learner, method=method)


class FirstFour(LinearRegression):
    """A plane in the normals alone, without their largest and smallest."""

    def fit(self, x, y, sample_weight=None):
        return super().fit(x[:, :4], y, sample_weight)

    def predict(self, x):
        return super().predict(x[:, :4])


@pytest.mark.slow
def test_a_misfit_with_a_long_tail_does_not_hide_under_the_noise():
    def loss(y, z):
        return y[0] + 0.5 * y[1] + 0.4 * y[2] * y[3] + 0.3 * y[2] ** 2 + 4 * z[0]

    nodes, weights = np.polynomial.hermite_e.hermegauss(120)
    weights, rest = weights / weights.sum(), nodes * (0.4 * nodes[:, None] + 0.3 * nodes)
    var = brentq(lambda x: weights @ ndtr((rest - x) / 1.25**0.5) @ weights - 0.005, 0, 20)
    request = {"alpha": 0.995, "budget": 1e5, "learner": FirstFour()}
    results = [mlsa.estimate(mlsa.Model(loss, 4, 1), "var", seed=s, **request) for s in range(16)]
    misses = sum(not one.interval[0] < var < one.interval[1] for one in results)
    assert misses <= binom.ppf(0.975, len(results), 0.05)
