"""The diagnostic plot of one estimate."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

Triples = Sequence[tuple[float, float, float]]


def plot_diagnostics(
    title: str, history: Triples, levels: pd.DataFrame, checks: Triples, pilots: float, total: float
) -> Figure:
    """From the fields of an `Estimate`. The last two are the cost of its pilots, and its whole."""
    rows = 2 if checks else 1
    figure, axes = plt.subplots(
        rows, 2, figsize=(9, 3.6 * rows), layout="constrained", squeeze=False
    )
    if checks:
        _plot_checks(checks, *axes[0])
    path, shares = axes[-1]
    figure.suptitle(title)
    cost, value, rmse = np.array(history).T
    bars = np.where(np.isfinite(rmse), 1.96 * rmse, 0)
    path.errorbar(cost, value, bars, fmt="o-", color="#0072B2", capsize=3)
    path.set(xlabel="cost so far (inner samples)", ylabel="estimate ± 1.96 RMSE", xlim=(0, None))

    places = np.arange(len(levels))
    variance = (levels["variance"] / levels["scenarios"]).fillna(0)
    shares.bar(-1, pilots / total, 0.4, color="#999999")
    shares.bar(places - 0.2, levels["cost"] / total, 0.4, color="#0072B2", label="cost")
    shares.bar(
        places + 0.2, variance / (variance.sum() or 1), 0.4, color="#E69F00", label="variance"
    )
    names = (f"K = {k:.0f}" if np.isfinite(k) else "samples" for k in levels["inner_samples"])
    shares.set_xticks([-1, *places], ["pilots", *names])
    shares.set(ylabel="share of the total", ylim=(0, 1.15))
    shares.legend(frameon=False, ncols=2, loc="upper left")
    return figure


def _plot_checks(checks: Triples, whole: Axes, misfit: Axes) -> None:
    """The last check is that of the correction itself."""
    proxy, loss, error = np.array(checks).T
    looks: tuple[tuple[slice, dict[str, Any]], ...] = (
        (slice(-1), {"fmt": "o", "color": "#0072B2", "label": "new scenarios, in bins"}),
        (slice(-1, None), {"fmt": "D", "color": "#D55E00", "label": "those of the correction"}),
    )
    for rows, look in looks:
        whole.errorbar(proxy[rows], loss[rows], 1.96 * error[rows], capsize=3, **look)
        misfit.errorbar(proxy[rows], (loss - proxy)[rows], 1.96 * error[rows], capsize=3, **look)
    whole.axline(
        (proxy[0], proxy[0]), slope=1, color="#999999", linewidth=1, label="a perfect proxy"
    )
    misfit.axhline(0, color="#999999", linewidth=1)
    whole.set(xlabel="proxy", ylabel="mean of fresh samples ± 1.96 errors")
    misfit.set(xlabel="proxy", ylabel="fresh samples less the proxy")
    whole.legend(frameon=False)
