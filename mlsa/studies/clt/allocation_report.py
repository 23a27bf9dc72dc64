"""The three allocations of Appendix B.2: whether their errors fall as ε, and what they cost."""

from dataclasses import replace
from typing import Any

from mlsa.studies.clt import main_claims, runs
from mlsa.studies.pipeline.series import Row
from mlsa.studies.reporting import claims, laws, statistics, style
from mlsa.studies.reporting.claims import Finding
from mlsa.studies.reporting.laws import FINE_ACCURACIES, CostLaw, log_slope
from mlsa.studies.reporting.report import Report, where

_RIVALS = "The accepted range reaches at most halfway to the powers of other costs:"
_LOOKS = {1: (style.RED, "s"), 2: (style.BLUE, "^"), 3: ("tab:orange", "o")}


def cost_law(allocation: int, power: float) -> CostLaw:
    return CostLaw({1: -2 / power, 2: -1 - 2 / (2 - power), 3: -2.5}[allocation])


def draw_allocations(report: Report, case: Any) -> None:
    figure, (rates, costs) = style.panels(1, 2, height=3.6, width=4.2)
    counts: list[int] = []
    stored = report.data.get("allocations-plans")
    for allocation, plans in () if stored is None else stored.groupby("allocation"):
        plan, own = (
            plans.to_dict("records")[0],
            where(report.data["allocations"], allocation=allocation),
        )
        finest = {x.accuracy: x.k << (len(str(x.steps).split()) - 1) for x in plans.itertuples()}
        aims = own["accuracy"].map({eps: case.exact_var(k=k) for eps, k in finest.items()})
        points = statistics.curve(own.assign(error=own["var"] - aims), "accuracy")
        look = dict(zip(("color", "marker"), _LOOKS[plan["allocation"]], strict=True))
        look["label"] = f"allocation {allocation}, β = {plan['power']:.2g}"
        style.band(rates, *(points[c] for c in ("accuracy", "rmse", "low", "high")), **look)
        style.effort_curve(costs, points, "cost", **look)
        counts += list(points["runs"])
        _claims(report, plan, statistics.error_rate(points), claims.simulated(own))
    if counts:
        rates.set(xscale="log", yscale="log", xlabel="prescribed accuracy ε", ylabel="RMSE")
        low, high = rates.get_xlim()
        style.guide(rates, [high, low], [high, low], rates.get_ylim()[0], r"slope of $\varepsilon$")
        rates.set_title("(a) The error against the accuracy")
        costs.set(xlabel="RMSE", ylabel="Inner samples", title="(b) The cost against the error")
    else:
        style.not_stored(rates)
        style.not_stored(costs)
    style.legend_below(figure, 4)
    caption = (
        "Our own figure: averaged multilevel SA on the three allocations of Appendix B.2, with 95% "
        "bands. The error is that of the VaR about its value at the finest level, as in (B.2). The "
        "paper leaves each allocation's constant open, and ours are not tuned, so only the slopes "
        "can be compared."
    )
    report.figure("allocations", figure, caption, counts)


def _claims(report: Report, plan: Row, rate: statistics.Interval, basis: claims.Basis) -> None:
    law, name = cost_law(plan["allocation"], plan["power"]), f"allocation {plan['allocation']}"
    subject, main = f"averaged multilevel SA, {name}, β = {plan['power']:.2g}:", main_claims.COSTS
    accepted, why = law.error_rate()
    finding = Finding(rate, accepted, basis, remark=why)
    text = f"{subject} the VaR's RMSE falls at least as fast as ε: its power"
    report.theorem("Appendix B.2", text, finding, main.test(f"The RMSE of {name}"))
    power = log_slope(FINE_ACCURACIES, runs.planned_costs(plan, FINE_ACCURACIES))
    rivals = [other for other in laws.LAWS if abs(other.power - law.power) > 0.01]
    rates = (f"{log_slope(FINE_ACCURACIES, x(FINE_ACCURACIES)):.3g} for {x}" for x in rivals)
    finding = claims.exactly(power, law.accepted(FINE_ACCURACIES, *rivals))
    finding = replace(finding, remark=f"{_RIVALS} {', '.join(rates)}.")
    text = f"{subject} it costs {law}: its plan's power near ε = 2^-35"
    source = "(6.7)" if plan["allocation"] == 3 else "Appendix B.2"
    report.theorem(source, text, finding, main.test(f"The cost of {name}, claimed to be {law}"))
