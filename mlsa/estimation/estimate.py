"""`estimate`: check the request, survey the model, pursue the target, and report honestly."""

import math
import secrets
import time
import warnings
from collections.abc import Callable
from dataclasses import replace

from mlsa import checks
from mlsa.estimation.beliefs import Beliefs
from mlsa.estimation.bracket import bracket
from mlsa.estimation.design import Design
from mlsa.estimation.driven import drive
from mlsa.estimation.ladders import propose_ladder
from mlsa.estimation.methods import METHODS
from mlsa.estimation.progress import progress_bar
from mlsa.estimation.pursuit import Obstacle, Outcome, pursue
from mlsa.estimation.request import MAX_COST, Request
from mlsa.estimation.result import Estimate
from mlsa.estimation.survey import HITS, Survey, survey
from mlsa.estimation.tail_pilot import ALL_INGREDIENTS, TailPilot, setup_cost
from mlsa.sampling.model import Model, exact_model
from mlsa.sampling.sampler import Sampler
from mlsa.sampling.streams import Stream, as_stream

_PILOT_SHARE = 0.3  # of a budget, at most


def estimate(
    model: Model,
    measure: str,
    *,
    alpha: float | None = None,
    threshold: float | None = None,
    rmse: float | None = None,
    budget: float | None = None,
    method: str = "auto",
    seed: int | Stream | None = None,
    threads: int | None = None,
    max_cost: float = MAX_COST,
    progress: bool | None = None,
) -> Estimate:
    """Estimate a risk measure of any model, with an error bar that allows for bias.

    Parameters
    ----------
    measure
        `"var"` or `"es"` at the level `alpha`, or `"exceedance"` for P(L > threshold).
    rmse, budget
        The target error, the most that may be spent (in inner samples), or both.
    method
        `"auto"` takes the method that its pilot expects to be cheapest.
    seed
        Drawn and reported if not given. The result does not depend on `threads`.
    max_cost
        A request forecast to cost more is refused with a ValueError.
    progress
        Whether long runs show a bar. By default they do on a terminal.
    """
    request = Request.checked(measure, alpha, threshold, rmse, budget, max_cost)
    checks.one_of("method", method, METHODS)
    stream = as_stream(secrets.randbits(32) if seed is None else seed)
    return run_request(model, request, method, stream, threads, progress)


def run_request(
    model: Model,
    request: Request,
    method: str,
    stream: Stream,
    threads: int | None = None,
    progress: bool | None = False,
    ingredients: frozenset[str] = ALL_INGREDIENTS,
) -> Estimate:
    """`estimate`, after its checks. The league also uses it to run `tail` with parts left out."""
    began, sampler = time.perf_counter(), Sampler(model, threads)
    if METHODS[method].exact:
        sampler = Sampler(exact_model(model), threads)
    fewest = 50 * (2 + model.outer_cost)
    if request.cap < fewest:
        raise ValueError(
            f"the budget must be at least {fewest:g} inner samples, not {request.cap:g}"
        )

    warning: str | None
    with progress_bar(sampler, progress) as on_forecast:
        found = survey(sampler, request, stream.child("survey"), _PILOT_SHARE * request.cap)
        if (
            found.obstacle == "atom" and found.spread
        ):  # a larger look may find the quantile beside the atom
            found = _closer_look(sampler, request, found, stream.child("second survey"))
        try:
            if found.obstacle:
                raise Obstacle(found.obstacle)
            outcome = _run_method(sampler, request, method, found, stream, on_forecast, ingredients)
        except Obstacle as obstacle:
            sampler.jitter = 0.0
            cause = obstacle.args[0]
            if not found.obstacle or cause == "budget":
                found = _closer_look(
                    sampler, request, replace(found, obstacle=cause), stream.child("last")
                )
            outcome, interval, warning = _bracketed(sampler, request, method, found, cause)
            # A bracket may do for an average. A VaR on an atom is always flagged.
            if request.measure.kind != "var" and 0 < outcome.error <= request.rmse:
                warning = None
        else:
            interval, warning = _judged(request, outcome)

    if warning:
        warnings.warn(warning, RuntimeWarning, stacklevel=3)
    by_level = request.measure.needs_quantile
    rows = ({key: None if math.isnan(x) else x for key, x in row.items()} for row in outcome.levels)
    return Estimate(
        value=float(outcome.value),
        interval=(float(interval[0]), float(interval[1])),
        rmse=math.hypot(outcome.error, outcome.bias),
        cost=sampler.cost,
        converged=warning is None,
        method=outcome.method,
        seed=stream.seed,
        measure=request.measure.kind,
        alpha=request.measure.alpha if by_level else None,
        threshold=None if by_level else request.threshold,
        target_rmse=request.rmse or None,
        budget=None if math.isinf(request.budget) else request.budget,
        standard_error=float(outcome.error),
        bias=float(outcome.bias),
        pilot_cost=sampler.cost - sum(row["cost"] for row in outcome.levels),
        warning=warning,
        details=outcome.details,
        history=tuple((float(c), float(v), float(e)) for c, v, e in outcome.history),
        level_rows=tuple(rows),
        seconds=time.perf_counter() - began,
    )


