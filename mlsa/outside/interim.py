"""A campaign's report, from the rounds that are closed."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.stats import chi2

from mlsa.checks import listed
from mlsa.estimation.engine import long_calls
from mlsa.estimation.engine.answers import Answer
from mlsa.estimation.engine.goals import Goal
from mlsa.estimation.engine.residuals import TINY
from mlsa.estimation.engine.row_losses import RowLosses
from mlsa.estimation.engine.summary import summarise
from mlsa.estimation.engine.table_error import table_error
from mlsa.estimation.fit import Fit
from mlsa.estimation.outcome import Obstacle, Outcome
from mlsa.estimation.path_bias import PathBias
from mlsa.outside.records import SAME, Purpose, joined
from mlsa.outside.rounds import Progress, ranks_of
from mlsa.risk.assembly import direct_report, run_report
from mlsa.risk.cells import rough
from mlsa.risk.digests import digest
from mlsa.risk.distribution import distribution
from mlsa.risk.records import Finding
from mlsa.risk.result import RiskReport

_UNBOUNDED = (-math.inf, math.inf)
_MOST_LOST = 0.1  # of the scenarios that decide a measure, before it is flagged
_FAILURE_ERRORS = 5  # by which their calls may fail more often than the others, by chance
_RARELY = 0.02  # times that chance would fail all the calls of some scenario
_DEEPEST = 5  # scales of the tail, beyond which an atom's scale of 0 would let one row decide
_FEWEST_TIES = 20  # sets of repeated calls that one round needs to show an ignored seed
_AGREEMENT, _CHANCE = 1.5, 1e-3  # a factor between two errors that is harmless, or due to chance


def report(progress: Progress) -> RiskReport:
    terms, orders = progress.terms, progress.orders
    options = {"budget": terms.budget, "rounds": terms.rounds, "seed": terms.seed}
    options |= {"call_cost": terms.call_cost, "min_paths": terms.min_paths}
    given = "".join(f", {name}={one!r}" for name, one in options.items())
    given += f", parts={terms.parts!r}" * bool(terms.parts) + ", fitting=..." * bool(terms.fitting)
    recipe = {
        "call": f"mlsa.Campaign(scenarios=table, alphas={list(terms.alphas)}{given})",
        "model": f"An outside model, after {len(orders)} of {terms.rounds} round(s)",
    }
    found = (_corrected if progress.state.ledger else _unvalidated)(progress, recipe)
    is_answered = joined(orders, "is_answered") if orders else np.ones(0, bool)
    failed = joined(orders, "calls")[~is_answered] if orders else np.ones(0, int)
    text = f"{failed.size:,} of {is_answered.size:,} calls failed"
    text += f", and the report is made without them: {listed(failed)}." if failed.size else "."
    return replace(
        found,
        details=found.details | {"calls": is_answered.size, "failed_calls": failed.size},
        findings=(Finding("Every call has a result", not failed.size, text), *found.findings),
    )


def _unvalidated(progress: Progress, recipe: dict[str, str]) -> RiskReport:
    """The proxy's own measures."""
    task, state, alphas = progress.task, progress.state, list(progress.terms.alphas)
    assert state.pool is not None and state.proxy is not None
    rows, law, fit = RowLosses.of(state), state.pool.law, Fit.of(task.model, state.proxy)
    outcomes = [
        Outcome(
            "proxy",
            law.measure(goal),
            math.inf,
            0.0,
            levels=(),
            details={
                "bias_measured": False,
                "table_error": table_error(goal, rows.losses, state.pool.weights),
            },
            bounds=_UNBOUNDED,
            obstacle=Obstacle.UNVALIDATED,
            fit=fit,
        )
        for goal in state.setting.goals
    ]
    answers = {a: Answer(float(law.quantile(1 - a)), 0, 0, 0, 0, False) for a in alphas}
    recipe = recipe | {"results digest": digest(rows.losses)}
    shape = distribution(state.pool, answers, alphas)
    return direct_report(task, state.setting.goals, outcomes, rows, shape, recipe)


def _corrected(progress: Progress, recipe: dict[str, str]) -> RiskReport:
    task, state = replace(progress.task, reserve=0.0), progress.state
    outcomes = long_calls.applied(_path_bias(progress), state, summarise(task, state))
    is_ignored, findings = _repeats(progress)
    for number, (goal, one) in enumerate(zip(state.setting.goals, outcomes, strict=True)):
        if is_ignored:
            outcomes[number] = replace(one, bounds=_UNBOUNDED, obstacle=Obstacle.SEED_IGNORED)
        elif not one.obstacle and _has_lost(progress, goal):
            outcomes[number] = replace(one, obstacle=Obstacle.FAILED_CALLS)
    return replace(run_report(task, state, outcomes, recipe), findings=findings)


