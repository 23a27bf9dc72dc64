import numpy as np
import pytest

import mlsa
from mlsa.calibration.constants import fit_constants
from mlsa.studies.ml2r.published import LEVELS

OPTION = mlsa.case("option")


@pytest.mark.parametrize(("payoff", "beta"), [("exceedance", 0.5), ("excess", 1.5)])
def test_constants_against_the_exact_law(payoff, beta):
    var = OPTION.exact_var()
    found = mlsa.measure_constants(OPTION, var, 4e8, seed=1, payoff=payoff)
    density, deviation = OPTION.exact_density(var), np.sqrt(2 * var + 1.5)
    if payoff == "exceedance":
        c1, v1 = 2.31 * density, density * deviation / np.sqrt(2 * np.pi)
    else:
        c1, v1 = 3.19 * 0.025, density * deviation**3 * np.sqrt(8 / np.pi) / 6
    # Each limit is approached as 1 / K, by a few percent at these levels.
    for measured, limit in ((found.c1, c1), (found.v1, v1), (found.alpha, 1), (found.beta, beta)):
        assert abs(measured.value - limit) < 4 * measured.error + 0.04 * limit
        assert measured.error < 0.15 * limit
    assert found.interval("c1")[0] < found.c1.value < found.interval("c1")[1]
    assert mlsa.calibrate(found.constants(), 1e-5).R > 1


def test_life_insurance_levels_match_the_authors_and_theorem_1():
    case = mlsa.case("life-insurance")
    for level in mlsa.measure_constants(
        case, 252.75873881, 5e7, seed=1, inner_samples=(16, 32, 64)
    ).levels:
        mean, variance = LEVELS[level["k"]]
        assert abs(level["antithetic_mean"] + mean) < 4 * level["antithetic_mean_error"]
        assert abs(level["antithetic_variance"] - variance) < 4 * level["antithetic_variance_error"]
        assert abs(level["standard_variance"] - 2 * variance) < 4 * level["standard_variance_error"]


def test_a_level_that_never_varies_is_named():
    with pytest.raises(ValueError, match="never varied"):
        mlsa.measure_constants(OPTION, 500, 1e6, seed=1)


def test_coarse_levels_outside_the_expansion_do_not_spoil_c2():
    def bias(k):
        return 0.025 / k + 0.05 / k**2 + 0.05 * np.exp(-k)  # far scenarios that cross over

    levels = []
    for k in (8, 16, 32, 64, 128, 256):
        means = {
            "antithetic_mean": bias(k) - bias(k / 2),
            "curvature_mean": 2 * bias(k) - 3 * bias(k / 2) + bias(k / 4),
        }
        means |= {f"{term}_variance": k**-0.5 for term in ("antithetic", "standard", "fine")}
        levels.append({"k": k} | means | {f"{name}_error": 2e-5 for name in means})
    found = fit_constants(levels, "exceedance")
    assert found.valid_from > 16
    for measured, exact in ((found.c1, 0.025), (found.c2, 0.05)):
        assert abs(measured.value - exact) < 4 * measured.error
