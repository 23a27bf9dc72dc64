"""The search for gaps, peaks and atoms near the quantile, and the closer look if there are any.

Independent inner samples hide such detail, so the scenarios in and near the tail are valued again
on shared inner normals. The law is rough if that sample has too many ties, a run of spacings unlike
those beside it, or a c.d.f. that the plan's inner noise would move by more than the whole error.

A digital payoff makes ties and gaps of its own, so they must persist on new and more normals. The
sample is then enlarged at least threefold and tested again, as an oddity of chance fades. If the
budget does not pay for that, the first finding stands.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlsa.estimation.classic.pilot.record import HITS, Pilot
from mlsa.estimation.classic.pilot.roughness import Roughness
from mlsa.estimation.classic.pilot.scenarios import ScenarioMeans
from mlsa.estimation.classic.pilot.sharp_sample import SharpSample
from mlsa.estimation.classic.pilot.survey import run_pilot
from mlsa.estimation.task import Task

_KEPT = 20  # times the quantile's rank: noise carries no scenario from further away
_MOST_HITS = 3000  # beyond this, sorting and memory cost more than the samples

# The search. A gap shows once it spans a dozen spacings, and matters from twice the error on.
_HITS_PER_ERROR = 6
_SEARCH_SHARE = 0.04  # of the run's cost: once for more scenarios, and once for valuing them
_SEARCH_DEPTH = 4  # times the pilot's K, at most: then even unshared noise is a twelfth of a scale
_GRAINS = 2.8  # a bias counts if the sample's own graininess would have to be this many times out

# The closer look. With this many hits per squared error, its own graininess allows a usual K.
_HITS_PER_SQUARED_ERROR = 0.6
_LOOK_SHARE = 0.08  # of a rough run's cost: once for more scenarios, and once for valuing them
_ROUGH_COST = 10  # times that of a smooth run, for want of a forecast
_LOOK_DEPTH = 32  # times the pilot's K, at most: a gap has made its scale look too wide
# An oddity of chance fades among three times the scenarios, and a real one shows more clearly. If a
# budget does not even pay for twice as many, the first finding stands.
_RETEST_GROWTH, _LEAST_RETEST_GROWTH = 3, 2
_SLOPES, _SLOPE_REACH = 8, 0.7  # the scale is the median of so many, so that a gap cannot set it


@dataclass(frozen=True)
class SmoothPlan:
    """What a method would do on a smooth law.

    It would reach the tail's scale over `precision`, at a `cost`, with `steps` of extrapolation
    from means as noisy as those of `k` plain inner samples.
    """

    precision: float
    cost: float
    k: float
    steps: int


@dataclass(frozen=True)
class RoughLaw:
    """`pilot` is the first one, brought up to date with all the scenarios drawn since."""

    pilot: Pilot
    roughness: Roughness


def find_rough_law(task: Task, pilots: Sequence[Pilot], plan: SmoothPlan) -> RoughLaw | None:
    """None if the law looks smooth enough for `plan`."""
    first, whole = pilots[0], task.sampler.cost + plan.cost
    allowance = _SEARCH_SHARE * min(whole, task.room)
    sample = ScenarioMeans.joined([pilot.sample for pilot in pilots], _KEPT * first.side)
    hits = min(_HITS_PER_ERROR * plan.precision, _MOST_HITS)
    searched = enlarged(task.stage("more"), first, sample, hits, allowance)
    sharp = SharpSample.of(task.stage("search"), first, searched, allowance, _SEARCH_DEPTH)
    if not looks_rough(task.stage("confirm"), sharp, plan):
        return None

    allowance = _LOOK_SHARE * min(_ROUGH_COST * whole, task.room)
    hits = min(_HITS_PER_SQUARED_ERROR * plan.precision**2, _MOST_HITS)
    hits = max(hits, _RETEST_GROWTH * first.side * searched.size)
    retest = min(_RETEST_GROWTH * searched.size * _price(first), _LOOK_SHARE * task.room)
    sample = enlarged(task.stage("yet more"), first, searched, hits, max(allowance, retest))
    sharp = SharpSample.of(task.stage("look"), first, sample, allowance, _LOOK_DEPTH)
    can_retest = sample.size >= _LEAST_RETEST_GROWTH * searched.size
    if can_retest and not looks_rough(task.stage("retest"), sharp, plan):
        return None
    return _measured(task, first, sample, sharp)


def looks_rough(task: Task, sharp: SharpSample, plan: SmoothPlan) -> bool:
    return biases(sharp, plan) or sharp.has_atoms_or_gaps(task)


def _measured(task: Task, first: Pilot, sample: ScenarioMeans, sharp: SharpSample) -> RoughLaw:
    needs_quantile, rank = task.request.measure.needs_quantile, sharp.rank
    centre = sample.ranked([rank + 0.5])[0] if needs_quantile else first.centre
    scale = typical_scale(sharp.sample, rank) or first.scale
    pilot = replace(first, sample=sample, centre=centre, side=rank / sample.size, scale=scale)
    is_es = task.request.measure.kind == "es"
    if is_es:  # a peak at the quantile is now in the table, and an ES is not made of it
        pilot = replace(pilot, scale=pilot.breadth)
    return RoughLaw(pilot, Roughness.of(sharp.law(), is_es, sharp.unshared_k))


def enlarged(
    task: Task, pilot: Pilot, sample: ScenarioMeans, hits: float, allowance: float
) -> ScenarioMeans:
    """With new scenarios toward `hits` on the rare side, if `allowance` buys a useful number."""
    have, price = pilot.side * sample.size, _price(pilot) / pilot.side
    more = min(hits - have, allowance / price)
    if more < max(have, HITS) / 2:
        return sample
    # A pilot draws with only a third of what it is allowed, to be sure that it can refine.
    further = run_pilot(task.stage("pilot", min(3 * allowance, task.room / 2)), more, plain=True)
    if further.sample.sign != sample.sign:
        return sample
    return ScenarioMeans.joined([sample, further.sample], _KEPT * pilot.side)


def _price(pilot: Pilot) -> float:
    """Of a scenario, with its refinement."""
    return pilot.cost / pilot.sample.size


def biases(sharp: SharpSample, plan: SmoothPlan) -> bool:
    """Whether the plan's blur would move the sample's c.d.f. by more than the run's whole error.

    Every run measures the first term of its bias, so that one does not count.
    """
    if not sharp.k:
        return False
    law, steps = sharp.law(), max(plan.steps, 1)
    error = math.sqrt(np.mean(law.errors(np.array([plan.k]), excess=False)[steps, 0] ** 2))
    allowed = sharp.rank / sharp.sample.size / plan.precision
    chance = law.graininess(plan.k, steps) * math.sqrt(sharp.multiplicity)
    return error > math.hypot(_GRAINS * chance, allowed)


def typical_scale(sample: ScenarioMeans, rank: float) -> float:
    reach = sample.reach_within(rank, _SLOPE_REACH)
    values = sample.ranked(list(rank * np.exp(np.linspace(-reach, reach, _SLOPES + 1))))
    return float(np.median(np.abs(np.diff(values)))) * _SLOPES / (2 * reach)
