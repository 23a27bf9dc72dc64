"""Runs on the tables and pricers of the study `stress`.

Run this file to set `auto` beside equal allocation on 10,000 rows:

python tests/tabled.py SEEDS NAME...
"""

import sys
from pathlib import Path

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


def _gain(name, seeds):
    """How many times more samples equal allocation needs for `auto`'s real error."""
    from costs import equal_paths

    model, _, truth = tabled(name, 10_000, 0)
    family, rows, budget = LOSSES[name], model._table.values, 1e5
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
    sys.path.append(str(Path(__file__).parents[1] / "examples"))
    for loss in sys.argv[2:]:
        print(_gain(loss, int(sys.argv[1])), flush=True)
