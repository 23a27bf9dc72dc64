"""Measure the variance reductions that `tail` could use. Run this file; it prints a table."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

import mlsa
from mlsa.cases import NAMES
from mlsa.estimation.mixture_fit import fit_mixture
from mlsa.sampling.scenarios import prepare

K, REPEATS, SET = 32, 400, 256
rng = np.random.default_rng(1)


def sobol(dim, count):
    return qmc.Sobol(dim, seed=rng).random(count).T + 2.0**-31


def worst_scenarios(case):
    y = rng.standard_normal((case.outer_dim, round(500 / (1 - case.alpha))))
    return y[:, np.argsort(case.exact_loss(y[:, :, None]).ravel())[-500:]]


def inner_gains(case):
    """The variance of a plain mean of K samples over each rival's, in a scenario at the VaR."""
    dim, state = case.inner_dim, prepare(case, np.tile(worst_scenarios(case)[:, :1], REPEATS)).state
    z = rng.standard_normal((dim, REPEATS, K))
    plain = case.loss(state, z)
    features = np.concatenate([np.ones_like(z[:1]), z, z * z - 1]).reshape(2 * dim + 1, -1).T
    residuals = plain.ravel() - features @ np.linalg.lstsq(features, plain.ravel())[0]
    pairs = np.concatenate([z[..., : K // 2], -z[..., : K // 2]], axis=2)
    points = ndtri(np.stack([sobol(dim, K) for _ in range(REPEATS)], axis=1))
    rivals = (residuals.reshape(plain.shape), case.loss(state, pairs), case.loss(state, points))
    return [plain.var() / K / max(rival.mean(axis=1).var(), 1e-300) for rival in rivals]


def outer_gains(case):
    """The same for a set of weighted scenarios from a fitted mixture, with the exact loss."""
    worst, dim = worst_scenarios(case), case.outer_dim
    mixture = fit_mixture(worst, np.full(500, (1 - case.alpha) / 500), 0.55)[0]
    threshold = case.exact_loss(worst[:, :1, None]).item()

    class SobolSource:
        """Stands in for the random numbers of one set."""

        def __init__(self):
            self.points = sobol(dim + 1, SET)

        def uniforms(self, count):
            return self.points[0].copy()

        def normals(self, dim, count):
            return ndtri(self.points[1:]).copy()

    def variance(draw):
        sets = (draw(mlsa.Stream(run).source()) for run in range(REPEATS))
        return np.var(
            [
                mixture.locate(y)[0] @ (case.exact_loss(y[:, :, None]).ravel() > threshold)
                for y in sets
            ]
        )

    plain = variance(lambda source: mixture.draw(SET, 1, source))
    strata = variance(lambda source: mixture.draw(SET, SET, source))
    return [plain / strata, plain / variance(lambda _: mixture.draw(SET, 1, SobolSource()))]


if __name__ == "__main__":
    print(
        "| Case | Controls | Inner pairs | Inner Sobol | Strata | Outer Sobol |\n"
        + "| --- " * 6
        + "|"
    )
    for name in NAMES:
        gains = inner_gains(mlsa.case(name)) + outer_gains(mlsa.case(name))
        print(
            f"| `{name}` | {' | '.join('all' if gain > 1e6 else f'{gain:.3g}' for gain in gains)} |"
        )
