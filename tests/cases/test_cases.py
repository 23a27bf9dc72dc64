import os
import re
import subprocess
import sys

import numba
import numpy as np
import pytest
from baselines import LOOPS, baseline_means
from bounds import assert_mean, assert_share
from scipy import integrate, stats

import mlsa
from mlsa.sampling import jit, tiles
from mlsa.sampling.sampler import Sampler
from mlsa.sampling.scenarios import prepare

EXACT = {
    "option": (0.975, 2.0119430937, 2.9011282551),
    "swap": (0.85, 219.63627732, 333.91356379),
    "bachelier-swap": (0.85, 2.1921661509, 3.2877030020),
    "hedged-option": (0.975, 0.0804777237, 0.1160451302),
    "life-insurance": (0.995, 252.75873881, 285.81281774),
}
CHANGED = [
    ("option", {"horizon": 0.1}),
    ("swap", {"periods": 7, "volatility": 0.4, "horizon": 0.2}),
    ("bachelier-swap", {"drift": 0, "periods": 2, "horizon": 0.1}),
    ("hedged-option", {"horizon": 0.3}),
    ("life-insurance", {"years": 2, "guarantee": 0.02}),
    ("life-insurance", {"years": 30, "sharing": 1, "volatility": 0.3}),  # not monotone in the stock
]
CHANGED += [
    ("maturity-guarantee", {"guarantee": 90, "horizon": 2}),
    ("barrier-puts", {"volatility": 0.3, "drift": -0.1}),
    ("barrier-calls", {"assets": 1, "steps": 3, "volatility": 0.5}),
    ("straddle", {"strike": 90, "horizon": 1}),
]
ONE_FACTOR = [
    (name, {}) for name in (*EXACT, "maturity-guarantee", "barrier-puts", "straddle")
] + CHANGED
KERNELS = [*ONE_FACTOR, ("option-book", {}), ("barrier-calls", {"assets": 3, "steps": 8})]


@pytest.mark.parametrize("name", EXACT)
def test_exact_values(name):
    case, (alpha, var, es) = mlsa.case(name), EXACT[name]
    assert (case.alpha, case.exact_var(), case.exact_es()) == pytest.approx(
        (alpha, var, es), rel=1e-9
    )
    assert case.exact_cdf(var) == pytest.approx(alpha, abs=1e-9)


@pytest.mark.parametrize(
    ("name", "parameters", "var", "es", "digit"),
    [
        ("maturity-guarantee", {}, 25.4792, 28.500, 1e-3),  # Feng, Cui and Li (2016)
        ("barrier-puts", {}, 0.3611, 0.768, 1e-3),  # two replications of Broadie, Du and Moallemi
        ("barrier-calls", {"assets": 1}, 4.66283, 6.05339, 1e-3),  # simulated, so less precise
        ("barrier-calls", {"reference_sets": 4}, 26.7720, 36.7748, 1e-3),
    ],
)
def test_published_values(name, parameters, var, es, digit):
    case = mlsa.case(name, **parameters)
    assert case.exact_var() == pytest.approx(var, abs=digit + 4 * case.exact_error("var"))
    assert case.exact_es() == pytest.approx(es, abs=digit + 4 * case.exact_error("es"))


def test_the_straddle_and_the_book_have_their_published_values():
    """Feng and Song's. They give two simulated VaRs for the book, and two probabilities."""
    straddle, book = mlsa.case("straddle"), mlsa.case("book300", reference_sets=8)
    assert straddle.exact_var() == pytest.approx(48.91363, abs=2e-5)
    assert 1 - straddle.exact_cdf(49) == pytest.approx(0.00982791, abs=1e-7)
    assert 2807.63 - 4 * book.exact_error("var") < book.exact_var() < 2809.06
    assert 0.005681 < 1 - book.exact_cdf(2800) < 0.005791