def _path_bias(progress: Progress) -> PathBias | None:
    state, order = progress.state, progress.orders[-1]
    assert state.pool is not None and state.ledger is not None
    ranks, valued = ranks_of(state.pool)[order.rows], state.ledger.ranks

    def probe(purpose: Purpose) -> long_calls.Probe | None:
        kept = (order.purposes == purpose) & order.is_answered & np.isin(ranks, valued)
        if kept.sum() < 2:
            return None
        means = order.means[:, kept].sum(axis=0)
        return long_calls.Probe(valued.searchsorted(ranks[kept]), int(order.paths[kept][0]), means)

    long = probe(Purpose.LONG)
    return long_calls.compared(state, probe(Purpose.SHORT), long) if long else None


def _has_lost(progress: Progress, goal: Goal) -> bool:
    """Whether many of the scenarios that decide a goal have no result, or their calls fail more."""
    state, orders = progress.state, progress.orders[progress.terms.training_rounds :]
    assert state.pool is not None and state.ledger is not None
    drawn = joined(orders, "purposes") == Purpose.DRAWN
    ranks, failed = (
        ranks_of(state.pool)[joined(orders, "rows")[drawn]],
        ~joined(orders, "is_answered")[drawn],
    )
    near = np.ones(ranks.size)
    if goal.level:
        band, g = state.bands[goal.level], state.pool.values[ranks]
        tuning = state.setting.tuning
        near = band.kernel(g, band.sampled_width(np.sort(g), tuning))
        if goal.kind == "es":  # a scenario matters to it by its depth in the tail
            depth = (g + band.shift - band.place) / (band.scale(state.pool, tuning) + TINY)
            near = np.where(depth > 0, 1 + depth.clip(0, _DEEPEST), near)
    samples, offsets = near * joined(orders, "paths")[drawn], near - near.mean()
    is_systematic = offsets @ failed > _FAILURE_ERRORS * np.linalg.norm(offsets) * failed.std()
    counts, is_lost = np.bincount(ranks)[ranks], ~np.isin(ranks, state.ledger.ranks)
    # Calls that fail by chance would not all fail on one scenario.
    rate = (failed[~is_lost].sum() + 1) / ((~is_lost).sum() + 1)
    is_systematic |= (is_lost & (near > 0.5) & (ranks.size * rate**counts < _RARELY)).any()
    is_much = samples @ is_lost > _MOST_LOST * samples.sum()
    return bool(is_much or is_systematic)


def _repeats(progress: Progress) -> tuple[bool, tuple[Finding, ...]]:
    """From calls of one length on one scenario: whether the seed is ignored, and findings."""
    orders = progress.orders
    calls = pd.DataFrame({name: joined(orders, name) for name in ("rows", "paths", "errors")})
    calls["mean"] = joined(orders, "means").sum(axis=0)
    calls["round"] = np.repeat(range(len(orders)), [order.rows.size for order in orders])
    groups = calls.dropna(subset="mean").groupby(["round", "rows", "paths"])
    lowest, highest = groups["mean"].min(), groups["mean"].max()
    columns = {"freedom": groups.size() - 1, "mean": lowest, "seen": groups["mean"].var()}
    columns["differs"] = highest - lowest > SAME * highest.abs()
    columns["stated"] = groups["errors"].mean() ** 2
    repeated = pd.DataFrame(columns).query("freedom > 0")
    # A grid may take one seed for a whole round. A few ties are chance, if payoffs are rare.
    rounds = [one for _, one in repeated.groupby("round") if len(one) >= _FEWEST_TIES]
    is_ignored = any(
        not (one["differs"].any() or (one["stated"] == 0).all()) and one["mean"].nunique() > 1
        for one in (repeated, *rounds)
    )
    text = f"{repeated['differs'].sum():,} of {len(repeated):,} sets of repeated calls differ."
    findings = [Finding("The model follows its seed", not is_ignored, text)]
    if len(stated := repeated.query("stated > 0")):
        # By their paths, so that a long call counts as much as a short one.
        weights = stated["freedom"] * stated.index.get_level_values("paths")
        ratio = math.sqrt((weights @ stated["seen"]) / (weights @ stated["stated"]))
        terms = weights * stated["stated"]
        freedom = terms.sum() ** 2 / (terms**2 / stated["freedom"]).sum()
        low, high = np.sqrt(chi2.ppf([_CHANCE, 1 - _CHANCE], freedom) / freedom)
        text = (
            f"Repeated calls scatter {rough(ratio)} times as much as their stated errors say. The "
            "intervals rest on that scatter."
        )
        agrees = bool(low / _AGREEMENT < ratio < high * _AGREEMENT)
        findings.append(Finding("The stated standard errors are right", agrees, text))
    return is_ignored, tuple(findings)
