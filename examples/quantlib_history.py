"""A short put on the S&P 500, priced by QuantLib's Monte Carlo engine, on five years of history.

python examples/quantlib_history.py
"""

import numpy as np
import pandas as pd
import QuantLib as ql
from arch.data import sp500, vix

import mlsa

SPOT, VOLATILITY, RATE, STRIKE = 2500.0, 0.25, 0.02, 2400.0
HORIZON, DAYS_LEFT = 10, 90  # trading days of a scenario; calendar days to expiry after it
CALL_COST = 400  # setting up the engine takes about as long as so many paths
TODAY = ql.Date(2, 1, 2019)


def history() -> pd.DataFrame:
    """The relative moves of the index and of the VIX, over each ten days from 2014 to 2018."""
    levels = pd.DataFrame({"spot": sp500.load()["Close"], "volatility": vix.load()["vix"]})
    return levels.dropna().pct_change(HORIZON).dropna()


def market(scenario: dict[str, float]) -> tuple[float, float]:
    """A three-month volatility moves less than the VIX does."""
    return SPOT * (1 + scenario["spot"]), VOLATILITY * (1 + scenario["volatility"]) ** 0.5


def put(spot: float, volatility: float, paths: int = 0, seed: int = 0) -> float:
    """By Monte Carlo or, without paths, in closed form."""
    ql.Settings.instance().evaluationDate = TODAY
    days = ql.Actual365Fixed()
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, RATE, days)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.TARGET(), volatility, days)),
    )
    payoff = ql.PlainVanillaPayoff(ql.Option.Put, STRIKE)
    option = ql.VanillaOption(payoff, ql.EuropeanExercise(TODAY + DAYS_LEFT))
    option.setPricingEngine(
        ql.MCEuropeanEngine(process, "pseudorandom", timeSteps=1, requiredSamples=paths, seed=seed)
        if paths
        else ql.AnalyticEuropeanEngine(process)
    )
    return float(option.NPV())


PREMIUM = put(SPOT, VOLATILITY)


def price(scenario: dict[str, float], paths: int, seed: int) -> float:
    """The writer's loss: what it costs to buy the put back, less what it was sold for."""
    return put(*market(scenario), paths, seed) - PREMIUM


def exact_losses() -> np.ndarray:
    return np.array([put(*market(row)) - PREMIUM for row in history().to_dict("records")])


model = mlsa.Model.from_pricer(price, scenarios=history(), call_cost=CALL_COST)

if __name__ == "__main__":
    result = mlsa.estimate(model, "var", alpha=0.99, budget=1e6, seed=1)
    exact = np.quantile(exact_losses(), 0.99, method="inverted_cdf")
    print(result, f"closed form   {exact:.2f}", result.worst, sep="\n")
