"""The points of a leaderboard as curves, for whichever methods the results have."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from mlsa.estimation.methods import METHODS, RIVALS
from mlsa.studies import entrants
from mlsa.studies.leaderboard.points import ERRORS
from mlsa.studies.reporting import style

Looks = dict[str, dict[str, Any]]

APART = "The methods at one budget are drawn a little apart."
_OWN = (("#0000FF", "D"), ("#00AA00", "s"), ("#FF00FF", "^"), ("#884400", "P"), ("#00AAAA", "v"))
_VARIANTS = {"sobol": "on Sobol points", "random": "on random samples"}
_APART = 0.006  # decades between the methods at one budget, so that their intervals show
_ALONE = 2  # the factor to each side of a panel's only budget


def looks(methods: Iterable[str]) -> Looks:
    """A variant has its method's colour, with dashes and squares. A user's has a heavy line."""
    found, own = {}, itertools.cycle(_OWN)
    for name in dict.fromkeys(methods):
        method, variant = entrants.method_of(name), entrants.inner_of(name)
        if method not in METHODS | RIVALS:
            colour, marker = next(own)
            # Matplotlib takes $ for mathematics, and leaves a leading _ out of a legend.
            label = " " * name.startswith("_") + name.replace("$", r"\$")
            found[name] = {"label": label, "color": colour, "marker": marker, "zorder": 5}
            found[name] |= {"linewidth": 2.4, "markersize": 6}
            continue
        found[name] = style.look(method, linewidth=1.9 if method == "auto" else 1)
        if variant:
            label = f"{found[name]['label']} {_VARIANTS.get(variant, variant)}"
            found[name] |= {"label": label, "linestyle": "--", "marker": "s", "markersize": 3.5}
    return found


def draw(
    panel: Any,
    points: pd.DataFrame,
    styles: Looks,
    x: str = "budget",
    y: Sequence[str] = ERRORS,
    apart: float = _APART,
    **changes: Any,
) -> None:
    """`y` names a value and the ends of its interval. A hollow marker is a scheme on one level."""
    for place, (method, look) in enumerate(styles.items()):
        own = points[(points["method"] == method) & points[y[0]].notna()]
        own = own.sort_values("budget", kind="stable")
        if own.empty:
            continue
        xs = own[x] * 10 ** ((x == "budget") * apart * (place - (len(styles) - 1) / 2))
        panel.vlines(xs, own[y[1]], own[y[2]], color=look["color"], linewidth=0.7)
        panel.plot(xs, own[y[0]], **look | changes)
        if (nested := own["ran_as"] != "").any():
            hollow = {"linestyle": "", "markerfacecolor": "white", "label": None}
            panel.plot(xs[nested], own[y[0]][nested], **look | hollow)
    if (points["ran_as"] != "").any():
        hollow = {"color": style.GREY, "markerfacecolor": "white"}
        panel.plot([], [], "o", label="hollow: tuning chose one level (nested)", **hollow)
    labels = {"budget": "budget, in inner samples", "seconds": "seconds per run"}
    if len(budgets := points["budget"].unique()) == 1 and x == "budget":
        panel.set_xlim(budgets[0] / _ALONE, budgets[0] * _ALONE)
    panel.set(xscale="log", xlabel=labels[x])
