"""The rules behind the verdicts, on data whose answer is known; and the published verdicts."""

import csv
import itertools
import math
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from bounds import assert_share

from mlsa.studies.adaptive_mlmc import level_claims, work_report
from mlsa.studies.adaptive_mlmc.expected import FINE_TOLERANCES
from mlsa.studies.adaptive_mlmc.level_report import RATES
from mlsa.studies.ml2r.tau_report import their_efficiency
from mlsa.studies.mlsa import rate_report
from mlsa.studies.mlsa.bias_report import straightness
from mlsa.studies.mlsa.gain_claims import continued
from mlsa.studies.reporting import claims, laws, main_claims, statistics
from mlsa.studies.reporting.claims import COMPUTED, REFUTED, REPRODUCED, Basis, Finding
from mlsa.studies.reporting.statistics import Interval

GALLERY = Path(__file__).parents[2] / "figures" / "standard"


def verdict(value, accepted):
    return claims.exactly(value, accepted).verdict


@pytest.mark.parametrize(("claimed", "real"), list(itertools.product(laws.LAWS, repeat=2)), ids=str)
def test_a_cost_law_accepts_itself_and_rejects_every_rival(claimed, real):
    power = laws.log_slope(FINE_TOLERANCES, 7 * real(FINE_TOLERANCES))
    accepted = work_report.accepted_cost(claimed, FINE_TOLERANCES)
    assert verdict(power, accepted) == (REPRODUCED if real == claimed else REFUTED)


@pytest.mark.parametrize("payoff", RATES)
def test_a_levels_rate_rejects_those_of_the_other_rules(payoff):
    for kind, other, index in itertools.product(RATES[payoff], RATES[payoff], range(3)):
        own, real = RATES[payoff][kind][index], RATES[payoff][other][index]
        found = verdict(real, level_claims.accepted_rate(payoff, kind, index))
        assert found == (REPRODUCED if real == own else REFUTED)


def noisy_curve(rng, power, runs, cost_power=-3):
    accuracy = np.repeat(2.0 ** -np.arange(5, 10), runs)
    errors = accuracy**power * rng.standard_normal(accuracy.size)
    table = {"accuracy": accuracy, "error": errors, "cost": accuracy**cost_power, "seconds": 1.0}
    return statistics.curve(pd.DataFrame(table), "accuracy")


@pytest.mark.parametrize(
    ("scheme", "measure", "rival"), [("nsa", "var", -4), ("mlsa", "var", -3), ("mlsa", "es", -3)]
)
def test_an_error_rate_rejects_runs_that_cost_the_rival_rate(scheme, measure, rival):
    rng, law = np.random.default_rng(1), rate_report.cost_law(scheme, measure, 11)
    for power, expected in ((1, REPRODUCED), (law.power / rival, REFUTED)):
        measured = statistics.error_rate(noisy_curve(rng, power, 2000))
        assert claims.verdict(measured, law.error_rate()[0]) == expected


def test_a_flat_efficiency_misses_one_of_the_papers_two():
    assert their_efficiency(0).high < their_efficiency(100).low


@pytest.mark.parametrize(("power", "expected"), [(1, REPRODUCED), (0.5, REFUTED), (2, REFUTED)])
def test_straightness_keeps_a_sign_and_rejects_a_curve(power, expected):
    h = 1 / np.array([10, 20, 50, 100, 200])
    measured = straightness(h, h**power - 0.2 * 0.1**power, np.full(5, 1e-5))
    assert claims.verdict(measured, claims.at_most(0.05)) == expected


def test_a_gap_that_widens_is_told_from_one_that_does_not():
    rng = np.random.default_rng(1)
    slow = noisy_curve(rng, 1, 2000)
    same, better = (
        statistics.widening(slow, noisy_curve(rng, 1, 2000, power), "cost") for power in (-3, -2.5)
    )
    assert same.low < 1 < same.high and 1 < better.low < 4 < better.high


def test_a_curve_that_may_never_arrive_gives_a_one_sided_bound():
    rng = np.random.default_rng(1)
    flat = noisy_curve(rng, 1, 200).assign(rmse=[0.1, 0.05, 0.02, 0.0101, 0.01])
    gain = statistics.speed_up(flat, noisy_curve(rng, 1, 200, -2), "cost")
    assert gain.high == math.inf and re.fullmatch(r"\S+ \(at least \S+\)", str(gain))


def test_agreement_passes_noise_and_fails_a_shift():
    rng = np.random.default_rng(1)

    def agrees(shift):
        return claims.agreement(rng.normal(shift, 1, 30), COMPUTED).verdict == REPRODUCED

    assert_share([agrees(0) for _ in range(500)], 0.99)
    assert not any(agrees(2) for _ in range(50))


