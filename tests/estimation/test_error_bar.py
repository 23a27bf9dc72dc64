"""The band, the tail's index and the rules of a round, alone."""

import math
from dataclasses import replace

import numpy as np
import pytest
import stages
from scipy import stats
from stages import levels

from mlsa.estimation.classic import rounds
from mlsa.estimation.classic.allocation import Allocation
from mlsa.estimation.classic.band import Band
from mlsa.estimation.classic.error_bar import with_band
from mlsa.estimation.classic.window import AnchoredGrid, window
from mlsa.estimation.heavy_tail import TailIndex, extremes
from mlsa.estimation.outcome import Obstacle, Outcome
from mlsa.estimation.verdict import judge, reach
from mlsa.schemes.measures import Measure, read
from mlsa.schemes.tally import Tally

VAR, GRID = Measure("var", 0.99), AnchoredGrid(-2, 30, 4.6, (14.5, 14.7))


def tally(values):
    return Tally(GRID).add(np.asarray(values, dtype=float)[None], [1.0])


def with_gap(share, size=100_000):
    """A unit exponential whose largest `share` is moved up by 10."""
    values = -np.log1p(-levels(size))
    return values + 10 * (levels(size) > 1 - share)


@pytest.mark.parametrize(("share", "across"), [(0.0105, True), (0.012, False)])
def test_the_interval_crosses_a_gap_only_while_the_band_does(share, across):
    band = Band.of(VAR, [tally(with_gap(share))], [1.0])
    outcome = Outcome("any", band.quantile, band.noise / 0.01, 0.0, ())
    widened = with_band(outcome, band, stages.constants(), 1, 0)
    assert band.noise == pytest.approx(math.sqrt(0.01 * 0.99 / 1e5), rel=0.1)
    assert (widened.obstacle is Obstacle.GAP) == across == (widened.rmse > 4)
    low, high = judge(stages.request(), widened).interval
    assert (low < 4.6) == across and high == pytest.approx(14.7 if across else 14.67, abs=0.01)


def test_the_es_range_holds_the_other_side_of_a_gap():
    band = Band.of(VAR, [tally(with_gap(0.0101))], [1.0])
    low, high = band.shortfall_range(band.quantile_range(3 * band.noise))
    other_side = read(Measure("es", 0.99), [tally(with_gap(0.0093))], [1.0]).value
    assert low < other_side < 15 and high == pytest.approx(math.log(100) + 11.13, abs=0.02)


def test_a_dip_in_a_gap_does_not_move_the_quantile():
    """Extrapolation overshoots beside the body, and dips below the level far from the quantile."""
    fine = with_gap(0.011)
    coarse = np.where(levels(fine.size) > 0.985, np.maximum(fine, 9), fine)
    band = Band.of(VAR, [tally(fine), tally(coarse)], [2, -1])
    assert band.quantile < 11
    assert band.tamed([tally(fine)], 0.5).quantile == pytest.approx(10 + math.log(100), abs=0.01)


def test_the_typical_density_ignores_a_gap():
    assert Band.of(VAR, [tally(with_gap(0.0105))], [1.0]).typical_density() == pytest.approx(
        0.01, rel=0.05
    )


@pytest.mark.parametrize("share", [0, 0.3, 1, 3, 100])
def test_an_interval_covers_whatever_the_share_of_the_bias(share):
    half = reach(1, share)
    assert stats.norm.cdf(half - share) - stats.norm.cdf(-half - share) >= 0.95


def index_of(law, hits=4000):
    centre, losses = law.isf(0.01), law.isf(0.01 * levels(hits))
    return TailIndex.of(extremes(losses, np.ones(hits), centre, 0.01 / law.pdf(centre)))


@pytest.mark.parametrize("index", [1.2, 1.6, 2])
@pytest.mark.parametrize(("unit", "offset"), [(1, 0), (1e-6, 0), (1, 1e6)])
def test_a_heavy_tail_is_measured_in_any_units(index, unit, offset):
    found = index_of(stats.pareto(index, offset, unit))
    assert found.is_heavy and found.index == pytest.approx(index, rel=0.04)


