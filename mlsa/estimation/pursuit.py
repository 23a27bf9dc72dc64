"""The run: draw in growing rounds, learn from each, and change the design if another is better."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mlsa.estimation.design import Design
from mlsa.estimation.request import Request
from mlsa.sampling.sampler import Sampler
from mlsa.sampling.streams import Stream
from mlsa.schemes.measures import OutsideGrid, Reading

_MOST_DESIGNS = 12


class Obstacle(Exception):
    """No plan can be trusted. The argument is `"atom"` or `"budget"`."""


@dataclass
class Outcome:
    """What a method ends with. `history` holds (cost, value, rmse) after each round."""

    method: str
    value: float
    error: float
    bias: float
    levels: list[dict[str, Any]]
    details: dict[str, float] = field(default_factory=dict)
    history: list[tuple[float, float, float]] = field(default_factory=list)


def pursue(
    sampler: Sampler,
    request: Request,
    propose: Callable[[float], Design],
    stream: Stream,
    on_forecast: Callable[[float], None],
) -> Outcome:
    """Run designs from `propose(room)` until the target is met or the money is spent."""
    rmse, history = request.rmse, []
    design = propose(request.budget - sampler.cost)
    request.check_forecast(sampler.cost + design.outlook(rmse, request.budget - sampler.cost).cost)
    attempts = itertools.count()
    if math.isinf(design.outlook(rmse, request.cap - sampler.cost).rmse):
        raise Obstacle("budget")
    design.start(stream.child(next(attempts)))
    outcome, promised = None, design.effort
    while True:
        room = request.cap - sampler.cost
        outlook = design.outlook(rmse, room)
        on_forecast(sampler.cost + outlook.cost)
        if not _grow(design, np.array(outlook.scenarios), room):
            break
        beliefs = design.beliefs
        try:
            reading = design.read()
        except OutsideGrid:
            beliefs.scale *= 3
            restart = True
        else:
            restart = _narrower_than_believed(design, reading)
            beliefs.learn(design.levels[-1], reading)
            outcome = _outcome(design, reading)
            history.append((sampler.cost, outcome.value, math.hypot(outcome.error, outcome.bias)))
            if history[-1][2] <= rmse and not restart:
                break
        room = request.cap - sampler.cost
        rival = propose(room)
        rival_promised = rival.effort
        # The rival's forecast comes from the same source, so it is likely to be as far out.
        rival.variances = rival.variances * max(design.effort / promised, 1)
        ours, theirs = design.outlook(rmse, room), rival.outlook(rmse, room)
        cheaper = theirs.rmse <= rmse and (ours.rmse > rmse or theirs.cost < 0.8 * ours.cost)
        if restart or cheaper or theirs.rmse < 0.85 * ours.rmse:
            attempt = next(attempts)
            if attempt > _MOST_DESIGNS or math.isinf(theirs.rmse):
                raise Obstacle("atom" if attempt > _MOST_DESIGNS else "budget")
            design, promised = rival, rival_promised
            design.start(stream.child(attempt))
        elif ours.rmse > rmse and request.budget > request.max_cost:
            break  # out of reach within the limit: spending up to it would surprise the user
    if outcome is None:
        raise Obstacle("budget")
    outcome.history = history
    return outcome


def _grow(design: Design, goal: np.ndarray, room: float) -> bool:
    """One round toward `goal`. The first is small, as it may show that the design is wrong."""
    counts = design.counts
    step = np.minimum(goal, 5 * counts) if counts.any() else np.maximum(goal / 8, design.fewest)
    units = np.array([level.unit for level in design.levels])
    extra = np.ceil((step - counts).clip(0) / units) * units
    if extra @ design.most_work > room:
        floor = (design.fewest - counts).clip(0)
        share = (room - floor @ design.most_work) / ((extra - floor) @ design.most_work)
        extra = floor + np.floor((extra - floor) * share / units) * units
        if extra @ design.work < 0.01 * (counts @ design.work):
            return False
    for level, more in zip(design.levels, extra, strict=True):
        level.grow_to(level.scenarios + more)
    return bool(extra.any())


def _narrower_than_believed(design: Design, reading: Reading) -> bool:
    """Whether the run finds a peak of density that the pilot blurred.

    On an atom, it always does.
    """
    beliefs = design.beliefs
    if not reading.density > 2.5 * beliefs.density or beliefs.measure.kind != "var":
        return False
    beliefs.scale = beliefs.survey.side / reading.density
    if beliefs.scale < beliefs.survey.scale / 8:
        raise Obstacle("atom")
    return True


def _outcome(design: Design, reading: Reading) -> Outcome:
    levels = [
        {
            "inner_samples": level.k,
            "scenarios": level.scenarios,
            "weight": weight,
            "cost": level.cost,
            "mean": reading.mean(level.main) if index else math.nan,
            "variance": float(variance),
        }
        for index, (level, weight, variance) in enumerate(
            zip(design.levels, design.weights, design.variances, strict=True)
        )
    ]
    return Outcome(
        design.method, reading.value, design.error, design.bias(), levels, design.details()
    )
