"""One style for every figure. The colours are Paul Tol's colour-blind-safe ones."""

from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from mlsa.estimation.methods import find_method

matplotlib.rcParams.update(
    {
        "font.size": 9,
        "axes.titlesize": 9.5,
        "legend.fontsize": 8,
        "legend.frameon": False,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.grid": True,
        "axes.axisbelow": True,
        "grid.color": "#EBEBEB",
        "lines.linewidth": 1.3,
        "lines.markersize": 4.5,
        "text.parse_math": True,
        "pdf.fonttype": 42,
    }
)

# For quantities that are not schemes.
BLUE, RED, GREY = "#004488", "#BB5566", "#666666"


def look(scheme: str, **changes: Any) -> dict[str, Any]:
    method = find_method(scheme)[1]
    return {"label": method.label, "color": method.colour, "marker": method.marker} | changes


def panels(rows: int, columns: int, height: float = 3.1, width: float = 3.9) -> tuple[Figure, Any]:
    figure = Figure(figsize=(width * columns, height * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False).ravel()


def band(axes: Any, x: Any, y: Any, low: Any, high: Any, **style: Any) -> None:
    """A line with its 95% band."""
    axes.plot(x, y, **style)
    axes.fill_between(x, low, high, color=style["color"], alpha=0.17, linewidth=0)
    if len(x) == 1:  # a band through one point would not show
        axes.vlines(x, low, high, color=style["color"], alpha=0.3)


def error_curve(axes: Any, points: pd.DataFrame, effort: str, **style: Any) -> None:
    """RMSE against `"cost"` or `"seconds"`, from a `statistics.curve`."""
    band(axes, points[effort], points["rmse"], points["low"], points["high"], **style)
    axes.set(
        xscale="log",
        yscale="log",
        xlabel="inner samples" if effort == "cost" else "seconds per run",
    )


def effort_curve(axes: Any, points: pd.DataFrame, effort: str, **style: Any) -> None:
    """`"cost"` or `"seconds"` against the RMSE, as the papers draw it, with a 95% band."""
    axes.plot(points["rmse"], points[effort], **style)
    band = (points[effort], points["low"], points["high"])
    axes.fill_betweenx(*band, color=style["color"], alpha=0.17, linewidth=0)
    axes.set(xscale="log", yscale="log")


def key(axes: Any, label: str, dashes: str = "-", **look: Any) -> Any:
    """A legend entry that explains a line style or a marker, whatever its colour."""
    look = {"color": GREY, "linewidth": 1} | look
    return axes.plot([], [], dashes, label=label, **look)[0]


def guide(axes: Any, x: Any, shape: Any, through: float, label: str, dashes: str = ":") -> None:
    """A predicted rate: `shape`, scaled to end at the height `through`."""
    shape = np.asarray(shape, dtype=float)
    axes.plot(
        x, shape * through / shape[-1], dashes, color="black", linewidth=0.9, label=label, zorder=1
    )


def not_stored(axes: Any) -> None:
    """For a panel whose runs these results lack, as those of an earlier release may."""
    axes.text(0.5, 0.5, "These results have no such runs.", ha="center", transform=axes.transAxes)
    axes.set_axis_off()


def corner_note(figure: Figure, text: str) -> None:
    figure.suptitle(text, x=0.995, ha="right", fontsize=7, color=GREY)


def legend_below(figure: Figure, columns: int) -> None:
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if entries:
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns)


def tidy_ticks(figure: Figure) -> None:
    """Label a short logarithmic axis at 1, 2 and 5, where Matplotlib would crowd it."""
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        if axis.get_scale() == "log":
            low, high = sorted(axis.get_view_interval())
            axis.set_minor_formatter(NullFormatter())
            if high < 30 * low:
                axis.set_major_locator(
                    LogLocator(subs=(1, 2, 5) if high > 3 * low else (1, 1.5, 2, 3, 5, 7))
                )
                axis.set_major_formatter(StrMethodFormatter("{x:g}"))
