import numpy as np
import pytest
from bounds import assert_mean

import mlsa
from mlsa.studies.clt.theory import corrected_limit, level_variances, moments, settled_covariance

SWAP = mlsa.case("bachelier-swap")


def test_the_authors_step_counts():
    assert mlsa.sa_plan(1 / 128, 32, assumption="moments", moments=11).steps == (12255, 7393, 4460)
    assert mlsa.sa_plan(1 / 128, 32, "es", constant=100).steps == (102400, 51200, 25600)


@pytest.mark.parametrize("beta", [1.0, 0.9])
def test_the_printed_forms_of_the_other_plans(beta):
    h, power = 1 / (8 * 3.0 ** np.arange(4)), 1 / (2 * (1 + beta))
    for assumption, logs in (("lipschitz", 1), ("gaussian", np.abs(np.log(h)) ** power)):
        total = (h ** ((1 - 2 * beta) * power) * logs).sum()
        expected = (total * 200**2) ** (1 / beta) * h ** (3 * power) * logs
        assert mlsa.sa_plan(1 / 200, 8, assumption=assumption, power=beta, ratio=3).steps == tuple(
            np.ceil(expected)
        )
    averaged = np.ceil(216**2 * (h**-0.25).sum() * h**0.75)
    assert mlsa.sa_plan(1 / 216, 8, "averaged", power=beta, ratio=3).steps == tuple(averaged)


def test_the_printed_forms_of_the_other_allocations_of_appendix_b2():
    h, eps = 1 / (8 * 2.0 ** np.arange(6)), 1 / 256

    def steps(allocation, beta):
        return mlsa.sa_plan(eps, 8, "averaged", power=beta, allocation=allocation).steps

    for beta in (0.55, 2 / 3):
        total = (h ** (-(2 * beta - 1 - 3) / (2 * (2 + beta)))).sum()
        first = (total / eps) ** (2 / beta) * h ** ((5 + 3) / (2 * (2 + beta)))
        assert steps(1, beta) == tuple(np.ceil(first))
    for beta in (2 / 3, 0.9):
        total = (h ** (-(2 - beta) / (4 - beta))).sum()
        second = (total / eps) ** (2 / (2 - beta)) * h ** (2 / (4 - beta))
        assert steps(2, beta) == tuple(np.ceil(second))
    for allocation, beta in ((1, 0.9), (2, 0.6), (2, 1), (4, 0.9)):
        with pytest.raises(ValueError, match="allocation must be"):
            steps(allocation, beta)
    with pytest.raises(ValueError, match="needs the focus 'averaged'"):
        mlsa.sa_plan(eps, 8, power=0.6, allocation=1)


def test_the_pilot_finds_the_start_and_the_optimal_step():
    case = mlsa.case("option")
    pilots = [mlsa.sa_pilot(case, 0.975, 10, seed=seed, tail_samples=200) for seed in range(40)]
    var = case.exact_var(k=10)
    assert_mean([pilot.start for pilot in pilots], var)
    assert_mean([pilot.step_size.gain for pilot in pilots], 0.025 / case.exact_density(var, 10))
    assert pilots[0].cost == pytest.approx(80_000, abs=10)


def test_the_limits_on_the_bachelier_swap():
    steps = mlsa.StepSize(0.1, 250, 0.9)
    averaged, plain = (mlsa.sa_limit(scheme, moments(SWAP), steps) for scheme in ("ansa", "nsa"))
    np.testing.assert_allclose(
        averaged.covariance, [[10.4923, 8.4475], [8.4475, 12.6136]], atol=1e-4
    )
    np.testing.assert_allclose(plain.covariance, [[0.38554, 0], [0, 12.6136]], atol=1e-4)
    bias = [1e6 * (exact(k=10**6) - exact()) for exact in (SWAP.exact_var, SWAP.exact_es)]
    np.testing.assert_allclose([averaged.mean, plain.mean], [bias, [0, bias[1]]], rtol=1e-5)


@pytest.mark.parametrize("k", [32, 1024])
@pytest.mark.parametrize(
    ("scheme", "power"), [("nsa", 1.0), ("mlsa", 1.0), ("mlsa", 0.9), ("amlsa", 0.9)]
)
def test_finite_sums_tend_to_the_corrected_limits(scheme, power, k):
    """The sums come from exact normal laws, with no use of the limit formulas."""
    plan = {"scheme": scheme, "k": k, "first_k": k, "accuracy": 2.0**-40, "power": power}
    plan |= {"gain": 2, "offset": 0}
    limit = corrected_limit(SWAP, plan).covariance.diagonal()
    assert settled_covariance(SWAP, plan).diagonal() == pytest.approx(limit, rel=0.02)


def test_a_step_too_small_for_the_limit_is_refused():
    with pytest.raises(ValueError, match="needs a gain above"):
        mlsa.sa_limit("nsa", moments(SWAP), mlsa.StepSize(0.1))
    with pytest.raises(ValueError, match="k must be"):
        mlsa.sa_limit("mlsa", moments(SWAP), mlsa.StepSize(2), k=-3, first_level=moments(SWAP))


def test_the_coarse_levels_have_less_than_the_limiting_variance():
    """Against plain NumPy: the coarse mean is the fine one plus an independent normal."""
    rng, variances = np.random.default_rng(1), level_variances(SWAP, 32)
    noise = moments(SWAP).inner_tail_variance
    fine = rng.normal(0, np.hypot(2.1151056818, np.sqrt(noise / 64)), 10**6)
    coarse = fine + rng.normal(0, np.sqrt(noise / 64), 10**6)
    steps = (fine - SWAP.exact_var(k=64)).clip(0) - (coarse - SWAP.exact_var(k=32)).clip(0)
    assert_mean((steps - steps.mean()) ** 2, variances[0])
    shares = np.array(variances) * (64 << np.arange(len(variances))) / (0.15 * noise)
    assert shares[[0, 1, 2, -1]] == pytest.approx([0.80, 0.85, 0.89, 1], abs=0.005)


@pytest.mark.parametrize(("scheme", "variance"), [("mlsa", 205.9), ("amlsa", 223.5)])
def test_the_multilevel_es_limits_at_the_published_first_level(scheme, variance):
    """To the last digit of a separate calculation. Limiting variances give 219.9 and 240.2."""
    plan = {"scheme": scheme, "k": 32, "gain": 2, "offset": 0, "power": 0.9}
    assert corrected_limit(SWAP, plan).covariance[1, 1] == pytest.approx(variance, abs=0.1)
