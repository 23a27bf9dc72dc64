"""Tables and pricers with exact losses. Run this file to measure errors and coverage:

python tests/tabled.py SEEDS SETTING[,SETTING...] [NAME...]

A setting is ROWS:BUDGET[:HOW]. ROWS of 0 means normals. HOW is `loss`, `paths` or `mean`: a vector
loss, or a pricer that returns each path or their mean. `200` is a mean with about 200 dear calls.
Each seed has a table of its own. Under the name `all`, the seeds take the families in turn.
The setting `gain` sets `auto` beside equal allocation on 10,000 rows.
"""

import functools
import sys
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.special import ndtr

import mlsa


@dataclass(frozen=True)
class Family:
    """`exact(x)` is the loss, and `sample(x, z)` one inner sample of it, from two normals."""

    columns: int
    exact: object
    noise: object = None
    heavy: bool = False

    def sample(self, x, z):
        return self.noise(x, z) if self.noise else self.exact(x) + 2 * z[0] * z[1]

    def rows(self, count, seed):
        rng = np.random.default_rng([seed, count])
        shape = (count, self.columns)
        return rng.standard_t(4, shape) / 2**0.5 if self.heavy else rng.standard_normal(shape)

    def pricer(self, mean):
        def price(x, paths, seed):
            z = np.random.default_rng(seed).standard_normal((2, 1, paths))
            losses = self.sample(np.asarray(x)[:, None, None], z)[0]
            return losses.mean() if mean else losses

        return price


def _put(x):
    fund = 100 * np.exp(0.07 + 0.2 * x[0])
    d = np.log(110 / fund) / 0.6
    return 110 * ndtr(d + 0.3) - fund * ndtr(d - 0.3)


def _put_sample(x, z):
    return np.maximum(110 - 100 * np.exp(0.07 + 0.2 * x[0] + 0.6 * z[0] - 0.18), 0)


def _book(x):
    return x.sum(axis=0) / 3 + 0.15 * (x[:5] ** 2).sum(axis=0) + 0.4 * np.abs(x[5] - x[6])


def _scrambled(x):
    """Half of its variance follows no smooth function."""
    return x[0] + 2.5 * np.sin(1e3 * x[1]) ** 3 * np.cos(777 * x[0])


def _hidden(x):
    return -np.log(1e-9 + (1e4 * x[0] ** 2) % 1)


def _digital(x):
    return 10 * ndtr((x[0] + 0.5 * x[1] - 3.5) / 1.2)


FAMILIES = {
    "put": Family(1, _put, _put_sample),
    "linear": Family(1, lambda x: x[0], heavy=True),
    "book": Family(12, _book),
    "worst of 5": Family(5, lambda x: np.maximum.reduce(x + 0.5 * np.roll(x, 1, 0))),
    "default": Family(2, lambda x: x[0] + 6.0 * (x[1] > 2.5)),
    "digital": Family(2, _digital, lambda x, z: 10.0 * (x[0] + 0.5 * x[1] + 1.2 * z[0] > 3.5)),
    "uneven noise": Family(
        3,
        lambda x: x[0] + x[1] ** 2 / 2,
        lambda x, z: x[0] + x[1] ** 2 / 2 + np.exp(0.7 * x[2]) * (np.exp(z[0] - 0.5) - 1),
    ),
    "skewed noise": Family(1, lambda x: x[0], lambda x, z: x[0] + np.exp(1.5 * z[0] - 1.125) - 1),
    "capped": Family(1, lambda x: np.minimum(x[0], 1.8)),
    "scrambled": Family(2, _scrambled),
    "hidden": Family(1, _hidden),
}


def measures(losses, alpha, weights=None):
    """The VaR and the ES of a table, by their definitions."""
    order = np.argsort(losses)
    weights = np.full(losses.size, 1 / losses.size) if weights is None else weights / weights.sum()
    var = losses[order][np.argmax(weights[order].cumsum() >= alpha - 1e-10)]
    return var, var + weights @ np.maximum(losses - var, 0) / (1 - alpha)


