"""A seeded family of losses with gaps, modes, atoms and plateaus, and their exact answers.

Each is g(U) + w(U) V, for independent standard normals U and V. Run this file to measure how often
a run is converged and yet misses the truth:

python tests/irregular.py [SEEDS [METHOD,... [BUDGET,... [KIND...]]]]
"""

import functools
import sys
import warnings
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

import mlsa

METHODS, BUDGETS = ("auto", "tail", "ml2r"), (1e5, 1e6, 1e7)


@dataclass(frozen=True)
class Member:
    """`breaks` are the values of U at which g or w jumps."""

    model: mlsa.Model
    alpha: float
    g: object
    w: object
    breaks: object
    about: str = ""

    @functools.cached_property
    def _cells(self):
        smooth = np.linspace(-8, 8, 2**17 if not np.any(self.w(np.zeros(1))) else 2**12)
        edges = np.unique(np.r_[smooth, self.breaks])
        u = (edges[1:] + edges[:-1]) / 2
        return -np.diff(ndtr(-edges)), self.g(u), np.maximum(self.w(u), 1e-30)

    def exceedance(self, x):
        mass, mean, width = self._cells
        return mass @ ndtr((mean - x) / width - (width < 1e-20) * 40)

    @functools.cached_property
    def var(self):
        low, high = -1e4, 1e4
        for _ in range(64):
            middle = (low + high) / 2
            above = self.exceedance(middle) > (1 - self.alpha) * (1 + 1e-12)
            low, high = (middle, high) if above else (low, middle)
        return high

    @functools.cached_property
    def es(self):
        mass, mean, width = self._cells
        d = ((mean - self.var) / width).clip(-40, 40)
        excess = (mean - self.var) * ndtr(d) + width * np.exp(-d * d / 2) / np.sqrt(2 * np.pi)
        return self.var + mass @ excess / (1 - self.alpha)


def flat(value):
    return lambda u: np.full(np.shape(u), float(value))


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def jump(rng, tail, correlation=0.0):
    """A default, a little more or less likely than the tail."""
    size, ratio = log_uniform(rng, 0.3, 100), rng.choice([0.8, 0.9, 0.97, 1.03, 1.1, 1.3, 1.6, 2])
    edge = -ndtri(ratio * tail)
    width = flat(np.sqrt(1 - correlation**2))
    about = f"size {size:.3g}, probability {ratio} tails"
    return lambda u: correlation * u + size * (u > edge), width, [edge], about


def modes(rng, tail, count):
    """Normal modes of various widths, whose masses add up to about the tail's."""
    total = rng.uniform(0.8, 2) * tail
    edges = -ndtri(total * np.r_[1, np.sort(rng.uniform(0.1, 0.9, count - 2))[::-1]])
    means = np.r_[0, 2 + np.cumsum([log_uniform(rng, 1, 10) for _ in edges])]
    widths = np.r_[1, [log_uniform(rng, 0.1, 2) for _ in edges]]
    about = f"means {means.round(1)}, widths {widths.round(2)}, {total / tail:.2f} tails"
    return (
        lambda u: means[edges.searchsorted(u)],
        lambda u: widths[edges.searchsorted(u)],
        edges,
        about,
    )


def atoms(rng, tail, ordered):
    """Equally likely scenarios, as in a history. Their number never puts the level on a step."""
    count = int(log_uniform(rng, 100, 10_000))
    count += abs(count * tail - round(count * tail)) < 1e-6
    rows = rng.standard_t(4, count)
    if ordered:
        rows = np.sort(rows) if rng.random() < 0.5 else ndtri((np.arange(count) + 0.5) / count)

    def g(u):
        return rows[np.minimum((count * ndtr(u)).astype(int), count - 1)]

    return g, flat(0), ndtri(np.arange(1, count) / count), f"{count} atoms"


def plateau(rng, tail):
    """A stretch of scenarios with one loss, which the quantile may be on, above or below."""
    upper = rng.uniform(0.4, 1.4) * tail
    high, low = -ndtri(upper), -ndtri(upper + log_uniform(rng, 0.05, 2) * tail)
    about = f"from {upper / tail:.2f} to {ndtr(-low) / tail:.2f} tails"
    return lambda u: u - u.clip(low, high) + low, flat(0), [low, high], about


KINDS = {
    "jump in its own factor": jump,
    "jump in a combination": lambda rng, tail: jump(rng, tail, rng.uniform(-0.3, 0.8)),
    "jump in the only factor": functools.partial(jump, correlation=1.0),
    "two modes": functools.partial(modes, count=2),
    "three modes": functools.partial(modes, count=3),
    "atoms": functools.partial(atoms, ordered=False),
    "ordered atoms": functools.partial(atoms, ordered=True),
    "plateau": plateau,
}

