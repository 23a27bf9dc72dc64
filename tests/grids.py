"""An outside model whose loss is known, for campaigns and for given results."""

import numpy as np
import pandas as pd

import mlsa
from mlsa.studies.stress.tables import measures

ALPHAS, NOISE = (0.7, 0.99), 4.0


def table(rows=2000, seed=0):
    frame = pd.DataFrame(np.random.default_rng(seed).standard_normal((rows, 3)))
    return frame.set_axis(["equity", "rates", "lapse"], axis=1)


def exact(frame):
    loss = 2 * np.exp(0.4 * frame["equity"]) + np.abs(frame["rates"]) + 0.3 * frame["lapse"]
    return loss.to_numpy()


def truths(losses, alphas=ALPHAS):
    return np.array([losses.mean(), *(x for alpha in alphas for x in measures(losses, alpha))])


def results(calls):
    """Each depends on its own call alone, so any piece of a round gives the same."""
    noise = [np.random.default_rng(seed).standard_normal() for seed in calls["seed"]]
    errors = NOISE / np.sqrt(calls["paths"].to_numpy())
    found = {"call": calls["call"], "loss": exact(calls) + errors * noise, "stderr": errors}
    return pd.DataFrame(found)


def campaign(**options):
    usual = {"scenarios": table(), "alphas": ALPHAS, "budget": 4e4, "call_cost": 5, "seed": 1}
    return mlsa.Campaign(**usual | options)


def finished(one, grid=results, **options):
    while not one.done:
        one.tell(grid(one.ask()), **options)
    return one


def assert_covers(reports, truth):
    """At least 95% of each measure's intervals hold it, within four standard errors."""
    held = np.array([(one.table["low"] <= truth) & (truth <= one.table["high"]) for one in reports])
    assert (held.mean(axis=0) >= 0.95 - 4 * np.sqrt(0.95 * 0.05 / len(held))).all(), held.mean(0)
    assert held.mean() >= 0.95 - 4 * np.sqrt(0.95 * 0.05 * 2 / held.size), held.mean()


def failed_checks(report):
    from mlsa.risk.findings import findings

    return [one.name for one in findings(report) if not one.passed]
