"""The figures of a report."""

import textwrap
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, NullFormatter

from mlsa.risk.cells import written
from mlsa.risk.contents import Contents
from mlsa.risk.records import percent

_BLUE, _ORANGE, _GREY = "#0072B2", "#D55E00", "#777777"
_PART_HEIGHT, _LONGEST_NAME = 0.3, 28  # inches, and characters on a line
_AXIS_CHARACTERS = 130  # of tick labels, that fit across a figure
_MOST_PANELS = 4  # of contributions: the highest levels


def plot_report(report: Contents, figure: Figure | None = None) -> Figure:
    """On a new figure of pyplot's, unless one is given."""
    names = list(dict.fromkeys(one.part for one in report.parts))
    heights = [3.6, 1.1 + _PART_HEIGHT * len(names)][: 1 + bool(names)]
    figure = figure or plt.figure()
    figure.set(size_inches=(10, sum(heights)), layout_engine="constrained")
    rows = figure.subfigures(len(heights), 1, height_ratios=heights, squeeze=False)[:, 0]
    density, tail = rows[0].subplots(1, 2)
    _density(report, density)
    _tail(report, tail)
    if names:
        alphas = sorted({one.alpha for one in report.parts})[-_MOST_PANELS:]
        panels = rows[1].subplots(1, len(alphas), sharey=True, sharex=True, squeeze=False)[0]
        for axes, alpha in zip(panels, alphas, strict=True):
            _parts(report, axes, alpha)
        labels = [textwrap.fill(name, _LONGEST_NAME, max_lines=2) for name in names]
        panels[0].set_yticks(range(len(names)), labels, parse_math=False)
        panels[0].invert_yaxis()
    return _finished(figure, report)


def _finished(figure: Figure, report: Contents) -> Figure:
    """Every horizontal axis is in the loss's unit."""
    unit = textwrap.shorten(report.heading.unit, _LONGEST_NAME, placeholder="...")
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.set_xlabel(axes.get_xlabel() + f" ({unit})" * bool(unit), parse_math=False)
        widest = max(len(written(x, np.ptp(axes.get_xlim()))) for x in axes.get_xlim())
        axes.locator_params("x", nbins=max(_AXIS_CHARACTERS // len(figure.axes) // (widest + 3), 2))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(_tick_text(axis))
            axis.set_minor_formatter(NullFormatter())
    return figure


def _tick_text(axis: Axis) -> Any:
    if isinstance(axis.get_major_locator(), FixedLocator):  # the parts' names
        return axis.get_major_formatter()
    # A tick that should be at 0 can miss it by rounding.
    least = 0 if axis.get_scale() == "log" else 1e-9 * np.ptp(axis.get_view_interval())
    return lambda x, _: written(x * (abs(x) > least), 0)


def _density(report: Contents, axes: Axes) -> None:
    law = report.distribution
    axes.stairs(law.densities, law.edges, fill=True, color="#B8D4E8")
    for line in report.lines:
        if line.measure != "es":
            colour = _GREY if line.alpha is None else _BLUE
            axes.axvline(line.value, color=colour, linewidth=1)
            look: dict[str, Any] = {"rotation": 90, "va": "top", "ha": "right", "fontsize": 9}
            place = (line.value, 1), (-1, 0), ("data", "axes fraction"), "offset points"
            axes.annotate(line.title, *place, color=colour, **look)
    axes.set(xlabel="loss", ylabel="density", title="Distribution of the loss")
    axes.set_ylim(0, 1.35 * max(law.densities))  # room for the labels


def _tail(report: Contents, axes: Axes) -> None:
    law = report.distribution
    axes.fill_betweenx(law.tails, law.lows, law.highs, color="#B8D4E8", label="95% band")
    axes.plot(law.losses, law.tails, color=_GREY, linewidth=1)
    for kind, label, colour, marker in (("var", "VaR", _BLUE, "o"), ("es", "ES", _ORANGE, "s")):
        lines = [line for line in report.lines if line.measure == kind]
        value, low, high, alpha = np.array([(x.value, x.low, x.high, x.alpha) for x in lines]).T
        low = np.where(np.isfinite(low), low, np.minimum(law.lows[0], value))
        high = np.where(np.isfinite(high), high, np.maximum(law.highs[-1], value))
        bars = [value - low, high - value]
        axes.errorbar(value, 1 - alpha, xerr=bars, fmt=marker, color=colour, ms=4, label=label)
    axes.set(xlabel="loss", ylabel="probability of a larger loss", yscale="log", title="Its tail")
    axes.legend(frameon=False, loc="lower left")


def _parts(report: Contents, axes: Axes, alpha: float) -> None:
    value, high = np.array([(one.value, one.high) for one in report.parts if one.alpha == alpha]).T
    axes.barh(
        range(value.size),
        value,
        0.6,
        xerr=np.where(np.isfinite(high), high - value, np.nan),
        color="#F0B48C",
        capsize=3,
    )
    axes.axvline(0, color=_GREY, linewidth=1)
    axes.set(title=f"Parts of the ES at {percent(alpha)}", xlabel="contribution")


def plot_checks(report: Contents, figure: Figure) -> Figure:
    """How far fresh samples lay from the proxy, which the run has corrected for."""
    figure.set(size_inches=(10, 2.8), layout_engine="constrained")
    axes, (proxy, loss, error) = figure.subplots(), np.array(report.checks).T
    axes.errorbar(proxy, loss - proxy, 1.96 * error, fmt="o", color=_BLUE, capsize=3)
    axes.axhline(0, color=_GREY, linewidth=1)
    axes.set(xlabel="proxy", ylabel="fresh samples less the proxy")
    return _finished(figure, report)
