import tracemalloc

import numba
import numpy as np
import pytest
from bounds import assert_mean, assert_share

import mlsa
from mlsa.sampling.sampler import Sampler

OPTION = mlsa.case("option")
MODELS = {"compiled": OPTION, "numpy": mlsa.Model(OPTION.loss, 1, 1)}
both_paths = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


def means(model, count, k, threads=1):
    sampler = Sampler(model, threads)
    blocks = sampler.draw(lambda s, source: sampler.means(s, k, source), count, k, mlsa.Stream(1))
    return np.concatenate(list(blocks)), sampler.cost


@both_paths
@pytest.mark.parametrize("k", [1, 10, 50])
def test_inner_means_follow_the_exact_biased_law(model, k):
    x, cost = means(model, 200_001, k)
    assert cost == 200_001 * k
    for level in (0.3, 0.9, 0.975):
        assert_share(x <= OPTION.exact_var(level, k), level)


@both_paths
def test_the_same_bits_on_any_number_of_threads(model):
    one, two, five = (means(model, 150_000, 16, threads)[0] for threads in (1, 2, 5))
    assert one.tobytes() == two.tobytes() == five.tobytes()


@both_paths
@pytest.mark.parametrize("count", [1, 7, 385])
def test_further_samples_for_chosen_scenarios(model, count):
    sampler, source, k = Sampler(model), mlsa.Stream(2).source(), 700_001 // count
    chosen = sampler.scenarios(1000, source)[np.arange(count) * 2]
    mean, variance = sampler.moments(chosen, k, source)
    square = chosen.y[0] ** 2
    assert np.abs((mean - (square - 1) / 2) / np.sqrt((square + 0.5) / k)).max() < 4.5
    # A sample variance has the relative variance (kurtosis - 1) / k, and the kurtosis is below 15.
    assert abs(np.mean(variance / (square + 0.5)) - 1) < 4 * np.sqrt(14 / (k * count)) + 1 / k


@pytest.mark.parametrize("ratio", [2, 3, 7])
def test_coupled_means(ratio):
    case = mlsa.case("bachelier-swap")
    sampler, source = Sampler(case), mlsa.Stream(3).source()
    scenarios = sampler.scenarios(50_000, source)
    fine, coarse = sampler.coupled(scenarios, 4, ratio, source, antithetic=True)
    assert coarse.shape == (ratio, 50_000)
    np.testing.assert_allclose(coarse.mean(axis=0), fine, atol=1e-12)
    fine, (coarse,) = sampler.coupled(scenarios, 4, ratio, source, antithetic=False)
    assert_mean((fine - coarse) ** 2, 83.751064548 * (1 / 4 - 1 / (4 * ratio)))
    assert_mean(fine**2, 2.1151056818**2 + 83.751064548 / (4 * ratio))


@both_paths
def test_memory_does_not_grow_with_k(model):
    means(model, 1, 8)
    tracemalloc.start()
    means(model, 1, 20_000_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6


def test_an_offset_costs_no_precision():
    sampler, source = Sampler(mlsa.Model(lambda y, z: 1e9 + z[0], 1, 1)), mlsa.Stream(1).source()
    assert_mean(sampler.moments(sampler.scenarios(200, source), 1000, source)[1], 0.999)


@pytest.mark.parametrize("wrap", [lambda y: y, lambda y: (y, -y), lambda y: {"a": y[0]}])
def test_scenario_runs_once_and_may_return_a_structure(wrap):
    seen = []

    def scenario(y):
        seen.append(y.shape[1])
        return wrap(2 * y)

    def loss(state, z):
        first = state["a"] if isinstance(state, dict) else state[0].reshape(-1, 1)
        first *= 0.5  # a model may write to its arguments
        return first + 0 * z[0]

    x, cost = means(mlsa.Model(loss, 1, 1, scenario=scenario, outer_cost=5), 3, 200_000)
    assert sum(seen) == 3 and cost == 3 * 200_005
    np.testing.assert_array_equal(x, mlsa.Stream(1).source().normals(1, 3)[0])


def test_a_numba_model_gets_contiguous_float64():
    @numba.njit("f8[:, ::1](f8[:, :, ::1], f8[:, :, ::1])")
    def loss(y, z):
        return y[1] + z[2]

    assert_mean(means(mlsa.Model(loss, 2, 3), 40_000, 4)[0] ** 2, 1.25)
