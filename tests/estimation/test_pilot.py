"""Each rule of the shared pilot, alone."""

import dataclasses
import math

import numpy as np
import pytest
import stages
from scipy import stats
from stages import exponential, levels, request, sample

import mlsa
from mlsa.estimation.classic import piloted
from mlsa.estimation.classic.pilot import bracket, outliers, refinement, scenarios, survey
from mlsa.estimation.classic.pilot.location import Location, local_scale, locate
from mlsa.estimation.classic.pilot.noise import Noise, measure_noise
from mlsa.estimation.classic.pilot.overview import Overview, spread_shows, take_overview
from mlsa.estimation.classic.pilot.refinement import Resolution
from mlsa.estimation.outcome import Obstacle


def test_a_pilot_finds_the_quantile_its_scale_and_its_noise():
    found = survey.run_pilot(stages.task())
    assert found.obstacle is None and found.hits == 100
    assert found.centre == pytest.approx(2.3263, abs=4 * 0.0375)  # 0.1 scales is its error
    assert found.scale == pytest.approx(0.375, rel=4 * 0.09)
    assert found.noise.variance == pytest.approx(1, rel=4 * math.sqrt(8 / 12_288))
    with pytest.raises(dataclasses.FrozenInstanceError):
        found.centre = 0


def test_a_pilot_keeps_within_its_allowance():
    task = stages.task().stage("pilot", 3000)
    assert survey.run_pilot(task).obstacle is Obstacle.BUDGET and task.sampler.cost <= 3000


def test_the_overview_doubles_until_noise_is_below_the_spread():
    overview = take_overview(stages.task(mlsa.Model(lambda y, z: y[0] + 10 * z[0], 1, 1)))
    assert overview.k in (128, 256)


@pytest.mark.parametrize(
    ("total", "noise", "k", "rmse", "shows"),
    [
        (2.1, 1, 2, None, True),
        (1.9, 1, 2, None, False),
        (1.9, 1, 2, 21, True),
        (0, 0, 32, None, False),
        (0, 0, 64, None, True),
    ],
)
def test_when_the_spread_shows(total, noise, k, rmse, shows):
    assert spread_shows(request(rmse=rmse), total, noise, k) == shows


@pytest.mark.parametrize(
    ("posed", "side"),
    [
        ({"alpha": 0.99}, (1, 10_000)),
        ({"alpha": 0.2}, (-1, 500)),
        ({"measure": "exceedance", "threshold": 0.9}, (1, 1000)),
        ({"measure": "exceedance", "threshold": 0.25}, (-1, 400)),
        ({"measure": "exceedance", "threshold": 2}, (1, 5000)),
    ],
)
def test_the_rare_side_and_the_first_size(posed, side):
    overview = Overview(sample(levels(1000)), 2)
    assert survey.rare_side(request(**posed), overview, 100) == pytest.approx(side)


@pytest.mark.parametrize(
    ("threshold", "changes", "size"),
    [
        (math.log(100), {}, 0),  # 100 hits: seen
        (math.log(400), {}, 40_000),  # 25 hits
        (50, {}, 80_000),  # none: at most eightfold
        (50, {"rmse": 4e-4}, 20_000),  # as many as show that it does not matter
        (50, {"rmse": 1e-3}, 0),
        (50, {"budget": 6e4}, 0),  # no money for a much larger one
    ],
)
def test_a_threshold_is_sought_until_it_is_seen_or_cannot_matter(threshold, changes, size):
    task = stages.task(measure="exceedance", threshold=threshold, **changes)
    assert survey.size_for_threshold(task, stages.pilot(centre=threshold), 1e4, 100, 2) == size


def test_a_hopeless_search_is_refused_early():
    task = stages.task(measure="exceedance", threshold=50, rmse=1e-12, budget=None)
    with pytest.raises(ValueError, match="forecast cost"):
        survey.size_for_threshold(task, stages.pilot(centre=50), 2e5, 100, 2)


@pytest.mark.parametrize("sign", [1, -1])
def test_an_exponential_tail_has_its_own_scale(sign):
    means = sample(sign * exponential(scale=3).mean, sign=sign)
    found = locate(request(alpha=0.5 + sign * 0.49), means)
    assert (found.centre, found.rank, found.scale) == pytest.approx(
        (sign * 3 * math.log(100), 100, 3), rel=0.01
    )


def test_a_peak_at_the_quantile_sets_the_scale():
    means = exponential().mean
    means[-130:-75] = means[-100] + (means[-130:-75] - means[-100]) / 10
    assert local_scale(sample(means), 100) == pytest.approx(0.1, rel=0.02)


def test_a_far_threshold_stretches_the_scale():
    found = locate(request("exceedance", threshold=36.5), exponential())
    assert found.rank == 15 and found.scale == pytest.approx(10, rel=0.01)


