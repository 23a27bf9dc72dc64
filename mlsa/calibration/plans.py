"""Plans for nested Monte Carlo, MLMC and ML2R (Boumezoued et al. 2025, Tables 1 and 2)."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from mlsa import checks
from mlsa.schemes.multilevel import METHODS, Plan, level_weights

_MOST_LEVELS = {"nested-mc": 1, "mlmc": 40, "ml2r": 16}
_K_UNIT = 10  # the closed forms round K up to a multiple of this, as the authors' code does


@dataclass(frozen=True)
class Constants:
    """A problem's structural constants.

    With K inner samples the bias is c1 / K**alpha + c1 * a / K**(2 * alpha) + ... The first level
    has the variance sigma1_sq, and a level whose fine mean takes K samples has v1 / K**beta.
    """

    c1: float
    a: float
    v1: float
    sigma1_sq: float
    alpha: float = 1.0
    beta: float = 0.5

    def __post_init__(self) -> None:
        checks.real("c1", self.c1)
        for name in ("a", "v1", "sigma1_sq", "alpha", "beta"):
            checks.positive(name, getattr(self, name))


@dataclass(frozen=True)
class Problem:
    """The error and the cost of one method, as functions of K and R."""

    constants: Constants
    method: str
    tau: float

    def bias(self, k: int, levels: int) -> float:
        c = self.constants
        if self.method != "ml2r":
            return abs(c.c1) * (k << levels - 1) ** -c.alpha
        halvings = c.alpha * levels * (math.log2(k) + (levels - 1) / 2)
        return abs(c.c1) * 2 ** min((levels - 1) * math.log2(c.a) - halvings, 300)

    def deviations(self, k: int, levels: int) -> list[float]:
        c, weights = self.constants, level_weights(self.method, levels, self.constants.alpha)
        upper = [abs(weights[r]) * math.sqrt(c.v1 * (k << r) ** -c.beta) for r in range(1, levels)]
        return [math.sqrt(c.sigma1_sq), *upper]

    def effort(self, k: int, levels: int) -> float:
        """Cost times variance, at the best split between the levels."""
        deviations = enumerate(self.deviations(k, levels))
        return sum(s * math.sqrt(self.tau + (k << r)) for r, s in deviations) ** 2

    def cost(self, k: int, levels: int, rmse: float) -> float:
        room = rmse**2 - self.bias(k, levels) ** 2
        return self.effort(k, levels) / room if room > 0 else math.inf

    def plan(self, k: int, levels: int, variance: float, shares: list[float] | None = None) -> Plan:
        deviations = self.deviations(k, levels)
        shares = shares or [s / math.sqrt(self.tau + (k << r)) for r, s in enumerate(deviations)]
        q = tuple(share / sum(shares) for share in shares)
        total = sum(s * s / share for s, share in zip(deviations, q, strict=True)) / variance
        rmse = math.sqrt(variance + self.bias(k, levels) ** 2)
        return Plan(total, k, q, self.method, self.constants.alpha, self.tau, rmse)


def calibrate(
    constants: Constants,
    rmse: float | None = None,
    *,
    budget: float | None = None,
    method: str = "ml2r",
    rule: str = "optimized",
    tau: float = 0.0,
) -> Plan:
    """The plan for a target `rmse`, or the most accurate one within a `budget`.

    The rule `"optimized"` is Table 2. `"closed"` is Table 1, or Proposition 9 for `"nested-mc"`.
    `tau` is the cost of a scenario, in inner samples.
    """
    checks.instance("constants", constants, Constants)
    problem = Problem(
        constants, checks.one_of("method", method, METHODS), checks.non_negative("tau", tau)
    )
    closed = checks.one_of("rule", rule, ("optimized", "closed")) == "closed"
    if (rmse is None) == (budget is None):
        raise ValueError("give either rmse or budget")
    if budget is None:
        rmse = checks.positive("rmse", rmse)
        return _closed_form(problem, rmse) if closed else optimized(problem, rmse)
    budget = checks.positive("budget", budget)
    if closed and method != "nested-mc":
        return _closed_form_within(problem, budget)
    return optimized_within(problem, budget)


def _argmin(objective: Callable[[int], float], lowest: int) -> int:
    """The best integer from `lowest` up.

    Both objectives are convex in log K, so bisection serves.
    """

    def falling(k: int) -> bool:
        here = objective(k)
        return k < 2**60 and (math.isinf(here) or objective(k + 1 + (k >> 24)) < here)

    low = high = lowest
    while falling(high):
        low, high = high + 1, 2 * high
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if falling(middle) else (low, middle)
    return low


def _search(
    problem: Problem, objective: Callable[[int, int], float], lowest_k: int, depths: range | None
) -> tuple[int, int]:
    best = (math.inf, 1, lowest_k)
    for levels in depths or range(1, _MOST_LEVELS[problem.method] + 1):
        k = _argmin(lambda k, levels=levels: objective(k, levels), lowest_k)  # type: ignore[misc]
        value = objective(k, levels)
        if value > 4 * best[0]:  # far past the best R: further levels only add variance
            break
        best = min(best, (value, levels, k))
    return best[2], best[1]


def optimized(
    problem: Problem, rmse: float, lowest_k: int = 1, depths: range | None = None
) -> Plan:
    k, levels = _search(problem, lambda k, r: problem.cost(k, r, rmse), lowest_k, depths)
    if math.isinf(problem.cost(k, levels, rmse)):
        raise ValueError(f"no number of inner samples brings the bias below {rmse:g}")
    return problem.plan(k, levels, rmse**2 - problem.bias(k, levels) ** 2)


def optimized_within(
    problem: Problem, budget: float, lowest_k: int = 1, depths: range | None = None
) -> Plan:
    if budget < problem.tau + lowest_k:
        raise ValueError(f"a budget of {budget:g} does not pay for a single scenario")

    def mse(k: int, levels: int) -> float:
        if levels * problem.tau + k * (2**levels - 1) > budget:  # not one scenario on each level
            return 1e300
        return problem.bias(k, levels) ** 2 + problem.effort(k, levels) / budget

    k, levels = _search(problem, mse, lowest_k, depths)
    full = problem.plan(k, levels, problem.effort(k, levels) / budget)
    # Rounding the counts up may overspend.
    share = _edge(lambda s: replace(full, J=s * full.J).cost <= budget, 1e-30, 1.0)
    plan = problem.plan(k, levels, problem.effort(k, levels) / (share * budget))
    return replace(plan, J=share * full.J)


def _edge(holds: Callable[[float], bool], inside: float, outside: float) -> float:
    """The last value at which `holds`, on the way from `inside` to `outside`."""
    if holds(outside):
        return outside
    for _ in range(44):
        middle = math.sqrt(inside * outside)
        inside, outside = (middle, outside) if holds(middle) else (inside, middle)
    return inside


def nested_inner_samples(c1: float, rmse: float, tau: float) -> float:
    """Proposition 9: the best real K for nested Monte Carlo, when the bias is c1 / K."""
    if c1 == 0:
        return 0.0
    x = rmse * tau / abs(c1)
    third = math.cos(math.acos(x) / 3) if x <= 1 else math.cosh(math.acosh(x) / 3)
    return 2 * abs(c1) / rmse * third


def _closed_form(problem: Problem, eps: float) -> Plan:
    c, alpha = problem.constants, problem.constants.alpha
    if problem.method == "nested-mc":
        if alpha != 1:
            raise ValueError("Proposition 9 needs alpha = 1; use rule='optimized'")
        below = math.floor(nested_inner_samples(c.c1, eps, problem.tau))
        k = min(max(below, 1), below + 1, key=lambda k: problem.cost(k, 1, eps))
        return problem.plan(k, 1, eps**2 - problem.bias(k, 1) ** 2)
    if problem.method == "ml2r":
        centre = 0.5 + math.log2(c.a ** (1 / alpha) / _K_UNIT)
        square = centre**2 + 2 / alpha * math.log2(math.sqrt(1 + 4 * alpha) / eps)
        levels = max(math.ceil(centre + math.sqrt(max(square, 0))), 1)
        order = 2 * alpha * levels
        k_real = (
            ((1 + order) / eps**2) ** (1 / order) * c.a ** (1 / alpha) * 2 ** ((1 - levels) / 2)
        )
    else:
        order = 2 * alpha
        finest = (math.sqrt(1 + order) * abs(c.c1) / eps) ** (1 / alpha)
        levels = math.ceil(1 + math.log2(max(finest / _K_UNIT, 1)))
        k_real = finest * 2.0 ** (1 - levels)
    k = _K_UNIT * max(math.ceil(k_real / _K_UNIT), 1)
    shares = [s * 2 ** (-r / 2) for r, s in enumerate(problem.deviations(_K_UNIT, levels))]
    return problem.plan(k, levels, eps**2 / (1 + 1 / order), shares)


def _closed_form_within(problem: Problem, budget: float) -> Plan:
    """The cost jumps, both ways, where K or R changes. So scan up from an accuracy out of reach."""
    if budget < problem.tau + _K_UNIT:
        raise ValueError(f"a budget of {budget:g} does not pay for a single scenario")

    def fits(eps: float) -> bool:
        return _closed_form(problem, eps).cost <= budget

    eps = math.sqrt(problem.constants.sigma1_sq * (problem.tau + _K_UNIT) / budget)
    for _ in range(4000):
        if fits(1.01 * eps):
            return _closed_form(problem, _edge(fits, 1.01 * eps, eps))
        eps *= 1.01
    raise ValueError(f"no closed-form plan fits in a budget of {budget:g}")
