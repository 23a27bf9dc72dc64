"""Tables of scenarios and pricers, on losses that are known exactly in every row."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from mlsa.sampling.model import Model
from mlsa.studies.stress.problem import Array, Curve, Problem

_SOBOL_POWER = 22  # of 2: the error of so many points is far below that of any run here
_FEW_ROWS = 1000  # which have too few in the tail at 99.5%


@dataclass(frozen=True)
class Loss:
    """`exact(x)` is the loss, and `sample(x, z)` one inner sample of it, from two normals."""

    columns: int
    exact: Curve
    noisy: Callable[[Array, Array], Array] | None = None
    heavy: bool = False

    def sample(self, x: Array, z: Array) -> Array:
        return self.noisy(x, z) if self.noisy else self.exact(x) + 2 * z[0] * z[1]

    def rows(self, count: int, seed: int) -> Array:
        rng = np.random.default_rng([seed, count])
        shape = (count, self.columns)
        return rng.standard_t(4, shape) / 2**0.5 if self.heavy else rng.standard_normal(shape)

    def pricer(self, mean: bool) -> Callable[[Any, int, int], Any]:
        def price(x: Any, paths: int, seed: int) -> Any:
            z = np.random.default_rng(seed).standard_normal((2, 1, paths))
            losses = self.sample(np.asarray(x)[:, None, None], z)[0]
            return losses.mean() if mean else losses

        return price


def _put(x: Array) -> Array:
    fund = 100 * np.exp(0.07 + 0.2 * x[0])
    d = np.log(110 / fund) / 0.6
    return 110 * ndtr(d + 0.3) - fund * ndtr(d - 0.3)


def _put_sample(x: Array, z: Array) -> Array:
    return np.maximum(110 - 100 * np.exp(0.07 + 0.2 * x[0] + 0.6 * z[0] - 0.18), 0)


def _book(x: Array) -> Array:
    return x.sum(axis=0) / 3 + 0.15 * (x[:5] ** 2).sum(axis=0) + 0.4 * np.abs(x[5] - x[6])


def _scrambled(x: Array) -> Array:
    """Half of its variance follows no smooth function."""
    return x[0] + 2.5 * np.sin(1e3 * x[1]) ** 3 * np.cos(777 * x[0])


def _hidden(x: Array) -> Array:
    return -np.log(1e-9 + (1e4 * x[0] ** 2) % 1)


def _digital(x: Array) -> Array:
    return 10 * ndtr((x[0] + 0.5 * x[1] - 3.5) / 1.2)


LOSSES = {
    "put": Loss(1, _put, _put_sample),
    "linear": Loss(1, lambda x: x[0], heavy=True),
    "book": Loss(12, _book),
    "worst of 5": Loss(5, lambda x: np.maximum.reduce(x + 0.5 * np.roll(x, 1, 0))),
    "default": Loss(2, lambda x: x[0] + 6.0 * (x[1] > 2.5)),
    "digital": Loss(2, _digital, lambda x, z: 10.0 * (x[0] + 0.5 * x[1] + 1.2 * z[0] > 3.5)),
    "uneven noise": Loss(
        3,
        lambda x: x[0] + x[1] ** 2 / 2,
        lambda x, z: x[0] + x[1] ** 2 / 2 + np.exp(0.7 * x[2]) * (np.exp(z[0] - 0.5) - 1),
    ),
    "skewed noise": Loss(1, lambda x: x[0], lambda x, z: x[0] + np.exp(1.5 * z[0] - 1.125) - 1),
    "capped": Loss(1, lambda x: np.minimum(x[0], 1.8)),
    "scrambled": Loss(2, _scrambled),
    "hidden": Loss(1, _hidden),
}


def measures(losses: Array, alpha: float, weights: Array | None = None) -> tuple[float, float]:
    """The VaR and the ES of a table, by their definitions."""
    order = np.argsort(losses, kind="stable")
    weights = np.full(losses.size, 1 / losses.size) if weights is None else weights / weights.sum()
    var = losses[order][np.argmax(weights[order].cumsum() >= alpha - 1e-10)]
    return var, var + weights @ np.maximum(losses - var, 0) / (1 - alpha)


def on_normals(name: str) -> Array:
    """The loss at evenly spread normal scenarios."""
    from scipy.stats import qmc

    points = qmc.Sobol(LOSSES[name].columns, seed=1).random_base2(_SOBOL_POWER).T
    return LOSSES[name].exact(ndtri(points.clip(1e-12)))


@functools.cache
def _normal_truth(name: str, alpha: float) -> tuple[float, float]:
    return measures(on_normals(name), alpha)


def tabled(name: str, rows: int, seed: int, how: str = "loss", call_cost: float = 0) -> Problem:
    """With no `rows`, on normals. `how` is `loss`, or what a pricer returns: `paths` or `mean`."""
    loss, table = LOSSES[name], LOSSES[name].rows(rows, seed)

    def truth(alpha: float) -> tuple[float, float]:
        return measures(loss.exact(table.T), alpha) if rows else _normal_truth(name, alpha)

    where: dict[str, Any] = {"scenarios": table} if rows else {"outer_dim": loss.columns}
    if how == "loss":
        model = Model(loss.sample, inner_dim=2, **where)
    else:
        model = Model.from_pricer(loss.pricer(how != "paths"), call_cost=call_cost, **where)
    return Problem(model, 0.975 if 0 < rows < _FEW_ROWS else 0.995, truth)


SETTINGS = {
    "250 rows": (250, "loss"),
    "10,000 rows": (10_000, "loss"),
    "a million rows": (10**6, "loss"),
    "10,000 rows, a pricer's mean": (10_000, "mean"),
    "normals, a pricer's paths": (0, "paths"),
}


def member(setting: str, number: int) -> Problem:
    """The numbers take the losses in turn, each time on a new table."""
    rows, how = SETTINGS[setting]
    return tabled(list(LOSSES)[number % len(LOSSES)], rows, number, how)
