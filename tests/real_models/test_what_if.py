"""`what_if`, against changes that are known exactly."""

import numpy as np
import pytest
from scipy.stats import norm

import mlsa
from mlsa.studies.stress.tables import measures

ALPHA, THRESHOLD = 0.975, 7.0
BASE, TABLE = np.array([3.0, 2.0, 1.0]), np.random.default_rng(0).standard_normal((500, 3))


def model(positions, kind):
    def loss(y, z):
        return np.tensordot(positions, y + 2 * z * np.abs(z[::-1]), 1)

    def price(y, paths, seed):
        return loss(y[:, None], np.random.default_rng(seed).standard_normal((3, paths))).mean()

    if kind == "pricer":
        return mlsa.Model.from_pricer(price, scenarios=TABLE, call_cost=20)
    return mlsa.Model(
        loss, inner_dim=3, **{"table": {"scenarios": TABLE}}.get(kind, {"outer_dim": 3})
    )


def exact(positions, kind, measure):
    if kind != "normals":
        return measures(TABLE @ positions, ALPHA)[measure == "es"]
    deviation, score = np.linalg.norm(positions), norm.ppf(ALPHA)
    found = {"var": deviation * score, "es": deviation * norm.pdf(score) / (1 - ALPHA)}
    return found.get(measure, norm.sf(THRESHOLD / deviation))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "measure", "factor", "share"),
    [
        ("normals", "es", 1.02, 0.1),
        ("normals", "var", 1.02, 0.1),
        ("normals", "exceedance", 0.98, 0.2),
        ("table", "es", 1.02, 0.1),
        ("table", "var", 1.02, 0.5),
        ("pricer", "es", 1.02, 0.1),
        ("normals", "es", -2.0, 0.1),
        ("table", "var", 1.5, 0.1),
    ],
)
def test_the_interval_holds_and_is_a_small_share_of_the_change(kind, measure, factor, share):
    changed = BASE * [factor, 1, 1]
    truth = exact(changed, kind, measure) - exact(BASE, kind, measure)
    level = {"threshold": THRESHOLD} if measure == "exceedance" else {"alpha": ALPHA}
    pair = model(BASE, kind), model(changed, kind)
    runs = [mlsa.what_if(*pair, measure, budget=1e5, seed=seed, **level) for seed in range(4)]
    assert all(abs(one.value - truth) < 4 * one.rmse for one in runs)
    assert np.median([one.rmse for one in runs]) < share * abs(truth)


def test_the_cost_counts_both_models_and_a_constant_is_found_exactly():
    drawn = []

    def counted(extra):
        def loss(y, z):
            drawn.append(z[0].size)
            y[0] += extra  # a model may write to its arguments
            return y[0] + z[0] * z[-1]

        return loss

    base = mlsa.Model(counted(0), 1, 2)
    changed = mlsa.Model(counted(0.125), 1, 2, scenario=lambda y: y + 0.125)
    change = mlsa.what_if(base, changed, "var", alpha=0.9, budget=2e4, seed=1, threads=1)
    assert change.cost == sum(drawn) <= 2e4 and change.value == pytest.approx(0.25)
    assert repr(change).startswith("Change in VaR at 90%")
    assert mlsa.Estimate.from_json(change.to_json()) == change and change.plot().axes


@pytest.mark.slow
def test_a_new_part_with_normals_of_its_own_and_workers():
    def hedged(y, z):
        return np.stack([y[0] + z[0], -0.05 * (y[0] + z[1])])

    pair = mlsa.Model(lambda y, z: y[0] + z[0], 1, 1), mlsa.Model(hedged, 1, 2, parts=["a", "b"])
    change = mlsa.what_if(*pair, "es", alpha=ALPHA, budget=2e4, seed=1)
    assert abs(change.value + 0.05 * 2.3378) < 4 * change.rmse < 0.02
    assert mlsa.what_if(*pair, "es", alpha=ALPHA, budget=2e4, seed=1, workers=2) == change


def test_a_change_that_is_biased_at_few_paths_is_flagged():
    base = model(BASE, "pricer")

    def price(y, paths, seed):
        return base._price(y, paths, seed) + 3 / paths

    changed = mlsa.Model.from_pricer(price, scenarios=TABLE, call_cost=20)
    with pytest.warns(RuntimeWarning, match="biased at few paths"):
        change = mlsa.what_if(base, changed, "es", alpha=ALPHA, budget=2e5, seed=1)
    assert change.interval[0] <= 0 < change.value


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (model(BASE, "normals"), "the same scenarios"),
        (mlsa.Model(np.add, inner_dim=3, scenarios=TABLE + 1), "the same scenarios"),
        (model(BASE, "pricer"), "cannot share their random numbers"),
    ],
)
def test_models_that_share_no_numbers_are_refused(other, message):
    with pytest.raises(ValueError, match=message):
        mlsa.what_if(model(BASE, "table"), other, "es", alpha=ALPHA, budget=1e4)
