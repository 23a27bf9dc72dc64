"""What the paper says of multilevel SA's gain on nested SA, and of its loss to plain SA."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from mlsa.studies.mlsa import main_claims
from mlsa.studies.mlsa.results import (
    MEASURES,
    SETTINGS,
    UNITS,
    Curve,
    contest,
    contraction,
    span,
    steps_name,
    stored_curve,
)
from mlsa.studies.reporting import claims, statistics
from mlsa.studies.reporting.claims import Finding
from mlsa.studies.reporting.laws import log_slope
from mlsa.studies.reporting.main_claims import Test
from mlsa.studies.reporting.report import Report

SECTIONS = {"option": "§5.3", "swap": "§6.3"}
_START = (
    "It rests on a start near the answer, which these steps are too small to forget. Our figure "
    "of the starts shows that."
)
_ORDERS = claims.at_least(claims.order_of(100)[0])  # "orders of magnitude"
_SWAP_ERROR, _SWAP_GAINS = 10, {"var": 1000, "es": 10}  # §6.3, from its times at that RMSE
_FORGETFUL = 0.5  # from this `contraction` on, the start's error fades as fast as the noise
_AT_LOWEST = "the ratio of samples at the smallest RMSE that both reach"


def judge(report: Report) -> None:
    for setting, case, measure in itertools.product(SETTINGS, UNITS, MEASURES):
        if not (curves := contest(report, case, measure, setting)):
            continue
        subject = f"{case}, {MEASURES[measure]}, {steps_name(report, case, setting)}:"
        nested, multilevel = curves["nsa"], curves["mlsa"]
        finest = multilevel.plans.sort_values("accuracy", kind="stable")["gain"].iloc[0]
        remembers = measure == "var" and contraction(report, case, finest) < _FORGETFUL
        for text, finding, main in _gains(case, measure, setting, nested, multilevel):
            if remembers:
                finding = replace(finding, remark=f"{finding.remark} {_START}".strip())
            text = f"{subject} multilevel SA beats nested SA{text}"
            if setting == "published":
                report.observation(SECTIONS[case], text, finding, main)
            else:  # the paper shows no runs at other steps
                report.check(text, finding, main)
        if setting == "published":
            _widening(report, subject, nested, multilevel, _START if remembers else "")
            _exact_loss(report, case, subject, curves["sa"], multilevel)
    for case in UNITS:
        _from_a_pilot(report, case)
        _es_on_the_var_plans(report, case)


def _gain(slow: Curve, fast: Curve, accepted: claims.Range, error: float | None = None) -> Finding:
    basis = claims.simulated(slow.runs, fast.runs)
    if not statistics.is_measured(slow.points, fast.points, error):
        basis = claims.extrapolated(basis)
    gain = statistics.speed_up(slow.points, fast.points, "cost", error)
    return Finding(gain, accepted, basis, _at_equal_accuracies(slow, fast))


def _at_equal_accuracies(nested: Curve, multilevel: Curve) -> str:
    both = nested.points.merge(multilevel.points, on="accuracy", suffixes=("", "_ml"))
    if both.empty:
        return ""
    return (
        f"At the {len(both)} accuracies that both ran, multilevel SA has "
        f"{span(both['rmse_ml'] / both['rmse'])} times the RMSE of nested SA, for "
        f"{span(both['cost_ml'] / both['cost'])} times the samples."
    )


def _gains(
    case: str, measure: str, setting: str, nested: Curve, multilevel: Curve
) -> Iterator[tuple[str, Finding, Test | None]]:
    """The paper gives the size of the gain only for its own steps."""
    name = MEASURES[measure]
    if setting == "large":
        finding = _gain(nested, multilevel, claims.MORE)
        claim = main_claims.VAR_GAIN if measure == "var" else main_claims.ES_GAIN
        finding = replace(finding, remark=finding.cause)
        yield f": {_AT_LOWEST}", finding, claim.test(f"{case}, large steps")
    elif setting == "revised":
        yield f": {_AT_LOWEST}", _gain(nested, multilevel, claims.MORE), None
    elif case == "swap":
        size = _SWAP_GAINS[measure]
        text = f" by some {size}× at an RMSE of {_SWAP_ERROR}: the ratio of samples"
        finding = _gain(nested, multilevel, claims.order_of(size), _SWAP_ERROR)
        yield text, finding, main_claims.SWAP_GAIN.test(name)
    else:
        text, test = " by orders of magnitude at any RMSE: the ratio", main_claims.OPTION_GAIN.test
        ends = statistics.shared_errors(nested.points, multilevel.points)
        for end, error in zip(("smallest", "largest"), ends, strict=True):
            at = f"at the {end} RMSE that both reach"
            yield f"{text} {at}", _gain(nested, multilevel, _ORDERS, error), test(f"{name}, {at}")
        whole = continued(nested.points, multilevel.points["accuracy"])
        if len(whole) > len(nested.points):
            remark = (
                f"Our nested runs stop at ε = 1/{1 / nested.points['accuracy'].min():g}. We "
                f"continue them to 1/{1 / whole['accuracy'].min():g} at their fitted rates."
            )
            gain = statistics.speed_up(whole, multilevel.points, "cost")
            basis = claims.extrapolated(claims.simulated(nested.runs, multilevel.runs))
            finding, at = Finding(gain, _ORDERS, basis, remark=remark), "at the finest accuracy"
            yield f"{text} {at}", finding, test(f"{name}, {at}")


def continued(points: pd.DataFrame, accuracies: pd.Series) -> pd.DataFrame:
    """With the finer of these accuracies added, to show a claim beyond the end of our runs."""
    last, rate = points.loc[points["accuracy"].idxmin()], statistics.error_rate(points)
    finer = accuracies[accuracies < last["accuracy"]].to_numpy()
    if not finer.size or not math.isfinite(rate.high - rate.low):
        return points
    steps = finer / last["accuracy"]
    more = {
        "accuracy": finer,
        "rmse": last["rmse"] * steps**rate.value,
        "cost": last["cost"] * steps ** log_slope(points["accuracy"], points["cost"]),
        "noise": np.hypot(last["noise"], np.log(steps) * (rate.high - rate.low) / (2 * 1.96)),
    }
    return pd.concat([points, pd.DataFrame(more)], ignore_index=True)


def _widening(report: Report, subject: str, nested: Curve, multilevel: Curve, caveat: str) -> None:
    text = f"{subject} the gain grows as ε falls: at the smallest RMSE, over that at the largest"
    growth = statistics.widening(nested.points, multilevel.points, "cost")
    basis = claims.simulated(nested.runs, multilevel.runs)
    remark = (
        'The paper says that it grows "exponentially". Its own costs give only a power of ε, so we '
        f"test the direction alone. {caveat}"
    ).strip()
    cause = _at_equal_accuracies(nested, multilevel)
    report.observation("§7", text, Finding(growth, claims.MORE, basis, cause, remark=remark))


def _exact_loss(report: Report, case: str, subject: str, exact: Curve, multilevel: Curve) -> None:
    """Only of the option does the paper say "considerably"."""
    timed = statistics.speed_up(multilevel.points, exact.points, "seconds")
    remark = f"In our code's seconds the ratio is {timed.value:.2g}." * (timed.value < 1)
    finding = _gain(multilevel, exact, claims.CLEARLY_MORE if case == "option" else claims.MORE)
    text = f"{subject} SA on the exact loss beats multilevel SA: the ratio of samples"
    report.observation(SECTIONS[case], text, replace(finding, cause="", remark=remark))


def _from_a_pilot(report: Report, case: str) -> None:
    subject = f"{case}, VaR, start and steps from our pilot:"
    main = main_claims.VAR_GAIN.test(f"{case}, start and steps from a pilot")
    _check_gain(report, subject, main, "starts", "var", case=case, start="pilot")


def _es_on_the_var_plans(report: Report, case: str) -> None:
    subject = f"{case}, ES, large steps, both on their plans for the VaR:"
    main = main_claims.ES_GAIN.test(f"{case}, large steps, on the plan for the VaR")
    _check_gain(report, subject, main, "other-steps", "es", case=case, focus="var", setting="large")


def _check_gain(
    report: Report, subject: str, main: Test, table: str, measure: str, **labels: str
) -> None:
    nested, multilevel = (
        stored_curve(report, table, measure, scheme=scheme, **labels) for scheme in ("nsa", "mlsa")
    )
    if nested and multilevel:
        text = f"{subject} multilevel SA beats nested SA: {_AT_LOWEST}"
        report.check(text, _gain(nested, multilevel, claims.MORE), main)
