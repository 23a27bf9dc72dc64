import numpy as np
import pytest
from bounds import assert_mean
from scipy import stats

import mlsa
from mlsa.sampling.sampler import Sampler
from mlsa.schemes.inner_rule import rule_level
from mlsa.schemes.tally import INDICATOR, Grid
from mlsa.studies.adaptive_mlmc.runs import plain_payoff

HEDGED = mlsa.case("hedged-option")
VAR = HEDGED.exact_var()


def algorithm_1(rng, y, level, n0=32, r=1.5, c=3):
    n = n0 * 2**level
    while 2 * n < n0 * 4**level:
        x = HEDGED.loss(np.array([y]), rng.standard_normal((2, n))) - VAR
        if n >= n0 * 4**level * (n0**0.5 * 2**level * abs(x.mean()) / x.std() / c) ** -r:
            return n
        n *= 2
    return n0 * 4**level


@pytest.mark.parametrize("y", [0.5, 1.3, 2.0])
def test_counts_follow_a_plain_algorithm_1(y):
    sampler, source, rng = Sampler(HEDGED), mlsa.Stream(1).source(), np.random.default_rng(1)
    ours = mlsa.InnerRule().counts(
        sampler, sampler.prepare(np.full((1, 600), y), source), 4, VAR, source
    )
    assert_mean(np.log2(ours) - np.log2([algorithm_1(rng, y, 4) for _ in ours]), 0)


@pytest.mark.parametrize(
    ("level", "variance", "mean"), [(2, 1.40e-2, -1.93e-2), (3, 6.27e-3, -5.3e-3)]
)
def test_level_statistics_match_the_authors(level, variance, mean):
    """Theirs are one run, taken to be as noisy as ours, on the payoff with no antithetic pair."""
    main = (
        rule_level(
            Sampler(plain_payoff()), mlsa.InnerRule(), level, False, Grid.at(VAR), mlsa.Stream(1)
        )
        .grow_to(40_000)
        .main
    )
    assert abs(main.mean(INDICATOR) - mean) < 4 * np.sqrt(2 * variance / 40_000)
    assert abs(main.variance(INDICATOR) / variance - 1) < 4 * np.sqrt(
        2 * main.kurtosis(INDICATOR) / 40_000
    )


@pytest.mark.parametrize(
    "rule",
    [mlsa.InnerRule(), mlsa.InnerRule("double", antithetic=False), mlsa.InnerRule("quadruple")],
)
def test_the_driver_meets_its_target(rule):
    case = mlsa.case("option")
    runs = [
        mlsa.adaptive_mlmc(case, case.exact_var(), 1.5e-3, seed=seed, rule=rule)
        for seed in range(50)
    ]
    assert all(run.converged for run in runs)
    assert np.sqrt(np.mean([(run.value - 0.025) ** 2 for run in runs])) < 1.5e-3 * (1 + 4 / 10)
    assert np.mean([run.levels[1].consistency < 1 for run in runs]) > 0.9
    assert np.nanmedian([run.levels[1].kurtosis for run in runs]) > 10


def test_a_rare_event_unseen_by_the_pilot_does_not_stop_the_driver():
    model, rule = mlsa.Model(lambda y, z: y[0] + 0.1 * z[0], 1, 1), mlsa.InnerRule(n0=4)
    runs = [
        mlsa.adaptive_mlmc(model, stats.norm.isf(1e-4), 2e-5, seed=seed, rule=rule)
        for seed in range(10)
    ]
    assert min(run.levels[0].scenarios for run in runs) > 80_000
    assert np.sqrt(np.mean([(run.value - 1e-4) ** 2 for run in runs])) < 2e-5 * (
        1 + 4 / np.sqrt(20)
    )


@pytest.mark.parametrize(
    ("limit", "reason"), [({"budget": 1e5}, "budget"), ({"max_level": 1}, "bias")]
)
def test_the_driver_says_when_it_falls_short(limit, reason):
    with pytest.warns(RuntimeWarning, match=reason):
        run = mlsa.adaptive_mlmc(HEDGED, VAR, 2e-3, seed=1, **limit)
    assert not run.converged and run.cost <= limit.get("budget", np.inf)


def test_a_budget_below_the_pilot_is_refused():
    with pytest.raises(ValueError, match="does not pay"):
        mlsa.adaptive_mlmc(HEDGED, VAR, 1e-3, seed=1, budget=1000)


@pytest.mark.slow
def test_var_and_cvar():
    case, walk = mlsa.case("option"), {"start": 0.5, "step": 1.0, "rule": mlsa.InnerRule(n0=4)}
    roots = [mlsa.adaptive_var(case, 0.975, 0.1, seed=seed, **walk).value for seed in range(8)]
    assert np.median(np.abs(np.array(roots) - case.exact_var())) < 0.1
    values = np.array(
        [mlsa.adaptive_cvar(case, 0.975, 0.06, seed=seed, **walk).value for seed in range(18)]
    )
    assert np.sqrt(np.mean((values - case.exact_es()) ** 2)) < 0.06 * (1 + 4 / 6)