def _run_method(
    sampler: Sampler,
    request: Request,
    method: str,
    found: Survey,
    stream: Stream,
    on_forecast: Callable[[float], None],
    ingredients: frozenset[str],
) -> Outcome:
    beliefs, rmse = Beliefs.of(request.measure, found), request.rmse
    if found.on_lattice:
        sampler.jitter = math.sqrt(found.noise.variance) / 3
        beliefs.noise = replace(found.noise, variance=found.noise.variance + sampler.jitter**2)
    if method == "adaptive-mlmc":
        return drive(sampler, request, beliefs, stream)

    names = ("nested-mc", "mlmc", "ml2r") if method in ("auto", "tail") else (method,)

    def best_ladder(room: float) -> Design:
        designs = [propose_ladder(sampler, beliefs, name, rmse, room) for name in names]
        return min(designs, key=lambda design: design.outlook(rmse, room))

    if method not in ("auto", "tail"):
        return pursue(sampler, request, best_ladder, stream, on_forecast)

    room = request.budget - sampler.cost
    ladder = best_ladder(room)
    plain, setup = ladder.outlook(rmse, room), setup_cost(sampler, beliefs)
    if setup > (request.cap - sampler.cost) / 2 or (method == "auto" and plain.cost < 2 * setup):
        return pursue(sampler, request, best_ladder, stream, on_forecast)
    tail = TailPilot.run(sampler, request, beliefs, plain, stream.child("tail"), ingredients)
    room = request.budget - sampler.cost
    ours, theirs = tail.propose(room).outlook(rmse, room), ladder.outlook(rmse, room)
    use_tail = ours < theirs or (method == "tail" and ours.rmse < math.inf)
    return pursue(sampler, request, tail.propose if use_tail else best_ladder, stream, on_forecast)


def _closer_look(sampler: Sampler, request: Request, found: Survey, stream: Stream) -> Survey:
    """A larger survey, if what is left pays for one."""
    room = request.cap - sampler.cost
    if room < found.population.samples.sum() + 50 * (2 + sampler.model.outer_cost):
        return found
    if found.obstacle == "budget":
        return survey(sampler, request, stream, room)
    # Noise on an atom makes every scenario dear; without it, a sharp interval is nearly free.
    return survey(sampler, request, stream, room / 2, HITS * (100 if found.noiseless else 2))


def _bracketed(
    sampler: Sampler, request: Request, method: str, found: Survey, cause: str
) -> tuple[Outcome, tuple[float, float], str]:
    value, low, high = bracket(request, replace(found, obstacle=cause))
    error, people = max(value - low, high - value) / 1.96, found.population
    level = {"inner_samples": float(people.samples.mean()), "scenarios": people.size, "weight": 1.0}
    level |= {"cost": 0.0, "mean": math.nan, "variance": math.nan}
    where = "quantile" if request.measure.needs_quantile else "threshold"
    reason = (
        f"the {where} sits on an atom of the loss, or on a peak too narrow to tell from one"
        if cause == "atom"
        else f"the budget of {request.cap:.3g} ran out before the pilot could resolve the tail"
    )
    outcome = Outcome(method, value, error, 0.0, [level], history=[(sampler.cost, value, error)])
    return outcome, (low, high), f"{reason}; the interval is a cautious bracket"


def _judged(request: Request, outcome: Outcome) -> tuple[tuple[float, float], str | None]:
    """The 95% interval, whichever sign the bias has, and a warning if the target was missed."""
    rmse = math.hypot(outcome.error, outcome.bias)
    reach = max(2 * rmse, outcome.bias + 1.75 * outcome.error)
    low, high = outcome.value - reach, outcome.value + reach
    if request.measure.kind == "exceedance":
        outcome.value = min(max(outcome.value, 0.0), 1.0)
        low, high = max(outcome.value - reach, 0.0), min(outcome.value + reach, 1.0)
    if not request.rmse or rmse <= request.rmse:
        return (low, high), None
    limit = "budget" if request.budget <= request.max_cost else "cost limit (max_cost)"
    return (low, high), (
        f"the {limit} of {request.cap:.3g} is too small for an RMSE of {request.rmse:.3g}; "
        f"the run reached {rmse:.3g}"
    )
