"""The correction of any proxy: a nested estimate, with the proxy as its control variate.

Inner noise blurs the loss's law. We estimate the blurred law, and take off the bias that the same
blur has on the proxy's. That is right if the proxy is good, and also if the blur is small.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from mlsa.estimation.methods.proxy.screening import Screened
from mlsa.estimation.methods.proxy.search import Search
from mlsa.estimation.methods.proxy.sketch import Sketch
from mlsa.estimation.regression import reading

_FLAT = 6  # widths from its step, a smooth payoff is at its limit
_HALVINGS, _PRECISION = 44, 1e-4  # of a root's bracket: at most, and down to this share of a blur
_FIRST_STEP = 1e-4  # of the range of the means, toward a root
_SIGNIFICANT = 2  # standard errors
# The variances of two blurs, in units of a mean's own noise: smoothing adds the rest. Twice the
# first reading less the second has no bias of the first order.
BLURS = (1.5, 3.0)
_LEFT_AT_AN_EDGE = math.sqrt(2)  # corrections, if the bias falls only as the blur's deviation


def smooth_payoff(excess: bool, t: np.ndarray, width: np.ndarray | float) -> np.ndarray:
    """The mean of 1{t > 0}, or of its `excess` max(t, 0), under a normal noise of this width."""
    payoff = t.clip(0) if excess else 1.0 * (t > 0)
    near = np.abs(t) < _FLAT * width
    t, width = t[near], np.broadcast_to(width, near.shape)[near]
    u = t / width
    payoff[near] = (
        t * ndtr(u) + width * np.exp(-u * u / 2) / math.sqrt(2 * math.pi) if excess else ndtr(u)
    )
    return payoff


def extrapolated_payoff(excess: bool, t: np.ndarray, noise: float) -> np.ndarray:
    sharp, wide = (smooth_payoff(excess, t, math.sqrt((blur - 1) * noise)) for blur in BLURS)
    return 2 * sharp - wide


@dataclass(frozen=True)
class Nested:
    """The measure with its standard error, and the bias that two blurs show between them.

    `bounds` are set if the quantile may lie across a gap. `centre` is where the samples put it.
    """

    value: float
    error: float
    bias: float
    centre: float
    noise: float
    bounds: tuple[float, float] | None = None


@dataclass(frozen=True)
class _Match:
    """The sample against the proxy, both smoothed by `width`. `variance` is the misfit's."""

    sketch: Sketch
    sample: Screened
    variance: float
    noise: np.ndarray
    usual_noise: float
    width: float

    @functools.cached_property
    def place(self) -> float:
        """The proxy's value that corresponds to the blurred quantile, or to the threshold."""
        if not self.sketch.request.measure.needs_quantile:
            return self.sketch.centre
        blur = math.sqrt(self.variance + self.usual_noise + self.width**2)
        return self.sketch.pool.quantile(self.sketch.tail, blur)

    def expected(self, excess: bool) -> np.ndarray:
        widths = np.sqrt(self.variance + self.noise + self.width**2)
        return self.sample.masses * smooth_payoff(excess, self.sample.values - self.place, widths)

    def differences(self, excess: bool, x: float) -> np.ndarray:
        """Each scenario's term in the sample's mean payoff at x, less the proxy's."""
        sample = self.sample
        found = sample.weights * smooth_payoff(excess, sample.means - x, self.width)
        return np.bincount(sample.owners, found, sample.values.size) - self.expected(excess)

    @functools.cached_property
    def _sorted(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        order = np.argsort(self.sample.means, kind="stable")
        weights = self.sample.weights[order]
        above = np.append(weights[::-1].cumsum()[::-1], 0) - self.expected(False).sum()
        return self.sample.means[order], weights, above

    def _surplus(self, x: float) -> float:
        """Of the sample's blurred survival function over the proxy's level."""
        (means, weights, above), reach = self._sorted, _FLAT * self.width
        first, last = np.searchsorted(means, [x - reach, x + reach])
        near = weights[first:last] * ndtr((means[first:last] - x) / self.width)
        return float(above[last] + near.sum())

    def crossing(self, move: float = 0.0) -> float:
        """The nearest place at which the surplus is `move`.

        Roulette gives a few means large weights of either sign, so there may be false ones far off.
        """
        (means, _, above), start = self._sorted, self.place + self.sketch.shift
        if not above[-1] < move < above[0]:
            return math.inf if move < above[0] else -math.inf
        sign = 1 if self._surplus(start) > move else -1
        near, far = 0.0, max(self.width, _FIRST_STEP * float(means[-1] - means[0]))
        while sign * (self._surplus(start + sign * far) - move) > 0:
            near, far = far, 2 * far
        for _ in range(_HALVINGS):
            middle = (near + far) / 2
            beyond = sign * (self._surplus(start + sign * middle) - move) <= 0
            near, far = (near, middle) if beyond else (middle, far)
            if far - near < _PRECISION * self.width:
                break
        return start + sign * (near + far) / 2


def _deviation(terms: np.ndarray) -> float:
    """Of a sum of independent terms with means near 0, taken one standard error high."""
    squares = terms * terms
    return math.sqrt(squares.sum() + math.sqrt((squares * squares).sum()))


def _surprise_deviation(
    sketch: Sketch, sample: Screened, found: Search, payoff: Callable[..., np.ndarray]
) -> float:
    """What the search's surprises should add to a sum, whether or not this sample met any."""
    order = np.argsort(sample.values, kind="stable")
    weights = np.interp(found.values, sample.values[order], sample.masses[order])
    return math.sqrt(
        (
            found.mass * weights * (payoff(found.means) - payoff(found.values + sketch.shift)) ** 2
        ).sum()
    )


def read_nested(sketch: Sketch, sample: Screened, variance: float, found: Search) -> Nested:
    request, pool, kind = sketch.request, sketch.pool, sketch.request.measure.kind
    usual = _usual_noise(sketch, sample)
    noise = np.where(np.isnan(sample.noise), usual, sample.noise)
    least = reading.rounding(pool, sketch.centre)
    matches = [
        _Match(sketch, sample, variance, noise, usual, max(math.sqrt((blur - 1) * usual), least))
        for blur in BLURS
    ]
    sharp, centre = matches[0], sketch.centre + sketch.shift
    reference = reading.read(request, pool, sketch.shift, math.sqrt(variance))
    places = [request.threshold if kind == "exceedance" else one.crossing() for one in matches]
    if math.isinf(max(map(abs, places))):
        return Nested(reference, math.inf, 0.0, centre, usual)

    def terms(excess: bool) -> np.ndarray:
        return np.array([m.differences(excess, x) for m, x in zip(matches, places, strict=True)])

    def deviation(excess: bool, terms: np.ndarray) -> float:
        rare = _surprise_deviation(
            sketch, sample, found, lambda t: smooth_payoff(excess, t - places[0], sharp.width)
        )
        own = pool.excess_error(sharp.place) if excess else pool.probability_error(sharp.place)
        edge = found.edges.excess if excess else found.edges.probability
        # Once the sample is dense enough to meet a misplaced edge, only that meeting is noisy.
        one = sample.masses.max() * (sketch.proxy.smooth.largest_jump if excess else 1)
        edge = math.sqrt(edge * min(edge, one))
        return math.hypot(max(_deviation(2 * terms[0] - terms[1]), rare, edge), own)

    def result(values: np.ndarray, error: float, change_error: float) -> Nested:
        """A change between the blurs beyond that of a smooth tail shows an edge."""
        shape = sketch.blurred(variance)
        smooth = shape.unit * BLURS[0] * usual / (2 * shape.scale)
        change = max(abs(values[1] - values[0]) - _SIGNIFICANT * change_error - smooth / 2, 0)
        return Nested(2 * values[0] - values[1], error, _LEFT_AT_AN_EDGE * change, centre, usual)

    steps = terms(False)
    probability, between = deviation(False, steps), _deviation(steps[1] - steps[0])
    if kind == "exceedance":
        return result(reference + steps.sum(axis=1), probability, between)

    shifts = np.array(places) - [one.place for one in matches]
    centre = pool.quantile(sketch.tail, math.sqrt(variance)) + shifts[0]

    def reach(errors: float) -> list[float]:
        return [abs(sharp.crossing(s * errors * probability) - places[0]) for s in (1, -1)]

    below, above = reach(reading.GAP_ERRORS)
    if kind == "es":
        excesses = terms(True) / sketch.tail
        descent = min(max(below, above), np.ptp(sample.means)) * probability / reading.GAP_ERRORS
        error = math.hypot(deviation(True, excesses * sketch.tail), descent) / sketch.tail
        values = reference - sketch.shift + shifts + excesses.sum(axis=1)
        return result(values, error, _deviation(excesses[1] - excesses[0]))

    error = max(reach(_SIGNIFICANT)) / _SIGNIFICANT
    nested = result(
        centre + shifts - shifts[0],
        error,
        between * error / probability if math.isfinite(error) else math.inf,
    )
    if max(below, above) > reading.GAP * min(below, above) + nested.bias:
        bounds = (nested.value - below - nested.bias, nested.value + above + nested.bias)
        return replace(nested, error=max(below, above) / 2, bounds=bounds)
    return nested


def _usual_noise(sketch: Sketch, sample: Screened) -> float:
    """The variance of a finished mean near the centre."""
    finished = sample.noise[sample.owners]
    known = np.flatnonzero(~np.isnan(finished))
    if not known.size:
        return 0.0
    distances = np.abs(sample.means[known] - sketch.centre - sketch.shift)
    nearest = known[distances <= max(np.median(distances), sketch.scale / 2)]
    return float(finished[nearest].mean())