@pytest.mark.parametrize(
    ("resolution", "sharp"),
    [
        (Resolution(blur=0.16, scale=1, spread=2, tolerance=0), True),
        (Resolution(blur=0.17, scale=1, spread=2, tolerance=0), False),
        (Resolution(blur=0.4, scale=1, spread=2, tolerance=0.45), True),
        (Resolution(blur=0.6, scale=1, spread=2, tolerance=9), False),
        (Resolution(blur=0.4, scale=1, spread=9, tolerance=0.45), False),
    ],
)
def test_when_the_tail_is_sharp(resolution, sharp):
    assert resolution.is_sharp == sharp


@pytest.mark.parametrize(
    ("resolution", "normals", "atom"),
    [
        (Resolution(blur=0.009, scale=0.03, spread=1, tolerance=0), 0, True),
        (Resolution(blur=0.011, scale=0.03, spread=1, tolerance=0), 0, False),
        (Resolution(blur=0.009, scale=0.03, spread=1, tolerance=0.001), 0, False),
        (Resolution(blur=0.011, scale=0.03, spread=1, tolerance=0), 1e9, True),
        (Resolution(blur=0.1, scale=0.3, spread=1, tolerance=0), 1e9, False),
    ],
)
def test_when_a_peak_counts_as_an_atom(resolution, normals, atom):
    assert resolution.is_atom(normals) == atom


def test_only_scenarios_near_the_centre_are_refined():
    found = survey.run_pilot(stages.task())
    distances, samples = np.abs(found.sample.mean - found.centre), found.sample.samples
    assert np.median(samples[distances < 0.03]) >= 256 and np.median(samples) <= 8


@pytest.mark.parametrize(("deviation", "spread"), [(2, math.sqrt(3)), (1.1, 0)])
def test_the_spread_is_net_of_noise_and_zero_if_lost_in_it(deviation, spread):
    means = sample([-deviation, deviation] * 128, variance=3, k=4)
    assert refinement.body_of(Overview(means, 4), means) == pytest.approx((4, spread))


def test_noise_that_the_overview_missed_still_counts():
    quiet, noisy = sample([0, 1], k=2), sample([0, 1], variance=8, k=2)
    assert refinement.body_of(Overview(quiet, 2), noisy)[0] == 4


@pytest.mark.parametrize(("k", "variance"), [(256, 1), (512, 5)])
def test_deep_means_take_over_from_the_probe(k, variance):
    noise = refinement.updated_noise(Noise(1, 2), exponential(variance=5, k=k), 4)
    assert noise == Noise(variance, 2)


@pytest.mark.parametrize(
    ("measure", "rank", "variance", "obstacle"),
    [
        ("var", 14, 1, Obstacle.BUDGET),
        ("var", 15, 0, Obstacle.ATOM),
        ("var", 15, 1, None),
        ("es", 15, 0, None),
    ],
)
def test_the_final_obstacles(measure, rank, variance, obstacle):
    arguments = request(measure), Location(0, rank, 1), Noise(variance), np.zeros(3)
    assert refinement.final_obstacle(*arguments) is obstacle


def test_a_flat_loss_gets_a_scale_that_its_size_resolves():
    scale = refinement.usable_scale(Location(1e12, 100, 0), 0, sample([1e12] * 9), 0)
    assert 1e12 + scale / 2048 > 1e12


@pytest.mark.parametrize(("loss", "lattice"), [(lambda x: x > 0, True), (np.tanh, False)])
def test_a_lattice_is_seen_and_jittered(loss, lattice):
    task = stages.task(mlsa.Model(lambda y, z: loss(y[0] / 2 + z[0]), 1, 1), alpha=0.95)
    found = survey.run_pilot(task)
    before = piloted.TailConstants.of(task.request.measure, found)
    jittered, after = piloted.off_lattice(task, before)
    assert found.on_lattice == lattice == (jittered.sampler is not task.sampler)
    assert after.noise.variance == pytest.approx(before.noise.variance * (1 + lattice / 9))
    means = jittered.sampler.draw(lambda s, z: jittered.sampler.means(s, 2, z), 99, 2, task.stream)
    assert np.unique(next(means)).size == 99 and task.sampler.cost == jittered.sampler.cost


def test_the_size_of_rare_jumps():
    samples = np.zeros((1000, 4))
    samples[0] = 50
    noise = Noise.of(samples)
    assert (noise.variance, noise.jump) == pytest.approx((2.5, 50), rel=0.005)
    assert noise.blur(1) == pytest.approx(50 / 3, rel=0.005)
    assert noise.blur(1e4) == pytest.approx(math.sqrt(2.5e-4), rel=0.005)


def test_a_variance_that_varies_is_no_jump():
    assert Noise.of(np.outer(stats.norm.ppf(levels(999)), [1, 10])).jump == 0


def test_a_model_without_visible_noise_is_probed_deeper():
    task = stages.task(mlsa.Model(lambda y, z: y[0] + (z[0] > 4.4), 1, 1))
    assert measure_noise(task, exponential(48).scenarios, 2).variance > 0
    assert task.sampler.cost > 1e6


