"""The parts that `lsmc` and `proxy` share, and `lsmc` itself."""

import numpy as np
import pytest
import stages
from bounds import assert_mean
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr, ndtri

import mlsa
from mlsa.estimation.methods.lsmc import polynomial
from mlsa.estimation.regression import reading
from mlsa.estimation.regression.inputs import MOST_INPUTS, Inputs
from mlsa.estimation.regression.moments import Moments
from mlsa.estimation.regression.pool import Pool
from mlsa.estimation.regression.pooling import Pooling, only_direction, widened
from mlsa.estimation.regression.thinning import inclusion, systematic
from mlsa.sampling.scenarios import Scenarios

RNG = np.random.default_rng


class Diagonal:
    """A fitted function with a standard normal law."""

    inputs = Inputs(True, False, *[np.empty(0)] * 4)

    def __call__(self, scenarios):
        return scenarios.y.sum(axis=0) / np.sqrt(len(scenarios.y))


def normal_pool(lower=False):
    values = ndtri(stages.levels(2**16))
    return Pool([(values[i::16], np.ones(2**12)) for i in range(16)], lower)


@pytest.mark.parametrize("blur", [0, 0.5])
@pytest.mark.parametrize("lower", [False, True])
def test_a_pool_reads_a_normal_law_with_and_without_a_blur(blur, lower):
    pool, width = normal_pool(lower), np.hypot(1, blur)
    assert pool.quantile(0.01, blur) == pytest.approx(2.3263479 * width, abs=1e-3)
    assert pool.shortfall(0.01, blur) == pytest.approx(2.6652142 * width, abs=1e-3)
    assert pool.survival(1.0, blur) == pytest.approx(ndtr(-1 / width), abs=1e-5)
    assert pool.scale(0.99 if lower else 0.01) == pytest.approx(0.01 / 0.0266521, rel=0.01)


def test_one_direction_among_many_is_found_unless_a_rare_part_lies_elsewhere():
    y, axis = RNG(0).standard_normal((200, 4096)), np.full(200, 200**-0.5)
    values = np.exp(axis @ y)
    assert only_direction(y, values) @ axis > 0.9999
    assert only_direction(y, values + 50 * (y[0] > 3)) is None
    assert only_direction(y, np.abs(axis @ y)) is None
    assert only_direction(y, np.zeros(4096)) is None


def test_an_error_in_probability_reaches_across_a_gap():
    values = ndtri(stages.levels(10**5))
    pool = Pool([(values + 10 * (values > ndtri(0.989)), np.ones(values.size))])
    assert reading.quantile_error(pool, 0.01, 1e-4) == pytest.approx(1.1e-4 / 0.0266521, rel=0.05)
    assert reading.quantile_error(pool, 0.01, 4e-4) > 5


@pytest.mark.parametrize(("dim", "alpha"), [(1, 0.9999), (10, 0.99), (3, 0.01), (2, 0.5)])
def test_an_aimed_pool_is_right_within_its_own_error_and_beats_a_plain_one(dim, alpha):
    model, misses, errors = mlsa.Model(lambda y, z: y[0], dim, 0), [], []
    for seed in range(12):
        task = stages.task(model, seed, alpha=alpha)
        pool = Pooling(Diagonal(), widened(dim), dim).aimed(task).draw(task.stage("pool"), 2**13)
        misses.append(reading.read(task.request, pool) - ndtri(alpha))
        errors.append(reading.pool_error(task.request, pool))
    assert np.sqrt(np.mean(np.square(misses) / np.square(errors))) < 1 + 4 / np.sqrt(24)
    plain = np.sqrt(alpha * (1 - alpha) / 2**13 * 2 * np.pi) * np.exp(ndtri(alpha) ** 2 / 2)
    assert np.mean(errors) < plain / 2 and task.sampler.cost == 0


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.lists(st.sampled_from([0, 1e-3, 1, 5, 1e3]), min_size=1), st.integers(1, 10))
def test_thinning_keeps_to_its_count_and_to_the_sure_ones(sizes, count):
    chances = inclusion(np.array(sizes, float), count)
    assert (
        chances.sum() == pytest.approx(min(count, np.count_nonzero(sizes))) and chances.max() <= 1
    )
    drawn = systematic(chances, mlsa.Stream(count).source())
    assert drawn.size <= count and set(np.flatnonzero(chances == 1)) <= set(drawn)


