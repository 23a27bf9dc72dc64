"""Running the pilot: how many plain scenarios to draw, and when to draw more."""

import itertools
import math
from dataclasses import replace

from mlsa.estimation.classic.pilot.outliers import size_for_outliers
from mlsa.estimation.classic.pilot.overview import Overview, take_overview
from mlsa.estimation.classic.pilot.record import HITS, Pilot
from mlsa.estimation.classic.pilot.refinement import refine
from mlsa.estimation.classic.pilot.scenarios import ScenarioMeans, most_hits
from mlsa.estimation.request import Request
from mlsa.estimation.task import Task

_DRAW_SHARE = 1 / 3  # of the room: the rest is for refining
_RAREST_GUESS = 0.02  # the overview is too small to measure a lower probability
_ENOUGH_HITS = 0.4  # of those wanted: drawing anew for the rest would cost more than it gains
_MOST_GROWTH, _LEAST_GROWTH = 8, 1.5
# No hit among 8 / rmse scenarios puts a probability well below the target error.
_SCENARIOS_PER_RMSE, _FEWEST_FOR_NO_HIT = 8, 2000
_LONG_SEARCH = 1e5  # scenarios without a hit, after which the run itself is bound to be long


def run_pilot(task: Task, hits: float = HITS, plain: bool = False) -> Pilot:
    """Look at the model, until about `hits` scenarios lie on the rare side.

    A `plain` pilot only adds scenarios to an earlier one, which has looked for outliers already.
    """
    request, overview = task.request, take_overview(task.stage("glance"))
    hits = min(hits, most_hits(task.model.outer_dim))
    sign, size = rare_side(request, overview, hits)
    price = task.price(overview.k)
    for attempt in itertools.count():
        request.check_forecast(size * price)
        affordable = max(_DRAW_SHARE * task.room / price, 1)
        count, stream = math.ceil(min(size, affordable)), task.stream.child(attempt)
        before = task.sampler.cost
        sample = ScenarioMeans.draw(task.sampler, count, overview.k, sign, stream)
        pilot = refine(task.stage(f"refine{attempt}"), sample, overview)
        pilot = replace(pilot, cost=task.sampler.cost - before)
        if size >= affordable:
            break
        if not request.measure.needs_quantile:
            size = size_for_threshold(task, pilot, size, hits, price)
        elif request.measure.kind == "es" and not (attempt or pilot.obstacle or plain):
            size = size_for_outliers(task.stage("lookout"), pilot, overview.k)
        else:
            break
        if not size:
            break
    return pilot


def rare_side(request: Request, overview: Overview, hits: float) -> tuple[int, float]:
    """Its sign, and the number of scenarios that should put `hits` there."""
    if request.measure.needs_quantile:
        return 1 if request.measure.alpha >= 0.5 else -1, hits / request.side
    above = float(overview.sample.beyond(request.threshold).mean())
    return 1 if above <= 0.5 else -1, hits / max(min(above, 1 - above), _RAREST_GUESS)


def size_for_threshold(task: Task, pilot: Pilot, size: float, hits: float, price: float) -> float:
    """The next size, or 0 to stop: the threshold has been seen, or is too rare to matter."""
    rmse = task.request.rmse
    enough = max(_SCENARIOS_PER_RMSE / rmse, _FEWEST_FOR_NO_HIT) if rmse else math.inf
    if pilot.hits >= _ENOUGH_HITS * hits or size >= enough:
        return 0
    if pilot.hits == 0 and size > _LONG_SEARCH and rmse:
        task.request.check_forecast(2 / rmse * price)  # even a value of 0 needs so many
    if _DRAW_SHARE * task.room / price < _LEAST_GROWTH * pilot.sample.size:
        return 0
    return min(size * min(hits / max(pilot.hits, 1), _MOST_GROWTH), enough)
