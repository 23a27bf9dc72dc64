"""Runs on the models of the study `stress`."""

import warnings

import mlsa
from mlsa.studies import contests
from mlsa.studies.stress.models import answers, problem

MEASURES = ("var", "es", "exceedance")


def run(name, measure, method, seed, **request):
    """The result and the truth. In a family, the seed also picks the member."""
    exact = answers(name, seed)
    options = contests.posed(measure, exact) | request | {"method": method, "threads": 1}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = mlsa.estimate(problem(name, seed).model, measure, seed=seed, **options)
    return result, exact[measure]


def at_target(name, measure, accuracy, seeds, method="auto"):
    """The results, the truth and the target, which is `accuracy` times the tail's own scale."""
    target = contests.target({"measure": measure, "accuracy": accuracy}, answers(name))
    results = [run(name, measure, method, seed, rmse=target)[0] for seed in seeds]
    return results, answers(name)[measure], target
