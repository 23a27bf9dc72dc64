"""A few small seeded runs of each method, scheme and case, to show when their numbers move.

After raising a revision in mlsa/revisions.py, or adding a method or a case, record them again:

python tests/fingerprints.py
"""

import functools
import importlib
import inspect
import json
import sys
import warnings
from pathlib import Path

import numpy as np

import mlsa
from mlsa import files
from mlsa.cases import CASES
from mlsa.estimation.methods import METHODS, RIVALS, find_method
from mlsa.revisions import revision
from mlsa.sampling.sampler import Sampler
from mlsa.studies.stress import models as stress

STORED = Path(__file__).parent / "stored" / "fingerprints.json"
SEEDS = (1, 2, 3)
ROUNDING = 1e-4  # relative; another CPU rounds the single-precision normals differently


# The methods and schemes run on models of their own, so that a change to a case moves only it.
def _loss(y, z):
    return (y[0] + 0.5 * z[0]) ** 2 + y[1] + (1 + z[0]) * z[1]


SMOOTH = mlsa.Model(_loss, 2, 2, exact_loss=lambda y: y[0] ** 2 + 0.25 + y[1])
DIGITAL = mlsa.Model(lambda y, z: 1.0 * (y[0] + z[0] > 1), 1, 1)  # its inner means often tie
TABLE = mlsa.Model(_loss, inner_dim=2, scenarios=np.random.default_rng(0).normal(size=(2000, 2)))
PRICER = mlsa.Model.from_pricer(
    lambda y, paths, seed: _loss(y, np.random.default_rng(seed).normal(size=(2, paths))),
    outer_dim=2,
    call_cost=4,
)


def _method(name):
    def run(model, measure, seed, **request):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found = mlsa.estimate(model, measure, method=name, seed=seed, threads=1, **request)
        return [found.value, found.rmse, found.cost]

    posed = {"alpha": 0.95, "budget": 5e4}
    problems = {
        "VaR": (SMOOTH, "var", posed),
        "ES at a target": (SMOOTH, "es", {"alpha": 0.95, "rmse": 0.15}),
        "exceedance": (SMOOTH, "exceedance", {"threshold": 4.5, "budget": 5e4}),
    }
    entry = find_method(name)[1]
    if entry.function:
        problems["ES"] = (SMOOTH, "es", posed)
        del problems["ES at a target"]
    if not entry.exact:
        problems["VaR of a digital payoff"] = (DIGITAL, "var", posed)
        problems["VaR of a pricer"] = (PRICER, "var", posed)
    if entry.on_tables:
        problems["VaR of a table"] = (TABLE, "var", posed)
        problems["ES of a table"] = (TABLE, "es", posed)
    return {
        problem: [run(model, measure, seed, **request) for seed in SEEDS]
        for problem, (model, measure, request) in problems.items()
    }


def _sa(seed):
    pilot = mlsa.sa_pilot(SMOOTH, 0.95, 4, seed=seed, threads=1)
    options = {"step_size": pilot.step_size, "start": pilot.start, "seed": seed, "threads": 1}
    plan = mlsa.sa_plan(1 / 32, 4, "var")
    results = {
        "exact": mlsa.sa(SMOOTH, 0.95, 5000, **options),
        "multilevel": mlsa.multilevel_sa(SMOOTH, 0.95, plan, **options),
        "averaged": mlsa.multilevel_sa(SMOOTH, 0.95, plan, averaged=True, **options),
    }
    return {name: [one.var, one.es, one.var_error, one.cost] for name, one in results.items()}


def _multilevel(seed):
    numbers = {}
    for method in ("nested-mc", "mlmc", "ml2r"):
        plan = mlsa.calibrate(mlsa.Constants(0.3, 2, 0.02, 0.05), 3e-3, method=method)
        found = mlsa.multilevel_mc(SMOOTH, plan, alpha=0.95, threshold=4.5, seed=seed, threads=1)
        numbers[method] = [*found.cdf, *found.var, *found.es, found.cost]
    return numbers


