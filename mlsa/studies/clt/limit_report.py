"""The limits' covariances, against the linearised recursion at an accuracy that no run reaches."""

from typing import Any

import numpy as np

from mlsa.studies.clt import main_claims, runs, theory
from mlsa.studies.pipeline.series import Row
from mlsa.studies.quadrature.bounds import LEAST_SHARE
from mlsa.studies.reporting import claims
from mlsa.studies.reporting.claims import COMPUTED, Finding
from mlsa.studies.reporting.laws import (
    FINE_ACCURACIES,
    FIXED_LEVELS,
    NESTED,
    OPTIMAL,
    CostLaw,
    log_slope,
)
from mlsa.studies.reporting.report import Report, where
from mlsa.studies.reporting.statistics import Interval

THEOREMS = {
    "nsa": "Theorem 2.1",
    "ansa": "Theorem 3.1",
    "mlsa": "Theorem 4.1",
    "amlsa": "Theorem 5.1",
}
NAMES = {
    "sa": "unbiased SA",
    "asa": "averaged unbiased SA",
    "nsa": "nested SA",
    "ansa": "averaged nested SA",
    "mlsa": "multilevel SA",
    "amlsa": "averaged multilevel SA",
}
ENTRIES = {"VaR variance": (0, 0), "ES variance": (1, 1), "covariance": (0, 1)}
_ACCURACIES = (2.0**-36, 2.0**-40)  # what moves between the two is taken as still to come
_FINER_FIRST_K = 1024  # the theorems hold for any first level
_AT_POWER_1 = {"power": 1.0, "gain": 8.0}  # a gain that the theorems cover on every level
_CAUSES = {
    ("mlsa", "ES variance"): (
        "The printed variance, in (4.12), has two terms, and each needs the factor M^(-s/β). The "
        "first term has M^(-s) instead, though the proof has it right. The second term lacks it, "
        "in the proof too, and also gives every level the variance that fine levels tend to."
    ),
    ("amlsa", "VaR variance"): (
        "The printed variance, in (5.3), lacks a factor (1 − α)²/f² that the proof has. Both also "
        "have a factor 1/(1 − M^(-1/4)) that should be 1, and that would fail this test by "
        "itself."
    ),
    ("amlsa", "ES variance"): (
        "The printed variance, in (5.3), has two terms. The first term has the square root of its "
        "factor, though the proof has it right. The second term is too large, in the proof too, "
        "as it gives every level the variance that fine levels tend to."
    ),
}


def _correlation(covariance: np.ndarray) -> float:
    return covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])


def _trend(values: list[float]) -> Interval:
    move = max(abs(values[-1] - values[0]), LEAST_SHARE * abs(values[-1]))
    return Interval(values[-1], values[-1] - move, values[-1] + move)


def judge_limits(report: Report, case: Any) -> None:
    for scheme, source in THEOREMS.items():
        plan = where(report.data["runs-plans"], setting="converged", scheme=scheme)
        plan = plan.to_dict("records")[0]
        multilevel = runs.FAMILIES[scheme] == "multilevel"
        first_ks = dict.fromkeys((plan["first_k"], _FINER_FIRST_K)[: 1 + multilevel])
        plans = [plan | {"first_k": k} | ({"k": k} if multilevel else {}) for k in first_ks]
        settled = [
            [theory.settled_covariance(case, one | {"accuracy": eps}) for eps in _ACCURACIES]
            for one in plans
        ]
        for entry in ENTRIES:
            if entry != "covariance" or scheme == "ansa":
                _entry(report, case, plans, settled, entry)
        if scheme != "ansa":
            stored = where(report.data["runs"], setting="published", scheme=scheme)
            shown = stored["var"].corr(stored["es"])
            remark = f"The runs of Figure 1 show {shown:.2f}." * (not multilevel)
            rho = _trend([_correlation(one) for one in settled[0]])
            text = (
                f"{NAMES[scheme]} at β < 1: the errors are uncorrelated in the limit: at h = 2^-40"
            )
            main = main_claims.UNCORRELATED.test(NAMES[scheme])
            finding = Finding(rho, claims.limit(0), COMPUTED, remark=remark)
            report.theorem(source, text, finding, main if multilevel else None)
        if scheme == "mlsa":
            _cost(report, plan)
        if not scheme.startswith("a"):
            _at_power_1(report, case, plan | _AT_POWER_1)


def _at_power_1(report: Report, case: Any, plan: Row) -> None:
    """There the VaR's variance is another, and a nested scheme's errors stay correlated."""
    settled = [theory.settled_covariance(case, plan | {"accuracy": eps}) for eps in _ACCURACIES]
    for entry in ("VaR variance", "covariance")[: 1 + (plan["scheme"] == "nsa")]:
        _entry(report, case, [plan], [settled], entry)
    if plan["scheme"] == "mlsa":
        _cost(report, plan)


def _entry(report: Report, case: Any, plans: list[Row], settled: list[list], entry: str) -> None:
    def ratios(limits: list[np.ndarray]) -> list[Interval]:
        return [
            _trend([one[place] / limit[place] for one in covariances])
            for limit, covariances in zip(limits, settled, strict=True)
        ]

    def each(limits: list[np.ndarray]) -> str:
        return " and ".join(
            f"{ratio.value:.2f} with h0 = 1/{plan['first_k']}"
            for ratio, plan in zip(ratios(limits), plans, strict=True)
        )

    def finding(limits: list[np.ndarray], cause: str = "", more: str = "") -> Finding:
        worst = max(ratios(limits), key=lambda ratio: abs(np.log(ratio.value)))
        remark = f"The ratio is {each(limits)}. We judge the one that is further from 1.{more}"
        return Finding(worst, claims.limit(1), COMPUTED, cause, remark=remark * (len(plans) > 1))

    scheme, place = plans[0]["scheme"], ENTRIES[entry]
    subject = f"{NAMES[scheme]} at β = {plans[0]['power']:g}"
    text = f"{subject}: the {entry} tends to {{}}: its computed value at h = 2^-40, over that"
    printed = [theory.printed_limit(case, plan) for plan in plans]
    cause = _CAUSES.get((scheme, entry), "")
    more = ""
    if cause and entry == "ES variance":
        proved = [theory.printed_limit(case, plan, as_proved=True) for plan in plans]
        more = f" With the first term as in the proof, it is {each(proved)}."
    is_nested = runs.FAMILIES[scheme] == "nested"
    claim = main_claims.NESTED_LIMITS if is_nested else main_claims.MULTILEVEL_LIMITS
    main = claim.test(f"{NAMES[scheme]}, {entry}") if plans[0]["power"] < 1 else None
    report.theorem(
        THEOREMS[scheme], text.format("the printed limit"), finding(printed, cause, more), main
    )
    if cause:
        corrected = [theory.corrected_limit(case, plan).covariance for plan in plans]
        report.check(text.format("our corrected limit"), finding(corrected))


def _cost(report: Report, plan: Row) -> None:
    accuracies, costs = FINE_ACCURACIES, runs.planned_costs(plan, FINE_ACCURACIES)
    beta = plan["power"]
    law = CostLaw(-1 - 3 / (2 * beta))
    accepted = law.accepted(accuracies, NESTED, OPTIMAL, FIXED_LEVELS)
    text = f"{NAMES[plan['scheme']]} at β = {beta:g} costs {law}: its plan's power near ε = 2^-35"
    power = claims.exactly(log_slope(accuracies, costs), accepted)
    report.theorem("(6.6)" if beta == 1 else "(6.5)", text, power)