@functools.cache
def _law(name):
    """Sobol points: their error is far below that of any run here."""
    from scipy.special import ndtri
    from scipy.stats import qmc

    points = qmc.Sobol(FAMILIES[name].columns, seed=1).random_base2(22).T
    return np.sort(FAMILIES[name].exact(ndtri(points.clip(1e-12))))


@functools.cache
def _law_measures(name, alpha):
    return measures(_law(name), alpha)


def problem(name, rows, seed, how="loss", call_cost=0):
    """A model, and a function that gives its VaR and ES at a level."""
    family = FAMILIES[name]
    where, truth = {"outer_dim": family.columns}, functools.partial(_law_measures, name)
    if rows:
        where = {"scenarios": family.rows(rows, seed)}
        truth = functools.partial(measures, family.exact(where["scenarios"].T))
    if how == "loss":
        return mlsa.Model(family.sample, inner_dim=2, **where), truth
    price = family.pricer(mean=how != "paths")
    return mlsa.Model.from_pricer(price, call_cost=call_cost, **where), truth


def level_for(rows):
    return 0.975 if 0 < rows < 1000 else 0.995


def runs(name, rows, budget, how, seeds, measure, **options):
    """Each run's result and its truth. An exceedance is posed a hair above the VaR."""
    for seed in seeds:
        own = list(FAMILIES)[seed % len(FAMILIES)] if name == "all" else name
        model, truth = problem(own, rows, seed, how, budget / 400 * (how == "200"))
        var, es = truth(level_for(rows))
        posed, exact = {"alpha": level_for(rows)}, var if measure == "var" else es
        if measure == "exceedance":
            losses = FAMILIES[own].exact(model._table.values) if rows else _law(own)
            posed, exact = {"threshold": var + 1e-9}, np.mean(losses > var + 1e-9)
        request = {"budget": budget, "seed": seed, "threads": 1} | posed | options
        yield mlsa.estimate(model, measure, **request), exact


def _line(name, setting, measure, seeds):
    rows, budget, how = [*setting.split(":"), "loss"][:3]
    pairs = list(runs(name, int(float(rows)), float(budget), how, range(seeds), measure))
    real, stated = np.sqrt(np.mean([((r.value - t) ** 2, r.rmse**2) for r, t in pairs], axis=0))
    missed = [s for s, (r, t) in enumerate(pairs) if not r.interval[0] <= t <= r.interval[1]]
    names = [list(FAMILIES)[seed % len(FAMILIES)] for seed in missed] * (name == "all")
    found = f"RMSE {real:.2g}, stated {stated:.2g}, coverage {1 - len(missed) / seeds:.1%}"
    return f"{name} {setting} {measure}: {found} {', '.join(sorted(names))}"


def _gain(name, seeds):
    """How many times more samples equal allocation needs for `auto`'s real error."""
    from costs import equal_paths

    model, truth = problem(name, 10_000, 0)
    family, rows, budget = FAMILIES[name], model._table.values, 1e5
    values = [
        mlsa.estimate(model, "var", alpha=0.995, budget=budget, seed=s).value for s in range(seeds)
    ]
    rmse = np.sqrt(np.mean((np.array(values) - truth(0.995)[0]) ** 2))
    z = np.random.default_rng(1).standard_normal((2, 1, 2000))
    deviations = family.sample(rows[:, :, None], z).std(axis=1)
    paths = equal_paths(family.exact(rows), deviations, 0.995, rmse)
    return (
        f"{name}: RMSE {rmse:.2g}; equal allocation needs {paths * 10_000 / budget:.0f} times more"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sys.path.append(str(Path(__file__).parents[1] / "examples"))
    count, settings, *names = sys.argv[1:]
    for setting in settings.split(","):
        for name in names or ["all"]:
            if setting == "gain":
                print(_gain(name, int(count)), flush=True)
                continue
            for measure in ("var", "es"):
                print(_line(name, setting, measure, int(count)), flush=True)
