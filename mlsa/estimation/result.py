"""What `estimate` returns: it prints, plots, saves and loads."""

import html
import json
import math
import os
from dataclasses import InitVar, asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mlsa import files
from mlsa.estimation.outcome import WorstRow

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd
    from matplotlib.figure import Figure

    from mlsa.estimation.fit import Fit
    from mlsa.sampling.model import Model

FORMAT_VERSION = 3  # format 1 has no `checks`, and 2 no `worst_rows`
WHOLE_TAIL = 0.995  # a detection limit that would be printed as 100% of the tail


class WithProxy:
    """A result's fit is no field of it, so that `dataclasses.asdict` gives plain values."""

    def proxy(self, table: Any, model: "Model | None" = None) -> "np.ndarray":
        """The fitted loss in each row of a `table`, which has the run's risk factors or normals.

        A loaded result needs the `model` too, if that has a `scenario` function.
        """
        return fit_of(self)(table, model)


def fit_of(result: WithProxy) -> "Fit":
    if (fit := vars(result).get("_fit")) is None:
        raise ValueError(
            "this result has no proxy: only auto, proxy and reports fit one, a table without noise "
            "needs none, and a file keeps one only in a report with the default learner"
        )
    return fit


@dataclass(frozen=True, repr=False)
class Estimate(WithProxy):
    """A risk number and its error bar.

    Attributes
    ----------
    value, interval, rmse
        The estimate, a 95% interval that allows for bias, and the estimated root mean square error.
    standard_error, bias
        The two parts of `rmse`.
    cost, pilot_cost
        Every inner sample drawn, plus `outer_cost` per scenario; and the part spent on pilots.
    converged, warning
        Whether the request was met and, if not, why.
    details
        Whether the law was `rough`, and the `tail_index` of an ES flagged for it. For `tail`: its
        effective sample size, and what it used. For `proxy`: its `misfit`, and the
        `smallest_part` of the tail that its search would have found. For a table: the
        `table_error`, which is the standard error of its finite size, and is not in the interval.
        For a pricer: its `calls`. For `what_if`: the measure of the `base` model.
        `from_interval` is set if the RMSE is inferred from the interval, and includes any bias.
    checks
        For `proxy`: (its mean value, the mean loss, that mean's error) in bins of new scenarios.
    history
        (cost, value, rmse) after each round.
    """

    value: float
    interval: tuple[float, float]
    rmse: float
    cost: float
    converged: bool
    method: str
    seed: int
    measure: str
    alpha: float | None
    threshold: float | None
    target_rmse: float | None
    budget: float | None
    standard_error: float
    bias: float
    pilot_cost: float
    warning: str | None
    details: dict[str, float]
    history: tuple[tuple[float, float, float], ...]
    level_rows: tuple[dict[str, float | None], ...]
    seconds: float = field(compare=False)
    checks: tuple[tuple[float, float, float], ...] = ()
    worst_rows: tuple[WorstRow, ...] = ()
    _fit: InitVar["Fit | None"] = None

    def __post_init__(self, _fit: "Fit | None") -> None:
        object.__setattr__(self, "_fit", _fit)

    @property
    def worst(self) -> "pd.DataFrame":
        """A table's rows with the largest losses: `loss`, `error` and `samples`, by their label."""
        return worst_frame(self.worst_rows)

    @property
    def levels(self) -> "pd.DataFrame":
        """One row per level. `mean` is its correction, in the measure's units."""
        import pandas as pd

        return pd.DataFrame(list(self.level_rows)).apply(pd.to_numeric).rename_axis("level")

    @property
    def title(self) -> str:
        change = "Change in " * ("base" in self.details)
        if self.alpha is None:
            return f"{change}P(L > {self.threshold:.12g})"
        return f"{change}{'VaR' if self.measure == 'var' else 'ES'} at {100 * self.alpha:.10g}%"

    @property
    def _note(self) -> str | None:
        return level_note(self.alpha)

    def _lines(self) -> list[tuple[str, str]]:
        def number(x: float) -> str:
            return shown(x, self.rmse)

        target = f", target {self.target_rmse:g}" if self.target_rmse else ""
        bias = f"{self.bias:.2g}" if self.details.get("bias_measured", True) else "unmeasured"
        parts = f"noise {self.standard_error:.2g}, bias {bias}"
        if self.details.get("from_interval"):
            parts = "inferred from the interval's width"
        lines = [
            (self.title, number(self.value)),
            ("95% interval", f"{number(self.interval[0])} to {number(self.interval[1])}"),
            ("RMSE", f"{self.rmse:.2g} ({parts}{target})"),
            ("cost", f"{self.cost:.3g} inner samples in {self.seconds:.2g} s"),
            ("method", f"{self.method}, seed {self.seed}"),
        ]
        if "calls" in self.details:
            lines[3] = ("cost", f"{lines[3][1]}, in {self.details['calls']:,} calls")
        if "base" in self.details:
            lines.append(("from", f"{self.details['base']:.4g} in the base model"))
        if "table_error" in self.details:
            error = self.details["table_error"]
            size = f"{error:.2g}" if error < math.inf else "unknown, as the tail has too few rows"
            lines.append(("scenario set", f"sampling error {size}; the interval leaves it out"))
        if self.worst_rows:
            listed = (f"{row[0]} ({row[1]:.4g})" for row in self.worst_rows[:3])
            lines.append(("worst rows", "; ".join(listed)))
        if "effective_sample_size" in self.details:
            lines.append(
                ("tail sample", f"{self.details['effective_sample_size']:.0f} effective scenarios")
            )
        if "smallest_part" in self.details:
            lines.append(("detection limit", search_line(self.details["smallest_part"])))
        if self._note:
            lines.append(("note", self._note))
        return lines if self.converged else [*lines, ("NOT CONVERGED", self.warning or "")]

    def __repr__(self) -> str:
        lines = self._lines()
        width = max(len(label) for label, _ in lines)
        return "\n".join(f"{label:<{width}}  {text}" for label, text in lines)

    def _repr_html_(self) -> str:
        cell = '<{0} style="text-align: left">{1}</{0}>'
        rows = (
            cell.format("th", html.escape(label)) + cell.format("td", html.escape(text))
            for label, text in self._lines()
        )
        return "<table>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>"

    def plot(self) -> "Figure":
        """The estimate round by round, and each level's share of the cost and of the variance.

        For `proxy`, also the proxy against fresh samples.
        """
        from mlsa.estimation.diagnostics import plot_diagnostics

        title, costs = f"{self.title} by {self.method}", (self.pilot_cost, self.cost)
        return plot_diagnostics(title, self.history, self.levels, self.checks, *costs)

    def to_json(self) -> str:
        """Strict JSON: an unbounded end of the interval is the string "inf" or "-inf"."""
        return json.dumps(strict({"format_version": FORMAT_VERSION, **asdict(self)}), indent=2)

    @classmethod
    def from_json(cls, text: str) -> "Estimate":
        try:
            fields = json.loads(text)
            version = fields.pop("format_version")
            if version > FORMAT_VERSION:
                raise ValueError(f"it has format {version}, which needs a newer mlsa")
            fields["interval"] = tuple(map(float, fields["interval"]))
            for name, rows in (
                ("history", fields["history"]),
                ("checks", fields.get("checks", ())),
            ):
                fields[name] = tuple(tuple(map(float, row)) for row in rows)
            fields["worst_rows"] = tuple(map(tuple, fields.get("worst_rows", ())))
            fields["details"] = {
                k: float(x) if x == "inf" else x for k, x in fields["details"].items()
            }
            fields["level_rows"] = tuple(fields["level_rows"])
            for name in ("value", "rmse", "standard_error", "bias"):
                fields[name] = float(fields[name])
            return cls(**fields)
        except (ValueError, TypeError, KeyError, AttributeError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise ValueError(f"not a result that this mlsa can read: {cause}") from None

    def save(self, path: str | os.PathLike[str]) -> None:
        files.write_json(Path(path), self.to_json())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Estimate":
        return files.parsed(Path(path), cls.from_json)


def level_note(alpha: float | None) -> str | None:
    """Some fields write alpha=0.01 for the worst 1%."""
    if alpha is None or alpha >= 0.5:
        return None
    return (
        f"alpha={alpha:.10g} puts the quantile among the smallest losses; for the worst "
        f"{100 * alpha:.10g}%, ask for alpha={1 - alpha:.10g}"
    )


def shown(x: float, error: float) -> str:
    """Down to the second digit of the error."""
    if not (0 < error < math.inf and 0 < abs(x) < math.inf):
        return f"{x:.12g}"
    digits = math.floor(math.log10(abs(x))) - math.floor(math.log10(error)) + 2
    whole = math.floor(math.log10(abs(x))) + 1
    return f"{x:#.{min(max(digits, whole if whole < 16 else 1, 1), 17)}g}".rstrip(".")


def search_line(part: float) -> str:
    if not part:
        return "every row has samples of its own"
    if part >= WHOLE_TAIL:
        return "the run is too small to find a loss region that the proxy overlooks"
    return (
        "a loss region that the proxy overlooks is found with 95% probability if it holds "
        f"{100 * part:.2g}% of the tail or more"
    )


def worst_frame(rows: tuple[WorstRow, ...]) -> "pd.DataFrame":
    import pandas as pd

    frame = pd.DataFrame(list(rows), columns=["label", "loss", "error", "samples"])
    return frame.set_index("label").astype(float)


def strict(value: Any) -> Any:
    """For JSON, which has no infinity."""
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
