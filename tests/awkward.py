"""Awkward models with known answers. Run this file to measure `tail` on them."""

import sys
import warnings

import numpy as np
from scipy import integrate, stats
from scipy.special import ndtr

import mlsa
from mlsa import Model

normal = stats.norm


def rising(g):
    """The VaR and ES of g(Y), for a rising g."""

    def truth(alpha):
        edge = normal.ppf(alpha)
        return g(edge), integrate.quad(lambda y: g(y) * normal.pdf(y), edge, 12)[0] / (1 - alpha)

    return truth


def chi_square(alpha):
    var = stats.chi2.ppf(alpha, 20)
    return var, 20 * stats.chi2.sf(var, 22) / (1 - alpha)


# Two parts in different directions: 0.4% of scenarios pass NEAR in one, and 0.1% in the other.
NEAR, FAR = normal.isf(0.004), normal.isf(1 - 0.995 / 0.996)


def two_parts(y):
    first, second = (half.sum(axis=0) / np.sqrt(len(half)) for half in np.split(y, 2))
    return np.maximum(first, NEAR - 2 * (second + FAR))[None]


def two_parts_truth(alpha):
    assert alpha == 0.995
    excess = integrate.quad(lambda x: 1 - ndtr(x) * ndtr(FAR + (x - NEAR) / 2), NEAR, 30)[0]
    return NEAR, NEAR + excess / 0.005


def noisy(y, z):
    return y[0] + z[0] * z[1]  # no control variate in z or z**2 can remove this noise


plain = rising(lambda y: y)
MODELS = {
    "no noise": (Model(lambda y, z: y[0] + 0 * z[0], 1, 1), 0.99, plain),
    "no inner normals": (Model(lambda y, z: y[0], 1, 0), 0.99, plain),
    "noise 30 times the spread": (Model(lambda y, z: y[0] + 30 * z[0], 1, 1), 0.9, plain),
    "noise high in the tail": (
        Model(lambda y, z: y[0] + np.exp(y[0] / 2) * z[0], 1, 1),
        0.99,
        plain,
    ),
    "noise high far from the tail": (
        Model(lambda y, z: y[0] + np.exp(-y[0] / 2) * z[0], 1, 1),
        0.99,
        plain,
    ),
    "skewed": (
        Model(lambda y, z: y[0] + np.exp(z[0]), 1, 1),
        0.975,
        rising(lambda y: y + np.exp(0.5)),
    ),
    "defaults": (
        Model(lambda y, z: 0.6 * y[0] + 0.8 * z[0] > 2.3, 1, 1),
        0.99,
        rising(lambda y: ndtr((0.6 * y - 2.3) / 0.8)),
    ),
    "digital": (
        Model(lambda y, z: 0.5 * y[0] + z[0] > 0, 1, 1),
        0.95,
        rising(lambda y: ndtr(y / 2)),
    ),
    "rare jumps": (
        Model(lambda y, z: y[0] + 200 * (z[0] > 3.0902323), 1, 1),
        0.95,
        rising(lambda y: y + 0.2),
    ),
    "heavy tail": (
        Model(lambda y, z: ndtr(-y[0]) ** (-1 / 3) + z[0], 1, 1),
        0.99,
        rising(lambda y: ndtr(-y) ** (-1 / 3)),
    ),
    "200 outer": (
        Model(noisy, 200, 2, scenario=lambda y: y.sum(axis=0)[None] / 200**0.5),
        0.975,
        plain,
    ),
    "200 inner": (Model(lambda y, z: y[0] + z.sum(axis=0) / 10, 1, 200), 0.975, plain),
    "no direction": (
        Model(noisy, 20, 2, scenario=lambda y: (y**2).sum(axis=0)[None]),
        0.99,
        chi_square,
    ),
    "median": (Model(noisy, 1, 2), 0.5, plain),
    "99.99%": (Model(noisy, 1, 2), 0.9999, plain),
    "distant second part": (Model(noisy, 20, 2, scenario=two_parts), 0.995, two_parts_truth),
}
SLOW = ("99.99%", "200 inner", "200 outer")
MEASURES = ("var", "es", "exceedance")


def trial(name, measure, accuracy, seeds, method="auto"):
    """The results, the truth and the target, which is `accuracy` times the tail's own scale."""
    model, alpha, truth = MODELS[name]
    var, es = truth(alpha)
    exact = {"var": var, "es": es, "exceedance": 1 - alpha}[measure]
    target = accuracy * (1 - alpha if measure == "exceedance" else es - var)
    posed = {"threshold": var} if measure == "exceedance" else {"alpha": alpha}
    options = posed | {"rmse": target, "method": method, "threads": 1}
    return [mlsa.estimate(model, measure, seed=seed, **options) for seed in seeds], exact, target


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print("| Model | VaR | ES | Exceedance |\n| --- | --- | --- | --- |")
    for name in sys.argv[1:] or MODELS:
        cells = []
        for measure in MEASURES:
            seeds = range(50 if name in SLOW else 200)
            results, exact, target = trial(name, measure, 1 / 16, seeds, "tail")
            real = np.sqrt(np.mean([(result.value - exact) ** 2 for result in results])) / target
            covered = np.mean([r.interval[0] <= exact <= r.interval[1] for r in results])
            cells.append(f"{real:.2f}, {covered:.1%}")
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
