"""The engine's `ask` and `tell`, on the orders of a campaign."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d

from mlsa import stored
from mlsa.estimation import path_bias
from mlsa.estimation.engine import long_calls, loop, schedule, training, validation
from mlsa.estimation.engine.calls import Calls
from mlsa.estimation.engine.ledger import Design
from mlsa.estimation.engine.pool import Pool
from mlsa.estimation.engine.residuals import evenly_drawn, normalised
from mlsa.estimation.engine.state import Batch, Setting, State
from mlsa.estimation.engine.tuning import TUNING
from mlsa.estimation.learners.smooth import fit_smooth
from mlsa.estimation.request import Request
from mlsa.estimation.task import Task
from mlsa.outside.frames import FEWEST_FITTING, fitted
from mlsa.outside.records import Order, Purpose, Terms, checksum, joined
from mlsa.risk.assembly import goals_at
from mlsa.sampling.model import Model, never_called, with_table
from mlsa.sampling.pricer import new_seeds
from mlsa.sampling.sampler import Sampler
from mlsa.sampling.streams import Stream

# A call's number has nine digits, which a spreadsheet and a 32-bit integer both keep.
_FIRST_CALLS, _LARGEST_GAP = range(10**8 + 1, 8 * 10**8, 10**4), 10**7
_FEWEST_VALUED = 4  # scenarios with a fresh result, for any error bar
_NEIGHBOURS = 9  # drawn scenarios, in the proxy's order, that stand in for one that failed


@dataclass(frozen=True)
class Progress:
    """The engine's `state` after the closed `orders`."""

    terms: Terms
    orders: tuple[Order, ...]
    state: State

    @classmethod
    def of(cls, terms: Terms, orders: Sequence[Order]) -> "Progress":
        return functools.reduce(cls.after, (x for x in orders if x.is_closed), cls._start(terms))

    @classmethod
    def _start(cls, terms: Terms) -> "Progress":
        validations = terms.rounds - terms.training_rounds
        tuning = TUNING.in_rounds(terms.training_rounds or 1, validations)
        setting = Setting(goals_at(terms.alphas), fit_smooth, tuning, bool(terms.parts))
        task = _task(terms, ())
        state = schedule.start(task, setting)
        if terms.fitting:
            state = training.with_proxy(task, state, fitted(terms.fitting), True)
            state = replace(state, rounds=schedule.validation_rounds(task, state))
        return cls(terms, (), state)

    @property
    def task(self) -> Task:
        return _task(self.terms, self.orders)

    def next_order(self) -> Order:
        batch, task = self._batch(), self.task.stage(self.state.step)
        calls, rows = batch.design.calls, batch.pool.table_rows
        columns: list[tuple[np.ndarray, ...]] = [(calls.ranks, calls.paths, 1 * calls.follow_up)]
        if len(self.state.rounds) == 1:
            columns += self._bias_calls(task, batch)
        ranks, paths, purposes = map(np.concatenate, zip(*columns, strict=True))
        used = set(joined(self.orders, "seeds").tolist() if self.orders else ())
        seeds = np.fromiter(new_seeds(task.stream.child("seeds").source(), used), int, ranks.size)
        missed, expected = np.ones(self.terms.weights.size), np.zeros(self.terms.weights.size)
        missed[rows], expected[rows] = batch.design.missed, batch.design.expected
        unknown = np.full((max(len(self.terms.parts), 1), ranks.size), np.nan)
        asked = rows[ranks], paths, seeds, purposes
        return Order(self._first_call(asked), *asked, missed, expected, unknown, unknown[0])

    def _first_call(self, asked: tuple[np.ndarray, ...]) -> int:
        """It follows from all that is asked, so that results for other calls are found out."""
        number = int(checksum(stored.to_data(asked if self.orders else self.terms)), 16)
        if not self.orders:
            return _FIRST_CALLS[number % len(_FIRST_CALLS)]
        return self.orders[-1].first_call + self.orders[-1].rows.size + number % _LARGEST_GAP

    def after(self, order: Order) -> "Progress":
        """The order's own calls and chances count, as it may be from another machine or release."""
        batch, state, orders = self._batch(), self.state, (*self.orders, order)
        rows, task = batch.pool.table_rows, _task(self.terms, orders).stage(state.step)
        ranks = ranks_of(batch.pool)[order.rows]
        kept = order.is_answered & (order.purposes <= Purpose.FOLLOW_UP)
        if state.ledger:  # a follow-up needs an earlier result
            kept &= (order.purposes == Purpose.DRAWN) | np.isin(ranks, state.ledger.ranks)
        least = FEWEST_FITTING * (not state.proxy) if state.rounds[0].trains else _FEWEST_VALUED
        if not state.ledger and not kept.all() and np.unique(ranks[kept]).size < least:
            raise ValueError(f"this round needs results for at least {least} scenarios to go on")
        paths, is_follow_up = order.paths[kept], order.purposes[kept] == Purpose.FOLLOW_UP
        calls = Calls(ranks[kept], paths, 1.0 * paths, is_follow_up, np.full(paths.size, -1))
        by_row, by_call = _response_rates(order, ranks, len(rows))
        design = Design(
            calls, 1 - by_row * (1 - order.missed[rows]), by_call * order.expected[rows]
        )
        state = loop.tell(task, state, replace(batch, design=design), order.means[:, kept])
        if state.correction and not self.state.correction:  # its band was only a guess
            state = validation.corrected(task, replace(state, rounds=state.rounds[:0]))
            state = replace(state, rounds=self.state.rounds[1:])
        return Progress(self.terms, orders, state)

    def _batch(self) -> Batch:
        return loop.ask(self.task.stage(self.state.step), self.state)

    def _bias_calls(self, task: Task, batch: Batch) -> list[tuple[np.ndarray, ...]]:
        """Short and long calls on scenarios of the last round that lie near a level or beyond."""
        calls, values = batch.design.calls, batch.pool.values
        if not len(calls):
            return []
        g, weights = values[calls.ranks], np.zeros(len(calls))
        for band in batch.bands.values():
            near = band.kernel(g, band.width(values, self.state.setting.tuning))
            weights += normalised(calls.paths * (near + (g > band.centre(values))))
        weights, rng = normalised(weights), task.generator("bias calls")
        cost = path_bias.SHARE * self.terms.budget
        plan = long_calls.planned(task, cost, weights @ calls.paths)
        return [
            (
                calls.ranks[evenly_drawn(weights, count, rng)],
                np.full(count, paths),
                np.full(count, purpose),
            )
            for (count, paths), purpose in zip(plan, (Purpose.SHORT, Purpose.LONG), strict=True)
            if count and plan[1][0]
        ]


