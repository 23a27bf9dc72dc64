"""The correction of a good proxy: the mean and the variance of its misfit, on fresh samples.

With misfit d, the loss's law is close to that of the proxy moved by E[d] and blurred by Var(d).
The mean needs no bias removed, and the variance is that of the residuals less their inner noise.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlsa.estimation.methods.proxy.sketch import Sketch, blur_effect
from mlsa.estimation.regression import reading
from mlsa.estimation.regression.blas import one_thread
from mlsa.estimation.regression.pooling import SKETCH, Priority
from mlsa.estimation.task import Task

FEWEST, _MOST = 48, 2**14  # scenarios: fewer resolve the misfit best, but say too little of it
_FEWEST_FOR_ES, _ENOUGH = 128, 512  # which show a rare large misfit, or a heavy tail, if cheap
_SHARP = 4  # a mean's noise this far below the scale leaves the variance's error negligible
_MISFIT_SHARE = 0.2  # of the variance of the mean
_CANDIDATES = 2  # in the band for each scenario that is wanted
_FEWEST_DRAWS = 8  # from the pool's mixture, for each scenario that is wanted
_BAND = 0.2  # of the scale, each way: beside a peak, a wider one takes in other scenarios
_THRESHOLD_BAND = 0.3  # of the rare side, each way, while a threshold's place on g is unknown
# A misfit that is the same all along the proxy blurs it in full. One that grows toward the tail, as
# a regression's own noise does, moves a VaR half as far. We lean to the first, and allow for both.
_BLUR_SHARE, _BLUR_DOUBT = 0.8, 0.5
_FEW = 1.07  # Student's allowance, for errors that rest on as few as 16 sets or odd scenarios
_TIP = 1.5  # a kink's tip lies so much further from the mean than its nearest third does
_WILD = 3  # upper quartiles of the residuals' size: 3.5 deviations, if they are normal
_SIGNIFICANT, _BEYOND_CHANCE = 2, 3  # standard errors: of an interval, and to change a plan


@dataclass(frozen=True)
class Fresh:
    """Scenarios in the order of their proxy `values`, each with `k` new samples.

    `noise` is the variance of each mean, and the `weights` sum to 1. Controls have `removed` about
    so much variance from each sample.
    """

    values: np.ndarray
    means: np.ndarray
    noise: np.ndarray
    masses: np.ndarray
    k: int
    removed: float = 0.0

    def __getitem__(self, index: np.ndarray) -> "Fresh":
        columns = (self.values, self.means, self.noise, self.masses)
        values, means, noise, masses = (column[index] for column in columns)
        return Fresh(values, means, noise, masses, self.k, self.removed)

    @property
    def weights(self) -> np.ndarray:
        return self.masses / self.masses.sum()

    @property
    def residuals(self) -> np.ndarray:
        return self.means - self.values

    @property
    def bulk(self) -> tuple[float, float]:
        """The residuals' median, and the upper quartile of their distances from it."""
        middle = float(np.median(self.residuals))
        return middle, float(np.quantile(np.abs(self.residuals - middle), 0.75))

    @property
    @one_thread()
    def check(self) -> tuple[float, float, float]:
        """The proxy's mean, the fresh samples' mean, and the error of their difference."""
        weights, residuals = self.weights, self.residuals
        error = np.linalg.norm(weights * (residuals - weights @ residuals))
        return float(weights @ self.values), float(weights @ self.means), float(error)


