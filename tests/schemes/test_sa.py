import numpy as np
import pytest
from bounds import assert_mean, assert_share

import mlsa
from mlsa.schemes.sa_chain import Chains

SWAP = mlsa.case("bachelier-swap")
CONVERGED = {"step_size": mlsa.StepSize(2, 100, 0.8), "start": 2.4}


def test_the_recursion_is_2_7_as_printed():
    losses, step_size = np.random.default_rng(0).standard_normal(500), mlsa.StepSize(0.5, 3, 0.9)
    xi, c, iterates = 0.3, 123.0, []
    for n, x in enumerate(losses):
        c -= (c - xi - max(x - xi, 0) / 0.1) / (n + 1)
        xi -= 0.5 / (3 + n + 1) ** 0.9 * (1 - (x >= xi) / 0.1)
        iterates.append(xi)
    chains, steps = Chains(0.9, [0.3], step_size), step_size(np.arange(1.0, 501))
    for part in (slice(0, 77), slice(77, 500)):
        chains.advance(losses[None, part], steps[part])
    assert chains.estimates(averaged=False) == pytest.approx([xi, c])
    assert chains.estimates(averaged=True) == pytest.approx([np.mean(iterates), c])


def run(family, averaged, seed):
    options = CONVERGED | {"averaged": averaged, "seed": seed, "threads": 1}
    if family == "exact":
        return mlsa.sa(SWAP, 0.85, 20_000, **options)
    if family == "nested":
        return mlsa.nested_sa(SWAP, 0.85, 20_000, 48, **options)
    return mlsa.multilevel_sa(SWAP, 0.85, mlsa.LevelPlan(16, (20_000, 12_000), ratio=3), **options)


@pytest.mark.slow
@pytest.mark.parametrize("averaged", [False, True])
@pytest.mark.parametrize(("family", "k"), [("exact", None), ("nested", 48), ("multilevel", 48)])
def test_single_run_intervals_cover_what_the_scheme_aims_at(family, k, averaged):
    results = [run(family, averaged, seed) for seed in range(200)]
    var, es = SWAP.exact_var(k=k), SWAP.exact_es(k=k)
    assert_share([abs(r.var - var) < 1.96 * r.var_error for r in results], 0.95)
    assert_share([abs(r.es - es) < 1.96 * r.es_error for r in results], 0.95)
    assert_share([(var, es) in r.region(0.8) for r in results], 0.8)
    assert results[0].cost == {"exact": 20_000, "nested": 960_000, "multilevel": 896_000}[family]


def test_threads_change_no_bit():
    plan = mlsa.LevelPlan(8, (100_000, 70_000))
    one, two = (
        mlsa.multilevel_sa(SWAP, 0.85, plan, seed=1, threads=n, **CONVERGED) for n in (1, 2)
    )
    assert one == two


@pytest.mark.parametrize(("start", "rmse"), [(1.0, 0.85), (0.0, 1.43)])
def test_the_published_steps_do_not_forget_a_wrong_start(start, rmse):
    """The expected errors are those of the authors' code."""
    case, plan = mlsa.case("option"), mlsa.sa_plan(1 / 128, 32, assumption="moments", moments=11)
    options = {"step_size": mlsa.StepSize(0.1, 1e4), "start": start}
    errors = [
        mlsa.multilevel_sa(case, 0.975, plan, seed=seed, **options).var - case.exact_var()
        for seed in range(30)
    ]
    assert_mean(np.abs(errors), rmse, allowance=0.005)


def test_bad_arguments():
    with pytest.raises(ValueError, match="exact_loss"):
        mlsa.sa(mlsa.Model(SWAP.loss, 1, 3), 0.9, 10, seed=1, **CONVERGED)
    with pytest.raises(TypeError, match="LevelPlan"):
        mlsa.multilevel_sa(SWAP, 0.9, [10], seed=1, **CONVERGED)
    with pytest.raises(ValueError, match="power"):
        mlsa.StepSize(1, 0, 1.5)
