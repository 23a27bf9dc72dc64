"""What `risk_report` returns: it prints, plots, saves and loads."""

import json
import os
from dataclasses import InitVar, asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from mlsa import files
from mlsa.estimation.result import WithProxy, strict, worst_frame
from mlsa.risk import cells
from mlsa.risk.contents import Contents
from mlsa.risk.distribution import Distribution
from mlsa.risk.records import (
    Contribution,
    CriticalScenario,
    Driver,
    Finding,
    Heading,
    Line,
    TableLosses,
)

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from mlsa.estimation.fit import Fit

FORMAT_VERSION = 2  # format 1 has no field after `seconds`
_MOST_PAGE_ROWS = 100_000  # whose losses a page keeps, at about 70 bytes each


@dataclass(frozen=True, repr=False)
class RiskReport(Contents, WithProxy):
    """Risk measures at several levels, each with a 95% interval of its own.

    Attributes
    ----------
    table, contributions, worst, losses
        DataFrames: the measures; each part's share of each ES; a table's worst rows, and all.
    cost, seed, seconds, checks
        As in `Estimate`.
    details
        The `rows_valued`, the `surprises` among them, and a pricer's `calls`. For a campaign, its
        `failed_calls`. For `from_results`, the `fitting_points` and the `validation_points`.
    recipe
        What is needed to repeat the run, and to tell it from others, as text.
    findings, drivers, critical, heading, date
        What the page shows beside the measures.
    """

    _fit: InitVar["Fit | None"] = None
    _losses: InitVar[TableLosses | None] = None

    def __post_init__(self, _fit: "Fit | None", _losses: TableLosses | None) -> None:
        vars(self).update(_fit=_fit, _losses=_losses)

    @property
    def converged(self) -> bool:
        return all(line.warning is None for line in self.lines)

    @property
    def table(self) -> "pd.DataFrame":
        """A table of scenarios adds `table_error`, the standard error of its finite size."""
        return self._frame(self.lines)

    def _frame(self, lines: Any) -> "pd.DataFrame":
        import pandas as pd

        frame = pd.DataFrame(map(asdict, lines)).astype({"alpha": float})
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
    def losses(self) -> "pd.DataFrame":
        """Each row of the table, with its `loss` and that loss's standard `error`.

        It is empty for normal scenarios, as `worst` is. A row of weight 0 has NaN.
        """
        found = losses_of(self)
        return found.frame() if found else worst_frame(())[["loss", "error"]]

    def __repr__(self) -> str:
        tables = [cells.measure_cells(self.lines, self.heading.base)]
        tables += [cells.part_cells(self.parts)] * bool(self.parts)
        notes = "\n".join([*self._notes(), self._cost_line])
        return "\n\n".join([*map(cells.aligned, tables), notes])

    def _repr_html_(self) -> str:
        from mlsa.risk.page import summary

        return summary(self)

    def plot(self) -> "Figure":
        """The loss's distribution and its tail, with the measures; and any contributions."""
        from mlsa.risk.figures import plot_report

        return plot_report(self)

    def to_html(
        self, *, title: str | None = None, unit: str | None = None, base: float | None = None
    ) -> str:
        """One page that needs no other file and no network. It also holds the report itself."""
        from mlsa.risk.page import page

        rows = losses_of(self)
        rows = rows if rows and rows.keys.size <= _MOST_PAGE_ROWS else None
        report = replace(self, heading=self.heading.changed(title, unit, base), _losses=rows)
        return page(report, report.to_json())

    def to_json(self) -> str:
        fit, rows = vars(self).get("_fit"), losses_of(self)
        data = {"fit": fit and fit.to_data(), "losses": rows and rows.to_data()}
        return json.dumps(strict({"report_format": FORMAT_VERSION, **asdict(self), **data}))

    @classmethod
    def from_json(cls, text: str) -> Self:
        from mlsa.estimation.fit import fit_from_data

        try:
            fields = json.loads(text)
            if (version := fields.pop("report_format")) > FORMAT_VERSION:
                raise ValueError(f"it has format {version}, which needs a newer mlsa")
            if version == 1:
                fields |= {"findings": [], "drivers": [], "critical": [], "heading": {}}
            for name, kind in _RECORDS.items():
                fields[name] = tuple(kind(**_typed(one)) for one in fields[name])
            fields["distribution"] = Distribution(**_typed(fields["distribution"]))
            fields["heading"] = Heading(**fields["heading"])
            for name in ("checks", "worst_rows"):
                fields[name] = tuple(map(tuple, fields[name]))
            fit = fit_from_data(fields.pop("fit", None))
            losses = TableLosses.from_data(fields.pop("losses", None))
            return cls(**fields, _fit=fit, _losses=losses)
        except (ValueError, TypeError, KeyError, AttributeError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise ValueError(f"not a report that this mlsa can read: {cause}") from None

    def save(
        self,
        path: str | os.PathLike[str],
        *,
        title: str | None = None,
        unit: str | None = None,
        base: float | None = None,
    ) -> None:
        """As a page if the name ends in .html, and otherwise as JSON. `load` reads both.

        A .csv file gets only the measures and the contributions. With a `base`, the report also
        has the capital, which is the VaR less that value.
        """
        report = replace(self, heading=self.heading.changed(title, unit, base))
        kind, writers = Path(path).suffix.lower(), {".csv": report._to_csv}
        writers |= dict.fromkeys((".html", ".htm"), report.to_html)
        if kind in writers:
            files.write_atomically(Path(path), writers[kind]())
        else:
            files.write_json(Path(path), report.to_json())

    def _to_csv(self) -> str:
        import pandas as pd

        frames = [self.table]
        if capital := cells.capital_lines(self.lines, self.heading.base):
            frames.append(self._frame(capital).assign(measure="capital"))
        if self.parts:
            frames.append(self.contributions.assign(measure="contribution"))
            frames[-1]["part"] = frames[-1]["part"].map(files.spreadsheet_text)
        return pd.concat(frames).to_csv(index=False, lineterminator="\n")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        from mlsa.risk.page import embedded

        return files.parsed(Path(path), lambda text: cls.from_json(embedded(text) or text))


def losses_of(report: RiskReport) -> TableLosses | None:
    return vars(report).get("_losses")


_RECORDS = {
    "lines": Line,
    "parts": Contribution,
    "findings": Finding,
    "drivers": Driver,
    "critical": CriticalScenario,
}


def _typed(fields: dict[str, Any]) -> dict[str, Any]:
    """Infinity is saved as text. So are names, which stay text even if they read "inf"."""

    def one(name: str, x: Any) -> Any:
        if isinstance(x, list):
            return tuple(map(float, x))
        return float(x) if x in ("inf", "-inf") and name not in ("part", "name", "label") else x

    return {name: one(name, x) for name, x in fields.items()}