def test_each_verdict_has_its_own_note():
    def note(value, **words):
        measured = Interval(value, value - 0.2, value + 0.2)
        return Finding(measured, claims.at_least(1), Basis("simulated", 3600), **words).note

    assert note(2, cause="Why.") == "" and note(0, cause="Why.", remark="Also.") == "Why. Also."
    for value, side in ((1.1, "inside"), (0.9, "outside")):  # half the interval takes four times
        assert f"about 3 more core-hours would put its interval {side}" in note(value)
    assert "too few to say" in note(1)  # right on the edge
    assert note(0, cause="Why.", outside="Too small.") == "Too small."
    assert note(2, outside="Too small.").endswith("all the same.")
    assert Finding(Interval.exact(0), (1, 2), COMPUTED, outside="x").verdict == claims.OUTSIDE


def published(name):
    with (GALLERY / f"{name}.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_auto_beats_every_published_error_but_those_of_likelihood_ratios():
    rows = [row for row in published("checks") if "best published" in row["check"]]
    rows = [row for row in rows if "likelihood ratio" not in row["note"]]
    assert len(rows) == 8 and {row["verdict"] for row in rows} == {"holds"}


def test_the_published_verdicts_are_explained():
    rows = published("claims")
    undecided = [row for row in rows if row["verdict"] == claims.UNDECIDED]
    assert all("core-hours" in row["note"] for row in undecided)
    for row in rows + published("checks"):
        assert row["basis"] in ("computed", "simulated", "extrapolated")
        if row["verdict"] not in (REPRODUCED, "holds"):
            assert row["note"] and "not found the cause" not in row["note"], row
    assert {row["kind"] for row in rows} == {"theorem", "observation"}
    assert len({(row["study"], row["source"], row["claim"]) for row in rows}) == len(rows)


def test_a_curve_that_we_stopped_is_continued_at_its_own_rates():
    eps = 2.0 ** -np.arange(5, 9)
    points = pd.DataFrame({"accuracy": eps, "rmse": 3 * eps, "cost": eps**-3, "noise": 0.05})
    last = continued(points, pd.Series([2**-8, 2**-10])).iloc[-1]
    assert (last["rmse"], last["cost"]) == pytest.approx((3 * 2**-10, 2**30))
    assert last["noise"] > 0.05 and len(continued(points, points["accuracy"])) == 4


def test_a_stated_range_is_taken_as_printed_and_a_direction_has_no_slack():
    assert [verdict(x, claims.printed(3, 1, 4)) for x in (2.4, 2.6, 4.4, 4.6)] == [
        REFUTED,
        REPRODUCED,
        REPRODUCED,
        REFUTED,
    ]
    assert verdict(0.99, claims.MORE) == verdict(1.01, claims.NO_MORE) == REFUTED


def test_a_ratio_beyond_the_end_of_a_curve_is_not_measured():
    slow, fast = (pd.DataFrame({"rmse": errors}) for errors in ([8.0, 4, 2], [3.0, 1]))
    assert statistics.is_measured(slow, fast) and statistics.is_measured(slow, fast, 2.5)
    assert not any(statistics.is_measured(slow, fast, error) for error in (1.5, 3.5))
    assert not statistics.is_measured(slow, fast[1:])


def test_a_main_claim_is_reproduced_only_if_all_its_tests_are():
    good, bad = claims.exactly(2, claims.MORE), claims.exactly(0, claims.MORE)
    theirs, ours = (main_claims.MainClaim(1, x, "", "", "") for x in ("§1", main_claims.OURS))
    assert main_claims.overall(theirs, {"a": good, "b": good}) == REPRODUCED
    mixed = main_claims.overall(theirs, {"a": bad, "b": good})
    assert mixed == "mixed: reproduced in 1 and not reproduced in 1 of 2 tests"
    assert main_claims.overall(ours, {"a": bad}) == "fails"


@pytest.mark.parametrize("study", ["mlsa", "ml2r", "adaptive-mlmc", "clt"])
def test_a_papers_page_opens_with_its_main_claims_and_their_figures(study):
    rows, page = published(f"{study}/main-claims"), (GALLERY / study / "README.md").read_text()
    headings = re.findall("^## (.*)", page, re.MULTILINE)
    assert 4 <= len(rows) <= 6 and headings[:2] == ["Main claims", "Terms"]
    assert all((GALLERY / study / f"{row['figure']}.png").exists() for row in rows)
