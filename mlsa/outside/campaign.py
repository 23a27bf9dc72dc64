"""`Campaign`."""

import math
import os
import secrets
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from mlsa import checks
from mlsa.estimation.engine.tuning import TUNING
from mlsa.estimation.request import least_call_budget
from mlsa.outside import frames, interim, records
from mlsa.outside.records import Order, Terms
from mlsa.outside.results import with_results
from mlsa.outside.rounds import Progress
from mlsa.risk.assembly import checked_levels, warned
from mlsa.risk.records import Labels
from mlsa.risk.result import RiskReport
from mlsa.sampling.columns import Columns
from mlsa.sampling.table import Table


class Campaign:
    """A report on a model that runs elsewhere, in a few rounds of `ask` and `tell`.

    Parameters
    ----------
    scenarios, weights
        The table of real-world scenarios, as for a `Model`.
    alphas
        The levels of the VaR and the ES.
    budget
        The paths of all rounds together, plus `call_cost` for each call.
    rounds
        From 2 to 9, and 3 by default. With `fitting`, from 1 to 6, and 1 by default.
    seed
        Drawn and reported if not given.
    call_cost, min_paths, parts
        As for `Model.from_pricer`.
    fitting
        Results that exist already, from which the proxy is fitted: a DataFrame with the risk
        factors, `loss` or each part, and `paths` if that differs from `min_paths`.
    """

    def __init__(
        self,
        *,
        scenarios: Any,
        alphas: Iterable[float] | float,
        budget: float,
        rounds: int | None = None,
        seed: int | None = None,
        weights: Any = None,
        call_cost: float = 0.0,
        min_paths: int = 2,
        parts: Sequence[str] | None = None,
        fitting: pd.DataFrame | None = None,
    ) -> None:
        table = Table.of(scenarios, weights)
        columns, least = Columns.of_table(table), checks.integer("min_paths", min_paths)
        names = () if parts is None else checks.names("parts", parts)
        taken = (*frames.CALL_COLUMNS, "stderr")
        frames.require_free_names(columns.flat_titles, "the risk factor", taken)
        frames.require_free_names(names, "the part", taken)
        terms = Terms(
            columns,
            Labels.of(table.labels),
            table.values,
            table.weights,
            tuple(checked_levels(alphas)),
            checks.positive("budget", budget),
            *_rounds(rounds, fitting is not None),
            secrets.randbits(32) if seed is None else checks.integer("seed", seed, 0),
            checks.non_negative("call_cost", call_cost),
            least,
            names,
            None if fitting is None else frames.checked_fitting(fitting, columns, names, least),
        )
        progress = Progress.of(terms, ())
        task = progress.task
        task.request.check_budget(least_call_budget(task.model) * math.sqrt(len(terms.alphas)))
        self._progress, self._open = _with_open_round(progress)

    @property
    def done(self) -> bool:
        return self._open is None

    @property
    def _orders(self) -> tuple[Order, ...]:
        return self._progress.orders + ((self._open,) if self._open else ())

    def ask(self) -> pd.DataFrame:
        """This round's calls that have no result yet, and none once the campaign is `done`.

        The columns are `call`, `row` (in the table, from 0), `paths` and `seed`, and then that
        row's labels and risk factors. Asking changes nothing.
        """
        order = self._orders[-1]
        waits = ~order.is_answered & (not self.done)
        columns = (order.calls, order.rows, order.paths, order.seeds)
        return frames.calls_frame(self._progress.terms, [one[waits] for one in columns])

    def tell(
        self,
        results: pd.DataFrame | Sequence[pd.DataFrame],
        *,
        missing: str | None = None,
        overwrite: bool = False,
    ) -> None:
        """Take in some of this round's results, in any order. With the last, the next round opens.

        `results` has `call`, and the mean `loss` or a column for each part; `stderr` is optional.
        A faulty table raises a ValueError and changes nothing. With `missing="drop"`, the round is
        closed, and the calls that still have no number count as failed. With `overwrite`, results
        take the place of those told before. Late ones, of any round, are welcome.
        """
        if missing is not None:
            checks.one_of("value of missing", missing, ("drop",))
        terms = self._progress.terms
        frame = frames.results_frame(results, terms.parts)
        orders = with_results(terms, self._orders, frame, bool(missing), overwrite)
        progress, last = self._progress, orders[-1]
        pairs = zip(progress.orders, orders, strict=False)
        if not all(np.array_equal(a.means, b.means, equal_nan=True) for a, b in pairs):
            progress = Progress.of(terms, orders[: len(progress.orders)])
        if self._open and last.is_closed:
            self._progress, self._open = _with_open_round(progress.after(last))
        else:
            self._progress, self._open = progress, last if self._open else None

    def report(self) -> RiskReport:
        """From the rounds that are complete. It is flagged until one has checked the proxy."""
        if self._progress.state.proxy is None:
            raise ValueError(f"there is no answer yet. {self._status}")
        return warned(interim.report(self._progress))

    def save(self, path: str | os.PathLike[str]) -> None:
        """One file, which holds the table too."""
        records.save(Path(path), self._progress.terms, self._orders)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        terms, orders = records.load(Path(path))
        campaign = cls.__new__(cls)
        campaign._progress = Progress.of(terms, orders)
        campaign._open = None if orders[-1].is_closed else orders[-1]
        return campaign

    @property
    def _status(self) -> str:
        number, rounds = len(self._progress.orders) + 1, self._progress.terms.rounds
        if self._open is None:
            return f"The campaign is done, after {rounds} round(s)."
        waits = ~self._open.is_answered
        calls = f"{waits.sum():,} calls, with {self._open.paths[waits].sum():,} paths"
        return f"Round {number} of {rounds} waits for {calls}."

    def __repr__(self) -> str:
        """With the answer so far."""
        if self._progress.state.proxy is None:
            return self._status
        return f"{interim.report(self._progress)}\n\n{self._status}"


def _rounds(rounds: int | None, has_fit: bool) -> tuple[int, int]:
    """All of them, and those that train. The engine's own plan is the longest."""
    most = len(TUNING.validation) + len(TUNING.training) * (not has_fit)
    if rounds is None:
        rounds = 1 if has_fit else 3
    rounds = checks.integer("rounds", rounds, 1 if has_fit else 2, most)
    return rounds, 0 if has_fit else min(rounds // 2, len(TUNING.training))


def _with_open_round(progress: Progress) -> tuple[Progress, Order | None]:
    """On a very small budget, a round may have no calls. It is then closed at once."""
    while progress.state.rounds:
        if (order := progress.next_order()).rows.size:
            return progress, order
        progress = progress.after(replace(order, is_closed=True))
    return progress, None