def ranks_of(pool: Pool) -> np.ndarray:
    """By row of the table."""
    rows = pool.table_rows
    ranks = np.zeros(rows.max() + 1, np.intp)
    ranks[rows] = np.arange(rows.size)
    return ranks


def _response_rates(order: Order, ranks: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Around each rank: the share of the drawn scenarios that have a result, and of their calls."""
    drawn = order.purposes == Purpose.DRAWN
    if order.is_answered[drawn].all():
        return np.ones(size), np.ones(size)
    some, which = np.unique(ranks[drawn], return_inverse=True)
    shares = np.bincount(which, order.is_answered[drawn]) / np.bincount(which)
    rates = (uniform_filter1d(one, _NEIGHBOURS) for one in (1.0 * (shares > 0), shares))
    by_row, by_call = (np.interp(np.arange(size), some, one.clip(0, 1)) for one in rates)
    return by_row, by_call


def _task(terms: Terms, orders: tuple[Order, ...]) -> Task:
    """On a pricer that is never called, and with the cost of the `orders` spent."""
    options: dict[str, Any] = {"call_cost": terms.call_cost, "min_paths": terms.min_paths}
    model = Model.from_pricer(never_called, outer_dim=1, parts=terms.parts or None, **options)
    sampler = Sampler(with_table(model, terms.table), 1)
    sampler.charge(sum(float((order.paths + terms.call_cost).sum()) for order in orders))
    request = Request.checked("es", terms.alphas[-1], None, None, terms.budget, np.inf)
    return Task(sampler, request, Stream(terms.seed), "proxy", reserve=path_bias.SHARE)
