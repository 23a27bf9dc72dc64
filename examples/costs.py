"""What each example costs, beside plain nested simulation with the same real error.

python examples/costs.py [SEEDS]

Both pricers value a put, so NumPy can draw their paths from the same law in far less time.
"""

import sys
from dataclasses import dataclass

import lifelib_guarantee as life
import numpy as np
import quantlib_history as market

import mlsa

_REPEATS = 400  # of plain nested simulation, for its RMSE


@dataclass(frozen=True)
class Puts:
    """One for each row: discounted strikes and spots, and the deviations of the log prices."""

    strike: float
    spots: np.ndarray
    widths: np.ndarray

    def paths(self, row: int, count: int, seed: int) -> np.ndarray:
        z, width = np.random.default_rng(seed).standard_normal(count), self.widths[row]
        return np.maximum(self.strike - self.spots[row] * np.exp(width * (z - width / 2)), 0)

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's value, and the deviation of its paths."""
        z = np.linspace(-7, 7, 4001)
        weights, found = np.exp(-z * z / 2) / np.exp(-z * z / 2).sum(), []
        for spot, width in zip(self.spots, self.widths, strict=True):
            payoffs = np.maximum(self.strike - spot * np.exp(width * (z - width / 2)), 0)
            found.append((weights @ payoffs, weights @ payoffs**2))
        means, squares = np.array(found).T
        return means, np.sqrt(squares - means**2)


def guarantees(funds: np.ndarray) -> Puts:
    strike = life.GUARANTEE * np.exp(-life.RATE * life.YEARS_LEFT)
    widths = np.full(funds.size, life.VOLATILITY * life.YEARS_LEFT**0.5)
    return Puts(life.POLICIES * strike, life.POLICIES * funds, widths)


def var(losses: np.ndarray, alpha: float) -> np.ndarray:
    return np.asarray(np.quantile(losses, alpha, axis=-1, method="inverted_cdf"))


def equal_paths(losses: np.ndarray, deviations: np.ndarray, alpha: float, rmse: float) -> float:
    """The fewest paths in every row for this RMSE. Means of so many are taken as normal."""
    near = np.argsort(losses)[-int(np.ceil(20 * (1 - alpha) * losses.size)) :]
    noise = deviations[near] * np.random.default_rng(1).standard_normal((_REPEATS, near.size))
    level, paths = 1 - (1 - alpha) * losses.size / near.size - 1e-9, 16.0
    while (
        np.mean((var(losses[near] + noise / paths**0.5, level) - var(losses, alpha)) ** 2) > rmse**2
    ):
        paths *= 1.05
    return paths


def compare(
    name: str, puts: Puts, call_cost: float, alpha: float, budget: float, seeds: int
) -> str:
    table = np.column_stack([puts.spots, puts.widths])
    rows = {tuple(row): index for index, row in enumerate(table)}
    twin = mlsa.Model.from_pricer(
        lambda row, paths, seed: puts.paths(rows[tuple(row)], paths, seed).mean(),
        scenarios=table,
        call_cost=call_cost,
    )
    losses, deviations = puts.moments()
    runs = [mlsa.estimate(twin, "var", alpha=alpha, budget=budget, seed=s) for s in range(seeds)]
    exact, calls = var(losses, alpha), np.mean([run.details["calls"] for run in runs])
    rmse = float(np.sqrt(np.mean([(run.value - exact) ** 2 for run in runs])))
    covered = np.mean([run.interval[0] <= exact <= run.interval[1] for run in runs])
    paths = equal_paths(losses, deviations, alpha, rmse)
    plain = losses.size * (paths + call_cost)
    return (
        f"{name}: RMSE {rmse:.3g}, coverage {covered:.1%}, cost {budget:.2g} in {calls:.0f} calls; "
        f"plain: {losses.size} calls of {paths:.0f} paths, cost {plain:.2g} ({plain / budget:.0f}x)"
    )


if __name__ == "__main__":
    count, years = int(sys.argv[1]) if sys.argv[1:] else 200, market.DAYS_LEFT / 365
    spots, volatilities = np.array(
        [market.market(x) for x in market.history().to_dict("records")]
    ).T
    index = Puts(market.STRIKE * np.exp(-market.RATE * years), spots, volatilities * years**0.5)
    print(compare("QuantLib", index, market.CALL_COST, 0.99, 1e6, count))
    puts = guarantees(life.funds()["fund"].to_numpy())
    print(compare("lifelib", puts, life.CALL_COST, 0.995, 2e6, count))