@dataclass(frozen=True)
class Misfit:
    """Of the loss less the proxy, each with its standard error.

    Attributes
    ----------
    variance
        Among scenarios with the same proxy value, near the centre. Noise can make it negative.
    overall
        The same among all the scenarios, so that it includes a trend or a step along the proxy.
    inner_variance
        Of one inner sample, after controls.
    bend
        By how much the mean at the centre differs from that of the whole band, beyond chance.
    """

    mean: float
    mean_error: float
    variance: float
    variance_error: float
    overall: float
    overall_error: float
    inner_variance: float
    bend: float = 0.0

    @classmethod
    @one_thread()
    def of(cls, fresh: Fresh, sketch: Sketch) -> "Misfit":
        weights, residuals, noise = fresh.weights, fresh.residuals, fresh.noise
        mean, unbiased = float(weights @ residuals), 1 / max(1 - weights @ weights, 0.5)
        surplus = unbiased * (residuals - mean) ** 2 - noise
        # Both parts of the mean's variance are taken one standard error high, if they are there.
        terms, others = weights**2 * noise, weights**2 * surplus
        high = terms.sum() + terms.std() * math.sqrt(terms.size)
        by_misfit = max(others.sum(), 0)
        mean_error = math.sqrt(high + by_misfit + min(by_misfit, float(np.linalg.norm(others))))

        # Neighbours differ by twice the variance, whatever the trend.
        near = (weights[1:] + weights[:-1]) * np.exp(-np.abs(_offsets(fresh, sketch)[1:]))
        steps = (np.diff(residuals) ** 2 - noise[1:] - noise[:-1]) / 2
        inner = float(weights @ noise)
        local = _weighted_mean(steps, near / near.sum(), inner, 1.5)
        overall = _weighted_mean(surplus, weights, inner, 1)
        return cls(mean, mean_error, *local, *overall, inner * fresh.k, _bend(fresh, sketch))

    @classmethod
    def usual(cls, fresh: Fresh, sketch: Sketch) -> "Misfit":
        """With the residuals of a few wild scenarios cut back, to plan for the others."""
        middle, quartile = fresh.bulk
        tame = fresh.residuals.clip(middle - _WILD * quartile, middle + _WILD * quartile)
        return cls.of(replace(fresh, means=fresh.values + tame), sketch)

    @classmethod
    def pooled(cls, batches: Sequence[Fresh], sketch: Sketch) -> "Misfit":
        """Each batch counts by its size and its noise, and not by its luck."""
        parts = [cls.of(batch, sketch) for batch in batches]
        counts, ks = np.array([(batch.values.size, batch.k) for batch in batches]).T
        inner = float(np.average([part.inner_variance for part in parts], weights=counts * ks))
        spreads = inner / ks + max(parts[-1].overall, 0)
        spreads = spreads / spreads.max() if spreads.all() else np.ones(ks.size)

        def joined(name: str, power: int) -> tuple[float, float]:
            shares = counts / spreads**power / (counts / spreads**power).sum()
            values, errors = np.array(
                [(getattr(part, name), getattr(part, f"{name}_error")) for part in parts]
            ).T
            return float(shares @ values), float(np.linalg.norm(shares * errors))

        bend = float(np.average([part.bend for part in parts], weights=counts / spreads))
        return cls(*joined("mean", 1), *joined("variance", 2), *joined("overall", 2), inner, bend)

    @property
    def deviation(self) -> float:
        return math.sqrt(max(self.variance, 0))

    @property
    def seen(self) -> float:
        """The variance, or 0 if it may be chance."""
        return self.variance * (self.variance > _BEYOND_CHANCE * self.variance_error)

    @property
    def seen_mean(self) -> float:
        return abs(self.mean) * (abs(self.mean) > _BEYOND_CHANCE * self.mean_error)

    @property
    def seen_overall(self) -> float:
        return self.overall * (self.overall > _SIGNIFICANT * self.overall_error)

    @property
    def crossing_reach(self) -> float:
        """How far from the centre, along the proxy, the loss may cross a threshold."""
        return _BEYOND_CHANCE * math.hypot(self.mean_error, math.sqrt(self.seen_overall), self.bend)

    @property
    def along(self) -> float:
        """The part of the overall variance that follows the proxy's value, beyond chance."""
        return max(self.overall - max(self.variance, 0) - _BEYOND_CHANCE * self.variance_error, 0)


