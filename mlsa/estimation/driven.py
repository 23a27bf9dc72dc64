"""`adaptive-mlmc` for any model: the paper's driver, with its constants set from the pilot."""

import math

from mlsa.estimation.beliefs import Beliefs
from mlsa.estimation.ladders import propose_ladder
from mlsa.estimation.pursuit import Obstacle, Outcome
from mlsa.estimation.request import Request
from mlsa.sampling.sampler import Sampler
from mlsa.sampling.streams import Stream
from mlsa.schemes.inner_rule import InnerRule
from mlsa.schemes.measures import OutsideGrid
from mlsa.schemes.mlmc_driver import Driver


def drive(sampler: Sampler, request: Request, beliefs: Beliefs, stream: Stream) -> Outcome:
    """Inner samples adapt to the pilot's quantile, and the VaR is the root of the one c.d.f."""
    room = request.budget - sampler.cost
    forecast = propose_ladder(sampler, beliefs, "mlmc", request.rmse, room).outlook(
        request.rmse, room
    )
    request.check_forecast(sampler.cost + forecast.cost)
    # A sample variance means little until it has seen a few jumps.
    noise = beliefs.noise
    n0 = math.ceil(max(beliefs.natural_k / 2, 2, noise.jump**2 / (noise.variance or 1) / 2))
    pilot = math.ceil(max(20 / beliefs.survey.side, 256))
    grid, spread = beliefs.grid, math.sqrt(noise.variance) or beliefs.scale
    for attempt in range(3):
        room = request.cap - sampler.cost
        if pilot * (45 * n0 + 2 * sampler.model.outer_cost) > room or math.isinf(forecast.rmse):
            break
        rmse = request.rmse or 0.7 * forecast.rmse
        driver = Driver(
            sampler,
            InnerRule(n0=n0),
            request.measure,
            grid,
            stream.child(attempt),
            rmse,
            spread,
            pilot,
            budget=room,
        )
        try:
            run = driver.run(first=1)
        except OutsideGrid:
            grid = grid.widened()
            continue
        levels = [
            {
                "inner_samples": level.work - sampler.model.outer_cost,
                "scenarios": level.scenarios,
                "weight": 1.0,
                "cost": level.work * level.scenarios,
                "mean": level.mean if index else math.nan,
                "variance": level.variance,
                "kurtosis": level.kurtosis,
                "consistency": level.consistency,
            }
            for index, level in enumerate(run.levels)
        ]
        history = [(sampler.cost, run.value, math.hypot(run.error, run.bias))]
        return Outcome("adaptive-mlmc", run.value, run.error, run.bias, levels, history=history)
    raise Obstacle("budget")
