"""What the paper says of the levels. Most is computed, as fine levels are too noisy to run."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mlsa.studies.adaptive_mlmc import main_claims
from mlsa.studies.adaptive_mlmc.expected import Expected
from mlsa.studies.adaptive_mlmc.level_report import AUTHORS, RATES, pooled
from mlsa.studies.adaptive_mlmc.looks import TARGETS, name
from mlsa.studies.adaptive_mlmc.runs import main_rule, rules
from mlsa.studies.pipeline.series import Row
from mlsa.studies.quadrature.bounds import Bounded
from mlsa.studies.reporting import claims, statistics
from mlsa.studies.reporting.claims import COMPUTED, Finding
from mlsa.studies.reporting.report import Report, where

_QUANTITIES = {"inner_samples": "mean sample count", "variance": "variance", "mean": "mean"}
# A theorem speaks of the limit, and a figure of the levels that runs can reach.
_FITTED, _OBSERVED = (9, 12), (1, 8)
_RUN_LEVELS = 4  # the finest stored ones, on which the runs' rates are fitted
_STARTING_LEVELS = {"double": 7, "quadruple": 2, "adaptive": 4}
_DOUBLE, _QUADRUPLE = {"rule": "double", "r": 1.5}, {"rule": "quadruple", "r": 1.5}
_LATE = 8  # a level for figures that the paper gives without one
_AUTHORS_N0 = 32
_STOPS_EARLY = (
    "With r near 2, Algorithm 1 lets a few scenarios near the threshold stop at their first "
    "samples. The paper proves no rate here, and the complexity is not affected."
)
_INFERRED = {
    "exceedance": "The paper states no rate. We infer one from “the same relative picture”.",
    "excess": "The paper states no rate for this rule. We expect that of the adaptive one.",
}


def accepted_rate(payoff: str, kind: str, index: int) -> claims.Range:
    """The rivals are the rates of the other rules."""
    power = RATES[payoff][kind][index]
    return claims.rate_of(power, *(rates[index] for rates in RATES[payoff].values()))


def _source(payoff: str, kind: str, quantity: str) -> str | None:
    """The theorem behind a rate, or None if the paper only observes it."""
    if payoff == "excess":
        return "Theorem 4.1" if kind == "double" else None
    if quantity == "mean":
        return None if kind == "adaptive" else "(2.6)"
    return "Theorem 2.7" if kind == "adaptive" else "Proposition 2.2"


def judge(report: Report, expected: Bounded[Expected]) -> None:
    for payoff in RATES:
        for rule in rules(report.settings):
            _rates(report, expected, payoff, rule)
    _rates_in_runs(report)
    for rule in (_DOUBLE, _QUADRUPLE, main_rule(report.settings)):
        _starting_level(report, expected, rule)
    _factors(report, expected)


def _rate(expected: Expected, payoff: str, rule: Row, quantity: str, levels: tuple) -> float:
    coarse, fine = expected.column(payoff, rule, quantity, levels)
    return math.log2(abs(fine / coarse)) / (levels[1] - levels[0])


def _rates(report: Report, expected: Bounded[Expected], payoff: str, rule: Row) -> None:
    kind = rule["rule"]
    for index, (quantity, words) in enumerate(_QUANTITIES.items()):
        if index == 0 and (kind != "adaptive" or payoff == "excess"):  # fixed, or judged already
            continue
        source = _source(payoff, kind, quantity)
        first, last = levels = _FITTED if source else _OBSERVED
        rate = functools.partial(_rate, payoff=payoff, rule=rule, quantity=quantity)
        measured = expected(functools.partial(rate, levels=levels))
        finding = Finding(measured, accepted_rate(payoff, kind, index), COMPUTED)
        text = (
            f"{TARGETS[payoff]}, {name(rule)}: a level's {words} goes as "
            f"2^({RATES[payoff][kind][index]} ℓ): its rate from level {first} to {last}"
        )
        if source:
            is_main = source == main_claims.LEVELS.source and rule == main_rule(report.settings)
            main = main_claims.LEVELS.test(f"The {words}, on levels {first} to {last}")
            report.theorem(source, text, finding, main if is_main else None)
            continue
        finer = rate(expected.fine, levels=_FITTED)
        remark = f"From level {_FITTED[0]} to {_FITTED[1]} it is {finer:.2f}."
        finding = replace(finding, cause=_STOPS_EARLY if kind == "adaptive" else "", remark=remark)
        if (payoff, kind) == ("excess", "adaptive"):
            report.observation("Figure 6", text, finding)
        else:
            report.check(text, replace(finding, remark=f"{_INFERRED[payoff]} {remark}"))


def _rates_in_runs(report: Report) -> None:
    rule = main_rule(report.settings)
    levels = pooled(report, "exceedance", rule)[1:][-_RUN_LEVELS:]
    basis = claims.simulated(where(report.data["levels"], payoff="exceedance", **rule))
    fitted = f"levels {levels['level'].min()} to {levels['level'].max()}"
    for index, column in enumerate(("inner_samples", "main_variance")):
        usable = levels[levels[column] > 0]
        noise = (usable[f"{column}_error"] / usable[column]).fillna(0) / math.log(2)
        rate = statistics.slope(usable["level"], np.log2(usable[column]), noise)
        words, power = list(_QUANTITIES.values())[index], RATES["exceedance"]["adaptive"][index]
        text = (
            f"probability, {name(rule)}: a level's {words} goes as 2^({power} ℓ): its rate in the "
            f"runs, on {fitted}"
        )
        finding = Finding(rate, accepted_rate("exceedance", "adaptive", index), basis)
        main = main_claims.LEVELS.test(f"The {words}, on {fitted}")
        report.theorem(main_claims.LEVELS.source, text, finding, main)


def _starting_level(report: Report, expected: Bounded[Expected], rule: Row) -> None:
    level = _STARTING_LEVELS[rule["rule"]]
    before, at = (expected(lambda e, n=n: e.starting_ratio(rule, n)) for n in (level - 1, level))

    def margin(e: Expected) -> float:
        earlier = min(e.starting_ratio(rule, number) for number in range(level))
        return min(earlier - 1, 1 - e.starting_ratio(rule, level))

    text = (
        f"{name(rule)}: the ratio (3.6) is above 1 before level {level}, and below 1 on it: the "
        "smallest margin by which that holds"
    )
    remark = f"It is {before.value:.3f} on level {level - 1}, and {at.value:.3f} on level {level}."
    finding = Finding(expected(margin), claims.at_least(0), COMPUTED, remark=remark)
    report.observation("Figure 3", text, finding)


def _factors(report: Report, expected: Bounded[Expected]) -> None:
    def variances(first: Row, second: Row, level: int) -> Callable[[Expected], float]:
        return lambda e: (
            e.level("exceedance", first, level).variance
            / e.level("exceedance", second, level).variance
        )

    main = main_rule(report.settings)
    saving = expected(variances(_DOUBLE | {"coupling": "independent"}, _DOUBLE, _LATE))
    text = f"antithetic sampling cuts the variance about 3.5 times: the factor on level {_LATE}"
    report.observation("§3", text, Finding(saving, claims.about(3.5), COMPUTED))
    apart = _DOUBLE | {"coupling": "independent"}
    rate = expected(lambda e: _rate(e, "exceedance", apart, "variance", _FITTED))
    text = "without it the variance has the same rate, 2^(-0.5 ℓ)"
    report.theorem(
        "Remark 2.3", text, Finding(rate, accepted_rate("exceedance", "double", 1), COMPUTED)
    )
    text = f"{name(main)}: the variance is that of {name(_QUADRUPLE)}: their ratio on level {_LATE}"
    same = Finding(expected(variances(main, _QUADRUPLE, _LATE)), claims.about(1), COMPUTED)
    report.observation("Figure 3", text, same)
    for rule in rules(report.settings):
        if rule["rule"] == "adaptive":
            _samples_used(report, expected, rule)


def _samples_used(report: Report, expected: Bounded[Expected], rule: Row) -> None:
    floor, finest = report.settings["n0"] * 2**_LATE, max(AUTHORS)
    kept = expected.fine.level("exceedance", rule, _LATE).inner_samples / floor
    theirs = AUTHORS[finest][1] / (_AUTHORS_N0 * 2**finest)
    cause = (
        "The method is cheaper than the paper says. One run of the authors' code, without the "
        f"antithetic pair, has {theirs:.1f} on level {finest} at r = 1.5."
    )
    remark = f"We count the samples that choose N too. E[N] alone gives {kept:.1f}."
    factor = expected(lambda e: e.level("exceedance", rule, _LATE).work / floor)
    text = f"{name(rule)}: a level uses around ten times N0 2^ℓ: the factor on level {_LATE}"
    finding = Finding(factor, claims.about(10), COMPUTED, cause, remark=remark)
    report.observation("Figure 3", text, finding)