def _offsets(fresh: Fresh, sketch: Sketch) -> np.ndarray:
    distances = np.abs(fresh.values - sketch.centre)
    return np.minimum((distances - distances.min()) / sketch.scale, 30)


def _bend(fresh: Fresh, sketch: Sketch) -> float:
    """From the third of the band that is nearest to the centre, as under the tip of a kink."""
    weights, residuals = fresh.weights, fresh.residuals
    offsets = _offsets(fresh, sketch)
    near = weights * (offsets <= np.quantile(offsets, 1 / 3))
    terms = (near / near.sum() - weights) * (residuals - weights @ residuals)
    contrast, error = abs(terms.sum()), np.linalg.norm(terms)
    return float(_TIP * contrast * (contrast > _BEYOND_CHANCE * error))


def _weighted_mean(
    terms: np.ndarray, weights: np.ndarray, noise: float, overlap: float
) -> tuple[float, float]:
    """Of unbiased squares, with an error that is never below what normal `noise` would give."""
    mean = float(weights @ terms)
    variance = max(weights**2 @ (terms - mean) ** 2, 2 * noise**2 * (weights @ weights))
    return mean, math.sqrt(overlap * variance)


def scenarios_for(sketch: Sketch, samples: float, inner_variance: float, misfit: float) -> int:
    """How many should share these samples."""
    error_squared = max(inner_variance / samples, sketch.accuracy(0) ** 2 / 2)
    cheap = min(_ENOUGH, sketch.scale**2 / (_SHARP**2 * error_squared))
    fewest = _FEWEST_FOR_ES if sketch.request.measure.kind == "es" else FEWEST
    return int(min(max(fewest, cheap, misfit / (_MISFIT_SHARE * error_squared)), _MOST))


def draw_fresh(
    task: Task, sketch: Sketch, count: int, cost: float, candidates: int, known: float = math.inf
) -> tuple[Sketch, Fresh | None]:
    """At most `count` scenarios, picked from new `candidates` for the pool, for at most `cost`.

    A threshold is `known` to be crossed within this distance of the centre.
    """
    pooling, fewest = sketch.pooling, 2 if task.model.inner_dim else 1
    outer = task.model.outer_cost - pooling.price(task)
    count = min(count, int(min(cost, task.room) / (outer + fewest) / (1 + bool(outer))))
    wanted = max(candidates, SKETCH, math.ceil(count * _draws_per_scenario(sketch)))
    wanted = min(wanted, pooling.largest(task, math.inf))
    candidates = pooling.affordable(task.stage("", cost / 3), wanted)
    if min(count, candidates) < 4:
        return sketch, None
    stage = task.stage("fresh", cost)
    priority = _priority(sketch, count / candidates, known)
    pool, picked = pooling.pick(stage, sketch.pool, candidates, priority, count)
    sketch = replace(sketch, pool=pool)
    k = int(stage.room / max(picked.values.size, 1)) if task.model.inner_dim else 1
    if picked.values.size < 4 or k < fewest:
        return sketch, None
    means, variances = sketch.proxy.value(stage.stage("value"), picked.scenarios, k)
    slopes = sketch.proxy.controlled(picked.scenarios[:: math.ceil(means.size / FEWEST)]).slopes
    removed = 0.0 if slopes is None else float(np.square(slopes).sum(axis=0).mean())
    return sketch, Fresh(picked.values, means, variances / max(k - 1, 1), picked.masses, k, removed)


def _draws_per_scenario(sketch: Sketch) -> float:
    """So that a band stays close to the centre on both sides. An ES has none."""
    if sketch.request.measure.kind == "es":
        return _FEWEST_DRAWS
    pool, centre = sketch.pool, sketch.centre
    beside = (pool.survival(centre + sign * _BAND * sketch.scale) for sign in (-1, 1))
    reach = max(min(abs(one - sketch.tail) for one in beside), sketch.probability_error)
    return max(_FEWEST_DRAWS, _CANDIDATES / 2 * pool.weight_near(centre) / reach)


