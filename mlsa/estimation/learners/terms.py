"""The kinds of term in a proxy. Each reads rows of a matrix with one column per scenario."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlsa.sampling.jit import inline, kernel

_FARTHEST = 7.0  # deviations: a spline that spanned a heavy tail would be too coarse in the body


@dataclass(frozen=True)
class Linear:
    rows: np.ndarray

    @property
    def size(self) -> int:
        return self.rows.size

    def fill(self, x: np.ndarray, out: np.ndarray) -> None:
        out[:] = x[self.rows]

    def add(self, x: np.ndarray, coefficients: np.ndarray, total: np.ndarray) -> None:
        _add_powers(x, self.rows, 1, coefficients, total)


@dataclass(frozen=True)
class Powers:
    """The Hermite polynomial of one `degree` in each row. It is orthogonal to the lower ones."""

    rows: np.ndarray
    degree: int

    @property
    def size(self) -> int:
        return self.rows.size

    def fill(self, x: np.ndarray, out: np.ndarray) -> None:
        out[:] = 0
        for index in range(self.size):
            _add_powers(x, self.rows[index : index + 1], self.degree, np.ones(1), out[index])

    def add(self, x: np.ndarray, coefficients: np.ndarray, total: np.ndarray) -> None:
        _add_powers(x, self.rows, self.degree, coefficients, total)


@dataclass(frozen=True)
class Products:
    first: np.ndarray
    second: np.ndarray

    @property
    def size(self) -> int:
        return self.first.size

    def fill(self, x: np.ndarray, out: np.ndarray) -> None:
        np.multiply(x[self.first], x[self.second], out=out)

    def add(self, x: np.ndarray, coefficients: np.ndarray, total: np.ndarray) -> None:
        _add_products(x, self.first, self.second, coefficients, total)


@dataclass(frozen=True)
class Curve:
    """Cubic B-splines in one row, on `cells` equal cells from `low`."""

    row: int
    low: float
    step: float
    cells: int

    @classmethod
    def over(cls, x: np.ndarray, row: int, step: float, most_cells: int) -> "Curve":
        low, high = np.clip([x[row].min(), x[row].max()], -_FARTHEST, _FARTHEST)
        cells = min(max(math.ceil((high - low) / step), 1), most_cells)
        return cls(row, low, max(high - low, step) / cells, cells)

    @property
    def size(self) -> int:
        return self.cells + 3

    def fill(self, x: np.ndarray, out: np.ndarray) -> None:
        out[:] = 0
        _fill_splines(x[self.row], self.low, self.step, out)

    def add(self, x: np.ndarray, coefficients: np.ndarray, total: np.ndarray) -> None:
        _add_splines(x[self.row], self.low, self.step, coefficients, total)

    def table(self, x: np.ndarray) -> np.ndarray:
        out = np.empty((self.size, x.shape[1]))
        self.fill(x, out)
        return out


@dataclass(frozen=True)
class Surface:
    """The products of the splines of two curves."""

    first: Curve
    second: Curve

    @property
    def size(self) -> int:
        return self.first.size * self.second.size

    def fill(self, x: np.ndarray, out: np.ndarray) -> None:
        out[:] = (self.first.table(x)[:, None] * self.second.table(x)).reshape(self.size, -1)

    def add(self, x: np.ndarray, coefficients: np.ndarray, total: np.ndarray) -> None:
        a, b = self.first, self.second
        table = coefficients.reshape(a.size, b.size)
        _add_surface(x[a.row], a.low, a.step, x[b.row], b.low, b.step, table, total)


@dataclass(frozen=True)
class Box:
    """1 if each of the rows lies between its ends, and otherwise 0."""

    rows: np.ndarray
    lows: np.ndarray
    highs: np.ndarray
    size = 1

    def fill(self, x: np.ndarray, out: np.ndarray) -> None:
        out[0] = 0
        self.add(x, np.ones(1), out[0])

    def add(self, x: np.ndarray, coefficients: np.ndarray, total: np.ndarray) -> None:
        _add_box(x, self.rows, self.lows, self.highs, coefficients[0], total)


@dataclass(frozen=True)
class Kink:
    """The distance of one row from a `place`."""

    row: int
    place: float
    size = 1

    def fill(self, x: np.ndarray, out: np.ndarray) -> None:
        out[0] = np.abs(x[self.row] - self.place)

    def add(self, x: np.ndarray, coefficients: np.ndarray, total: np.ndarray) -> None:
        _add_single(self, x, coefficients, total)


Term = Linear | Powers | Products | Curve | Surface | Box | Kink
HIGHEST_DEGREE = 4


def reads_within(term: Term, count: int) -> bool:
    """Whether it reads only the first `count` rows."""
    if isinstance(term, Surface):
        return reads_within(term.first, count) and reads_within(term.second, count)
    if isinstance(term, Products):
        rows = np.stack([term.first, term.second])
    else:
        rows = np.array(term.row if isinstance(term, Curve | Kink) else term.rows)
    return bool(((rows >= 0) & (rows < count)).all())


def _add_single(term: Term, x: np.ndarray, coefficients: np.ndarray, total: np.ndarray) -> None:
    values = np.empty((1, total.size))
    term.fill(x, values)
    total += coefficients[0] * values[0]


@kernel
def _add_powers(
    x: np.ndarray, rows: np.ndarray, degree: int, coefficients: np.ndarray, total: np.ndarray
) -> None:
    for index in range(rows.size):
        values, factor = x[rows[index]], coefficients[index]
        for i in range(total.size):
            u = values[i]
            square = u * u
            odd = u if degree == 1 else u * (square - 3)
            even = square - 1 if degree == 2 else square * (square - 6) + 3
            total[i] += factor * (odd if degree & 1 else even)


@kernel
def _add_products(
    x: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    coefficients: np.ndarray,
    total: np.ndarray,
) -> None:
    for index in range(first.size):
        a, b, factor = x[first[index]], x[second[index]], coefficients[index]
        for i in range(total.size):
            total[i] += factor * a[i] * b[i]


@kernel
def _add_box(
    x: np.ndarray,
    rows: np.ndarray,
    lows: np.ndarray,
    highs: np.ndarray,
    jump: float,
    total: np.ndarray,
) -> None:
    inside = np.ones(total.size, np.bool_)
    for side in range(rows.size):
        values, low, high = x[rows[side]], lows[side], highs[side]
        for i in range(total.size):
            inside[i] &= (values[i] > low) & (values[i] <= high)
    for i in range(total.size):
        total[i] += jump if inside[i] else 0.0


@inline
def _splines(value: float, low: float, step: float, size: int) -> Any:
    """The first of the four splines that reach a value, and their heights there."""
    place = min(max((value - low) / step, 0.0), size - 3.0)
    cell = min(int(place), size - 4)
    t = place - cell
    s = 1 - t
    return cell, (s**3 / 6, 2 / 3 - t * t * (1 - t / 2), 2 / 3 - s * s * (1 - s / 2), t**3 / 6)


@kernel
def _fill_splines(values: np.ndarray, low: float, step: float, out: np.ndarray) -> None:
    for i in range(values.size):
        cell, heights = _splines(values[i], low, step, len(out))
        for j in range(4):
            out[cell + j, i] = heights[j]


@kernel
def _add_splines(
    values: np.ndarray, low: float, step: float, coefficients: np.ndarray, total: np.ndarray
) -> None:
    for i in range(values.size):
        cell, heights = _splines(values[i], low, step, coefficients.size)
        for j in range(4):
            total[i] += coefficients[cell + j] * heights[j]


@kernel
def _add_surface(
    first: np.ndarray,
    first_low: float,
    first_step: float,
    second: np.ndarray,
    second_low: float,
    second_step: float,
    table: np.ndarray,
    total: np.ndarray,
) -> None:
    for i in range(total.size):
        row, across = _splines(first[i], first_low, first_step, table.shape[0])
        column, down = _splines(second[i], second_low, second_step, table.shape[1])
        for j in range(4):
            for k in range(4):
                total[i] += table[row + j, column + k] * across[j] * down[k]
