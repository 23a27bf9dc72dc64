"""Sizes above a limit are refused by name; below it, memory stays bounded."""

import tracemalloc

import numpy as np
import pytest

import mlsa
from mlsa.cases import revaluation


def wide_model(outer_dim=1, inner_dim=1):
    return mlsa.Model(lambda y, z: y[-1] + z[-1], outer_dim, inner_dim)


LIMITS = [
    (None, "outer_dim", 50_000),
    (None, "inner_dim", 250_000),
    ("swap", "periods", 50_000),
    ("bachelier-swap", "periods", 50_000),
    ("life-insurance", "years", 1000),
    ("option-book", "assets", 5000),
    ("option-book", "reference_sets", 1024),
    ("barrier-calls", "assets", 200),
    ("barrier-calls", "steps", 250),
]


def build(name, **sizes):
    return mlsa.case(name, **sizes) if name else wide_model(**sizes)


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("name", "argument", "limit"), LIMITS)
def test_a_size_above_its_limit_is_refused(name, argument, limit):
    for size in (limit + 1, 1e9, 10**5000):
        with pytest.raises(ValueError, match=f"{argument} must be at most {limit:,}, not"):
            build(name, **{argument: size})


@pytest.mark.parametrize(
    ("name", "sizes"),
    [(name, {argument: limit}) for name, argument, limit in LIMITS]
    + [(None, {"outer_dim": 3600, "inner_dim": 36_000})],
)
def test_the_largest_sizes_run_in_bounded_memory(name, sizes):
    def run(model):
        result = mlsa.nested_sa(
            model, 0.9, 130, 2, step_size=mlsa.StepSize(1), start=0, seed=1, threads=1
        )
        assert np.isfinite(result.es) and result.cost == 260

    run(build(name))  # so that compiling is not counted
    model = build(name, **sizes)
    assert peak_bytes(lambda: run(model)) < 150e6


def test_a_parameter_that_overflows_is_named():
    with pytest.raises(ValueError, match=r"overflows.*'rate': -1"):
        mlsa.case("life-insurance", years=1000, rate=-1)
    with pytest.raises(ValueError, match=r"rate must be finite, not 1\.00e\+400"):
        mlsa.case("swap", rate=10**400)


def test_a_reference_of_many_normals_is_right_in_bounded_memory():
    dim = 300
    law = revaluation.revalued_law(lambda y: y.sum(axis=0) / dim**0.5, dim, 2)
    assert peak_bytes(lambda: law.var(0.99)) < 100e6  # one whole set takes 157 MB
    # The loss is standard normal. Plain sampling of as many scenarios has these deviations.
    assert law.var(0.99) == pytest.approx(2.3263, abs=4 * 0.0103)
    assert law.es(0.99) == pytest.approx(2.6652, abs=4 * 0.013)
