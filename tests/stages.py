"""Inputs for testing one stage of `estimate` alone."""

import numpy as np
from scipy.special import ndtri

import mlsa
from mlsa.estimation.classic.constants import TailConstants
from mlsa.estimation.classic.pilot.noise import Noise
from mlsa.estimation.classic.pilot.record import Pilot
from mlsa.estimation.classic.pilot.scenarios import ScenarioMeans
from mlsa.estimation.request import MAX_COST, Request
from mlsa.estimation.task import Task
from mlsa.sampling.sampler import Sampler
from mlsa.sampling.scenarios import Scenarios

NOISY = mlsa.Model(lambda y, z: y[0] + z[0] * z[1], 1, 2)


def request(measure="var", alpha=0.99, threshold=None, rmse=None, budget=1e9):
    alpha = None if measure == "exceedance" else alpha
    return Request.checked(measure, alpha, threshold, rmse, budget, MAX_COST)


def task(model=NOISY, seed=1, left_out=(), **options):
    return Task(
        Sampler(model, 1), request(**options), mlsa.Stream(seed), left_out=frozenset(left_out)
    )


def levels(size):
    """Evenly spread probabilities: a sample of the uniform law without any noise."""
    return (np.arange(size) + 0.5) / size


def sample(means, variance=0.0, k=1, sign=1):
    means = np.asarray(means, dtype=float)
    y, ones = ndtri(levels(means.size))[None], np.ones(means.size)
    return ScenarioMeans(
        means.size, sign, Scenarios(y, y[:, :, None]), means, variance * ones, k * ones
    )


def exponential(size=10_000, scale=1.0, **options):
    return sample(-scale * np.log1p(-levels(size)), **options)


def pilot(variance=1.0, jump=0.0, **changes):
    """Of a unit exponential loss, at 99%."""
    found = {"sample": exponential(variance=variance, k=1e6), "centre": np.log(100), "side": 0.01}
    found |= {"scale": 1.0, "noise": Noise(variance, jump), "plain_variance": variance}
    return Pilot(**found | {"median": np.log(2), "spread": 1.0} | changes)


def constants(measure="var", **changes):
    return TailConstants.of(request(measure, threshold=None).measure, pilot(**changes))
