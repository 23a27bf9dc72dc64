"""What the paper proves, or says in passing, of the plans themselves."""

import itertools

import numpy as np

from mlsa.studies.ml2r import published
from mlsa.studies.ml2r.accuracy_report import NESTED
from mlsa.studies.ml2r.expected import Expected
from mlsa.studies.ml2r.runs import ESTIMATORS
from mlsa.studies.quadrature.bounds import Bounded
from mlsa.studies.reporting import claims, laws
from mlsa.studies.reporting.claims import COMPUTED, Finding
from mlsa.studies.reporting.report import Report

_FINE = 2.0 ** -np.arange(30, 51)  # accuracies at which a plan's cost has reached its rate
_DEAR_SCENARIO = 100  # the paper's largest τ


def judge(report: Report, expected: Bounded[Expected]) -> None:
    plan, accuracies = expected.fine.plan, expected.fine.accuracies
    for number, method, law, words in (
        (2, "ml2r", laws.OPTIMAL, "ML2R costs ε^(-2-γ) for any γ > 0"),
        (3, "mlmc", laws.FIXED_LEVELS, "MLMC costs ε^-2.5"),
    ):
        costs = [plan(method, "closed", accuracy=eps, tau=_DEAR_SCENARIO).cost for eps in _FINE]
        accepted = law.accepted(_FINE, laws.OPTIMAL, laws.FIXED_LEVELS, laws.NESTED)
        text = f"{words}, at any τ: its plan's power near ε = 2^-40, at τ = {_DEAR_SCENARIO}"
        power = claims.exactly(laws.log_slope(_FINE, costs), accepted)
        report.theorem(f"Theorems {number} and 4", text, power)

    def worst_miss(e: Expected) -> float:
        made = (plan(*estimator, accuracy=published.ACCURACY) for estimator in ESTIMATORS)
        return max(e.rmse(one, "cdf") for one in made) / published.ACCURACY

    text = "the plans meet their ε: the largest real RMSE over ε, at the paper's finest"
    met = Finding(expected(worst_miss), claims.at_most(claims.limit(1)[1]), COMPUTED)
    report.theorem("Theorems 2, 3 and 5", text, met)
    dearest = max(
        plan(method, "optimized", accuracy=eps).cost / plan(method, "closed", accuracy=eps).cost
        for method, eps in itertools.product(("ml2r", "mlmc"), accuracies)
    )
    # An optimum is no dearer by construction, so this tests our search and not the paper.
    text = "our optimised plans never cost more than the closed form: their largest ratio"
    report.check(text, claims.exactly(dearest, claims.NO_MORE))

    def halving(e: Expected) -> float:
        made = plan(*NESTED, accuracy=accuracies[-1])
        return made.cost / e.cost_for(NESTED, 2 * e.rmse(made, "cdf"), "cdf")

    text = "nested MC needs eight times the budget to halve its error: the factor at the finest ε"
    remark = "The paper cites this from Gordy and Juneja."
    finding = Finding(expected(halving), claims.about(8), COMPUTED, remark=remark)
    report.observation("§1", text, finding)
    aims = [{"accuracy": eps} for eps in accuracies] + [{"budget": published.TAU_BUDGET}]
    depths = {
        rule: [plan("ml2r", rule, **aim).R for aim in aims] for rule in ("closed", "optimized")
    }
    text = "closed-form ML2R always takes two levels or more: the fewest"
    report.observation("§3.2", text, claims.exactly(min(depths["closed"]), claims.at_least(2)))
    text = "optimised ML2R takes at most two or three levels on practical budgets: the most"
    report.observation("§4.1", text, claims.exactly(max(depths["optimized"]), claims.at_most(3)))
