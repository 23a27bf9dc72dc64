"""A loss model: where its scenarios come from, and what values them."""

import copy
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mlsa import checks
from mlsa.sampling.faults import describe, unmasked
from mlsa.sampling.states import for_batches
from mlsa.sampling.table import Table

if TYPE_CHECKING:
    from mlsa.sampling.tiles import TileKernel

# Well above 30 years of monthly steps with 10 outer and 100 inner factors: 3,600 and 36,000.
# A thread holds at least 64 inner samples at once, which is 128 MB at the limit.
MAX_OUTER_DIM = 50_000
MAX_INNER_DIM = 250_000


class Model:
    """The loss L = E[F(Y, Z) | Y], for independent standard normal vectors Y and Z.

    Parameters
    ----------
    loss
        `loss(y, z)` takes float64 arrays of shapes (outer_dim, n, 1) and (inner_dim, n, k), and
        returns F with shape (n, k). It may be NumPy or Numba. Several threads may call it at once.
    outer_dim, inner_dim
        The numbers of normals in a scenario and in an inner sample: at most 50,000 and 250,000.
    scenario
        `scenario(y)` runs once per scenario, and `loss` gets its result in place of y. The result
        is an array, or a tuple or dict of arrays, each with the scenarios on its last axis but
        one, as y has.
    outer_cost
        The cost of a scenario, in inner samples: the papers' tau.
    exact_loss
        `exact_loss(y)` gives L itself, with shape (n, 1) or (n,). Only `sa` and `asa` use it.
    scenarios, weights
        A table in place of `outer_dim`, and its rows' probabilities, up to a factor. For an array
        of shape (rows, columns), y has the shape (columns, n, 1). For a DataFrame, y["name"] has
        the shape (n, 1), or (steps, n, 1) if the index is (scenario, time).
    parts
        Names, if `loss` returns the shape (parts, n, k). L is then the sum of the parts.
    """

    _kernel: "TileKernel | None" = None
    # Private, as a user's subclass may have names of its own for a table or a price.
    _table: Table | None = None
    _parts: tuple[str, ...] = ()
    _price: Callable[[Any, int, int], Any] | None = None
    _call_cost = 0.0
    _min_paths = 1

    def __init__(
        self,
        loss: Callable[..., Any],
        outer_dim: int | None = None,
        inner_dim: int | None = None,
        *,
        scenario: Callable[[Any], Any] | None = None,
        outer_cost: float = 0.0,
        exact_loss: Callable[[np.ndarray], np.ndarray] | None = None,
        scenarios: Any = None,
        weights: Any = None,
        parts: Sequence[str] | None = None,
    ) -> None:
        for name, function in (("loss", loss), ("scenario", scenario), ("exact_loss", exact_loss)):
            if not callable(function) and (function is not None or name == "loss"):
                raise TypeError(f"{name} must be a function, not {function!r}")
        if (scenarios is None) == (outer_dim is None):
            raise TypeError("give either outer_dim, for normal scenarios, or a table as scenarios")
        if scenarios is not None:
            self._table, outer_dim = Table.of(scenarios, weights), 1  # one normal picks a row
        elif weights is not None:
            raise ValueError("weights are those of a table's rows: give scenarios too")
        self.loss = loss
        self.outer_dim = checks.integer("outer_dim", outer_dim, maximum=MAX_OUTER_DIM)
        self.inner_dim = checks.integer("inner_dim", inner_dim, minimum=0, maximum=MAX_INNER_DIM)
        self.scenario = scenario
        self.outer_cost = checks.non_negative("outer_cost", outer_cost)
        self.exact_loss = exact_loss
        if parts is not None:
            self._parts = checks.names("parts", parts)

    @staticmethod
    def from_pricer(
        price: Callable[[Any, int, int], Any],
        *,
        scenarios: Any = None,
        weights: Any = None,
        outer_dim: int | None = None,
        scenario: Callable[[Any], Any] | None = None,
        call_cost: float = 0.0,
        parts: Sequence[str] | None = None,
        min_paths: int = 2,
    ) -> "Model":
        """A model whose inner paths come from a generator of its own.

        Parameters
        ----------
        price
            `price(scenario, paths, seed)` returns the mean loss over so many paths, or one loss
            per path; with `parts`, one such row for each. The scenario is a row of the table (an
            array, or a dict by column name), or `outer_dim` normals, or what `scenario` made of
            either. The seed is from 1 to 2**31 - 1, and is never repeated within a run.
        scenario
            It may take a batch, as for a `Model`, which is faster; or one scenario.
        call_cost
            The fixed cost of one call, in paths.
        min_paths
            No call gets fewer. Raise it for a pricer that is biased at few paths, as one is that
            fits a regression to them.
        """
        for name, function in (("price", price), ("scenario", scenario)):
            if not callable(function) and (function is not None or name == "price"):
                raise TypeError(f"{name} must be a function, not {function!r}")
        options = {"scenarios": scenarios, "weights": weights, "parts": parts}
        model = Model(_takes_no_normals, outer_dim, 1, **options)
        model.scenario = for_batches(scenario, model._table, model.outer_dim) if scenario else None
        model._price, model._call_cost = price, checks.non_negative("call_cost", call_cost)
        model._min_paths = checks.integer("min_paths", min_paths)
        return model

    def __repr__(self) -> str:
        function = self._price or self.loss
        name = getattr(function, "__name__", type(function).__name__)
        outer = f"{len(self._table)} scenarios" if self._table else f"outer_dim={self.outer_dim}"
        if self._price:
            least = f", min_paths={self._min_paths}" * (self._min_paths != 2)
            return f"Model.from_pricer({name}, {outer}, call_cost={self._call_cost:g}{least})"
        return f"Model({name}, {outer}, inner_dim={self.inner_dim})"


def _takes_no_normals(y: Any, z: Any) -> None:
    raise TypeError("a pricer has no loss(y, z); call its price(scenario, paths, seed)")


def never_called(*_: Any) -> None:
    """The function of a model that runs elsewhere, or of which only the scenarios are needed."""
    raise AssertionError("this model has no function here")


def scenario_name(model: Model, y: np.ndarray) -> str:
    return f"the scenario in {model._table.name(y[0])}" if model._table else describe(y)


def with_table(model: Model, table: Table | None) -> Model:
    """The same functions on other scenarios, or on none: a worker needs none."""
    twin = copy.copy(model)
    twin._table, twin.outer_dim = table, 1
    return twin


def exact_model(model: Model) -> Model:
    """The same loss without inner noise, from the model's `exact_loss`."""
    exact = model.exact_loss
    if exact is None:
        raise ValueError("sa and asa draw the loss exactly: the model needs exact_loss=")

    def exact_loss(y: np.ndarray, z: np.ndarray) -> np.ndarray:
        losses = unmasked(exact(y), "exact_loss")
        return losses[:, None] if losses.ndim == 1 else losses

    made = Model(exact_loss, model.outer_dim, 0, outer_cost=model.outer_cost)
    return with_table(made, model._table) if model._table else made
