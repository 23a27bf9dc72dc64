"""Runs on the tables and pricers of the study `stress`."""

import numpy as np

import mlsa
from mlsa.studies.stress.tables import LOSSES, on_normals, tabled


def runs(name, rows, budget, how, seeds, measure, **options):
    """Each run's result and its truth. An exceedance is posed a hair above the VaR.

    With a `how` of "200", a pricer returns means and the budget pays for about 200 calls.
    """
    for seed in seeds:
        model, alpha, truth = tabled(name, rows, seed, how, budget / 400 * (how == "200"))
        var, es = truth(alpha)
        posed, exact = {"alpha": alpha}, var if measure == "var" else es
        if measure == "exceedance":
            losses = LOSSES[name].exact(model._table.values) if rows else on_normals(name)
            posed, exact = {"threshold": var + 1e-9}, np.mean(losses > var + 1e-9)
        request = {"budget": budget, "seed": seed, "threads": 1} | posed | options
        yield mlsa.estimate(model, measure, **request), exact
