"""The capital for a maturity guarantee, valued by lifelib's model CashValue_ME_EX1.

python examples/lifelib_guarantee.py [WORKERS]
"""

import functools
import sys
from pathlib import Path
from typing import Any

import lifelib
import modelx
import numpy as np
import pandas as pd
from scipy.special import ndtr

import mlsa

# The model's own policy and market: 100 single premiums, guaranteed in ten years.
POLICIES, PREMIUM, GUARANTEE, YEARS_LEFT = 100, 450_000, 500_000, 9
RATE, VOLATILITY, MONTHS = 0.02, 0.03, 242
DRIFT = 0.04  # of the fund in the first year, in the real world
CALL_COST = 7_000  # a projection takes about as long to set up as so many paths add


def funds(count: int = 10_000) -> pd.DataFrame:
    """One policy's fund in a year. It stands for the file of a scenario generator."""
    shocks = VOLATILITY * np.random.default_rng(1).standard_normal(count)
    return pd.DataFrame({"fund": PREMIUM * np.exp(DRIFT - VOLATILITY**2 / 2 + shocks)})


@functools.cache
def projection() -> Any:
    """Once in each process."""
    folder = Path(lifelib.__file__).parent / "libraries" / "savings" / "CashValue_ME_EX1"
    return modelx.read_model(folder).Projection


def price(scenario: dict[str, float], paths: int, seed: int) -> np.ndarray:
    """What the guarantee pays on each path, discounted to the end of the first year."""
    space = projection()
    space.clear_all()
    policy = space.model_point_table
    space.model_point_table = policy.assign(premium_pp=scenario["fund"], policy_term=YEARS_LEFT)
    space.scen_size = paths
    steps = pd.MultiIndex.from_product([range(1, paths + 1), range(MONTHS)], names=["scen_id", "t"])
    space.std_norm_rand = pd.Series(np.random.default_rng(seed).standard_normal(len(steps)), steps)
    return np.asarray(space.pv_claims_over_av("MATURITY"))


def exact_losses(fund: np.ndarray) -> np.ndarray:
    """The guarantee is a put."""
    strike, width = GUARANTEE * np.exp(-RATE * YEARS_LEFT), VOLATILITY * YEARS_LEFT**0.5
    d = np.log(strike / fund) / width
    return np.asarray(POLICIES * (strike * ndtr(d + width / 2) - fund * ndtr(d - width / 2)))


model = mlsa.Model.from_pricer(price, scenarios=funds(), call_cost=CALL_COST)

if __name__ == "__main__":
    workers = int(sys.argv[1]) if sys.argv[1:] else None
    result = mlsa.estimate(model, "var", alpha=0.995, budget=2e6, seed=1, workers=workers)
    exact = np.quantile(exact_losses(funds()["fund"].to_numpy()), 0.995, method="inverted_cdf")
    print(result, f"closed form   {exact:.0f}", sep="\n")
