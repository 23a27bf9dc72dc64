"""A proxy with its pool, and the tail as they show it."""

import functools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from mlsa.estimation.methods.proxy.fit import Proxy
from mlsa.estimation.methods.proxy.peaks import peak_doubt
from mlsa.estimation.regression import reading
from mlsa.estimation.regression.pool import Pool
from mlsa.estimation.regression.pooling import MOST_SCENARIOS, SKETCH, Pooling
from mlsa.estimation.request import Request
from mlsa.estimation.task import Task

_FEWEST_TERMS = 3  # a fit that found nothing is still as unsure as one of a parabola
_FRESH_SHARE = 0.6  # of a run, left for its last samples
_RAREST = 1e-12  # a pool of stratified normals says nothing of a rarer side
_PEAK_DOUBT = 0.4  # of the fit's error: the mean of its positive part, which a missed peak gains
_POOL_ERROR = 1 / 3  # of the run's: it then adds a twentieth
_POOL_SHARE = 0.15  # of what is left, for a pool whose scenarios have a cost


def blur_effect(variance: float, scale: float) -> float:
    """What a misfit of this variance would add to a VaR or an ES, on a smooth tail."""
    return min(variance / (2 * scale), 2 * math.sqrt(variance))


class Shape(NamedTuple):
    """As the properties of a `Sketch`."""

    side: float
    scale: float
    unit: float


