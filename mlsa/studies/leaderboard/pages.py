"""A leaderboard as a page: the ranking, and then tables of methods by cases, also in LaTeX."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mlsa.studies.leaderboard import points as summary
from mlsa.studies.reporting import tables
from mlsa.studies.reporting.errors import MEASURES, budget_text

_MARKDOWN_CASES, _LATEX_CASES = 5, 3  # side by side; three fit the text width of `article`
_MARKS = {
    "*": "Tuning left the scheme one level, so this is nested simulation or nested SA.",
    "+": "Extrapolated beyond the method's largest budget.",
    "!": "Some runs failed, and this is the error of the others.",
}
RANKING = (
    "A point is one case, measure and budget. The columns of the measures hold ratios: a method's "
    "real RMSE over the least of any method at the same point, so 1 is best. Each is a geometric "
    "mean over the points that all methods ran, with a 95% interval. The coverage is the mean "
    "share of a method's 95% intervals that hold the truth, over the same points of all measures "
    "together. The seconds are those of one run on one core, in geometric mean. Every built-in "
    "method but auto, lsmc and tail was also tuned. At each point it counts with its tuned or its "
    "untuned runs, whichever have the lower RMSE. Only auto and the rows named sobol use Sobol "
    "inner samples."
)


@dataclass(frozen=True)
class Grid:
    """The `points` of one measure at one budget, or at one time."""

    title: str
    points: pd.DataFrame

    def blocks(self, width: int) -> Iterator[list[list[tuple[str, bool]]]]:
        """A header and rows of cells, each with whether it is the best in its column."""
        cases = list(dict.fromkeys(self.points["case"]))
        cells = {(x.method, x.case): x for x in self.points.itertuples()}
        sound = self.points[self.points["failed"] == 0]
        least = sound.groupby("case")["rmse"].min()
        for some in np.array_split(cases, math.ceil(len(cases) / width)):
            rows = [[(str(name), False) for name in ("method", *some)]]
            for method in dict.fromkeys(self.points["method"]):
                found = [(cells.get((method, case)), least.get(case)) for case in some]
                marked = [(_cell(x), bool(x and not x.failed and x.rmse == y)) for x, y in found]
                rows.append([(method, False), *marked])
            yield rows

    @property
    def caption(self) -> str:
        used = {mark for point in self.points.itertuples() for mark in _marks(point)}
        notes = (f"{mark} {text}" for mark, text in _MARKS.items() if mark in used)
        return " ".join(["The real RMSE, with its 95% interval. The least is in bold.", *notes])


def _marks(point: Any) -> str:
    flags = (point.ran_as, getattr(point, "extrapolated", False), point.failed)
    return "".join(mark for mark, flag in zip(_MARKS, flags, strict=True) if flag)


def _short(x: float) -> str:
    x = float(f"{x:.2g}")
    if 0 < x < 1e-3:  # its zeros would make a table too wide for its page
        return f"{x:.1e}".replace("e-0", "e-")
    return f"{x:g}" if not x or x >= 10 else f"{x:#.2g}"


def _cell(point: Any) -> str:
    if point is None or math.isnan(point.rmse):
        return "failed" if point else ""
    interval = f"[{_short(point.rmse_low)}, {_short(point.rmse_high)}]"
    return f"{_short(point.rmse)} {interval}{_marks(point)}"


def grids(points: pd.DataFrame, timed: bool = False) -> list[Grid]:
    """With `timed`, the points' budgets are seconds."""
    return [
        Grid(f"{name[0].upper()}{name[1:]} {effort}", own)
        for measure, name in MEASURES.items()
        for budget, own in points[points["measure"] == measure].groupby("budget")
        for effort in [f"in {budget:g} s" if timed else f"from {budget_text(budget)} inner samples"]
    ]


def ranking(points: pd.DataFrame, timed: Mapping[float, pd.DataFrame]) -> list[dict[str, Any]]:
    """Best first. `timed` has the points at some numbers of seconds."""
    by_measure = {m: summary.shared(points[points["measure"] == m]) for m in MEASURES}
    columns = {f"{MEASURES[m]}, equal samples": one for m, one in by_measure.items()}
    for seconds, some in timed.items():
        columns[f"VaR, {seconds:g} s"] = summary.shared(some[some["measure"] == "var"])
    ratios = {name: summary.over_the_best(one) for name, one in columns.items() if len(one)}
    rows = []
    for method, own in pd.concat(by_measure.values()).groupby("method", sort=False):
        row = {"method": method} | {name: one.get(method, "") for name, one in ratios.items()}
        coverage, seconds = own["coverage"].mean(), np.exp(np.log(own["seconds"]).mean())
        row |= {"coverage": "no interval" if math.isnan(coverage) else f"{coverage:.1%}"}
        rows.append(row | {"seconds": _short(seconds)})
    first = next(iter(ratios.values()), {})
    return sorted(
        rows, key=lambda row: first[row["method"]].value if row["method"] in first else math.inf
    )


def markdown(opening: str, ranks: tables.Rows, every: Sequence[Grid]) -> str:
    parts = ["# Leaderboard\n", f"{opening}\n"]
    parts += [f"{RANKING}\n", tables.markdown(ranks)] if ranks else []
    for grid in every:
        parts += [f"## {grid.title}\n", f"{tables.markdown_cell(grid.caption)}\n"]
        for block in grid.blocks(_MARKDOWN_CASES):
            parts.append(tables.markdown_lines(_set(block, tables.markdown_cell, "**{}**")))
    return "\n".join(parts)


def latex(every: Sequence[Grid]) -> str:
    """A float for each grid, which pdflatex compiles with no package."""
    lines = []
    for grid in every:
        lines += [r"\begin{table}[p]", r"\centering\scriptsize\setlength{\tabcolsep}{3pt}"]
        lines.append(rf"\caption{{{tables.latex_cell(f'{grid.title}. {grid.caption}')}}}")
        for block in grid.blocks(_LATEX_CASES):
            cells = _set(block, tables.latex_cell, r"\textbf{{{}}}")
            lines += [r"\smallskip", tables.latex_lines(cells)]
        lines += [r"\end{table}", r"\clearpage", ""]
    return "\n".join(lines)


def _set(
    block: list[list[tuple[str, bool]]], escaped: Callable[[str], str], bold: str
) -> list[list[str]]:
    return [
        [bold.format(escaped(text)) if is_best else escaped(text) for text, is_best in row]
        for row in block
    ]
