import numpy as np
import pytest
from bounds import assert_mean, assert_share
from scipy import special, stats

import mlsa
from mlsa.sampling import generators, normals

# From Random123's kat_vectors: counter, key, output.
PHILOX = [
    ("00000000 " * 4, "00000000 " * 2, "6627e8d5 e169c58d bc57ac4c 9b00dbd8"),
    ("ffffffff " * 4, "ffffffff " * 2, "408f276d 41c83b0e a20bc7c6 6d5451fd"),
    (
        "243f6a88 85a308d3 13198a2e 03707344",
        "a4093822 299f31d0",
        "d16cfe09 94fdcceb 5001e420 24126ea1",
    ),
]
# The reference implementation's first outputs from the state (1, 2, 3, 4).
XOSHIRO = [
    41943041,
    58720359,
    3588806011781223,
    3591011842654386,
    9228616714210784205,
    9973669472204895162,
]


def words(text):
    return [np.uint64(int(word, 16)) for word in text.split()]


@pytest.mark.parametrize(("counter", "key", "expected"), PHILOX)
def test_philox_known_answers(counter, key, expected):
    output = np.array(generators.philox(*words(counter), *words(key)), dtype=np.uint64)
    assert list(output.view(np.uint32)) == words(expected)


def test_the_vector_loop_gives_the_known_answer_in_any_lane():
    counter, key, expected = map(words, PHILOX[2])
    for lane in (0, 13, 99):
        position = (counter[3] & 0xFFFF) << 32 | counter[0] - lane
        cursor = np.array(
            [key[1] << 32 | key[0], *counter[1:3], counter[3] >> 16, position], np.uint64
        )
        first, second = np.empty((2, 100), np.uint64)
        generators.fill_philox(cursor, first, second)
        assert list(np.array([first[lane], second[lane]]).view(np.uint32)) == expected
        assert cursor[4] == position + 100


def test_xoshiro_known_answers_in_every_lane():
    lanes = generators.XOSHIRO_LANES
    out = np.empty(len(XOSHIRO) * lanes, np.uint64)
    generators.fill_xoshiro(np.repeat(np.arange(1, 5, dtype=np.uint64), lanes), out)
    assert out.reshape(-1, lanes).T.tolist() == [XOSHIRO] * lanes


def test_a_position_past_32_bits_does_not_wrap_round():
    start, late = mlsa.Stream(1).source(), mlsa.Stream(1).source()
    late.cursor[4] = 2**32 - 10
    assert not np.intersect1d(start.uniforms(1000), late.uniforms(1000)).size


def draw(kind, stream=None, count=2**22, block=0):
    source = (stream or mlsa.Stream(3)).source(block)
    return (
        source.normals(1, count) if kind == "outer" else source.inner_normals(1, 1, count)
    ).ravel()


@pytest.mark.parametrize("kind", ["outer", "inner"])
def test_moments_tails_and_shape(kind):
    x = draw(kind)
    for power, expected in enumerate([0, 1, 0, 3, 0, 15], 1):
        assert_mean(x**power, expected)
    for edge in (1, 2, 3, 4):
        assert_share(x > edge, special.ndtr(-edge))
        assert_share(x < -edge, special.ndtr(-edge))
    assert stats.kstest(x[: 2**20], "norm").pvalue > 1e-4


@pytest.mark.parametrize("kind", ["outer", "inner"])
@pytest.mark.parametrize("lag", [1, 2, 32, 64, 512, 1024, 2**19])
def test_no_correlation_within_a_stream(kind, lag):
    x = draw(kind, count=2**20)
    assert_mean(x[lag:] * x[:-lag], 0)
    assert_mean((x[lag:] ** 2 - 1) * (x[:-lag] ** 2 - 1), 0)


@pytest.mark.parametrize("kind", ["outer", "inner"])
@pytest.mark.parametrize(
    "other",
    [
        (mlsa.Stream(4), 0),
        (mlsa.Stream(3, "b"), 0),
        (mlsa.Stream(3, run=1), 0),
        (mlsa.Stream(3, level=1), 0),
        (mlsa.Stream(3), 1),
    ],
)
def test_no_correlation_or_overlap_between_streams(kind, other):
    x, y = draw(kind, count=2**18), draw(kind, other[0], 2**18, other[1])
    assert_mean(x * y, 0)
    assert_mean((x**2 - 1) * (y**2 - 1), 0)
    assert kind == "inner" or not np.intersect1d(x, y).size


def test_box_muller_matches_float64_even_on_extreme_bits():
    edges = np.array([0, 1, -1, 2**31 - 1, -(2**31)])
    radii, angles = np.random.default_rng(0).integers(-(2**31), 2**31, (2, 4096))
    radii[:25], angles[:25] = np.repeat(edges, 5), np.tile(edges, 5)
    out = np.empty(8192, np.float32)
    normals.box_muller(np.r_[radii, angles].astype(np.int32), out)
    radius = np.where(radii < 0, -1, 1) * np.sqrt(-2 * np.log(((radii & 0x7FFFFFFF) + 0.5) / 2**31))
    expected = np.r_[
        radius * np.sin(angles * np.pi / 2**32), radius * np.cos(angles * np.pi / 2**32)
    ]
    # Rounding the uniform to float32 moves a small radius by up to 2**-24 / radius.
    size = np.abs(np.r_[radius, radius])
    assert (np.abs(out - expected) < 5e-7 * size + 2**-24 / size).all()
    assert 6.6 < np.abs(out).max() < 6.7


def test_a_level_in_the_seed_gives_its_own_run():
    options = {"step_size": mlsa.StepSize(1), "start": 2}
    runs = [
        mlsa.nested_sa(mlsa.case("option"), 0.9, 100, 4, seed=mlsa.Stream(1, level=n), **options)
        for n in (0, 5)
    ]
    assert runs[0].es != runs[1].es


@pytest.mark.parametrize("arguments", [{"seed": -1}, {"seed": 1.5}, {"seed": 1, "run": 2**32}])
def test_bad_streams(arguments):
    with pytest.raises(ValueError, match=r"seed|run"):
        mlsa.Stream(**arguments)
