"""A run's proxy, in the user's hands: on other scenarios, and as data in a saved report."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np

from mlsa import stored
from mlsa.estimation.engine.proxy import Proxy
from mlsa.estimation.learners.frame import Frame
from mlsa.estimation.learners.parts import OnRows
from mlsa.estimation.learners.smooth import Smooth
from mlsa.estimation.learners.terms import Term
from mlsa.estimation.regression.inputs import Inputs, width
from mlsa.estimation.regression.scatter import Scatter
from mlsa.sampling.columns import Columns
from mlsa.sampling.model import Model, never_called, with_table
from mlsa.sampling.sampler import checked_model
from mlsa.sampling.scenarios import Scenarios, prepare_rows

_BLOCK_NUMBERS = 2**20  # of the scenarios that are read at once


@dataclass(frozen=True)
class Fit:
    """A `proxy` for scenarios with these `columns`. `scenario` is the model's, and is not saved."""

    proxy: Proxy
    columns: Columns
    parts: tuple[str, ...]
    scenario: Callable[[Any], Any] | None = None

    @classmethod
    def of(cls, model: Model, proxy: Proxy) -> "Fit":
        scenario = model.scenario if proxy.inputs.reads_state else None
        return cls(proxy, Columns.of(model), model._parts, scenario)

    def __call__(self, scenarios: Any, model: Model | None = None) -> np.ndarray:
        table, reads_state = self.columns.table(scenarios, "table"), self.proxy.inputs.reads_state
        scenario = self.scenario if model is None else checked_model(model).scenario
        if reads_state and scenario is None:
            raise ValueError(
                "this proxy reads what the model's `scenario` returns, and no function is saved "
                "with a result; pass the model too, as in proxy(table, model)"
            )
        stand_in = with_table(Model(never_called, 1, 0, scenario=scenario), table)
        values, size = np.empty(len(table)), _BLOCK_NUMBERS // self.proxy.numbers + 1
        for rows in np.split(np.arange(len(table)), range(size, len(table), size)):
            state = prepare_rows(stand_in, rows).state if reads_state else ()
            view = Scenarios(table.numbers(rows), state)
            self.check_state(view)
            values[rows] = self.proxy(view)
        return values

    def check_state(self, view: Scenarios) -> None:
        if self.proxy.inputs.reads_state and width(view) != self.proxy.numbers:
            raise ValueError(
                "the model's `scenario` does not return the arrays that the proxy was fitted on"
            )

    def to_data(self) -> Any:
        """None for a user's own learner, which only a pickle could hold."""
        if not all(isinstance(one.function, Smooth) for one in self.proxy.functions):
            return None
        return stored.to_data(replace(self, scenario=None))

    def __reduce__(self) -> tuple[Any, ...]:
        """A result can be pickled even if the user's functions cannot."""
        return fit_from_data, (self.to_data(),)


def fit_from_data(data: Any) -> Fit | None:
    classes = (Fit, Columns, Proxy, Inputs, Scatter, OnRows, Smooth, Frame, *get_args(Term))
    fit = stored.from_data(data, classes)
    if fit and not all(one.function.fits(one.rows.size) for one in fit.proxy.functions):
        raise ValueError("its proxy is damaged")
    return fit
