"""Pairs of timings. `check_ratios.py` compares the two sides of each group, never a time alone."""

import functools
import subprocess
import sys
import time

import numba
import numpy as np
import pandas as pd
import pytest
from baselines import LOOPS, baseline_means

import mlsa
from mlsa.sampling.cores import available_cores
from mlsa.sampling.normals import fill_inner_normals, inner_generator
from mlsa.sampling.sampler import Sampler
from mlsa.sampling.sobol import Points, fill_sobol_normals
from mlsa.schemes.inner_rule import rule_level
from mlsa.schemes.tally import Grid

STREAM = mlsa.Stream(1)
# Each side is timed in several separate passes, so that a busy moment cannot spoil all of one.
passes = pytest.mark.parametrize("timing_pass", range(3))


def timed(benchmark, group, side, function, samples, rounds=5, warmups=1):
    benchmark.group = group
    benchmark.extra_info.update(side=side, samples=samples)
    benchmark.pedantic(function, rounds=rounds, warmup_rounds=warmups)


def draw_means(model, count, k, threads=1):
    sampler = Sampler(model, threads)
    for _ in sampler.draw(lambda s, source: sampler.means(s, k, source), count, k, STREAM):
        pass


@numba.njit
def normals_alone(cursor, count):
    generator, bits = inner_generator(cursor)
    tile = np.empty(2048, np.float32)
    for _ in range(count // tile.size):
        fill_inner_normals(generator, bits, tile)


@pytest.mark.parametrize("side", ["ours", "baseline", "normals"])
@pytest.mark.parametrize("k", [256, 8])
@pytest.mark.parametrize("name", LOOPS)
@passes
def test_kernel(benchmark, name, k, side, timing_pass):
    case = mlsa.case(name)
    count = 2 ** (22 if side == "baseline" else 24) // (k * case.inner_dim)

    def normals():
        for first in range(0, count, 2**15):
            STREAM.source().normals(case.outer_dim, min(2**15, count - first))
        normals_alone(STREAM.source().cursor, count * k * case.inner_dim)

    functions = {
        "ours": lambda: draw_means(case, count, k),
        "baseline": lambda: baseline_means(case, count, k),
        "normals": normals,
    }
    timed(benchmark, f"{name}, K = {k}", side, functions[side], count * k)


@numba.njit
def sobol_normals_alone(numbers, reflections, origins, cursor, count):
    generator, bits = inner_generator(cursor)
    words, tile = np.empty(2048, np.int32), np.empty(2048, np.float32)
    for done in range(0, 4 * (count // tile.size), 4):  # 64 scenarios, 4 samples and 8 normals
        fill_sobol_normals(
            numbers, reflections, origins, generator, bits, 0, 64, 4, done, words, tile
        )


@pytest.mark.parametrize("side", ["ours", "baseline"])
@passes
def test_sobol_normals(benchmark, side, timing_pass):
    points, count = Points.scrambled(8, 128, np.random.default_rng(1)), 2**24
    functions = {
        "ours": lambda: sobol_normals_alone(*points, STREAM.source().cursor, count),
        "baseline": lambda: normals_alone(STREAM.source().cursor, count),
    }
    timed(benchmark, "Sobol against random normals", side, functions[side], count)


@pytest.mark.skipif(available_cores() < 2, reason="needs two cores")
@pytest.mark.parametrize("side", ["ours", "baseline"])
@pytest.mark.parametrize("name", list(LOOPS)[:5])
@passes
def test_two_threads(benchmark, name, side, timing_pass):
    case = mlsa.case(name)
    count, threads = 2**20 // case.inner_dim, 2 if side == "ours" else 1
    run = lambda: draw_means(case, count, 256, threads)  # noqa: E731
    timed(benchmark, f"{name}, two threads against one", side, run, count * 256, rounds=3)


@pytest.mark.skipif(available_cores() < 2, reason="needs two cores")
@pytest.mark.parametrize("side", ["ours", "baseline"])
def test_two_workers(benchmark, side):
    """A whole run, with the start of its processes, on a pricer that holds the GIL for 20 ms."""

    def price(y, paths, seed, seconds=0.02):
        end = time.process_time() + seconds
        while time.process_time() < end:
            pass
        return y[0] + np.random.default_rng(seed).standard_normal(paths)

    def run(pricer=price):
        rows = np.random.default_rng(1).standard_normal(1000)
        model = mlsa.Model.from_pricer(pricer, scenarios=rows, call_cost=100)
        mlsa.estimate(model, "var", alpha=0.99, budget=6e4, seed=1, workers=1 + (side == "ours"))

    run(functools.partial(price, seconds=0))
    timed(benchmark, "pricer, two workers against one", side, run, 6e4, rounds=1, warmups=0)


@pytest.mark.parametrize("side", ["ours", "baseline"])
@passes
def test_ml2r_run(benchmark, side, timing_pass):
    case = mlsa.case("life-insurance")
    plan = mlsa.Plan(2e6, 10, (0.55, 0.2, 0.25))
    sampler = Sampler(case, 1)

    def bare():
        for r, (count, k) in enumerate(zip(plan.scenarios, plan.inner_samples, strict=True)):

            def work(scenarios, source, k=k, groups=2 if r else 1):
                return sampler.group_means(scenarios, k // groups, groups, source)

            for _ in sampler.draw(work, count, k, STREAM):
                pass

    def whole():
        mlsa.multilevel_mc(case, plan, alpha=0.995, threshold=250.0, seed=1, threads=1)

    function = whole if side == "ours" else bare
    timed(benchmark, "ML2R run against its sampling", side, function, plan.cost, rounds=2)


@pytest.mark.parametrize("side", ["ours", "baseline"])
@passes
def test_adaptive_sampling(benchmark, side, timing_pass):
    sampler, grid = Sampler(mlsa.case("hedged-option"), 1), Grid.at(0.08)
    rule, count = (
        (mlsa.InnerRule(), 12000) if side == "ours" else (mlsa.InnerRule("quadruple"), 4000)
    )

    def run():
        return rule_level(sampler, rule, 4, False, grid, STREAM).grow_to(count).cost

    timed(benchmark, "adaptive against fixed sampling", side, run, run())


@pytest.mark.parametrize("side", ["ours", "baseline"])
@pytest.mark.parametrize(("name", "budget"), [("option", 2e8), ("swap", 3e7)])
@pytest.mark.parametrize("timing_pass", range(2))
def test_numpy_model(benchmark, name, budget, side, timing_pass):
    """A whole run of `tail`, against a replay of only its calls to the model and its normals."""
    case, source, shapes = mlsa.case(name), STREAM.source(), []

    def whole(loss=case.loss):
        model = mlsa.Model(loss, 1, case.inner_dim, scenario=case.scenario)
        options = {"alpha": case.alpha, "budget": budget, "seed": 1, "threads": 1}
        return mlsa.estimate(model, "var", method="tail", **options)

    result = whole(lambda y, z: shapes.append(z.shape) or case.loss(y, z))

    def own():
        source.normals(1, int(result.levels["scenarios"].sum()))
        state = np.ones((1, max(shape[1] for shape in shapes), 1))
        for shape in shapes:
            case.loss(state[:, : shape[1]], source.inner_normals(*shape))

    function = whole if side == "ours" else own
    timed(benchmark, f"{name} in NumPy, estimate against model", side, function, result.cost, 1, 0)


@pytest.mark.parametrize("side", ["ours", "baseline"])
@pytest.mark.parametrize(("name", "budget"), [("life-insurance", 1e5), ("option-book", 4e5)])
@pytest.mark.parametrize("timing_pass", range(2))
def test_proxy_run(benchmark, name, budget, side, timing_pass):
    """A run is nearly all the method's own arithmetic. The baseline draws ten budgets."""
    case = mlsa.case(name)

    def whole():
        mlsa.estimate(case, "var", alpha=case.alpha, budget=budget, seed=1, threads=1)

    function = whole if side == "ours" else lambda: baseline_means(case, int(budget / 10), 100)
    timed(benchmark, f"auto on {name} against a plain loop", side, function, budget, rounds=2)


@pytest.mark.parametrize("side", ["ours", "baseline"])
@pytest.mark.parametrize("timing_pass", range(2))
def test_proxy_growth(benchmark, side, timing_pass):
    case, budget = mlsa.case("life-insurance"), 1e7 if side == "ours" else 1e6
    run = lambda: mlsa.estimate(case, "var", alpha=0.995, budget=budget, seed=1, threads=1)  # noqa: E731
    timed(benchmark, "auto at ten times the budget", side, run, budget, rounds=1)


READERS = {
    "ours": "mlsa.read_scenarios(path, by='Scen', time='Month')",
    "baseline": "pd.read_csv(path, index_col=[0, 1])",
}
LONG_ROWS = 720_000


@pytest.fixture(scope="module")
def long_file(tmp_path_factory):
    moves = np.random.default_rng(1).normal(0, 0.05, (360, 5)).round(6)
    steps = [f"{month},{','.join(map(str, row))}\n" for month, row in enumerate(moves)]
    path = tmp_path_factory.mktemp("files") / "long.csv"
    lines = (f"{scenario},{step}" for scenario in range(LONG_ROWS // 360) for step in steps)
    path.write_text("Scen,Month,a,b,c,d,e\n" + "".join(lines))
    return path


@pytest.mark.parametrize("side", READERS)
@passes
def test_reading(benchmark, long_file, side, timing_pass):
    read = functools.partial(eval, READERS[side], {"mlsa": mlsa, "pd": pd, "path": long_file})
    timed(benchmark, "a long CSV file against pandas", side, read, LONG_ROWS, rounds=2, warmups=0)


@pytest.mark.skipif(sys.platform != "linux", reason="it reads the peak from /proc")
def test_reading_takes_little_more_memory_than_pandas(long_file):
    """Each peak is of a process of its own, and counts from the end of its imports."""

    def growth(call):
        peak = "int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
        start = f"import mlsa, pandas as pd; mlsa.read_scenarios; path = {str(long_file)!r}"
        code = f"{start}; before = {peak}; {call}; print({peak} - before)"
        return int(subprocess.check_output([sys.executable, "-c", code]))

    assert growth(READERS["ours"]) < 1.5 * growth(READERS["baseline"])
