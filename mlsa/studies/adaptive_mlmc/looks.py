"""How the study names and draws its rules."""

from typing import Any

from mlsa.studies.pipeline.series import Row
from mlsa.studies.reporting import style

TARGETS = {"exceedance": "probability", "excess": "CVaR payoff", "var": "VaR", "cvar": "CVaR"}
# Paul Tol's colour-blind-safe ones.
_FIXED = {"double": (2, "#33BBEE", "o"), "quadruple": (4, "#009988", "s")}
_ADAPTIVE = (("#DDAA33", "v"), ("#CC3311", "D"), ("#332288", "^"))


def name(rule: Row) -> str:
    if rule["rule"] in _FIXED:
        return f"fixed, N = N0 {_FIXED[rule['rule']][0]}^ℓ"
    return f"adaptive, r = {rule['r']}"


def look(rule: Row, settings: Row) -> dict[str, Any]:
    if rule["rule"] in _FIXED:
        base, colour, marker = _FIXED[rule["rule"]]
        label, size = rf"$N_\ell = N_0 {base}^\ell$", 4 if base == 2 else 7  # others hide it
        return {"label": label, "color": colour, "marker": marker, "markersize": size}
    colour, marker = _ADAPTIVE[sorted(settings["powers"]).index(rule["r"])]
    return {"label": name(rule), "color": colour, "marker": marker, "markersize": 4}


def simulated_points(axes: Any, x: Any, y: Any, error: Any, drawn: dict[str, Any]) -> None:
    """With 95% intervals, for a logarithmic axis. The line through them is the computed one."""
    reach = ((1.96 * error).clip(upper=0.9 * y), 1.96 * error)
    axes.errorbar(x, y, reach, linestyle="", linewidth=0.8, **drawn)


def rule_legend(figure: Any, rules: list[Row], settings: Row) -> None:
    panel = figure.axes[0]
    handles = [panel.plot([], [], **look(rule, settings))[0] for rule in rules]
    handles.append(style.key(panel, "points: simulated, with 95% intervals", "o"))
    handles.append(style.key(panel, "solid lines: computed by quadrature"))
    figure.legend(handles=handles, loc="outside lower center", ncols=4)
