"""Plain nested simulation with the budget split as the published studies split it."""

import math

import numpy as np
from scipy.special import ndtr

from mlsa.sampling.model import Model
from mlsa.sampling.sampler import Sampler
from mlsa.sampling.streams import Stream

# The side of the square pilot of Liang, Luo and Zhang (2024), up to a budget of 1e4 and beyond.
_SMALL_PILOT, _PILOT = 32, 100
_SIZES = np.linspace(0.5, 1, 6)  # of its inner samples, on which they fit the bias
_PILOTS = 16  # to choose from: 1,000 runs then give the RMSE to about 10%


def even_split(budget: float) -> int:
    """As many inner samples as scenarios."""
    return round(math.sqrt(budget))


def bootstrap_split(model: Model, threshold: float, budget: float, stream: Stream) -> int:
    """The inner samples that minimise (c/K)**2 + p(1 - p) K/budget, by a pilot that is not counted.

    The authors resample each scenario's inner samples. We take the normal law of that resampling.
    """
    sampler, side = Sampler(model, 1), _SMALL_PILOT if budget <= 1e4 else _PILOT
    attempt, k = 0, 0
    while not 1 < k < budget / 2:
        source, attempt = stream.child(attempt).source(), attempt + 1
        means, variances = sampler.moments(sampler.scenarios(side, source), side, source)
        sizes = side * _SIZES
        scores = (means - threshold) / np.sqrt(variances / sizes[:, None]).clip(1e-300)
        bias, share = (
            np.polyfit(1 / sizes, ndtr(scores).mean(axis=1), 1)[0],
            np.mean(means > threshold),
        )
        k = round((2 * budget * bias**2 / (share * (1 - share))) ** (1 / 3)) if 0 < share < 1 else 0
    return k


def weighted_split(
    model: Model, threshold: float, budget: float, stream: Stream
) -> tuple[int, float]:
    """One of several pilots' splits, and a weight that makes it stand for any one of them.

    About one pilot in 200 sees next to no bias and gives a tiny K, and those few set the RMSE.
    So a split is chosen in proportion to the squared error that it is likely to give.
    """
    ks = np.array(
        [bootstrap_split(model, threshold, budget, stream.child(n)) for n in range(_PILOTS)]
    )
    sizes = ks / np.median(ks)
    squares = 1 / sizes**2 + 2 * sizes
    place = stream.child("choice").source().uniforms(1)[0] * squares.sum()
    chosen = int(squares.cumsum()[:-1].searchsorted(place))
    return int(ks[chosen]), float(squares.mean() / squares[chosen])