# Each has mean 0, given the loss, the second factor v and the inner normals.
NOISES = {
    "normal": lambda loss, v, z: z[0],
    "product": lambda loss, v, z: z[0] * z[1],
    "skewed": lambda loss, v, z: (np.exp(0.7 * z[0]) - np.exp(0.245)) * np.sign(z[1] + 1),
    "rising with the loss": lambda loss, v, z: (0.5 + np.abs(loss).clip(0, 9) / 5) * z[0] * z[1],
    "varying": lambda loss, v, z: (1 + 0.3 * np.tanh(v)) * 1.6 * (np.abs(z[0]) - 0.7978845608),
}


@functools.lru_cache(maxsize=4)
def member(kind, number):
    rng = np.random.default_rng([list(KINDS).index(kind), number])
    alpha = float(rng.choice([0.9, 0.975, 0.99, 0.995]))
    g, w, breaks, about = KINDS[kind](rng, 1 - alpha)
    noise, deviation = str(rng.choice(list(NOISES))), log_uniform(rng, 0.5, 3)
    axes = np.eye(2)
    if kind == "jump in a combination":
        axes = np.linalg.qr(rng.standard_normal((5, 2)))[0].T

    def scenario(y):
        u, v = np.tensordot(axes, y, 1)
        return g(u) + w(u) * v, v

    def loss(state, z):
        return state[0] + deviation * NOISES[noise](*state, z)

    model = mlsa.Model(loss, axes.shape[1], 2, scenario=scenario)
    about = f"{about}; alpha {alpha}; {noise} noise of {deviation:.2g}"
    return Member(model, alpha, g, w, breaks, about)


_HISTORY = np.random.default_rng(2).standard_t(4, 250)
_DEFAULT_EDGE = -ndtri(0.0055)


def _default(u):
    return 12.0 * (u > _DEFAULT_EDGE)


def _history(u):
    return _HISTORY[np.minimum((250 * ndtr(u)).astype(int), 249)]


def _pareto(u):
    return ndtr(-u) ** (-1 / 1.2)


NAMED = {
    "default": Member(
        mlsa.Model(lambda y, z: y[0] + _default(y[1]) + 2 * z[0] * z[1], 2, 2),
        0.995,
        _default,
        flat(1),
        [_DEFAULT_EDGE],
    ),
    "history": Member(
        mlsa.Model(lambda y, z: _history(y[0]) + z[0] * z[1], 1, 2),
        0.975,
        _history,
        flat(0),
        ndtri(np.arange(1, 250) / 250),
    ),
    "pareto": Member(
        mlsa.Model(lambda y, z: _pareto(y[0]) + z[0], 1, 1), 0.99, _pareto, flat(0), []
    ),
}


def run(one, measure, method, seed, **request):
    """The result and the truth. An exceedance is posed a hair above the VaR."""
    posed, truth = {"alpha": one.alpha}, one.es if measure == "es" else one.var
    if measure == "exceedance":
        posed = {"threshold": one.var + 1e-9}
        truth = one.exceedance(one.var + 1e-9)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        options = posed | request | {"method": method, "seed": seed, "threads": 1}
        return mlsa.estimate(one.model, measure, **options), truth


def confidently_wrong(result, truth):
    return result.converged and not result.interval[0] <= truth <= result.interval[1]


def _row(kind, seeds, methods, budgets):
    """Each seed has a member of its own. A cell is the worst of the methods and the budgets."""
    wrong, converged = np.zeros((2, 2, len(methods), len(budgets)))
    for seed in range(seeds):
        one = NAMED.get(kind) or member(kind, seed)
        for index in np.ndindex(wrong.shape):
            measure, method, budget = ("var", "es")[index[0]], methods[index[1]], budgets[index[2]]
            result, truth = run(one, measure, method, seed, budget=budget)
            wrong[index] += confidently_wrong(result, truth) / seeds
            converged[index] += result.converged / seeds
    cells = [f"{wrong[i].max():.1%}" for i in (0, 1)] + [f"{converged[:, 0, -1].mean():.0%}"]
    return f"| {kind} | {' | '.join(cells)} |"


if __name__ == "__main__":
    seeds = int(sys.argv[1]) if sys.argv[1:] else 200
    methods = sys.argv[2].split(",") if sys.argv[2:] else METHODS
    budgets = [float(text) for text in sys.argv[3].split(",")] if sys.argv[3:] else BUDGETS
    print(
        f"| Loss | VaR | ES | `{methods[0]}` converged at {budgets[-1]:.0e} |\n"
        + "| --- " * 4
        + "|"
    )
    for kind in sys.argv[4:] or [*NAMED, *KINDS]:
        print(_row(kind, seeds, methods, budgets), flush=True)