@pytest.mark.parametrize("law", [stats.pareto(3), stats.lognorm(1), stats.expon, stats.norm])
@pytest.mark.parametrize("hits", [30, 4000])
def test_a_lighter_tail_is_not_flagged(law, hits):
    assert not index_of(law, hits).is_heavy


def test_a_few_huge_but_bounded_losses_are_no_heavy_tail():
    losses = stats.expon.isf(levels(1000)) + 1e4 * (levels(1000) < 0.04)
    found = TailIndex.of(extremes(losses, np.ones(1000), 0, 1))
    assert found.index < 1 and not found.is_heavy


def test_weights_undo_a_heavier_sampling_law():
    losses = stats.pareto(1).isf(levels(10**5))
    assert TailIndex.of(extremes(losses, losses**-2, 1, 0.5)).index == pytest.approx(3, rel=0.03)


@pytest.mark.parametrize(
    ("new", "old", "better"),
    [
        ((1, 79), (1, 100), True),
        ((1, 81), (1, 100), False),
        ((1, 999), (1.1, 9), True),
        ((1.6, 9), (2, 9), True),
        ((1.8, 9), (2, 9), False),
    ],
)
def test_a_new_plan_must_be_clearly_better(new, old, better):
    assert rounds.is_better(Allocation(*new, ()), Allocation(*old, ()), 1) == better


def test_the_window_holds_the_plausible_range_and_a_wide_one_has_an_error():
    usual = stages.constants()
    wide = replace(usual, plausible=(4, 2052.0))
    assert usual.grid.high - usual.grid.low == pytest.approx(3) and not usual.grid_error(usual.grid)
    assert wide.grid.high > 2052 and wide.grid_error(wide.grid) == pytest.approx(0.5, rel=0.01)


def test_variances_are_right_on_the_far_side_of_a_gap():
    pilot = stages.pilot(variance=0, sample=stages.sample(with_gap(0.011, 10_000)))
    grid = window(pilot, 4.4, 1, (4, 15), rough=True)
    band = Band.of(VAR, [Tally(grid).add(with_gap(0.011)[None], [1.0])], [1.0])
    assert band.noise == pytest.approx(math.sqrt(0.01 * 0.99 / 1e5), rel=0.01)


@pytest.mark.parametrize(
    ("noise", "rmse", "stuck"),
    [(0.004, 1, True), (0.006, 1, False), (0.004, 0.01, False), (1e-9, 0, False)],
)
def test_when_a_level_counts_as_on_the_step_of_a_gap(noise, rmse, stuck):
    assert rounds.is_on_step(noise, 1, rmse) == stuck


@pytest.mark.parametrize(("hits", "settled"), [(3999, False), (4000, True)])
def test_a_tail_that_looks_heavy_is_sampled_until_that_is_sure(hits, settled):
    outcome = Outcome("any", 1, 0.01, 0, (), obstacle=Obstacle.HEAVY_TAIL)
    assert rounds.is_settled(outcome, 1, TailIndex(1.5, 1.5, hits)) == settled


def test_the_noise_on_a_cap_is_that_just_below_it():
    capped = Tally(AnchoredGrid(-2, 30, 4.5, (4.4,))).add(with_gap(0).clip(max=4.5)[None], [1.0])
    assert Band.of(VAR, [capped], [1.0]).noise == pytest.approx(math.sqrt(0.0099 / 1e5), rel=0.02)


def test_an_audited_scenario_in_a_gap_does_not_move_the_quantile():
    """It was dropped at 9 and ended at 7, so its large weight comes off all that lies between."""
    audited = Tally(GRID).add(np.array([[9.0], [7.0]]), [-150.0, 150.0])
    audited.merge(tally(with_gap(0.011)))
    band = Band.of(VAR, [audited], [1.0])
    assert band.quantile < 13
    assert band.tamed([audited], 0.1).quantile == pytest.approx(10 + math.log(100), abs=0.01)
