"""Inner samples for given scenarios: their means and variances, in bounded memory."""

import threading
from typing import Any

import numpy as np

from mlsa.sampling.faults import as_losses, call_or_blame, require_finite
from mlsa.sampling.jit import inline, reduction
from mlsa.sampling.model import Model
from mlsa.sampling.scenarios import Scenarios
from mlsa.sampling.sobol import NO_POINTS, Points, inner_blocks
from mlsa.sampling.states import map_arrays
from mlsa.sampling.streams import Source
from mlsa.sampling.tiles import tile_sums

_NO_SLOPES = np.empty((0, 0))
_NORMALS_PER_CALL = 2**24  # of a compiled kernel: about 20 ms, after which Ctrl-C is heard
_SAMPLES_PER_TILE = 2**16  # of a Python model: its temporaries stay in cache, yet calls are few
_NORMALS_PER_TILE = 2**18


class Cancelled(Exception):
    """Raised in a worker thread once nobody waits for its block."""


def inner_moments(
    model: Model,
    scenarios: Scenarios,
    k: int,
    source: Source,
    cancel: threading.Event,
    with_variance: bool,
    points: Points = NO_POINTS,
) -> tuple[np.ndarray, np.ndarray]:
    """Each scenario's mean of `k` inner samples, and their variance or an empty array."""
    count = len(scenarios)
    sums, squares = np.zeros(count), np.zeros(count if with_variance else 0)
    if count == 0:
        return sums, squares
    add = _add_python if model._kernel is None else _add_compiled
    origin = add(model, scenarios, k, points, source, cancel, sums, squares)
    source.cost += count * k
    sums /= k
    if with_variance:
        squares = np.maximum(squares / k - sums * sums, 0)
    sums += origin
    require_finite(sums, scenarios.y)
    return sums, squares


def _add_compiled(
    model: Model,
    scenarios: Scenarios,
    k: int,
    points: Points,
    source: Source,
    cancel: threading.Event,
    sums: np.ndarray,
    squares: np.ndarray,
) -> float:
    assert model._kernel is not None
    address, constants = model._kernel.function.address, model._kernel.constants
    state = np.ascontiguousarray(scenarios.state[:, :, 0])
    slopes = _NO_SLOPES if scenarios.slopes is None else np.ascontiguousarray(scenarios.slopes)
    dim = model.inner_dim
    step = max(1, _NORMALS_PER_CALL // (sums.size * dim))
    step = 1 << step.bit_length() - 1 if points.numbers.size else step
    for done in range(0, k, step):
        if cancel.is_set():
            raise Cancelled
        size = min(step, k - done)
        tile_sums(
            address, constants, state, slopes, *points, dim, size, source.cursor, sums, squares
        )
        points = points.of(slice(0))  # the origins serve one block only
    return 0.0


def tile_samples(model: Model) -> int:
    """The most inner samples in one call of a Python model."""
    return max(64, min(_SAMPLES_PER_TILE, _NORMALS_PER_TILE // max(model.inner_dim, 1)))


def _add_python(
    model: Model,
    scenarios: Scenarios,
    k: int,
    points: Points,
    source: Source,
    cancel: threading.Event,
    sums: np.ndarray,
    squares: np.ndarray,
) -> np.ndarray:
    """Sum about each scenario's first sample, so that a large offset costs no precision."""
    dim, tile = model.inner_dim, tile_samples(model)
    depth = min(k, tile)
    width = tile // depth
    origin = np.empty(sums.size)
    for first in range(0, sums.size, width):
        rows = slice(first, first + width)
        part = scenarios if width >= sums.size else scenarios[rows]
        for block, z in enumerate(inner_blocks(points.of(rows), dim, len(part), k, depth, source)):
            if cancel.is_set():
                raise Cancelled
            controls = None
            if part.slopes is not None:  # before the model, which may overwrite z
                controls = _controls(z, np.array(part.slopes), squares.size > 0)
            losses = evaluate(model, part, z)
            if controls is not None and squares.size:
                losses = losses - controls
            elif controls is not None:
                sums[rows] -= controls[:, 0]
            _add_rows(losses, block == 0, origin[rows], sums[rows], squares[rows])
    return origin


def moments_job(
    model: Model,
    scenarios: Scenarios,
    k: int,
    cursor: np.ndarray,
    with_variance: bool,
    points: Points = NO_POINTS,
) -> np.ndarray:
    """`inner_moments` for a runner: the bits of the moved cursor, the means and the variances."""
    source = Source(cursor.copy())
    found = inner_moments(model, scenarios, k, source, threading.Event(), with_variance, points)
    return np.concatenate([source.cursor.view(float), *found])


def evaluate(model: Model, scenarios: Scenarios, z: np.ndarray) -> np.ndarray:
    """The model's own `loss`, summed over any parts."""
    losses = evaluate_parts(model, scenarios, z)
    return losses.sum(axis=0) if model._parts else losses


def evaluate_parts(model: Model, scenarios: Scenarios, z: np.ndarray) -> np.ndarray:
    """Call the model's own `loss`, on a copy of the scenarios: it may write to its arguments."""

    def call(rows: slice) -> Any:
        state = map_arrays(lambda array: array[..., rows, :].copy(), scenarios.state)
        return model.loss(state, z if rows == slice(None) else z[:, rows].copy())

    return shaped(model, call_or_blame(call, scenarios.y, "loss"), z)


def shaped(model: Model, result: Any, z: np.ndarray) -> np.ndarray:
    """What the model's `loss` returned for `z`, checked, and with an entry for every sample."""
    shape = (len(model._parts), *z.shape[1:]) if model._parts else z.shape[1:]
    if model.inner_dim == 0 and np.shape(result) == (*shape[:-1], 1):
        result = np.repeat(result, z.shape[2], axis=-1)
    return as_losses(result, shape)


@reduction
def _add_rows(
    losses: np.ndarray, first: bool, origin: np.ndarray, sums: np.ndarray, squares: np.ndarray
) -> None:
    for i in range(losses.shape[0]):
        if first:
            origin[i] = losses[i, 0]
        total, square, centre = 0.0, 0.0, origin[i]
        for j in range(losses.shape[1]):
            deviation = _difference(losses[i, j], centre)
            total += deviation
            square += deviation * deviation
        sums[i] += total
        if squares.size:
            squares[i] += square


@inline
def _difference(a: float, b: float) -> float:
    """a - b, out of reach of the caller's licence to reorder sums."""
    return a - b


@reduction
def _controls(z: np.ndarray, slopes: np.ndarray, each: bool) -> np.ndarray:
    """The control variate of `each` sample, or else only each scenario's total."""
    dim, count, k = z.shape
    out = np.zeros((count, k if each else 1))
    for d in range(dim):
        for i in range(count):
            linear, quadratic, normals = slopes[d, i], slopes[dim + d, i], z[d, i]
            if each:
                for j in range(k):
                    out[i, j] += (linear + quadratic * normals[j]) * normals[j] - quadratic
            else:
                total = 0.0
                for j in range(k):
                    total += (linear + quadratic * normals[j]) * normals[j]
                out[i, 0] += total - k * quadratic
    return out
