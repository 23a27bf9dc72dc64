import numpy as np
import pytest
from bounds import assert_mean
from scipy import stats
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

import mlsa
from mlsa.sampling import sobol, vecmath
from mlsa.sampling.sampler import Sampler
from mlsa.sampling.sobol import Points, inner_blocks

RNG = np.random.default_rng


def normals(points, dim, count, k, depth=None, seed=1):
    source = mlsa.Stream(seed).source()
    return np.concatenate(list(inner_blocks(points, dim, count, k, depth or k, source)), axis=2)


def cells(z, count):
    return np.sort((count * ndtr(z)).astype(int), axis=-1)


def test_the_single_precision_quantile_is_scipys():
    words = np.r_[RNG(0).integers(2**32, size=10**5), :100, 2**32 - 100 : 2**32].astype(np.uint32)
    z = np.empty(words.size, np.float32)
    vecmath.normal32(words.view(np.int32), z)
    assert z == pytest.approx(ndtri((words + 0.5) / 2**32), abs=3e-6)


def test_the_single_precision_distribution_function_is_scipys():
    x = np.linspace(-6.5, 6.5, 401, dtype=np.float32)
    assert [vecmath.normal_cdf32(one) for one in x] == pytest.approx(ndtr(1.0 * x), rel=1e-5)


def test_unscrambled_points_are_scipys():
    numbers, origin = sobol._direction_numbers(40, 8).view(np.int32), np.zeros((40, 1), np.int32)
    z = normals(Points(numbers, np.empty((0, 40), np.float32), origin), 40, 1, 256)
    ours = np.round(256 * ndtr(z[:, 0].T))
    assert set(map(tuple, ours)) == set(map(tuple, 256 * qmc.Sobol(40, scramble=False).random(256)))


@pytest.mark.parametrize("depth", [1, 5, 64])
def test_each_block_has_one_point_in_each_slice_however_it_is_cut(depth):
    z = normals(Points.scrambled(30, 64, RNG(1)), 30, 3, 64, depth)
    assert (cells(z, 64) == np.arange(64)).all()
    squares = 8 * (8 * ndtr(z[0])).astype(int) + (8 * ndtr(z[1])).astype(int)
    assert (np.sort(squares) == np.arange(64)).all()


def test_blocks_of_one_sequence_fill_each_others_gaps_also_between_jobs():
    points, slots = Points.scrambled(5, 64, RNG(1)), np.arange(32)
    jobs = [points.in_slots(8, some, 2, RNG(7)) for some in (slots[:13], slots[13:])]
    z = np.concatenate([normals(job, 5, job.origins.shape[1], 8) for job in jobs], axis=1)
    sequences = [z[:, way : way + 16 : 2].reshape(5, 64) for way in (0, 1, 16, 17)]
    assert all((cells(one, 64) == np.arange(64)).all() for one in sequences)
    assert np.unique(z[0]).size == z[0].size  # a sequence that is used up does not repeat itself


@pytest.mark.parametrize("k", [1, 3, 8, 40])
def test_rotated_points_are_standard_normal_and_calls_are_independent(k):
    points = Points.scrambled(4, 16, RNG(1)).along(RNG(2).standard_normal((2, 4)))
    z = normals(points, 4, 20_000, k)
    assert stats.kstest(z[:, :, -1].ravel(), "norm").pvalue > 1e-4
    assert np.cov(z[:, :, -1]) == pytest.approx(np.eye(4), abs=4 * np.sqrt(2 / 20_000))
    means = np.exp(z[0]).mean(axis=1) - np.exp(0.5)
    assert_mean(means, 0)
    assert_mean(means[::2] * means[1::2], 0)


def test_a_rotation_puts_the_first_coordinates_along_its_directions():
    first, second = np.linalg.qr(RNG(0).standard_normal((50, 2)))[0].T
    z = normals(Points.scrambled(50, 64, RNG(1)).along(np.array([3 * first, second])), 50, 1, 64)
    assert (cells(np.array([first, second]) @ z[:, 0], 64) == np.arange(64)).all()


def test_normals_beyond_the_direction_numbers_are_random():
    dim = qmc.Sobol.MAXDIM + 500
    z = normals(Points.scrambled(dim, 8, RNG(1)), dim, 1, 8)[:, 0]
    assert (cells(z[:-500], 8) == np.arange(8)).all()
    assert stats.kstest(np.sqrt(8) * z[-500:].mean(axis=1), "norm").pvalue > 1e-4


@pytest.mark.parametrize(("count", "k"), [(1, 1024), (7, 256), (500, 4)])
@pytest.mark.parametrize("name", ["life-insurance", "option-book"])
def test_a_kernel_gets_the_same_points_as_numpy(name, count, k):
    case, in_numpy = mlsa.case(name), mlsa.case(name)
    in_numpy._kernel = None
    points = Points.scrambled(case.inner_dim, 2048, RNG(1)).along(np.ones((1, case.inner_dim)))
    points = points.in_slots(k, np.arange(count), 3, RNG(2))
    scenarios = Sampler(case).scenarios(count, mlsa.Stream(1).source())
    ours, plain = (
        Sampler(model).on(points).means(scenarios, k, mlsa.Stream(2).source())
        for model in (case, in_numpy)
    )
    assert ours == pytest.approx(plain, abs=1e-4 * np.abs(plain).max())
