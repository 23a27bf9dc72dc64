import numba
import numpy as np
import pytest
from scipy import special

from mlsa.sampling import vecmath


def each(function, x):
    @numba.njit
    def loop(x):
        return [function(value) for value in x]

    return np.array(loop(x))


def test_exp32():
    x = np.r_[np.linspace(-86, 88.7, 100001), 0, 1e-30].astype(np.float32)
    extremes = np.array([-np.inf, -1e30, -104, -87, 88.8, 1e30, np.inf, np.nan], np.float32)
    values = each(vecmath.exp32, np.r_[x, extremes])
    np.testing.assert_allclose(values[: x.size], np.exp(x.astype(float)), rtol=2.5e-7)
    np.testing.assert_array_equal(values[x.size :], [0, 0, 0, 0, np.inf, np.inf, np.inf, np.nan])


@pytest.mark.parametrize(
    ("function", "kind"), [(vecmath.log32, np.float32), (vecmath.log64, np.float64)]
)
def test_log(function, kind):
    limits = np.finfo(kind)
    x = np.r_[
        np.geomspace(limits.tiny, limits.max / 2, 20001), np.linspace(0.5, 2, 20001), limits.max
    ]
    x = np.r_[x, 1 - limits.epsneg, 1 + limits.eps].astype(kind)
    np.testing.assert_allclose(each(function, x), np.log(x.astype(float)), rtol=4 * limits.eps)


def test_sincos32():
    x = np.linspace(-np.pi / 2, np.pi / 2, 20001, dtype=np.float32)
    expected = np.array([np.sin(x.astype(float)), np.cos(x.astype(float))]).T
    np.testing.assert_allclose(each(vecmath.sincos32, x), expected, atol=3e-7, rtol=0)


def test_normal_quantiles_out_to_the_last_bit():
    p = np.r_[
        np.linspace(0, 1, 20001)[1:-1],
        np.geomspace(1e-300, 0.1, 3000),
        1 - 2.0 ** -np.arange(3, 54),
    ]
    values = p.copy()
    vecmath.to_normals(values)
    np.testing.assert_allclose(values, special.ndtri(p), rtol=1e-14, atol=1e-16)
