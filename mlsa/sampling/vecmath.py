"""Branch-free elementary functions. A call to libm would keep a loop scalar; these do not."""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from mlsa.sampling.jit import inline, kernel

f32: Any = np.float32
i32: Any = np.int32
i64: Any = np.int64

_SAME_WIDTH = {
    types.float32: types.int32,
    types.int32: types.float32,
    types.float64: types.int64,
    types.int64: types.float64,
}


@intrinsic
def _bitcast(typing_context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))

    return _SAME_WIDTH[value](value), generate


bitcast: Any = _bitcast


def _fitted(function: Callable[..., Any], degree: int, low: float, high: float) -> tuple[Any, ...]:
    """The float32 polynomial through Chebyshev nodes, highest power first. It is nearly minimax."""
    series = np.polynomial.Chebyshev.interpolate(function, degree, domain=[low, high])
    return tuple(map(f32, series.convert(kind=np.polynomial.Polynomial).coef[::-1]))


_EXP = (*_fitted(lambda x: np.expm1(x) / x, 5, -0.3466, 0.3466), f32(1))
# These three take the square of their argument.
_SIN = _fitted(lambda s: np.sin(s**0.5) / s**0.5, 4, 0, np.pi**2 / 4)
_COS = _fitted(lambda s: np.cos(s**0.5), 4, 0, np.pi**2 / 4)
_ATANH32 = _fitted(lambda s: 2 * np.arctanh(s**0.5) / s**0.5, 3, 0, 0.0295)
_ATANH64 = tuple(2 / (2 * n + 1) for n in range(10, -1, -1))

_LN2 = math.log(2)
_LN2_HIGH = 355 / 512  # so few bits that its product with an exponent is exact
_ROUNDER = f32(1.5 * 2**23)  # adding it leaves the nearest integer in the low bits
_ROOT_HALF32 = int(np.float32(math.sqrt(0.5)).view(np.int32))
_ROOT_HALF64 = int(np.float64(math.sqrt(0.5)).view(np.int64))


@inline
def polynomial(coefficients: Any, x: Any) -> Any:
    total = coefficients[0]
    for coefficient in coefficients[1:]:
        total = total * x + coefficient
    return total


@inline
def exp32(x: Any) -> Any:
    """exp in float32. Gives 0 below -86 and inf on overflow; NaN stays NaN."""
    bounded = f32(89) if x > f32(89) else x
    shifted = bounded * f32(1 / _LN2) + _ROUNDER
    n = shifted - _ROUNDER
    rest = bounded - n * f32(_LN2_HIGH) - n * f32(_LN2 - _LN2_HIGH)
    half_scale = bitcast(i32((bitcast(shifted) + 126) << 23))
    value = polynomial(_EXP, rest) * half_scale * f32(2)
    return f32(0) if x < f32(-86) else value


@inline
def log32(x: Any) -> Any:
    """log of a positive, finite, normal float32."""
    bits = bitcast(x)
    exponent = i32(i32(bits - _ROOT_HALF32) >> 23)
    mantissa = bitcast(i32(bits - (exponent << 23)))
    s = (mantissa - f32(1)) / (mantissa + f32(1))
    return f32(exponent) * f32(_LN2) + s * polynomial(_ATANH32, s * s)


@inline
def log64(x: Any) -> Any:
    """log of a positive, finite, normal float64."""
    bits = bitcast(x)
    exponent = (bits - _ROOT_HALF64) >> 52
    mantissa = bitcast(i64(bits - (exponent << 52)))
    s = (mantissa - 1.0) / (mantissa + 1.0)
    return i32(exponent) * _LN2 + s * polynomial(_ATANH64, s * s)


@inline
def sincos32(x: Any) -> Any:
    """Sine and cosine in float32, for |x| <= pi/2."""
    square = x * x
    return x * polynomial(_SIN, square), polynomial(_COS, square)


def _tail_ratio(t: np.ndarray) -> np.ndarray:
    """The normal tail beyond x over t exp(−x²/2), where t = 1 / (1 + x/4)."""
    x = 4 / t - 4
    return np.vectorize(math.erfc)(x / math.sqrt(2)) / 2 * np.exp(x * x / 2) / t


_TAIL32 = _fitted(_tail_ratio, 7, 0.35, 1)


@inline
def normal_cdf32(x: Any) -> Any:
    t = f32(4) / (f32(4) + abs(x))
    tail = t * polynomial(_TAIL32, t) * exp32(f32(-0.5) * x * x)
    return tail if x < 0 else f32(1) - tail


