"""What §6.2 says of the five estimators' costs at equal RMSE."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mlsa.studies.ml2r import main_claims, published
from mlsa.studies.ml2r.accuracy_report import (
    CLOSED_ML2R,
    CLOSED_MLMC,
    ML2R,
    MLMC,
    NESTED,
    TARGETS,
    points_of,
)
from mlsa.studies.ml2r.expected import Estimator, Expected
from mlsa.studies.quadrature.bounds import Bounded
from mlsa.studies.reporting import claims, statistics
from mlsa.studies.reporting.claims import COMPUTED, Finding
from mlsa.studies.reporting.main_claims import Test
from mlsa.studies.reporting.report import Report, where
from mlsa.studies.reporting.statistics import Interval

_RIVALS = {NESTED: "nested MC", MLMC: "optimised MLMC", CLOSED_MLMC: "closed-form MLMC"}
_GAIN = "its gain at the smallest RMSE that both reach"
_THREE_TO_FOUR = claims.printed(3, 1, 4)


def judge(report: Report, expected: Bounded[Expected]) -> None:
    def claim(
        text: str,
        accepted: claims.Range,
        quantity: Callable[[Expected], float],
        main: Test | None = None,
        cause: str = "",
    ) -> None:
        report.observation(
            "§6.2", text, Finding(expected(quantity), accepted, COMPUTED, cause), main
        )

    every = expected.fine.accuracies
    first, finest = every[-published.SHOWN_ACCURACIES :][0], every[-1]
    _best(report, expected.fine)
    _size_of_the_gain(report, expected)
    claim(
        "optimised parameters are always at least as efficient as nested MC: their least gain",
        claims.MORE,
        lambda e: np.min([e.gain(one, NESTED, eps) for one in (ML2R, MLMC) for eps in every]),
        main_claims.NESTED.test("The least gain of an optimised plan"),
        "A plan's own constants are rough, so it can fall a little short.",
    )
    _unweighted(report, expected.fine)
    claim(
        f"optimised ML2R beats the closed form on low budgets: its gain at ε = {first:.2g}",
        claims.MORE,
        lambda e: e.gain(ML2R, CLOSED_ML2R, first),
        main_claims.PARAMETERS.test("In cost, on the lowest budget"),
    )
    claim(
        f"it loses nothing to the closed form on the highest budget: its gain at ε = {finest:.2g}",
        claims.MORE,
        lambda e: e.gain(ML2R, CLOSED_ML2R, finest),
        main_claims.PARAMETERS.test("In cost, on the highest budget"),
    )
    text = "optimised ML2R takes one level on budgets below roughly 1e6: the least budget for two"
    turn = Interval.exact(_second_level_from(expected.fine))
    remark = "The exponent is illegible in our copy. The authors' code takes two from about 1e6."
    report.observation("§6.2", text, Finding(turn, claims.about(1e6), COMPUTED, remark=remark))


def _in_runs(
    report: Report, expected: Expected, fast: Estimator, slow: Estimator, accepted: claims.Range
) -> Finding:
    """The gain for the c.d.f., at the smallest RMSE that both reach."""
    curves = [points_of(report, expected, one, "cdf", "published") for one in (slow, fast)]
    basis = claims.simulated(where(report.data["accuracy"], constants="published"))
    basis = basis if statistics.is_measured(curves[0], curves[1]) else claims.extrapolated(basis)
    return Finding(statistics.speed_up(curves[0], curves[1], "cost"), accepted, basis)


def _best(report: Report, expected: Expected) -> None:
    for rival, name in _RIVALS.items():
        finding = _in_runs(report, expected, ML2R, rival, claims.CLEARLY_MORE)
        text = f"optimised ML2R is clearly cheaper than {name}: {_GAIN}"
        report.observation("§6.2", text, finding, main_claims.BEST.test(f"Against {name}"))
    finding = _in_runs(report, expected, ML2R, NESTED, _THREE_TO_FOUR)
    text = f"it is about 3 to 4 times cheaper than nested MC: {_GAIN}"
    report.observation("§6.2", text, finding, main_claims.GAIN.test("At the smallest RMSE"))


def _unweighted(report: Report, expected: Expected) -> None:
    most = np.max([expected.gain(MLMC, NESTED, eps) for eps in expected.accuracies])
    finding = _in_runs(report, expected, MLMC, NESTED, claims.NO_MORE)
    remark = (
        "The paper says this of its experiment, so we judge it on runs. By calculation, the "
        f"largest gain of MLMC at any of its accuracies is {most:.2f}."
    )
    finding = replace(finding, remark=remark)
    text = f"MLMC without weights does not outperform nested MC: {_GAIN}"
    report.observation("§6.2", text, finding, main_claims.NESTED.test("The gain of MLMC"))


def _size_of_the_gain(report: Report, expected: Bounded[Expected]) -> None:
    """The paper speaks of the highest precisions, so we take the last two."""
    for eps in expected.fine.accuracies[-2:]:
        nested, own = (expected.fine.plan(*one, accuracy=eps) for one in (NESTED, ML2R))
        for target, name in TARGETS.items():
            gain = expected(lambda e, eps=eps, target=target: e.gain(ML2R, NESTED, eps, target))
            cause = (
                f"The gain is {'larger' if gain.value > 4 else 'smaller'} than the paper says. At "
                f"equal ε, and not equal RMSE, the costs differ {nested.cost / own.cost:.2f}-fold."
            )
            finding, at = Finding(gain, _THREE_TO_FOUR, COMPUTED, cause), f"ε = {eps:.2g}"
            text = f"{name}, {at}: optimised ML2R is about 3 to 4 times cheaper than nested MC"
            main = main_claims.GAIN.test(f"At {at}") if target == "cdf" else None
            report.observation("§6.2", text, finding, main)


def _second_level_from(expected: Expected) -> float:
    low, high = 1e3, 1e12
    while high > 1.01 * low:
        middle = math.sqrt(low * high)
        one_level = expected.plan(*ML2R, budget=middle).R == 1
        low, high = (middle, high) if one_level else (low, middle)
    return float(f"{high:.2g}")
