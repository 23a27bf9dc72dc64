"""Models with parts, and their exact reports."""

import functools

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
