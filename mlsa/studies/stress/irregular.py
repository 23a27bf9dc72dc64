"""Losses with gaps, modes, atoms and plateaus: three by name, and a seeded family of each kind."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr, ndtri

from mlsa.sampling.model import Model
from mlsa.studies.stress.problem import Array, Curve, Problem, density

_CELLS, _SHARP_CELLS = 2**12, 2**17  # of U: without V to smooth the law, a VaR needs more


@dataclass(frozen=True)
class Shape:
    """The loss g(U) + w(U) V, for independent standard normals. g and w jump at the `breaks`."""

    g: Curve
    w: Curve
    breaks: Any

    def truth(self, alpha: float) -> tuple[float, float]:
        is_sharp = not np.any(self.w(np.zeros(1)))
        grid = np.linspace(-8, 8, _SHARP_CELLS if is_sharp else _CELLS)
        edges = np.unique(np.r_[grid, self.breaks])
        u, mass = (edges[1:] + edges[:-1]) / 2, -np.diff(ndtr(-edges)) / (1 - alpha)
        mean, width = self.g(u), self.w(u)
        if is_sharp:
            order = np.argsort(-mean, kind="stable")
            var = mean[order[mass[order].cumsum().searchsorted(1 + 1e-12)]]
            return var, var + mass @ (mean - var).clip(0)
        low, var = -1e4, 1e4
        for _ in range(64):  # bisection, as a gap leaves the c.d.f. too flat for anything faster
            middle = (low + var) / 2
            low, var = (middle, var) if mass @ ndtr((mean - middle) / width) > 1 else (low, middle)
        d = (mean - var) / width
        return var, var + mass @ (width * (d * ndtr(d) + density(d)))


def _flat(value: float) -> Curve:
    return lambda u: np.full(np.shape(u), float(value))


def _log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _history(rows: Array) -> Shape:
    """Equally likely losses, of which U picks one."""
    count = rows.size

    def g(u: Array) -> Array:
        return rows[np.minimum((count * ndtr(u)).astype(int), count - 1)]

    return Shape(g, _flat(0), ndtri(np.arange(1, count) / count))


def _jump(rng: Generator, tail: float, correlation: float = 0.0) -> Shape:
    """A default, a little more or less likely than the tail."""
    size, ratio = _log_uniform(rng, 0.3, 100), rng.choice([0.8, 0.9, 0.97, 1.03, 1.1, 1.3, 1.6, 2])
    edge, width = -ndtri(ratio * tail), _flat(np.sqrt(1 - correlation**2))
    return Shape(lambda u: correlation * u + size * (u > edge), width, [edge])


def _modes(rng: Generator, tail: float, count: int) -> Shape:
    """Normal modes of various widths, whose masses add up to about the tail's."""
    total = rng.uniform(0.8, 2) * tail
    edges = -ndtri(total * np.r_[1, np.sort(rng.uniform(0.1, 0.9, count - 2))[::-1]])
    means = np.r_[0, 2 + np.cumsum([_log_uniform(rng, 1, 10) for _ in edges])]
    widths = np.r_[1, [_log_uniform(rng, 0.1, 2) for _ in edges]]
    return Shape(
        lambda u: means[edges.searchsorted(u)], lambda u: widths[edges.searchsorted(u)], edges
    )


def _atoms(rng: Generator, tail: float, ordered: bool) -> Shape:
    """Their number never puts the level on a step."""
    count = int(_log_uniform(rng, 100, 10_000))
    count += abs(count * tail - round(count * tail)) < 1e-6
    rows = rng.standard_t(4, count)
    if ordered:
        rows = np.sort(rows) if rng.random() < 0.5 else ndtri((np.arange(count) + 0.5) / count)
    return _history(rows)


def _plateau(rng: Generator, tail: float) -> Shape:
    """A stretch of scenarios with one loss, which the quantile may be on, above or below."""
    upper = rng.uniform(0.4, 1.4) * tail
    high, low = -ndtri(upper), -ndtri(upper + _log_uniform(rng, 0.05, 2) * tail)
    return Shape(lambda u: u - u.clip(low, high) + low, _flat(0), [low, high])


KINDS: dict[str, Callable[[Generator, float], Shape]] = {
    "jump in its own factor": _jump,
    "jump in a combination": lambda rng, tail: _jump(rng, tail, rng.uniform(-0.3, 0.8)),
    "jump in the only factor": functools.partial(_jump, correlation=1.0),
    "two modes": functools.partial(_modes, count=2),
    "three modes": functools.partial(_modes, count=3),
    "atoms": functools.partial(_atoms, ordered=False),
    "ordered atoms": functools.partial(_atoms, ordered=True),
    "plateau": _plateau,
}

# Each has mean 0, given the loss and the second factor v.
_NOISES: dict[str, Callable[[Array, Array, Array], Array]] = {
    "normal": lambda loss, v, z: z[0],
    "product": lambda loss, v, z: z[0] * z[1],
    "skewed": lambda loss, v, z: (np.exp(0.7 * z[0]) - np.exp(0.245)) * np.sign(z[1] + 1),
    "rising with the loss": lambda loss, v, z: (0.5 + np.abs(loss).clip(0, 9) / 5) * z[0] * z[1],
    "varying": lambda loss, v, z: (1 + 0.3 * np.tanh(v)) * 1.6 * (np.abs(z[0]) - 0.7978845608),
}


def member(kind: str, number: int) -> Problem:
    """The number draws the shape, the level, and the kind and size of the inner noise."""
    rng = np.random.default_rng([list(KINDS).index(kind), number])
    alpha = float(rng.choice([0.9, 0.975, 0.99, 0.995]))
    shape = KINDS[kind](rng, 1 - alpha)
    noise, deviation = _NOISES[rng.choice(list(_NOISES))], _log_uniform(rng, 0.5, 3)
    axes = np.eye(2)
    if kind == "jump in a combination":
        axes = np.linalg.qr(rng.standard_normal((5, 2)))[0].T

    def scenario(y: Array) -> tuple[Array, Array]:
        u, v = np.tensordot(axes, y, 1)
        return shape.g(u) + shape.w(u) * v, v

    def loss(state: tuple[Array, Array], z: Array) -> Array:
        return state[0] + deviation * noise(*state, z)

    return Problem(Model(loss, axes.shape[1], 2, scenario=scenario), alpha, shape.truth)


_DEFAULT_EDGE = -ndtri(0.0055)
_DEFAULT = Shape(lambda u: 12.0 * (u > _DEFAULT_EDGE), _flat(1), [_DEFAULT_EDGE])
_HISTORY = _history(np.random.default_rng(2).standard_t(4, 250))
_INDEX = 1.2  # of the Pareto tail

NAMED = {
    "default": Problem(
        Model(lambda y, z: y[0] + _DEFAULT.g(y[1]) + 2 * z[0] * z[1], 2, 2), 0.995, _DEFAULT.truth
    ),
    "history": Problem(
        Model(lambda y, z: _HISTORY.g(y[0]) + z[0] * z[1], 1, 2), 0.975, _HISTORY.truth
    ),
    "pareto": Problem(
        Model(lambda y, z: ndtr(-y[0]) ** (-1 / _INDEX) + z[0], 1, 1),
        0.99,
        lambda alpha: (var := (1 - alpha) ** (-1 / _INDEX), var * _INDEX / (_INDEX - 1)),
    ),
}
