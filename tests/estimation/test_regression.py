"""The parts that `lsmc` and `proxy` share, and `lsmc` itself."""

import numpy as np
import pytest

import mlsa
from mlsa.estimation.learners import polynomial
from mlsa.estimation.regression.inputs import MOST_INPUTS, Inputs
from mlsa.estimation.regression.moments import Moments
from mlsa.sampling.scenarios import Scenarios

RNG = np.random.default_rng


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


@pytest.mark.slow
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


@pytest.mark.slow
def test_lsmc_takes_antithetic_pairs_only_where_they_cancel_noise():
    def errors(noise):
        model = mlsa.Model(lambda y, z: y[0] + noise(z[0]), 1, 1)
        posed = {"alpha": 0.5, "budget": 1e4, "method": "lsmc"}
        return np.array([mlsa.estimate(model, "var", seed=s, **posed).value for s in range(60)])

    assert np.abs(errors(lambda z: 100 * z)).max() < 0.01  # without pairs, the error is about 1
    # Pairs would double the variance of even noise, whose mean over the budget has the variance 1.
    even = errors(lambda z: 100 * (z**2 - 1) / np.sqrt(2))
    assert np.mean(even**2) < 1 + 4 * np.sqrt(2 / 60)
