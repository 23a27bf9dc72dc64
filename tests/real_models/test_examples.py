"""Small versions of the worked examples, against their closed forms."""

import costs
import lifelib_guarantee
import numpy as np
import pytest
import quantlib_history
from bounds import assert_mean

import mlsa


def test_quantlib_on_market_history():
    result = mlsa.estimate(quantlib_history.model, "var", alpha=0.99, budget=1e6, seed=1)
    assert (
        abs(result.value - costs.var(quantlib_history.exact_losses(), 0.99)) < 4 * result.rmse < 6
    )


def test_lifelib_values_the_put_and_follows_the_seed():
    """Also that the twin in `costs` has the same noise."""
    fund = np.array([400_000.0])
    first, second = (lifelib_guarantee.price({"fund": fund[0]}, 500, seed) for seed in (1, 2))
    exact = lifelib_guarantee.exact_losses(fund)
    assert first.shape == (500,) and first.mean() != second.mean()
    assert_mean(np.r_[first, second], exact[0])
    puts = costs.guarantees(fund)
    assert puts.moments()[0] == pytest.approx(exact, rel=1e-4)
    assert_mean((np.r_[first, second] - exact) ** 2, puts.moments()[1][0] ** 2)


@pytest.mark.slow
def test_lifelib_in_a_whole_run(monkeypatch):
    """With one year left, a projection is short enough for a test."""
    monkeypatch.setattr(lifelib_guarantee, "YEARS_LEFT", 1)
    funds = lifelib_guarantee.funds(1000)
    model = mlsa.Model.from_pricer(lifelib_guarantee.price, scenarios=funds, call_cost=500)
    result = mlsa.estimate(model, "var", alpha=0.99, budget=5e4, seed=1)
    exact = costs.var(lifelib_guarantee.exact_losses(funds["fund"].to_numpy()), 0.99)
    assert abs(result.value - exact) < 4 * result.rmse < 0.05 * exact
