"""Where the tail begins among the pilot's scenarios, and how fast it thins there."""

import math
from dataclasses import dataclass

from mlsa.estimation.classic.pilot.record import FEWEST_HITS
from mlsa.estimation.classic.pilot.scenarios import ScenarioMeans
from mlsa.estimation.request import Request

_WIDE_REACH = 0.7  # ranks from half to twice the centre's
_RANK_ERRORS = 2  # a narrow reach spans the ranks that the centre might really have
_SCALES_TO_THRESHOLD = 3  # if no scenario is near a threshold, the tail spans at least this far


@dataclass(frozen=True)
class Location:
    centre: float
    rank: float
    scale: float


def locate(request: Request, sample: ScenarioMeans) -> Location:
    least_scale = 0.0
    if request.measure.needs_quantile:
        rank = sample.size * request.side
        centre = sample.ranked([rank + 0.5])[0]
    else:
        centre = request.threshold
        rank = float(sample.beyond(centre).sum())
        if rank < FEWEST_HITS:
            rank = min(FEWEST_HITS, sample.size / 2)
            least_scale = abs(centre - sample.ranked([rank])[0]) / _SCALES_TO_THRESHOLD
    return Location(centre, rank, max(local_scale(sample, rank), least_scale))


def local_scale(sample: ScenarioMeans, rank: float) -> float:
    """A wide spacing is the steadier. A narrow one takes over if it shows a clear peak."""
    wide, narrow = sample.scales(rank, [_WIDE_REACH, _RANK_ERRORS / math.sqrt(rank)])
    return narrow if narrow < wide / 2 else wide
