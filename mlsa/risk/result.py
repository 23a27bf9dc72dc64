"""What `risk_report` returns: it prints, plots, saves and loads."""

import json
import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from mlsa import files
from mlsa.estimation.outcome import WorstRow
from mlsa.estimation.result import level_note, shown, strict, worst_frame
from mlsa.risk.distribution import Distribution

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
Cells = list[list[str]]  # a header, and then rows


@dataclass(frozen=True)
class Line:
    """One measure. The last three are as in the `details` of an `Estimate`."""

    measure: str
    alpha: float | None
    value: float
    low: float
    high: float
    rmse: float
    warning: str | None
    table_error: float | None
    misfit: float | None
    smallest_part: float | None

    @property
    def title(self) -> str:
        if self.alpha is None:
            return "Mean"
        return f"{'VaR' if self.measure == 'var' else 'ES'} at {percent(self.alpha)}"


@dataclass(frozen=True)
class Contribution:
    part: str
    alpha: float
    value: float
    low: float
    high: float


def percent(alpha: float) -> str:
    return f"{100 * alpha:.10g}%"


@dataclass(frozen=True, repr=False)
class RiskReport:
    """Risk measures at several levels, each with a 95% interval of its own.

    Attributes
    ----------
    table, contributions, worst
        DataFrames: the measures; each part's share of each ES; and a table's worst rows.
    cost, seed, seconds, checks
        As in `Estimate`.
    details
        The `rows_valued`, the `surprises` among them, and a pricer's `calls`.
    recipe
        What is needed to repeat the run, as text.
    """

    lines: tuple[Line, ...]
    parts: tuple[Contribution, ...]
    cost: float
    seed: int
    distribution: Distribution
    details: dict[str, float]
    checks: tuple[tuple[float, float, float], ...]
    worst_rows: tuple[WorstRow, ...]
    recipe: dict[str, str]
    seconds: float = field(compare=False)

    @property
    def converged(self) -> bool:
        return all(line.warning is None for line in self.lines)

    @property
    def table(self) -> "pd.DataFrame":
        """A table of scenarios adds `table_error`, the standard error of its finite size."""
        import pandas as pd

        frame = pd.DataFrame(map(asdict, self.lines)).astype({"alpha": float})
        frame["converged"] = frame["warning"].isna()
        names = ["measure", "alpha", "value", "low", "high", "rmse", "converged"]
        return frame[names + ["table_error"] * self._is_of_table]

    @property
    def contributions(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(map(asdict, self.parts), columns=list(Contribution.__annotations__))

    @property
    def worst(self) -> "pd.DataFrame":
        return worst_frame(self.worst_rows)

    @property
    def _is_of_table(self) -> bool:
        return self.lines[0].table_error is not None

    def _measure_cells(self) -> Cells:
        cells = [
            ["Measure", "Value", "95% interval", "RMSE"] + ["Sampling error"] * self._is_of_table
        ]
        for line in self.lines:
            errors = [line.rmse] if line.table_error is None else [line.rmse, line.table_error]
            ends = _with_interval(line.value, line.low, line.high, line.rmse)
            cells.append(
                [
                    line.title + " *" * bool(line.warning),
                    *ends,
                    *(f"{e:.2g}".replace("inf", "unknown") for e in errors),
                ]
            )
        return cells

    def _part_cells(self) -> Cells:
        rows = (
            [
                one.part,
                f"ES at {percent(one.alpha)}",
                *_with_interval(one.value, one.low, one.high, (one.high - one.low) / 4),
            ]
            for one in self.parts
        )
        return [["Part", "Of", "Value", "95% interval"], *rows]

    def _notes(self) -> list[str]:
        notes = [
            f"* {one.title}, NOT CONVERGED: {one.warning}" for one in self.lines if one.warning
        ]
        if self._is_of_table:
            notes.append(
                "The intervals are for this table's own measures. The sampling error of the "
                "scenario set is the standard error between those and the law behind it."
            )
        highest = level_note(self.lines[-1].alpha)
        return notes + ([f"Note: {highest}."] if highest else [])

    @property
    def _cost_line(self) -> str:
        calls = f", in {self.details['calls']:,} calls" if "calls" in self.details else ""
        return f"{self.cost:.3g} inner samples{calls}; {self.seconds:.2g} s; seed {self.seed}"

    def __repr__(self) -> str:
        tables = [self._measure_cells(), *[self._part_cells()] * bool(self.parts)]
        return "\n\n".join([*map(_aligned, tables), "\n".join([*self._notes(), self._cost_line])])

    def _repr_html_(self) -> str:
        from mlsa.risk.page import summary

        return summary(self)

    def plot(self) -> "Figure":
        """The loss's distribution and its tail, with the measures; and any contributions."""
        from mlsa.risk.figures import plot_report

        return plot_report(self)

    def to_html(self) -> str:
        """One page that needs no other file and no network. It also holds the report itself."""
        from mlsa.risk.page import page

        return page(self)

    def to_json(self) -> str:
        return json.dumps(strict({"report_format": FORMAT_VERSION, **asdict(self)}))

    @classmethod
    def from_json(cls, text: str) -> Self:
        try:
            fields = json.loads(text)
            if (version := fields.pop("report_format")) > FORMAT_VERSION:
                raise ValueError(f"it has format {version}, which needs a newer mlsa")
            fields["lines"] = tuple(Line(**_numbers(line)) for line in fields["lines"])
            fields["parts"] = tuple(Contribution(**_numbers(part)) for part in fields["parts"])
            columns = {name: tuple(column) for name, column in fields["distribution"].items()}
            fields["distribution"] = Distribution(**columns)
            for name in ("checks", "worst_rows"):
                fields[name] = tuple(map(tuple, fields[name]))
            return cls(**fields)
        except (ValueError, TypeError, KeyError, AttributeError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise ValueError(f"not a report that this mlsa can read: {cause}") from None

    def save(self, path: str | os.PathLike[str]) -> None:
        """As a page if the name ends in .html, and otherwise as JSON. `load` reads both.

        A .csv file gets only the measures and the contributions.
        """
        kind, writers = Path(path).suffix.lower(), {".csv": self._to_csv}
        writers |= dict.fromkeys((".html", ".htm"), self.to_html)
        if kind in writers:
            files.write_atomically(Path(path), writers[kind]())
        else:
            files.write_json(Path(path), self.to_json())

    def _to_csv(self) -> str:
        import pandas as pd

        parts = self.contributions.assign(measure="contribution")
        parts["part"] = parts["part"].map(files.spreadsheet_text)
        frame = pd.concat([self.table, parts]) if self.parts else self.table
        return frame.to_csv(index=False, lineterminator="\n")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        from mlsa.risk.page import embedded

        text = files.read_text(Path(path))
        try:
            return cls.from_json(embedded(text) or text)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None


def _numbers(fields: dict[str, Any]) -> dict[str, Any]:
    return fields | {
        key: float(x) for key, x in fields.items() if key != "part" and x in ("inf", "-inf")
    }


def _with_interval(value: float, low: float, high: float, error: float) -> list[str]:
    return [shown(value, error), f"{shown(low, error)} to {shown(high, error)}"]


def _aligned(cells: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    rows = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
    return "\n".join(rows)