@pytest.mark.parametrize("name", ["book300", "hedged-annuity"])
def test_long_paths_average_to_the_exact_loss(name):
    case, source, k = mlsa.case(name), mlsa.Stream(2).source(), 4000
    y = source.normals(case.outer_dim, 12)
    mean, variance = Sampler(case).moments(prepare(case, y), k, source)
    squares = k * (mean - case.exact_loss(y[:, :, None]).ravel()) ** 2 / variance
    assert squares.sum() < stats.chi2.isf(1e-4, 12)


def test_the_books_kernel_and_its_parts_match_numpy():
    case, rng = mlsa.case("book300"), np.random.default_rng(0)
    state = prepare(case, 1.5 * rng.standard_normal((10, 2048))).state
    z, out = rng.standard_normal((1100, 2048, 1)), np.empty(2048, np.float32)
    arrays = (one.astype("f4").ravel() for one in (state, z))
    call(case._kernel.function.address, case._kernel.constants, *arrays, out)
    parts = mlsa.case("book300", parts=True).loss(state, z)
    assert parts.shape == (10, 2048, 1) and (parts.sum(axis=0) == case.loss(state, z)).all()
    tipped = ~np.isclose(out, parts.sum(axis=0).ravel(), rtol=1e-4)  # by a toss-up knock-out
    assert tipped.sum() <= 2


def test_the_barrier_calls_have_their_published_value():
    """Of an asset that has hit the barrier, all is lost."""
    loss = mlsa.case("barrier-calls", assets=1).exact_loss(np.full((1, 1), 10.0))
    assert loss == pytest.approx(12.546493, abs=1e-6)


def test_life_insurance_density():
    assert mlsa.case("life-insurance").exact_density(252.75873881) == pytest.approx(
        1.32438e-4, rel=1e-5
    )


@pytest.mark.parametrize(
    ("name", "k", "var", "es"),
    [
        ("option", 10, 2.239791, 3.216773),
        ("option", 50, 2.058041, 2.964789),
        ("option", 200, 2.023493, 2.917069),
        ("bachelier-swap", 256, 2.270907, 3.405794),
    ],
)
def test_exact_biased_values(name, k, var, es):
    case = mlsa.case(name)
    assert (case.exact_var(k=k), case.exact_es(k=k)) == pytest.approx((var, es), abs=1e-6)


def test_the_biased_option_law_is_the_noncentral_chi_square():
    mixed = integrate.quad(
        lambda y: stats.ncx2.cdf(10 * 3.0 / 0.5, 10, 10 * y**2) * stats.norm.pdf(y), -9, 9
    )
    assert mlsa.case("option").exact_cdf(2.0, k=10) == pytest.approx(mixed[0], abs=1e-9)


@pytest.mark.parametrize(("name", "parameters"), ONE_FACTOR)
def test_the_exact_sampler_follows_the_exact_law(name, parameters):
    case = mlsa.case(name, **parameters)
    x = Sampler(case).exact_losses(400_000, mlsa.Stream(1).source())
    for level in (0.3, case.alpha):
        var = case.exact_var(level)
        assert_share(x <= var, level)
        assert_mean(var + np.maximum(x - var, 0) / (1 - level), case.exact_es(level))


@pytest.mark.parametrize(("name", "parameters"), [*KERNELS, ("barrier-calls", {})])
def test_inner_samples_average_to_the_exact_loss(name, parameters):
    case, source, k = mlsa.case(name, **parameters), mlsa.Stream(2).source(), 100_000
    y = 1.5 * source.normals(case.outer_dim, 6)
    mean, variance = Sampler(case).moments(prepare(case, y), k, source)
    assert (
        np.abs(
            (mean - case.exact_loss(y[:, :, None]).ravel()) / np.sqrt(variance / k + 1e-12)
        ).max()
        < 4
    )


@numba.njit
def call(address, constants, state, z, out):
    tiles.call_kernel(address, constants, state, z, out, out.size)


