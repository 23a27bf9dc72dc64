import pytest

import mlsa
from mlsa.studies.league.candidates import gains


def test_the_gains_on_a_loss_that_is_quadratic_in_its_inner_normal():
    """F is (y + z)**2 / 2 less 1. Pairs leave z**2 / 2 on half as many samples, of variance 1."""
    repeats, y = 1000, 2.2414
    found = gains(mlsa.case("option"), repeats, mlsa.Stream(1))
    assert found["controls"] > 1e6
    assert found["inner_pairs"] == pytest.approx(y**2 + 1 / 2, rel=4 * (3 / repeats) ** 0.5)
    assert min(found["inner_sobol"], found["strata"], found["outer_sobol"]) > 4
    # A mean of 16 squared normals has a kurtosis of 3 + 12/16.
    assert found["inner_pairs_error"] == pytest.approx((2.75 / repeats) ** 0.5, rel=0.3)
