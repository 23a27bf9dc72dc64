"""Small versions of the worked examples, against their closed forms."""

import costs
import lifelib_guarantee
import numpy as np
import pytest
import quantlib_history
from bounds import assert_mean

import mlsa


def test_quantlib_on_market_history():
    result = mlsa.estimate(quantlib_history.model, "var", alpha=0.99, budget=2e5, seed=1)
    assert (
        abs(result.value - costs.var(quantlib_history.exact_losses(), 0.99)) < 4 * result.rmse < 6
    )


def test_lifelib_values_the_put_and_follows_the_seed():
    """A whole run takes minutes, so this checks the pricer, and the twin that stands for it."""
    fund = np.array([400_000.0])
    first, second = (lifelib_guarantee.price({"fund": fund[0]}, 500, seed) for seed in (1, 2))
    exact = lifelib_guarantee.exact_losses(fund)
    assert first.shape == (500,) and first.mean() != second.mean()
    assert_mean(np.r_[first, second], exact[0])
    puts = costs.guarantees(fund)
    assert puts.moments()[0] == pytest.approx(exact, rel=1e-4)
    assert_mean((np.r_[first, second] - exact) ** 2, puts.moments()[1][0] ** 2)