@pytest.mark.parametrize(("name", "parameters"), KERNELS)
def test_float32_kernels_match_numpy_in_float64(name, parameters):
    """The systematic effect of float32 stays below a hundred-thousandth of the inner noise."""
    case, rng = mlsa.case(name, **parameters), np.random.default_rng(0)
    state = prepare(case, 1.5 * rng.standard_normal((case.outer_dim, 2**16))).state
    z, out = rng.standard_normal((case.inner_dim, 2**16, 1)), np.empty(2**16, np.float32)
    kernel = case._kernel
    call(
        kernel.function.address,
        kernel.constants,
        state.astype("f4").ravel(),
        z.astype("f4").ravel(),
        out,
    )
    expected = case.loss(state, z).ravel()
    # Rounding may tip a knock-out that is a toss-up, once in a million.
    tipped = np.abs(out - expected) > 1e-3 * expected.std()
    assert tipped.sum() <= 2 * (name == "barrier-calls")
    assert abs((out - expected)[~tipped].mean()) < 1e-5 * expected.std()


@pytest.mark.skipif(not numba.config.LOOP_VECTORIZE, reason="vectorising is switched off")
@pytest.mark.parametrize("name", [*LOOPS, "straddle", "book300"])
def test_kernels_compile_to_vector_code(name):
    fresh = numba.cfunc(tiles._SIGNATURE, **jit.OPTIONS)(mlsa.case(name)._kernel.function._pyfunc)
    code = fresh.inspect_llvm()
    assert re.search(r"fmul[^\n]*<\d+ x float>", code)
    assert not re.search(r"@(llvm\.)?(exp|log)f?[.(]", code)


@pytest.mark.slow
def test_kernels_stay_correct_on_a_generic_cpu():
    script = (
        "import mlsa\n"
        f"for name in {list(LOOPS)}:\n"
        "    print(mlsa.multilevel_mean(mlsa.case(name), mlsa.Plan(3000, 16), abs, seed=1).value)"
    )
    generic = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    output = subprocess.run(
        [sys.executable, "-c", script], env=generic, capture_output=True, check=True
    )
    native = [
        mlsa.multilevel_mean(mlsa.case(name), mlsa.Plan(3000, 16), abs, seed=1).value
        for name in LOOPS
    ]
    assert list(map(float, output.stdout.split())) == pytest.approx(native, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", LOOPS)
def test_the_benchmark_baselines_compute_the_same_loss(name):
    case = mlsa.case(name)
    theirs = baseline_means(case, 30_000, 4)
    sampler, source = Sampler(case), mlsa.Stream(1).source()
    assert (
        stats.ks_2samp(sampler.means(sampler.scenarios(30_000, source), 4, source), theirs).pvalue
        > 1e-4
    )


def test_the_option_book_reference_agrees_with_plain_revaluation():
    case = mlsa.case("option-book", reference_sets=4)
    x = case.exact_loss(np.random.default_rng(0).standard_normal((20, 200_000, 1))).ravel()
    var = case.exact_var()
    assert 0 < case.exact_error("var") < 0.2
    assert_share(x > var, 0.01)
    assert_mean(var + 100 * np.maximum(x - var, 0), case.exact_es(), 4 * case.exact_error("es"))


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("optoin", {}, "did you mean 'option'.*life-insurance"),
        ("option", {"horizn": 0.5}, "did you mean 'horizon'"),
        ("option", {"horizon": 1}, "horizon"),
        ("option", {"alpha": 97.5}, "write 0.975"),
        ("swap", {"horizon": 0.25}, "first coupon"),
        ("bachelier-swap", {"volatility": -1}, "volatility"),
        ("life-insurance", {"years": 2.5}, "whole number"),
        ("life-insurance", {"rate": float("nan")}, "finite"),
        ("option-book", {"correlation": 1}, "correlation"),
        ("maturity-guarantee", {"horizon": 5}, "before the maturity"),
        ("barrier-puts", {"volatility": 0}, "volatility"),
        ("barrier-calls", {"steps": 0}, "steps"),
        ("straddle", {"strike": 0}, "strike"),
        ("hedged-annuity", {"reference_sets": 1}, "reference_sets"),
    ],
)
def test_bad_parameters(name, parameters, message):
    with pytest.raises(ValueError, match=message):
        mlsa.case(name, **parameters)
