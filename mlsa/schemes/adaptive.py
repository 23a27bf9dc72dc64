"""Large-loss probability, VaR and CVaR by adaptive nested MLMC (Giles and Haji-Ali 2019)."""

import math
import warnings
from dataclasses import dataclass, replace

from mlsa import checks
from mlsa.sampling.model import Model
from mlsa.sampling.sampler import Sampler
from mlsa.sampling.streams import Stream, as_stream
from mlsa.schemes.inner_rule import InnerRule
from mlsa.schemes.measures import Measure
from mlsa.schemes.mlmc_driver import Driver, MLMCResult
from mlsa.schemes.tally import Grid

_ADAPTIVE = InnerRule()


def adaptive_mlmc(
    model: Model,
    threshold: float,
    rmse: float,
    *,
    seed: int | Stream,
    rule: InnerRule = _ADAPTIVE,
    payoff: str = "exceedance",
    first_level: int | None = None,
    max_level: int = 14,
    budget: float | None = None,
    threads: int | None = None,
) -> MLMCResult:
    """P(L > threshold), or E[(L - threshold)+] for the payoff `"excess"`, to a target error.

    The starting level comes from the test (3.6), unless `first_level` fixes it. A run that ends
    short of its target warns, and has `converged=False`.
    """
    measure = Measure(checks.one_of("payoff", payoff, ("exceedance", "excess")))
    grid = Grid.at(checks.real("threshold", threshold))
    first = 0 if first_level is None else checks.integer("first_level", first_level, 0)
    max_level = checks.integer("max_level", max_level, first + 1)
    limit = math.inf if budget is None else checks.positive("budget", budget)
    rmse, sampler, stream = checks.positive("rmse", rmse), Sampler(model, threads), as_stream(seed)
    checks.instance("rule", rule, InnerRule)
    # The two pilot levels must fit in the budget, whatever their scenarios take.
    most_work = rule.most_work(first) + rule.most_work(first + 1) + 2 * model.outer_cost
    pilot = int(min(1024, (limit - 256 * (1 + model.outer_cost)) / most_work))
    if pilot < 32:
        raise ValueError(
            f"a budget of {limit:g} does not pay for 32 scenarios on the first two levels"
        )
    samples = sampler.draw(
        lambda s, source: sampler.means(s, 1, source), 256, 1, stream.child("spread")
    )
    spread = max(float(block.std()) for block in samples)
    driver = Driver(sampler, rule, measure, grid, stream, rmse, spread, pilot, max_level)
    driver.budget = limit - sampler.cost
    result = replace(driver.run(first, search=first_level is None), cost=sampler.cost)
    if not result.converged:
        warnings.warn(f"the tolerance was not met: {result.warning}", RuntimeWarning, stacklevel=2)
    return result


@dataclass(frozen=True)
class RootResult:
    value: float
    cost: float
    converged: bool
    evaluations: int


def adaptive_var(
    model: Model,
    alpha: float,
    tolerance: float,
    *,
    start: float,
    step: float,
    seed: int | Stream,
    rule: InnerRule = _ADAPTIVE,
    first_rmse: float | None = None,
    max_evaluations: int = 200,
    threads: int | None = None,
) -> RootResult:
    """The VaR by Algorithm 2: walk from `start`, halving `step` at each turn.

    `first_rmse` is the accuracy of the first probability; by default a fifth of 1 - alpha. The
    algorithm aims to land within `tolerance`, but has no error bar: `estimate` gives one.
    """
    tail, stream = 1 - checks.probability("alpha", alpha), as_stream(seed)
    tolerance, x = checks.positive("tolerance", tolerance), checks.real("start", start)
    if checks.positive("step", step) <= tolerance / 2:
        raise ValueError(f"step must be above half the tolerance, not {step:g}")
    rmse = tail / 5 if first_rmse is None else checks.positive("first_rmse", first_rmse)
    runs: list[MLMCResult] = []

    def gap() -> float:
        seed = stream.child(len(runs))
        runs.append(adaptive_mlmc(model, x, rmse, seed=seed, rule=rule, threads=threads))
        return runs[-1].value - tail

    h = math.copysign(step, gap())
    while 2 * abs(h) > tolerance and len(runs) < checks.integer("max_evaluations", max_evaluations):
        x += h
        miss = gap()
        if h * miss < 0:
            h = -h / 2
        if abs(miss) < 3 * rmse:
            rmse /= 2
    converged = 2 * abs(h) <= tolerance and all(run.converged for run in runs)
    if not converged:
        warnings.warn("the root search ended short of its tolerance", RuntimeWarning, stacklevel=2)
    return RootResult(x, sum(run.cost for run in runs), converged, len(runs))


def adaptive_cvar(
    model: Model,
    alpha: float,
    rmse: float,
    *,
    start: float,
    step: float,
    seed: int | Stream,
    rule: InnerRule = _ADAPTIVE,
    threads: int | None = None,
) -> MLMCResult:
    """The ES by §4: a rough VaR x from `adaptive_var`, then x + E[(L - x)+] / (1 - alpha).

    An error d in x adds only about d**2 / (2 (ES - VaR)), so `step` should be of the size of
    ES - VaR. The levels of the result describe the excess payoff.
    """
    stream = as_stream(seed)
    tolerance = min(
        math.sqrt(checks.positive("rmse", rmse) * checks.positive("step", step) / 2), step
    )
    root = adaptive_var(
        model,
        alpha,
        tolerance,
        start=start,
        step=step,
        seed=stream.child("var"),
        rule=rule,
        threads=threads,
    )
    tail = 1 - alpha
    run = adaptive_mlmc(
        model,
        root.value,
        0.95 * rmse * tail,
        seed=stream,
        rule=rule,
        payoff="excess",
        threads=threads,
    )
    return replace(
        run,
        value=root.value + run.value / tail,
        error=run.error / tail,
        bias=run.bias / tail,
        cost=run.cost + root.cost,
        converged=run.converged and root.converged,
    )
