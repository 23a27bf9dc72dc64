"""A report's tables as text, for the terminal and for the page."""

import math
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal

from mlsa.risk.records import Contribution, Line, percent

Cells = list[list[str]]  # a header, and then rows
_EXACT_DIGITS = 12  # of a number without error: sums in another order differ beyond them


def written(x: float, error: float) -> str:
    """Down to the second digit of the error, with thousands separators and no exponent."""
    if not math.isfinite(x):
        return "unbounded"
    finest = math.floor(math.log10(abs(x) or 1)) + 1 - _EXACT_DIGITS
    place = math.floor(math.log10(error)) - 1 if 0 < error < math.inf else finest
    rounded = round(Decimal(x).scaleb(-max(place, finest))) * Decimal(1).scaleb(max(place, finest))
    return f"{rounded.normalize() if place <= finest else rounded:,f}"


def rough(x: float, digits: int = 2) -> str:
    """So many significant digits, as for an error."""
    return "unknown" if math.isinf(x) else written(x, abs(x) * 10.0 ** (2 - digits))


def capital_lines(lines: Sequence[Line], base: float | None) -> list[Line]:
    """Each VaR less the `base`."""
    return [
        replace(one, value=one.value - base, low=one.low - base, high=one.high - base)
        for one in lines
        if base is not None and one.measure == "var"
    ]


def measure_cells(lines: Sequence[Line], base: float | None) -> Cells:
    is_of_table = lines[0].table_error is not None
    cells = [["Measure", "Value", "95% interval", "RMSE"] + ["Sampling error"] * is_of_table]
    titled = [(line.title, line) for line in lines]
    titled += [(x.title.replace("VaR", "Capital"), x) for x in capital_lines(lines, base)]
    for title, line in titled:
        errors = [line.rmse] if line.table_error is None else [line.rmse, line.table_error]
        ends = with_interval(line.value, line.low, line.high, line.rmse)
        cells.append([title + " *" * bool(line.warning), *ends, *map(rough, errors)])
    return cells


def part_cells(parts: Sequence[Contribution]) -> Cells:
    rows = (
        [
            one.part,
            f"ES at {percent(one.alpha)}",
            *with_interval(one.value, one.low, one.high, (one.high - one.low) / 4),
        ]
        for one in parts
    )
    return [["Part", "Of", "Value", "95% interval"], *rows]


def with_interval(value: float, low: float, high: float, error: float) -> list[str]:
    """A value whose error is unknown gets three digits."""
    error = error if error < math.inf else abs(value) / 10
    if math.isinf(low) and math.isinf(high):
        return [written(value, error), "unbounded"]
    return [written(value, error), f"{written(low, error)} to {written(high, error)}"]


def aligned(cells: Cells) -> str:
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