def _adaptive(seed):
    options = {"seed": seed, "rule": mlsa.InnerRule(n0=4), "threads": 1}
    walk = {"start": 4.0, "step": 1.0}
    results = {
        "exceedance": mlsa.adaptive_mlmc(SMOOTH, 4.5, 0.01, **options),
        "VaR": mlsa.adaptive_var(SMOOTH, 0.95, 0.5, **walk, **options),
        "CVaR": mlsa.adaptive_cvar(SMOOTH, 0.95, 0.5, **walk, **options),
    }
    return {name: [one.value, one.cost] for name, one in results.items()}


def _scheme(run):
    runs = [run(seed) for seed in SEEDS]
    return {problem: [one[problem] for one in runs] for problem in runs[0]}


def _summary(values):
    return [np.max(values), np.min(values), np.mean(np.abs(values))]


def _inner_means(model, seed):
    sampler, source = Sampler(model, 1), mlsa.Stream(seed).source()
    return _summary(sampler.means(sampler.scenarios(64, source), 16, source))


def _case(name):
    build = importlib.import_module(f"mlsa.cases.{name.replace('-', '_')}").build
    is_revalued = "reference_sets" in inspect.signature(build).parameters
    few_sets = {"reference_sets": 2} if is_revalued else {}
    case, in_numpy = mlsa.case(name, **few_sets), mlsa.case(name)
    in_numpy._kernel = None
    y = np.random.default_rng(0).normal(size=(case.outer_dim, 64, 1))
    return {
        "samples": [_inner_means(case, seed) for seed in SEEDS],
        "samples in NumPy": [_inner_means(in_numpy, seed) for seed in SEEDS],
        "exact loss": [_summary(case.exact_loss(y))],
        "exact values": [[case.alpha, case.exact_var(), case.exact_es()]],
    }


def _stress():
    names = [name for group in stress.GROUPS.values() for name in group]
    return {
        name: [[*_inner_means(stress.problem(name).model, 1), *stress.answers(name).values()]]
        for name in names
    }


# Each entry gives the runs of some problems, and a run is a list of numbers.
ENTRIES = {
    **{f"method/{name}": functools.partial(_method, name) for name in METHODS | RIVALS},
    "scheme/sa": functools.partial(_scheme, _sa),
    "scheme/multilevel": functools.partial(_scheme, _multilevel),
    "scheme/adaptive": functools.partial(_scheme, _adaptive),
    **{f"case/{name}": functools.partial(_case, name) for name in CASES},
    "study/stress": _stress,
}


def moved(old, new):
    """The problems on which most runs differ. Rounding may tip an adaptive choice in one."""

    def differs(a, b):
        return len(a) != len(b) or not np.allclose(a, b, ROUNDING, 1e-12, equal_nan=True)

    return [
        problem
        for problem, runs in new.items()
        if 2 * sum(map(differs, old.get(problem, ()), runs)) > len(runs)
    ]


def refusal(entry, stored, runs):
    """Why these runs may not stand under today's revision, if they may not."""
    if stored["revision"] < revision(entry) or not (problems := moved(stored["runs"], runs)):
        return ""
    return (
        f"The numbers of {entry} have moved ({'; '.join(problems)}). If you meant that, raise its "
        f"revision to {stored['revision'] + 1} in mlsa/revisions.py, and run "
        "`python tests/fingerprints.py`."
    )


def record(path=STORED, entries=ENTRIES):
    """Runs that are stored under today's revision stay, so that small moves cannot add up."""
    stored, lines, refusals = json.loads(path.read_text()), [], []
    for entry, compute in entries.items():
        old = stored.get(entry, {"revision": 0})
        runs = {
            problem: [[float(f"{number:.9g}") for number in run] for run in own]
            for problem, own in compute().items()
        }
        refusals.append(refusal(entry, old, runs))
        if old["revision"] >= revision(entry):
            runs = {problem: old["runs"].get(problem, own) for problem, own in runs.items()}
        lines.append(f' "{entry}": {json.dumps({"revision": revision(entry), "runs": runs})}')
    if any(refusals):
        sys.exit("\n".join(["Nothing was recorded.", *filter(None, refusals)]))
    files.write_atomically(path, "{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record()
