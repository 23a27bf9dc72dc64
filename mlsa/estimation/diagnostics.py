"""The diagnostic plot of one estimate."""

from typing import TYPE_CHECKING

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

if TYPE_CHECKING:
    from mlsa.estimation.result import Estimate


def plot_diagnostics(result: "Estimate") -> Figure:
    figure, (path, shares) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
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
    shares.set_xticks([-1, *places], ["pilots", *(f"K = {k:.0f}" for k in levels["inner_samples"])])
    shares.set(ylabel="share of the total", ylim=(0, 1.15))
    shares.legend(frameon=False, ncols=2, loc="upper left")
    return figure
