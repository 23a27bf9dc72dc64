"""A loss model: one inner sample of the loss, as a function of standard normals."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mlsa import checks

if TYPE_CHECKING:
    from mlsa.sampling.tiles import TileKernel

# Well above 30 years of monthly steps with 10 outer and 100 inner factors: 3,600 and 36,000.
# A thread holds at least 64 inner samples at once, which is 128 MB at the limit.
MAX_OUTER_DIM = 50_000
MAX_INNER_DIM = 250_000


_ONE_VALUE_HINT = (
    "; if it averages random paths of its own, return one path for each of the k samples instead, "
    "and only if it has no randomness at all, declare inner_dim=0"
)


class ModelError(ValueError):
    """A model returned something that is not a finite loss of the right shape."""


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
    """

    _kernel: "TileKernel | None" = None

    def __init__(
        self,
        loss: Callable[..., Any],
        outer_dim: int,
        inner_dim: int,
        *,
        scenario: Callable[[np.ndarray], Any] | None = None,
        outer_cost: float = 0.0,
        exact_loss: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> None:
        for name, function in (("loss", loss), ("scenario", scenario), ("exact_loss", exact_loss)):
            if not callable(function) and (function is not None or name == "loss"):
                raise TypeError(f"{name} must be a function, not {function!r}")
        self.loss = loss
        self.outer_dim = checks.integer("outer_dim", outer_dim, maximum=MAX_OUTER_DIM)
        self.inner_dim = checks.integer("inner_dim", inner_dim, minimum=0, maximum=MAX_INNER_DIM)
        self.scenario = scenario
        self.outer_cost = checks.non_negative("outer_cost", outer_cost)
        self.exact_loss = exact_loss

    def __repr__(self) -> str:
        name = getattr(self.loss, "__name__", type(self.loss).__name__)
        return f"Model({name}, outer_dim={self.outer_dim}, inner_dim={self.inner_dim})"


def map_arrays(function: Callable[..., Any], *states: Any) -> Any:
    """Apply `function` to the matching arrays of scenario states that have the same structure."""
    first = states[0]
    if isinstance(first, dict):
        return {key: map_arrays(function, *(state[key] for state in states)) for key in first}
    if isinstance(first, tuple | list):
        parts = [map_arrays(function, *members) for members in zip(*states, strict=True)]
        return type(first)(*parts) if hasattr(first, "_fields") else type(first)(parts)
    return function(*states)


@dataclass(frozen=True)
class Scenarios:
    """Outer normals, of shape (outer_dim, n), and what the model's `scenario` made of them.

    `slopes`, of shape (2 * inner_dim, n), are coefficients of the control variates z and z**2 - 1.
    """

    y: np.ndarray
    state: Any
    slopes: np.ndarray | None = None

    def __len__(self) -> int:
        return self.y.shape[1]

    def __getitem__(self, index: slice | np.ndarray) -> "Scenarios":
        def pick(array: np.ndarray, axis: int = -2) -> np.ndarray:
            if isinstance(index, slice):
                return array[..., index, :] if axis == -2 else array[..., index]
            return array.take(index, axis)

        slopes = None if self.slopes is None else pick(self.slopes, -1)
        y = pick(self.y, -1)
        return Scenarios(
            y, y[:, :, None] if self._is_bare else map_arrays(pick, self.state), slopes
        )

    @property
    def _is_bare(self) -> bool:
        """Whether the state is only a view of y. It stays one, which halves the memory."""
        return isinstance(self.state, np.ndarray) and np.may_share_memory(self.state, self.y)

    @staticmethod
    def join(parts: "list[Scenarios]") -> "Scenarios":
        """Put plain scenarios end to end."""
        y = np.concatenate([part.y for part in parts], 1)
        if any(part._is_bare for part in parts):
            return Scenarios(y, y[:, :, None])
        state = map_arrays(lambda *arrays: np.concatenate(arrays, -2), *(p.state for p in parts))
        return Scenarios(y, state)


def state_tables(scenarios: Scenarios) -> list[np.ndarray]:
    """Each numeric array of the state, with one column per scenario."""
    arrays: list[np.ndarray] = []

    def collect(array: np.ndarray) -> np.ndarray:
        arrays.append(array)
        return array

    map_arrays(collect, scenarios.state)
    return [
        np.moveaxis(array, -2, -1).reshape(-1, len(scenarios)).astype(float, copy=False)
        for array in arrays
        if array.dtype.kind in "fiub"
    ]


def prepare(model: Model, y: np.ndarray) -> Scenarios:
    """Run the model's `scenario` on the outer normals `y`."""
    columns = y[:, :, None]
    if model.scenario is None:
        return Scenarios(y, columns)

    def checked(part: Any) -> np.ndarray:
        array = _unmasked(part, "scenario")
        if array.ndim < 2 or array.shape[-2] != y.shape[1]:
            raise ModelError(
                f"scenario returned shape {array.shape} for y of shape {columns.shape}; keep the "
                f"scenarios on the last axis but one, as in (..., {y.shape[1]}, 1)"
            )
        return array

    return Scenarios(y, map_arrays(checked, model.scenario(columns.copy())))


def _unmasked(result: Any, name: str) -> np.ndarray:
    """A plain array would keep the values under a mask, and drop the mask."""
    if isinstance(result, np.ndarray) and np.any(getattr(result, "mask", False)):
        raise ModelError(
            f"{name} returned masked values, which stand for no loss at all; return the real loss "
            "of every sample, as leaving some out or filling them in would change the answer"
        )
    return np.asarray(result)


def as_losses(result: Any, shape: tuple[int, int], name: str = "loss") -> np.ndarray:
    """Check what a model returned, and give it as a contiguous float64 array."""
    array = _unmasked(result, name)
    if array.dtype.kind not in "fiub":
        found = "None" if result is None else array.dtype
        raise ModelError(f"{name} must return an array of real numbers, not {found}")
    if array.shape != shape:
        hint = _ONE_VALUE_HINT if array.shape == (shape[0], 1) else ""
        raise ModelError(f"{name} returned shape {array.shape}, expected (n, k) = {shape}{hint}")
    return np.ascontiguousarray(array, dtype=np.float64)


def require_finite(values: np.ndarray, y: np.ndarray) -> None:
    """Name the first scenario whose entry of `values`, on the first axis, is NaN or infinite."""
    finite = np.isfinite(values)
    if not finite.all():
        where = tuple(np.argwhere(~finite)[0])
        scenario = np.array2string(y[:, where[0]], precision=6, separator=", ", threshold=40)
        raise ModelError(f"the model returned NaN or infinity in the scenario y = {scenario}")


def exact_model(model: Model) -> Model:
    """The same loss without inner noise, from the model's `exact_loss`."""
    exact = model.exact_loss
    if exact is None:
        raise ValueError("sa and asa draw the loss exactly: the model needs exact_loss=")

    def exact_loss(y: np.ndarray, z: np.ndarray) -> np.ndarray:
        losses = _unmasked(exact(y), "exact_loss")
        return losses[:, None] if losses.ndim == 1 else losses

    return Model(exact_loss, model.outer_dim, 0, outer_cost=model.outer_cost)