def test_thinning_draws_each_with_its_probability():
    chances, source = np.array([0.1, 0.7, 0.25, 0.95]), mlsa.Stream(1).source()
    drawn = np.array([np.isin(range(4), systematic(chances, source)) for _ in range(2000)])
    for column, chance in zip(drawn.T, chances, strict=True):
        assert_mean(column, chance)


def test_inputs_leave_out_copies_constants_and_text():
    y = RNG(0).standard_normal((1, 500))
    column = y[:, :, None]
    state = {"copy": 3 * column + 1, "flat": 0 * column, "own": np.exp(column)}
    state |= {"text": column.astype(str), "never": np.where(column > 0, np.inf, column)}
    inputs = Inputs.choose(Scenarios(y, state), y[0], normals=True, state=True)
    assert inputs.in_state.tolist() == [False, True, True]
    assert inputs.read(Scenarios(y, state)).std(axis=1) == pytest.approx(1)


def test_of_too_many_inputs_those_that_matter_are_kept():
    y = RNG(0).standard_normal((1000, 3000))
    losses = y[5] + y[400] ** 2 + 2 * y[700] * y[999]
    inputs = Inputs.choose(Scenarios(y, y[:, :, None]), losses, normals=True, state=False)
    assert {5, 400, 700, 999} <= set(inputs.rows) and inputs.centres.size == MOST_INPUTS + 1


def test_moments_are_those_of_numpy():
    x, weights = RNG(0).standard_normal((4, 5000)) + 100, RNG(1).uniform(size=5000)
    moments = Moments.of(lambda s, out: np.copyto(out, x[:3, s]), 3, x[3], weights)
    assert moments.means == pytest.approx(np.average(x, 1, weights))
    assert moments.products == pytest.approx(np.cov(x, aweights=weights, ddof=0) * weights.sum())


def test_the_criterion_finds_the_true_terms_and_few_others():
    x = RNG(0).standard_normal((6, 20_000))
    truth = x[0] + 0.5 * (x[1] ** 2 - 1) + x[2] * x[3] + 0.3 * x[2] * x[3] * x[4]
    fitted = polynomial.fit_polynomial(
        None, x, truth + RNG(1).standard_normal(truth.size), 1 + 0 * truth
    )
    wanted = {((0, 1),), ((1, 2),), ((2, 1), (3, 1)), ((2, 1), (3, 1), (4, 1))}
    assert wanted <= set(fitted.terms) and len(fitted.terms) <= 7
    assert (fitted.at(x) - truth).std() < 4 * np.sqrt(7 / truth.size)


@pytest.mark.parametrize("measure", ["var", "es", "exceedance"])
def test_lsmc_is_right_within_its_error_where_a_polynomial_is_exact(measure):
    case = mlsa.case("option")
    posed = {"threshold": case.exact_var()} if measure == "exceedance" else {"alpha": case.alpha}
    truth = {"var": case.exact_var(), "es": case.exact_es(), "exceedance": 0.025}[measure]
    runs = [
        mlsa.estimate(case, measure, budget=2e4, method="lsmc", seed=s, **posed) for s in range(30)
    ]
    scores = np.array([(run.value - truth) / run.rmse for run in runs])
    assert abs(np.sqrt(np.mean(scores**2)) - 1) < 4 / np.sqrt(60)
    assert all(1.9e4 < run.cost <= 2e4 for run in runs)


def test_lsmc_never_calls_its_biased_number_converged():
    case = mlsa.case("barrier-puts")
    result = mlsa.estimate(case, "var", alpha=0.95, budget=1e5, method="lsmc", seed=1)
    assert abs(result.value - case.exact_var()) > 5 * result.rmse
    assert not result.converged and "unmeasured" in result.warning
    assert "bias unmeasured" in repr(mlsa.Estimate.from_json(result.to_json()))
    with pytest.warns(RuntimeWarning, match="unmeasured"):
        result = mlsa.estimate(case, "var", alpha=0.95, rmse=0.02, method="lsmc", seed=1)
    assert result.rmse <= 0.02
