"""The diagnostic plot of one estimate."""

from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

if TYPE_CHECKING:
    from mlsa.estimation.result import Estimate


def plot_diagnostics(result: "Estimate") -> Figure:
    rows = 2 if result.checks else 1
    figure, axes = plt.subplots(
        rows, 2, figsize=(9, 3.6 * rows), layout="constrained", squeeze=False
    )
    if result.checks:
        _plot_checks(result, *axes[0])
    path, shares = axes[-1]
    figure.suptitle(f"{result.title} by {result.method}")
    cost, value, rmse = np.array(result.history).T
    bars = np.where(np.isfinite(rmse), 1.96 * rmse, 0)
    path.errorbar(cost, value, bars, fmt="o-", color="#0072B2", capsize=3)
    path.set(xlabel="cost so far (inner samples)", ylabel="estimate ± 1.96 RMSE", xlim=(0, None))

    levels = result.levels
    places = np.arange(len(levels))
    variance = (levels["variance"] / levels["scenarios"]).fillna(0)
    shares.bar(-1, result.pilot_cost / result.cost, 0.4, color="#999999")
    shares.bar(places - 0.2, levels["cost"] / result.cost, 0.4, color="#0072B2", label="cost")
    shares.bar(
        places + 0.2, variance / (variance.sum() or 1), 0.4, color="#E69F00", label="variance"
    )
    names = (f"K = {k:.0f}" if np.isfinite(k) else "samples" for k in levels["inner_samples"])
    shares.set_xticks([-1, *places], ["pilots", *names])
    shares.set(ylabel="share of the total", ylim=(0, 1.15))
    shares.legend(frameon=False, ncols=2, loc="upper left")
    return figure


def _plot_checks(result: "Estimate", whole: Axes, misfit: Axes) -> None:
    """The last check is that of the correction itself."""
    proxy, loss, error = np.array(result.checks).T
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
