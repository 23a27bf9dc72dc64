"""Doubling the inner samples of the scenarios near the centre, until the tail's scale shows."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mlsa.estimation.classic.pilot.location import Location, locate
from mlsa.estimation.classic.pilot.noise import Noise, measure_noise
from mlsa.estimation.classic.pilot.overview import Overview
from mlsa.estimation.classic.pilot.record import FEWEST_HITS, Pilot
from mlsa.estimation.classic.pilot.scenarios import ScenarioMeans
from mlsa.estimation.outcome import Obstacle
from mlsa.estimation.request import Request
from mlsa.estimation.task import Task

NEAR = 48  # scenarios around the centre in which the noise is measured
_UNSURE = 2.5  # deviations within which a scenario may be on the wrong side of the centre
_BLURS_PER_SCALE = 6  # an atom looks like a scale of a few blurs, so the blur must fall below that
_TOLERANCE = 1 / 4  # of the target error: detail of the loss that is finer cannot matter
_PILED_UP = 1 / 8  # of the spread: no smooth tail has a scale this small
_ATOM_BLUR = 1 / 100  # of the spread: a peak that stays narrower than this counts as an atom
_FUTILE_NORMALS = 3e8  # and so does one that a round this large has not resolved
_LAST_ROUND = 0.9  # of the room that is left, at most
_USABLE_BLUR = 1.2  # scales: with more blur than this, a plan would rest on noise
_PROBE_DEPTH = 256  # means of more samples know their variance better than the probe does
_BODY_SHARE = 1 / 4  # of the kept scenarios' variance, in case the overview met no noisy scenario
_SPREAD_ERRORS = 4  # of the variance of a few noisy means, within which it may be noise alone
# Interquartile ranges. A normal law has a deviation of 0.74 of one, so only outliers reach this.
_MOST_SPREAD = 1.5
_REPEATS = 0.8  # on a lattice, fewer than this share of the means near the centre are distinct


@dataclass(frozen=True)
class Resolution:
    """How sharply the tail shows. `tolerance` is the detail that the request can ignore."""

    blur: float
    scale: float
    spread: float
    tolerance: float

    @property
    def piled_up(self) -> bool:
        return self.scale < _PILED_UP * self.spread or self.spread == 0

    @property
    def is_sharp(self) -> bool:
        loose = 0 if self.piled_up else min(self.scale / 2, self.tolerance)
        return self.blur <= max(self.scale / _BLURS_PER_SCALE, loose)

    @property
    def is_usable(self) -> bool:
        """Whether a plan can do with a tail that is not yet sharp."""
        return self.spread > 0 and self.blur <= _USABLE_BLUR * self.scale

    def is_atom(self, next_round_normals: float) -> bool:
        """Whether a peak that is not yet sharp is no longer worth refining."""
        finest = min(filter(None, (self.tolerance, _ATOM_BLUR * self.spread)), default=0)
        return self.piled_up and (next_round_normals > _FUTILE_NORMALS or self.blur < finest)


def refine(task: Task, sample: ScenarioMeans, overview: Overview) -> Pilot:
    """`sample` starts with as many inner samples as the overview."""
    request, k = task.request, overview.k
    plain_variance, spread = body_of(overview, sample)
    tolerance = _TOLERANCE * request.rmse if request.measure.needs_quantile else 0.0
    location = locate(request, sample)
    noise = measure_noise(task, sample.scenarios[sample.nearest(location.centre, NEAR)], k)
    obstacle, unbiased = None, k / max(k - 1, 1)
    yardstick = spread_without_outliers(overview.sample.mean, spread)
    while True:
        resolution = Resolution(noise.blur(k), location.scale, yardstick, tolerance)
        margin = noise.margin(sample.variance * unbiased, sample.samples, _UNSURE)
        unsure = np.flatnonzero(np.abs(sample.mean - location.centre) < margin)
        if resolution.is_sharp or not unsure.size:
            break
        if resolution.is_atom(unsure.size * k * task.model.inner_dim):
            obstacle = Obstacle.ATOM
            break
        if unsure.size * k > _LAST_ROUND * task.room:
            obstacle = None if resolution.is_usable else Obstacle.BUDGET
            break
        sample = sample.refined(task.sampler, unsure, k, task.stream.child(k))
        k, unbiased, location = 2 * k, 1.0, locate(request, sample)
        noise = updated_noise(noise, sample, location.centre)

    scale = usable_scale(location, spread, sample, tolerance)
    offsets = sample.mean[sample.nearest(location.centre, NEAR)] - location.centre
    return Pilot(
        sample,
        location.centre,
        location.rank / sample.size,
        scale,
        noise,
        plain_variance,
        float(np.median(overview.sample.mean)),
        spread,
        final_obstacle(request, location, noise, offsets) or obstacle,
        on_lattice=noise.variance > 0 and repeats(offsets / scale),
    )


def body_of(overview: Overview, sample: ScenarioMeans) -> tuple[float, float]:
    """The inner variance of a plain scenario, and the deviation of the loss: 0 if noise hid it."""
    k, means = overview.k, overview.sample
    variance = max(means.variance.mean(), _BODY_SHARE * sample.variance.mean())
    plain_variance = k / max(k - 1, 1) * float(variance)
    spread = math.sqrt(max(means.mean.var() - plain_variance / k, 0))
    least = max(1 / 2, _SPREAD_ERRORS * math.sqrt(2 / means.size)) * plain_variance / k
    return plain_variance, spread if spread**2 >= least else 0.0


def spread_without_outliers(means: np.ndarray, spread: float) -> float:
    """Beside the deviation that one huge jump makes, any usual tail would pass for an atom."""
    low, high = np.quantile(means, [0.25, 0.75])
    return min(spread, _MOST_SPREAD * float(high - low)) or spread


def updated_noise(noise: Noise, sample: ScenarioMeans, centre: float) -> Noise:
    near = sample.nearest(centre, NEAR)
    if sample.samples[near].sum() <= _PROBE_DEPTH * near.size:
        return noise
    variance = np.average(sample.variance[near], weights=sample.samples[near])
    return replace(noise, variance=float(variance))


def final_obstacle(
    request: Request, location: Location, noise: Noise, offsets: np.ndarray
) -> Obstacle | None:
    """Too few scenarios in the tail, or several without noise exactly on the VaR."""
    if location.rank < FEWEST_HITS:
        return Obstacle.BUDGET
    exact_ties = noise.variance == 0 and np.count_nonzero(offsets == 0) > 2
    return Obstacle.ATOM if exact_ties and request.measure.kind == "var" else None


def usable_scale(
    location: Location, spread: float, sample: ScenarioMeans, tolerance: float
) -> float:
    """A flat loss has no scale, and any that its size can resolve will do."""
    found = location.scale or spread or float(np.ptp(sample.mean)) or tolerance
    return found or 1e-9 * abs(location.centre) or 1.0


def repeats(values: np.ndarray) -> bool:
    return np.unique(np.round(values, 6)).size < _REPEATS * values.size
