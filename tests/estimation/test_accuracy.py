import numpy as np
import pytest
from bounds import assert_honest
from scipy.stats import binom
from stressed import MEASURES, at_target

import mlsa
from mlsa.estimation.methods import METHODS
from mlsa.studies.stress.awkward import AWKWARD

SLOW = ("99.99%", "200 inner", "200 outer")
OPTION = mlsa.case("option")
POSED = {
    "var": ({"alpha": 0.975, "rmse": 0.08}, OPTION.exact_var()),
    "es": ({"alpha": 0.975, "rmse": 0.12}, OPTION.exact_es()),
    "exceedance": ({"threshold": OPTION.exact_var(), "rmse": 0.002}, 0.025),
}


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("method", [name for name in METHODS if name != "lsmc"])
def test_every_method_on_every_measure(method, measure):
    options, truth = POSED[measure]
    results = [
        mlsa.estimate(OPTION, measure, method=method, seed=seed, threads=1, **options)
        for seed in range(4 if method in ("auto", "proxy") else 20)
    ]
    assert_honest(results, truth, options["rmse"])
    assert method == "auto" or {result.method for result in results} == {method}


@pytest.mark.slow
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_models(name):
    for measure in MEASURES:
        assert_honest(*at_target(name, measure, 1 / 16, range(2 if name in SLOW else 6), "tail"))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ml2r", "nested-mc"])
def test_inner_means_on_a_lattice(method):
    assert_honest(*at_target("digital", "var", 1 / 20, range(20), method))


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, 1e-4])
def test_jumps_too_rare_for_the_first_probe_are_found(noise):
    model = mlsa.Model(lambda y, z: y[0] + noise * z[0] + 1e4 * (z[0] > 4.265), 1, 1)
    misses = 0
    for seed in range(3):
        with pytest.warns(RuntimeWarning, match="budget"):
            result = mlsa.estimate(model, "var", alpha=0.99, rmse=0.005, budget=5e6, seed=seed)
        misses += not result.interval[0] < 2.4263 < result.interval[1]
    assert misses <= binom.ppf(0.975, 3, 0.05)


def test_tail_beats_the_paper_on_life_insurance():
    case = mlsa.case("life-insurance")
    results = [
        mlsa.estimate(case, "var", alpha=0.995, rmse=0.565, method="tail", seed=seed)
        for seed in range(30)
    ]
    assert_honest(results, 252.75873881, 0.565)
    assert np.mean([result.cost for result in results]) < 8.4e6
    assert results[0].details["effective_sample_size"] > 1000


@pytest.mark.parametrize("method", ["auto", "ml2r", "amlsa", "adaptive-mlmc"])
@pytest.mark.parametrize(("unit", "offset"), [(1e6, 0), (1e-6, 0), (1, 1e9)])
def test_nothing_depends_on_units(method, unit, offset):
    def run(a, b):
        model = mlsa.Model(lambda y, z: a * OPTION.loss(y, z) + b, 1, 1)
        return mlsa.estimate(model, "es", alpha=0.975, rmse=0.1 * a, method=method, seed=1)

    plain, moved = run(1, 0), run(unit, offset)
    # An offset rounds each loss. That tips which scenarios `auto` draws, and makes it a new run.
    gap = 4 * np.hypot(plain.rmse, moved.rmse) if offset and method == "auto" else 0.05
    assert (moved.value - offset) / unit == pytest.approx(plain.value, abs=gap)
    assert moved.cost == pytest.approx(plain.cost, rel=0.05)


@pytest.mark.parametrize("method", ["tail", "ml2r", "mlsa", "adaptive-mlmc"])
def test_threads_change_no_bit(method):
    one, three = (
        mlsa.estimate(OPTION, "var", alpha=0.975, budget=2e7, method=method, seed=1, threads=n)
        for n in (1, 3)
    )
    assert one == three


def test_the_cost_is_every_sample_drawn():
    drawn = {"inner": 0, "outer": 0}

    def loss(y, z):
        drawn["inner"] += z[0].size
        return OPTION.loss(y, z)

    def scenario(y):
        drawn["outer"] += y.shape[1]
        return y

    model = mlsa.Model(loss, 1, 1, scenario=scenario, outer_cost=7)
    results = [
        mlsa.estimate(model, "var", alpha=0.975, rmse=0.05, method=method, seed=1, threads=1)
        for method in ("tail", "ml2r", "adaptive-mlmc", "proxy")
    ]
    assert sum(result.cost for result in results) == drawn["inner"] + 7 * drawn["outer"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("loss", "dims", "alpha", "rmse", "truth"),
    [
        (lambda y, z: np.maximum(y[0] - 3, 0), (1, 0), 0.99, 2e-3, 0.0382154),
        (lambda y, z: np.minimum(y[0], 2), (1, 0), 0.99, 1e-4, 2),
        (lambda y, z: 1e6 + np.maximum(y[0] - 3, 0), (1, 0), 0.95, 1e-3, 1e6 + 0.00764309),
        (lambda y, z: 1e6 + 0 * y[0], (1, 0), 0.95, 100, 1e6),
        (lambda y, z: 1000.0 * (y[0] > 3.7), (1, 0), 0.95, 0.3, 2.155995),
        (lambda y, z: 100.0 * (y[0] > 3.2905267), (1, 0), 0.95, 0.15, 1),
        (lambda y, z: y[0] + 100 * (y[1] > 3.09) + z[0], (2, 1), 0.95, 0.2, 4.030849),
    ],
    ids=["mostly zero", "capped", "offset", "constant", "rare loss", "seen once", "one default"],
)
def test_es_on_an_atom_or_with_a_rare_huge_loss(loss, dims, alpha, rmse, truth):
    model = mlsa.Model(loss, *dims)
    results = [mlsa.estimate(model, "es", alpha=alpha, rmse=rmse, seed=seed) for seed in range(8)]
    assert_honest(results, truth, rmse)