@dataclass(frozen=True)
class Sketch:
    """`samples` went into the fit. The loss is known to lie `shift` above the proxy."""

    request: Request
    proxy: Proxy
    pooling: Pooling
    pool: Pool
    samples: float
    shift: float = 0.0

    @classmethod
    def draw(cls, task: Task, proxy: Proxy, pooling: Pooling, samples: float) -> "Sketch":
        paid = task.stage("aim", _POOL_SHARE / 3 * task.room)
        pooling = replace(pooling, fitted=proxy).aimed(paid)
        count = pooling.affordable(task.stage("", _POOL_SHARE / 3 * task.room), SKETCH)
        count = min(count, pooling.largest(task, 0))
        return cls(task.request, proxy, pooling, pooling.draw(task.stage("pool"), count), samples)

    def moved(self, shift: float) -> "Sketch":
        """Unless that would take the threshold beyond the whole pool."""
        moved = replace(self, shift=shift)
        return moved if moved.side > _RAREST else self

    def with_pool(self, task: Task, count: int) -> "Sketch":
        """With so many more scenarios in its pool."""
        return replace(self, pool=self.pooling.grown(task, self.pool, count))

    @property
    def is_usable(self) -> bool:
        """Not if the proxy is flat, never gets to the threshold, or cannot keep to `max_cost`."""
        if not (self.side > _RAREST and self.scale):
            return False
        request = self.request
        if request.budget <= request.max_cost:
            return True
        needed = self.scatter * (self.unit / request.rmse) ** 2
        # At the very best, a pool's error falls as fast as it grows.
        return (
            needed < request.max_cost
            and self.pool_error * self.pool.size < request.rmse * MOST_SCENARIOS
        )

    @functools.cached_property
    def _level(self) -> tuple[float, float]:
        return reading.level(self.request, self.pool, self.shift)

    @property
    def centre(self) -> float:
        """The proxy's value at the quantile or threshold."""
        return self._level[0]

    @property
    def tail(self) -> float:
        return self._level[1]

    @property
    def side(self) -> float:
        return self.pool.side(self.tail)

    @functools.cached_property
    def scatter(self) -> float:
        return float(self.proxy.scatter.at(self.centre))

    @property
    def fit_variance(self) -> float:
        """Of the proxy about the loss, from the noise of its sites alone."""
        return max(self.proxy.smooth.freedom, _FEWEST_TERMS) * self.scatter / self.samples

    @functools.cached_property
    def scale(self) -> float:
        """The tail's, but never far below what the fit can resolve."""
        least = math.sqrt(self.fit_variance) / 2 + reading.rounding(self.pool, self.centre)
        return math.hypot(self.pool.scale(self.tail), least)

    @functools.cached_property
    def breadth(self) -> float:
        """The scale of the rare side as a whole. A peak at the quantile does not shrink it."""
        return max(self.scale, abs(self.pool.beside(self.tail, 1 / math.e) - self.centre))

    @functools.cached_property
    def probability_error(self) -> float:
        return self.pool.probability_error(self.centre)

    def local_scale(self, variance: float) -> float:
        """The scale, or less if the density changes faster within reach of such a misfit.

        It does so just under the top of a peak in the loss, where the scale shows nothing.
        """
        deviation, floor = math.sqrt(variance), self.probability_error
        above = [self.pool.survival(self.centre + step * deviation) for step in (-2, -1, 1, 2)]
        change = abs(math.log((above[0] - above[1] + floor) / (above[2] - above[3] + floor)))
        return min(self.scale, 3 * deviation / change) if change else self.scale

    @functools.cached_property
    def disorder(self) -> float:
        """The error, unseen at the centre, of a fit so unsure that it ranks scenarios wrongly.

        It may do so in a narrow peak at or beside the centre alone, or in the whole tail.
        """
        variance = self.fit_variance
        scale = self.local_scale(variance)
        in_peak = _PEAK_DOUBT * math.sqrt(variance) * min(variance / scale**2, 1)
        return max(in_peak, self.beside_peak() / self.unit, self._disorder_in_tail)

    def beside_peak(self, misfit: float = 0.0) -> float:
        """The error of an exceedance from a peak near its threshold. A quantile hardly moves."""
        if self.request.measure.needs_quantile:
            return 0.0
        variance = self.fit_variance + misfit**2
        return peak_doubt(self.pool, self.centre, self.scale, self.breadth, variance)

    @property
    def _disorder_in_tail(self) -> float:
        variance = self.fit_variance
        return blur_effect(variance, self.breadth) * min(variance / self.breadth**2, 1)

    @functools.cached_property
    def disorder_bias(self) -> float:
        """A VaR lies in such a peak. An ES has only a share there, which a blurred pool shows."""
        if self.request.measure.kind != "es":
            return self.disorder
        blurred = self.pool.shortfall(self.tail, math.sqrt(self.fit_variance))
        in_peak = blurred - self.pool.shortfall(self.tail)
        return min(self.disorder, max(in_peak, self._disorder_in_tail))

    @property
    def unit(self) -> float:
        """By how much the measure moves if every loss moves by 1."""
        return 1.0 if self.request.measure.needs_quantile else self.side / self.scale

    def blurred(self, variance: float) -> "Shape":
        """The tail of a loss that has a misfit of this variance."""
        scale = math.hypot(self.scale, math.sqrt(variance) / 2)
        if self.request.measure.needs_quantile:
            return Shape(self.side, scale, 1.0)
        side = max(self.pool.side(self.pool.survival(self.centre, math.sqrt(variance))), self.side)
        return Shape(side, scale, side / scale)

    def accuracy(self, variance: float) -> float:
        """The error, as a move of the loss, that the run is heading for under this inner noise."""
        best = math.sqrt(variance / (_FRESH_SHARE * self.request.cap))
        least = reading.rounding(self.pool, self.centre)
        return max(self.request.rmse / self.unit, best, least)

    def run_cost(self, variance: float) -> float:
        """The cost of the whole run, if the proxy is good."""
        if not self.request.rmse:
            return self.request.cap
        needed = variance / _FRESH_SHARE * (self.unit / self.request.rmse) ** 2
        return min(needed + self.samples, self.request.cap)

    @functools.cached_property
    def pool_error(self) -> float:
        return reading.pool_error(self.request, self.pool, self.shift)

    def pool_wanted(self, task: Task, variance: float) -> int:
        """The further scenarios, within limits, after which the pool's error does not matter."""
        allowed = _POOL_ERROR * self.unit * self.accuracy(variance)
        needed = self.pool.size * (self.pool_error / allowed) ** 2
        paid = task.stage("", _POOL_SHARE * task.room)
        largest = self.pooling.largest(paid, self.request.budget)
        return int(max(min(needed, largest) - self.pool.size, 0))