@pytest.mark.parametrize(("rmse", "wanted"), [(0.1, 30_000), (400, 0)])
def test_outliers_enlarge_the_pilot_only_if_they_matter(rmse, wanted):
    model = mlsa.Model(lambda y, z: 100.0 * (y[0] > 3.09) + z[0], 1, 1)
    task = stages.task(model, measure="es", rmse=rmse)
    size = outliers.size_for_outliers(task, stages.pilot(), 2)
    assert size == pytest.approx(wanted, rel=4 / math.sqrt(30))


def test_an_outlier_lies_beyond_both_noise_and_an_exponential_tail():
    found = stages.pilot(centre=0.0)
    excess = outliers.outlying_excess(found, sample([9, 12.9, 13.1], k=4), 4)
    assert excess.tolist() == [13.1]


@pytest.mark.parametrize(("dim", "hits"), [(1, 104_857), (200, 3276), (3600, 466), (50_000, 102)])
def test_the_scenarios_kept_fit_in_memory_and_hold_the_tail(dim, hits):
    assert scenarios.most_hits(dim) == hits and 5 * hits * dim * 8 < 2**28


def test_pruning_keeps_the_tail():
    sampler = stages.task(mlsa.Model(lambda y, z: y[0], 600, 0)).sampler
    means = scenarios.ScenarioMeans.draw(sampler, 30_000, 1, -1, mlsa.Stream(1))
    assert means.mean.size < 15_000 and np.array_equal(means.mean, means.scenarios.y[0])
    assert means.beyond(-1).sum() == pytest.approx(4760, abs=4 * 63)


def test_moments_pool_exactly():
    old, new = np.array([1.0, 2, 6]), np.array([0.0, 9])
    pooled = scenarios.pooled_moments(old.mean(), old.var(), new.mean(), new.var(), 2 / 5)
    assert pooled == pytest.approx((np.r_[old, new].mean(), np.r_[old, new].var()))


@pytest.mark.parametrize("mean", [0.5, 4, 30, 1000])
def test_a_count_range_covers(mean):
    counts = np.arange(2000)
    covered = [low <= mean <= high for low, high in map(bracket.count_range, counts)]
    assert stats.poisson.pmf(counts, mean) @ covered >= 0.95


def test_a_bracket_is_open_where_the_scenarios_end():
    few = stages.pilot(sample=exponential(200))
    assert bracket.bracket(request(), few)[2] == bracket.bracket(request("es"), few)[2] == math.inf


def test_the_plausible_range_spans_a_gap_within_four_errors():
    means = exponential().mean
    means[-130:] += 50
    low, high = bracket.plausible_range(stages.pilot(variance=0, sample=sample(means)))
    assert low == pytest.approx(math.log(1e4 / 144), abs=0.01)
    assert high == pytest.approx(50 + math.log(1e4 / 64), abs=0.01)


@pytest.mark.parametrize(("budget", "hits"), [(1e4, 10), (1e9, 10_000)])
def test_an_atom_without_noise_gets_a_far_larger_pilot_if_it_is_affordable(budget, hits):
    task = stages.task(mlsa.Model(lambda y, z: np.minimum(y[0], 1), 1, 0), budget=budget)
    small = stages.pilot(0, sample=exponential(1000, k=10), obstacle=Obstacle.ATOM)
    larger = piloted.larger_pilot(task, small)
    assert larger.side * larger.sample.size == pytest.approx(hits, abs=1)


def test_an_es_has_no_upper_bound_once_the_large_losses_are_pruned():
    low = stages.pilot(variance=0, sample=exponential(sign=-1))
    pruned = dataclasses.replace(low, sample=scenarios.ScenarioMeans.joined([low.sample], 0.2))
    whole, part = (bracket.bracket(request("es", 0.01), found) for found in (low, pruned))
    assert whole[1] < 1.01005 < whole[2] < 1.1 and part[2] == math.inf


@pytest.mark.parametrize(
    ("blur", "spread", "usable"), [(1.1, 2, True), (1.3, 2, False), (0.5, 0, False)]
)
def test_when_a_blurred_tail_will_do(blur, spread, usable):
    assert Resolution(blur, scale=1, spread=spread, tolerance=0).is_usable == usable


@pytest.mark.parametrize(("jump", "counted"), [(0, 1), (1000, 1.5 * 1.349)])
def test_a_huge_jump_is_not_the_yardstick_for_an_atom(jump, counted):
    means = stats.norm.ppf(levels(1000))
    means[-3:] += jump
    assert refinement.spread_without_outliers(means, means.std()) == pytest.approx(
        counted, abs=0.01
    )


def test_a_mostly_constant_loss_keeps_its_deviation_as_the_yardstick():
    assert refinement.spread_without_outliers(np.repeat([0, 10], [99, 1]), 1) == 1
