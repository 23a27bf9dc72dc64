"""A request's measure under the law of a pool, and the pool's own error in it."""

import math

from mlsa.estimation.regression.pool import Pool
from mlsa.estimation.request import Request

# A gap is far off on its wrong side, so the level is moved by more errors than an interval needs.
GAP_ERRORS = 3
GAP = 2.5  # one side this much wider than the other shows a gap
_BEYOND = 1.1  # an interval that only just reached an atom would miss it half the time
_ROUNDING = 1e-6  # of the loss's spread: inner normals and kernels have float32 precision
_DIGITS = 1e-15  # of the value itself


def read(request: Request, pool: Pool, shift: float = 0.0, blur: float = 0.0) -> float:
    """For the fitted value plus `shift` plus a normal noise of the deviation `blur`."""
    measure = request.measure
    if measure.kind == "exceedance":
        return min(pool.survival(request.threshold - shift, blur), 1.0)
    reader = pool.quantile if measure.kind == "var" else pool.shortfall
    return reader(1 - measure.alpha, blur) + shift


def level(request: Request, pool: Pool, shift: float = 0.0) -> tuple[float, float]:
    """The fitted value at the quantile or threshold, and the probability above it."""
    if request.measure.needs_quantile:
        return pool.quantile(1 - request.measure.alpha), 1 - request.measure.alpha
    return request.threshold - shift, pool.survival(request.threshold - shift)


def pool_error(request: Request, pool: Pool, shift: float = 0.0) -> float:
    centre, tail = level(request, pool, shift)
    probability = pool.probability_error(centre)
    if request.measure.kind == "exceedance":
        return probability
    error = quantile_error(pool, tail, probability)
    if request.measure.kind == "es":  # an ES is flat in its quantile, except across a gap
        return math.hypot(pool.excess_error(centre), error * probability) / tail
    return error


def quantile_error(pool: Pool, tail: float, probability: float) -> float:
    """From an error in the probability. Two of it pass the next atom, or the far side of a gap."""
    centre = pool.quantile(tail)
    near, far = (
        sorted(abs(pool.quantile(tail + sign * errors * probability) - centre) for sign in (-1, 1))
        for errors in (2, GAP_ERRORS)
    )
    return _BEYOND * (far[1] if far[1] > GAP * far[0] else near[1]) / 2


def rounding(pool: Pool, centre: float) -> float:
    """The least error that a value near `centre` can have, however little noise there is."""
    spread = abs(centre - pool.quantile(0.5)) + pool.quantile(0.25) - pool.quantile(0.75)
    return _ROUNDING * spread + _DIGITS * abs(centre)
