"""The mean path of one chain on a normal loss, and what each step's noise adds to its result."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from mlsa.schemes.sa_chain import StepSize

_STRETCHES = 300  # of equal length, and as many that grow from the first step


@dataclass(frozen=True)
class Path:
    """By stretch of steps: its `lengths`, and the mean of its `iterates`.

    `mean` is that of the final VaR and ES. `weights[stretch, result, innovation]` is what one
    step's VaR or ES innovation adds to each.
    """

    lengths: np.ndarray
    iterates: np.ndarray
    mean: np.ndarray
    weights: np.ndarray


def normal_excess(mean: Any, deviation: Any) -> Any:
    """E(X)+ for a normal X."""
    score = mean / deviation
    return mean * ndtr(score) + deviation * np.exp(-(score**2) / 2) / math.sqrt(2 * math.pi)


def _faded(contraction: float) -> float:
    """The mean of exp(-x) from 0 to `contraction`."""
    return -math.expm1(-contraction) / contraction if contraction else 1.0


def follow(
    deviation: float, alpha: float, start: float, step_size: StepSize, steps: int, averaged: bool
) -> Path:
    """The iterate is taken as normal, so its own variance just widens the loss that it sees."""
    edges = np.r_[np.linspace(0, steps, _STRETCHES + 1), np.geomspace(1, steps, _STRETCHES)]
    edges, tail = np.unique(edges.round()), 1 - alpha
    lengths = np.diff(edges)
    gammas = step_size(edges[:-1] + (lengths + 1) / 2)
    iterate, variance, rows = start, 0.0, []
    for length, gamma in zip(lengths.tolist(), gammas.tolist(), strict=True):
        width = math.sqrt(deviation**2 + variance)
        above, score = math.erfc(iterate / width / math.sqrt(2)) / 2, iterate / width
        contraction = (
            length * gamma * math.exp(-(score**2) / 2) / (math.sqrt(2 * math.pi) * width * tail)
        )
        move = length * gamma * (above / tail - 1) * _faded(contraction)
        rows.append((iterate + move / 2, width, contraction))
        noise = length * gamma**2 * above * (1 - above) / tail**2
        iterate, variance = (
            iterate + move,
            variance * math.exp(-2 * contraction) + noise * _faded(2 * contraction),
        )
    iterates, widths, contractions = np.array(rows).T
    es = lengths @ (iterates + normal_excess(-iterates, widths) / tail) / steps
    mean = np.array([lengths @ iterates / steps if averaged else iterate, es])

    weights = np.zeros((lengths.size, 2, 2))
    weights[:, 0, 0] = gammas * _influence(contractions, lengths * averaged / steps, 1 - averaged)
    es_slopes = 1 - ndtr(-iterates / widths) / tail
    weights[:, 1, 0] = gammas * _influence(contractions, lengths * es_slopes / steps, 0)
    weights[:, 1, 1] = 1 / steps
    return Path(lengths, iterates, mean, weights)


def _influence(contractions: np.ndarray, shares: np.ndarray, last: float) -> np.ndarray:
    """What a unit move in the middle of each stretch leaves in a result.

    That result is `last` times the final iterate, plus `shares` of those of each stretch.
    """
    middles = []
    for contraction, share in zip(contractions[::-1].tolist(), shares[::-1].tolist(), strict=True):
        kept, gathered = math.exp(-contraction / 2), share / 2 * _faded(contraction / 2)
        middles.append(last * kept + gathered)
        last = middles[-1] * kept + gathered
    return np.array(middles[::-1])