def _quantile_ratio(x: np.ndarray) -> np.ndarray:
    """|z| / (1 − 2p) for the normal quantile z at p < 1/2, where (x + 3.5)² = 4 − log 4p(1 − p)."""
    product = np.exp(4 - (x + 3.5) ** 2)
    distance = np.sqrt(1 - product)
    return -np.vectorize(NormalDist().inv_cdf)(product / (2 + 2 * distance)) / distance


_QUANTILE = _fitted(_quantile_ratio, 14, -1.5, 1.56)


@kernel
def normal32(words: np.ndarray, out: np.ndarray) -> None:
    """The normal quantile of each int32, read as an unsigned fraction. It ends at 6.34."""
    for start in range(0, out.size, 1024):  # short loops overlap better in the pipeline
        some, z = words[start:], out[start : start + 1024]
        for i in range(z.size):
            twice = _twice_tail(some[i])
            z[i] = log32(twice * (f32(2) - twice))
        for i in range(z.size):
            ratio = polynomial(_QUANTILE, math.sqrt(abs(f32(4) - z[i])) - f32(3.5))
            size = ratio * (f32(1) - _twice_tail(some[i]))
            z[i] = size if some[i] < 0 else -size


@inline
def _twice_tail(word: Any) -> Any:
    return (f32(i32(word ^ i32(word >> 31))) + f32(0.5)) * f32(2.0**-31)


# Wichura (1988), Algorithm AS 241: numerator and denominator for each of three ranges.
# fmt: off
_CENTRE = (
    (2.5090809287301226727e3, 3.3430575583588128105e4, 6.7265770927008700853e4,
     4.5921953931549871457e4, 1.3731693765509461125e4, 1.9715909503065514427e3,
     1.3314166789178437745e2, 3.3871328727963666080),
    (5.2264952788528545610e3, 2.8729085735721942674e4, 3.9307895800092710610e4,
     2.1213794301586595867e4, 5.3941960214247511077e3, 6.8718700749205790830e2,
     4.2313330701600911252e1, 1.0),
)
_TAIL = (
    (7.74545014278341407640e-4, 2.27238449892691845833e-2, 2.41780725177450611770e-1,
     1.27045825245236838258, 3.64784832476320460504, 5.76949722146069140550,
     4.63033784615654529590, 1.42343711074968357734),
    (1.05075007164441684324e-9, 5.47593808499534494600e-4, 1.51986665636164571966e-2,
     1.48103976427480074590e-1, 6.89767334985100004550e-1, 1.67638483018380384940,
     2.05319162663775882187, 1.0),
)
_FAR_TAIL = (
    (2.01033439929228813265e-7, 2.71155556874348757815e-5, 1.24266094738807843860e-3,
     2.65321895265761230930e-2, 2.96560571828504891230e-1, 1.78482653991729133580,
     5.46378491116411436990, 6.65790464350110377720),
    (2.04426310338993978564e-15, 1.42151175831644588870e-7, 1.84631831751005468180e-5,
     7.86869131145613259100e-4, 1.48753612908506148525e-2, 1.36929880922735805310e-1,
     5.99832206555887937690e-1, 1.0),
)
# fmt: on


@inline
def _fraction(coefficients: Any, x: float) -> Any:
    return polynomial(coefficients[0], x), polynomial(coefficients[1], x)


@kernel
def to_normals(values: np.ndarray) -> None:
    """Replace each float64 in (0, 1) by its standard normal quantile."""
    depths = np.empty(512)
    for start in range(0, values.size, depths.size):
        p = values[start : start + depths.size]
        for i in range(p.size):  # short loops overlap better in the pipeline than a long one
            depths[i] = log64(min(p[i], 1.0 - p[i]))
        far = 0
        for i in range(p.size):
            depths[i] = math.sqrt(-depths[i])
            far += depths[i] > 5.0
        for i in range(p.size):
            q = p[i] - 0.5
            centre, tail = _fraction(_CENTRE, 0.180625 - q * q), _fraction(_TAIL, depths[i] - 1.6)
            top, bottom = (centre[0] * abs(q), centre[1]) if abs(q) <= 0.425 else tail
            p[i] = math.copysign(top / bottom, q)
        for i in range(p.size if far else 0):
            if depths[i] > 5.0:
                top, bottom = _fraction(_FAR_TAIL, depths[i] - 5.0)
                p[i] = math.copysign(top / bottom, p[i])
