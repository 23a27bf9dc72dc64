"""Models with parts, and their exact reports. Run this file to measure `risk_report`:

python tests/reported.py coverage SEEDS SETTING[,SETTING...] [NAME...]
python tests/reported.py cost SEEDS BUDGET CASE...

A setting is ROWS:BUDGET[:HOW]. ROWS of 0 means normals. HOW is `loss`, `paths` or `mean`: a vector
loss, or a pricer that returns each path or their mean. `200` is a mean with dear calls.
"""

import functools
import sys
import warnings

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

import mlsa
from mlsa.studies.stress import tables

ALPHAS = (0.7, 0.98, 0.995)
PARTS = ("equity", "rates", "hedge")


def _smooth(x):
    return np.stack([x[0] + 0.3 * x[0] ** 2, 0.8 * x[1] + 0.3 * x[2], -0.5 * x[0] + 0.2 * x[2]])


def _kinked(x):
    """The hedge takes off most of a term that no fit follows."""
    wild = 0.5 * np.sin(40 * x[1])
    return np.stack([2 * np.maximum(x[0], x[1]), np.abs(x[2]) + wild, -0.8 * wild - 0.5 * x[0]])


MODELS = {"smooth": _smooth, "kinked": _kinked}


def sample(exact, x, z):
    return exact(x) + np.stack([z[0] * z[1], np.abs(z[0]) * z[1], 0.5 * z[1] - 0.5 * z[0] * z[1]])


def truths(parts, alphas=ALPHAS):
    """The values of a report's table, and then of its contributions."""
    losses, measures, shares = parts.sum(axis=0), [parts.sum(axis=0).mean()], []
    order = np.argsort(-losses)
    for alpha in alphas:
        measures += tables.measures(losses, alpha)
        tail = (1 - alpha) * losses.size
        shares += list(parts[:, order] @ np.clip(tail - np.arange(losses.size), 0, 1) / tail)
    return np.array(measures + shares)


@functools.cache
def _law(name):
    return truths(MODELS[name](ndtri(qmc.Sobol(3, seed=1).random_base2(23).T.clip(1e-12))))


def problem(name, rows, seed, how="loss", call_cost=0):
    exact, where = MODELS[name], {"outer_dim": 3, "parts": PARTS}
    if rows:
        where = {
            "scenarios": np.random.default_rng(seed).standard_normal((rows, 3)),
            "parts": PARTS,
        }
    truth = truths(exact(where["scenarios"].T)) if rows else _law(name)
    if how == "loss":
        return mlsa.Model(functools.partial(sample, exact), inner_dim=2, **where), truth

    def price(x, paths, seed):
        z = np.random.default_rng(seed).standard_normal((2, paths))
        losses = sample(exact, x[:, None], z)
        return losses if how == "paths" else losses.mean(axis=1)

    return mlsa.Model.from_pricer(price, call_cost=call_cost, **where), truth


def columns(report):
    """The values, the lows and the highs."""
    return np.array([(x.value, x.low, x.high) for x in (*report.lines, *report.parts)]).T


def _coverage(name, setting, seeds):
    rows, budget, how = [*setting.split(":"), "loss"][:3]
    hits, errors, reaches = [], [], []
    for seed in range(seeds):
        model, truth = problem(
            name, int(float(rows)), seed, how, float(budget) / 4e3 * (how == "200")
        )
        value, low, high = columns(
            mlsa.risk_report(model, ALPHAS, budget=float(budget), seed=seed, threads=1)
        )
        hits.append((low <= truth) & (truth <= high))
        errors.append((value - truth) ** 2)
        reaches.append((high - low) ** 2 / 16)
    ratios = np.sqrt(np.mean(reaches, axis=0) / np.mean(errors, axis=0))
    covered = np.mean(hits, axis=0).round(3)
    return f"{name} {setting}\n coverage {covered}\n stated/real {ratios.round(1)}"


def _cost(name, budget, seeds):
    """Each separate run gets a third of the budget. Its cost at the report's real error follows
    by the inverse square."""
    case, names = mlsa.case(name), [(m, alpha) for alpha in ALPHAS for m in ("var", "es")]
    truth = np.array([getattr(case, f"exact_{measure}")(alpha) for measure, alpha in names])
    together, apart = np.zeros((2, len(names)))
    for seed in range(seeds):
        options = {"seed": seed, "threads": 1}
        together += (
            columns(mlsa.risk_report(case, ALPHAS, budget=budget, **options))[0, 1:] - truth
        ) ** 2
        runs = [mlsa.estimate(case, m, alpha=a, budget=budget / 3, **options) for m, a in names]
        apart += (np.array([run.value for run in runs]) - truth) ** 2
    rmse = np.sqrt(together / seeds).round(4)
    return f"{name}: {3 / (apart / together).sum():.2f} of the separate runs' cost, at RMSEs {rmse}"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    np.set_printoptions(linewidth=200)
    what, count, settings, *names = sys.argv[1:]
    for one in settings.split(","):
        for model_name in names or MODELS:
            measure = _coverage if what == "coverage" else _cost
            print(
                measure(model_name, one if what == "coverage" else float(one), int(count)),
                flush=True,
            )
