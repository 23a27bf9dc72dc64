"""The compiled inner loop: normals, a case's SIMD kernel and float64 sums, on cache-sized tiles.

A tile has one lane per inner sample. Its lanes run across scenarios, so that sums are plain vector
additions at any K; with few scenarios, each one fills several lanes. The kernel arrives as a C
function pointer, so this loop is compiled once for all cases.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from mlsa.sampling.jit import callback, kernel
from mlsa.sampling.normals import PAD, fill_inner_normals, inner_generator
from mlsa.sampling.sobol import block_rows, fill_sobol_normals
from mlsa.sampling.vecmath import f32

LANES = 384

_FLOATS = types.CPointer(types.float32)
_SIGNATURE = types.void(_FLOATS, _FLOATS, _FLOATS, _FLOATS, types.intp)


def tile_kernel(function: Callable[..., None]) -> Any:
    """Compile `function(constants, state, z, out, lanes)`, which writes one loss per lane.

    The arguments are float32 pointers. Rows of `state` and of `z` are `lanes` apart, and the
    kernel may use `z` as scratch space.
    """
    return callback(function, _SIGNATURE)


@dataclass(frozen=True)
class TileKernel:
    """A compiled `tile_kernel` and the constants that it reads."""

    function: Any
    constants: np.ndarray


@intrinsic
def _call_kernel(
    typing_context: Any, address: Any, constants: Any, state: Any, z: Any, out: Any, lanes: Any
) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        arrays = zip(signature.args[1:5], arguments[1:5], strict=True)
        values = [context.make_array(kind)(context, builder, array).data for kind, array in arrays]
        values.append(arguments[5])
        prototype = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(arguments[0], prototype.as_pointer()), values)
        return context.get_dummy_value()

    return types.void(address, constants, state, z, out, lanes), generate


call_kernel: Any = _call_kernel


@kernel
def _spread(source: np.ndarray, first: int, width: int, lanes: int, tile: np.ndarray) -> None:
    """Copy `width` scenarios of each row into a tile, over and over until its lanes are full."""
    for row in range(source.shape[0]):
        values = source[row, first:]
        for start in range(0, lanes, width):
            target = tile[row * lanes + start :]
            for i in range(min(width, lanes - start)):
                target[i] = values[i]


@kernel
def _apply_controls(z: np.ndarray, slopes: np.ndarray, dim: int, out: np.ndarray) -> None:
    lanes = out.size
    out[:] = 0
    for d in range(dim):
        normals, linear = z[d * lanes :], slopes[d * lanes :]
        quadratic = slopes[(dim + d) * lanes :]
        for i in range(lanes):
            out[i] += linear[i] * normals[i] + quadratic[i] * (normals[i] * normals[i] - f32(1))


@kernel
def _fold(lanes: np.ndarray, rows: int, out: np.ndarray) -> None:
    for row in range(rows):
        values = lanes[row * out.size :]
        for i in range(out.size):
            out[i] += values[i]


@kernel
def tile_sums(
    address: int,
    constants: np.ndarray,
    state: np.ndarray,
    slopes: np.ndarray,
    numbers: np.ndarray,
    reflections: np.ndarray,
    origins: np.ndarray,
    dim: int,
    k: int,
    cursor: np.ndarray,
    sums: np.ndarray,
    squares: np.ndarray,
) -> None:
    """Add `k` inner samples of each scenario to `sums`, and their squares to `squares`.

    `squares` may be empty. `slopes`, if it has rows, holds each scenario's coefficients of the
    control variates z and z**2 - 1. The next three arguments are Sobol `Points`; without any
    `numbers`, the normals are random.
    """
    generator, bits = inner_generator(cursor)
    z = np.empty(dim * LANES, np.float32)
    words = np.empty(z.size if numbers.size else 0, np.int32)
    state_tile = np.empty(state.shape[0] * LANES, np.float32)
    slope_tile = np.empty(slopes.shape[0] * LANES, np.float32)
    losses, controls = np.empty(LANES, np.float32), np.empty(LANES, np.float32)
    lane_sums, lane_squares = np.empty(LANES), np.empty(LANES)
    for first in range(0, sums.size, LANES):
        width = min(LANES, sums.size - first)
        rows = min(k, LANES // width)
        rows = block_rows(numbers, rows) if numbers.size else rows
        lanes = rows * width + -(rows * width) % PAD
        _spread(state, first, width, lanes, state_tile)
        _spread(slopes, first, width, lanes, slope_tile)
        lane_sums[:] = 0
        lane_squares[:] = 0
        for done in range(0, k, rows):
            used, tile = min(rows, k - done) * width, z[: dim * lanes]
            if numbers.size:
                place = (first, width, rows, done)
                fill_sobol_normals(
                    numbers, reflections, origins, generator, bits, *place, words, tile
                )
            else:
                fill_inner_normals(generator, bits, tile)
            if slopes.size:
                _apply_controls(z, slope_tile, dim, controls[:lanes])
            call_kernel(address, constants, state_tile, z, losses, lanes)
            if slopes.size:
                for i in range(lanes):
                    losses[i] -= controls[i]
            for i in range(used):
                lane_sums[i] += losses[i]
            if squares.size:
                for i in range(used):
                    lane_squares[i] += np.float64(losses[i]) * losses[i]
        _fold(lane_sums, rows, sums[first : first + width])
        if squares.size:
            _fold(lane_squares, rows, squares[first : first + width])