def _priority(sketch: Sketch, share: float, known: float) -> Priority:
    """An ES needs the whole tail. Otherwise, the narrowest band with this `share` of the draws."""
    centre, pool, kind = sketch.centre, sketch.pool, sketch.request.measure.kind
    if kind == "es":
        # The fit is worst far out, so the rarer a loss, the more densely it is drawn.
        return lambda values: (values >= centre) / np.sqrt(pool.rarity(values))
    reach = max(_CANDIDATES / 2 * share * pool.weight_near(centre), sketch.probability_error)
    if kind == "exceedance":  # no wider than it must be, as the misfit may bend across it
        reach = max(reach, min(_THRESHOLD_BAND * sketch.side, sketch.unit * known))
    low, high = pool.quantile(sketch.tail + reach), pool.quantile(sketch.tail - reach)
    return lambda values: 1.0 * ((low <= values) & (values <= high))


def astray(batches: Sequence[Fresh], sketch: Sketch) -> float:
    """The error of an exceedance whose bands were not where it now puts the threshold.

    That matters only if the batches disagree, as the misfit then changes along the proxy.
    """
    if sketch.request.measure.needs_quantile:
        return 0.0
    places, means, errors = np.array([batch.check for batch in batches]).T
    residuals = means - places
    if (np.abs(residuals - residuals[-1]) <= _BEYOND_CHANCE * np.hypot(errors, errors[-1])).all():
        return 0.0
    place = np.average(places, weights=[batch.k * batch.values.size for batch in batches])
    return sketch.unit * abs(float(place) - sketch.centre) / _SIGNIFICANT


def blur_bias(sketch: Sketch, variance: float) -> float:
    is_es = sketch.request.measure.kind == "es"
    return blur_effect(variance, sketch.scale if is_es else sketch.local_scale(variance))


def expected_bias(sketch: Sketch, misfit: Misfit) -> float:
    """As a move of the loss, however many more samples follow."""
    along = 0 if sketch.request.measure.kind == "es" else misfit.along
    return math.hypot(
        _BLUR_DOUBT * blur_bias(sketch, misfit.seen), math.sqrt(along + misfit.seen / _MOST)
    )


def corrected(sketch: Sketch, misfit: Misfit) -> tuple[float, float, float]:
    """The measure, its standard error and its bias."""
    request, variance = sketch.request, max(misfit.variance, 0)
    share = 1 if request.measure.kind == "es" else _BLUR_SHARE  # only the centre's variance counts

    def read(shift: float, variance: float) -> float:
        return reading.read(request, sketch.pool, shift, math.sqrt(share * max(variance, 0)))

    value = read(misfit.mean, variance)
    moves = (sign * _SIGNIFICANT * misfit.mean_error for sign in (-1, 1))
    by_mean = max(abs(read(misfit.mean + move, variance) - value) for move in moves)
    reach = _SIGNIFICANT * misfit.variance_error
    ends = (misfit.variance - reach, variance + reach)
    by_variance = max(abs(read(misfit.mean, end) - value) for end in ends)
    by_pool = reading.pool_error(request, sketch.pool, misfit.mean)
    error = _FEW * math.hypot(by_mean / _SIGNIFICANT, by_variance / _SIGNIFICANT, by_pool)

    # The formula holds within the tail's scale. Beyond that, the pool knows what an ES takes in.
    near = min(variance, sketch.scale**2) if request.measure.kind == "es" else variance
    blur = max(abs(value - read(misfit.mean, 0)) / share, sketch.unit * blur_bias(sketch, near))
    along = math.hypot(math.sqrt(misfit.along), misfit.bend) * (request.measure.kind != "es")
    others = math.hypot(sketch.disorder_bias, along, reading.rounding(sketch.pool, sketch.centre))
    return value, error, math.hypot(_BLUR_DOUBT * blur, sketch.unit * others)
