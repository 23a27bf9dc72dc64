"""Workers, executors and checkpoints: the same bits, whatever happens on the way."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import traceback
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import mlsa
from mlsa.remote.identity import Identity

ROWS = np.random.default_rng(1).standard_normal((400, 1))


def price(x, paths, seed):
    return x[0] + np.random.default_rng(seed).standard_normal(paths)


def pricer(function=price, rows=ROWS):
    return mlsa.Model.from_pricer(function, scenarios=rows, call_cost=50)


def run(model, seed=1, **options):
    return mlsa.estimate(model, "es", alpha=0.95, budget=2e4, seed=seed, **options)


MODELS = {
    "pricer": pricer(),
    "table": mlsa.Model(lambda y, z: y[0] + z[0] * z[1], inner_dim=2, scenarios=ROWS),
    "normals": mlsa.Model(lambda y, z: y[0] + z[0] * z[1], 1, 2),
    "kernel": mlsa.case("option"),
}


@pytest.fixture(scope="module")
def spawned():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_the_bits_do_not_depend_on_who_makes_the_calls(model, spawned, tmp_path):
    with ThreadPoolExecutor(3) as threads:
        ways = [{"workers": 2}, {"executor": threads}, {"executor": spawned}]
        ways += 2 * [{"checkpoint": tmp_path}]
        assert [run(model, **way) for way in ways] == len(ways) * [run(model)]


def dying_once(marker):
    def dies(x, paths, seed):
        if x[0] == ROWS.max() and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return price(x, paths, seed)

    return pricer(dies)


def test_a_local_worker_that_dies_is_replaced(tmp_path):
    assert run(dying_once(tmp_path / "died"), workers=2) == run(pricer())
    assert (tmp_path / "died").exists()
    with pytest.raises(RuntimeError, match="worker process died 3 times"):
        run(pricer(lambda x, paths, seed: os._exit(seed % 2)), workers=2)


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker(tmp_path):
    from distributed import Client

    cluster = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with Client(host="127.0.0.1", **cluster) as client:
        assert run(dying_once(tmp_path / "died"), executor=client.get_executor()) == run(pricer())
    assert (tmp_path / "died").exists()


class Awkward(Exception):
    def __init__(self, what, lock):
        super().__init__(what)
        self.lock = lock


@pytest.mark.parametrize("workers", [None, 2])
@pytest.mark.parametrize("can_travel", [True, False])
def test_an_error_arrives_with_its_traceback_and_its_scenario(workers, can_travel):
    def bootstrap_curve(x, paths, seed):
        if x[0] == ROWS.max():
            raise KeyError("no curve") if can_travel else Awkward("no curve", threading.Lock())
        return price(x, paths, seed)

    with pytest.raises(KeyError if can_travel else Exception, match="no curve") as caught:
        run(pricer(bootstrap_curve), workers=workers)
    text = "".join(traceback.format_exception(caught.value))
    assert "in bootstrap_curve" in text and f"row {ROWS.argmax()}" in text and "seed=" in text


def test_what_cannot_give_the_same_bits_elsewhere_is_refused(spawned):
    rng, lock = np.random.default_rng(1), threading.Lock()
    own = mlsa.Model(lambda y, z: y[0] + rng.standard_normal(z.shape[1:]), 1, 1)
    with pytest.raises(ValueError, match=r"generator of its own.*from_pricer"):
        run(own, workers=2)
    with pytest.raises(TypeError, match="cannot be sent to a worker"):
        run(pricer(lambda x, paths, seed: lock and price(x, paths, seed)), executor=spawned)
    with pytest.raises(ValueError, match="not both"):
        run(pricer(), workers=2, executor=spawned)


SCRIPT = """
import os, signal, sys
import numpy as np, mlsa

def price(x, paths, seed):
    with open("log", "a") as log:
        print(seed, file=log)
    if os.path.getsize("log") > int(sys.argv[1]):
        os.kill(os.getpid(), signal.SIGKILL)
    return x[0] + np.random.default_rng(seed).standard_normal(paths)

model = mlsa.Model.from_pricer(price, outer_dim=1, call_cost=50)
print(mlsa.estimate(model, "var", alpha=0.9, budget=2e4, checkpoint="saved").to_json())
"""


def test_a_killed_run_resumes_and_repeats_no_finished_call(tmp_path):
    (tmp_path / "run.py").write_text(SCRIPT)
    killed, resumed = (
        subprocess.run([sys.executable, "run.py", size], cwd=tmp_path, capture_output=True)
        for size in ("1200", "1000000")
    )
    assert killed.returncode == -signal.SIGKILL
    result, seeds = mlsa.Estimate.from_json(resumed.stdout), (tmp_path / "log").read_text().split()
    assert len(seeds) == len(set(seeds)) + 1 == result.details["calls"] + 1  # the unfinished one
    model = mlsa.Model.from_pricer(price, outer_dim=1, call_cost=50)
    assert result == mlsa.estimate(model, "var", alpha=0.9, budget=2e4, seed=result.seed)


def shifted(amount, calls):
    def counted(x, paths, seed):
        calls.append(seed)
        return price(x, paths, seed) + amount * (x[0] > 1.5)

    return counted


@pytest.mark.filterwarnings("ignore:the checkpoints in")
@pytest.mark.parametrize("change", ["real number", "whole number", "table", "seed"])
def test_a_checkpoint_of_something_else_is_never_used(change, tmp_path):
    run(pricer(shifted(0, [])), checkpoint=tmp_path)
    amount = {"real number": 0.5, "whole number": 2}.get(change, 0)
    model, seed = pricer(shifted(amount, []), ROWS + (change == "table")), 1 + (change == "seed")
    assert run(model, seed, checkpoint=tmp_path) == run(model, seed)


def test_a_pricers_own_bookkeeping_costs_only_a_few_calls(tmp_path):
    model = pricer(shifted(0, calls := []))
    first = run(model, checkpoint=tmp_path)
    with pytest.warns(UserWarning, match="may have changed"):
        assert run(model, checkpoint=tmp_path) == first
    assert 0 < len(calls) - first.details["calls"] <= 2 * 12  # for each batch


def test_damaged_lines_are_made_again(tmp_path):
    first = run(pricer(), checkpoint=tmp_path)
    (file,) = tmp_path.iterdir()
    content = bytearray(file.read_bytes())
    content[content.index(b" 2 ", 3000) + 8] ^= 1
    file.write_bytes(content[:-9])
    with pytest.warns(UserWarning, match="2 damaged"):
        assert run(pricer(), checkpoint=tmp_path) == first


class Book:
    def __init__(self, strike):
        self.strikes = {"put": np.array([strike])}

    def __call__(self, x, paths, seed):
        return price(x, paths, seed) - self.strikes["put"]


def test_a_model_is_known_by_its_code_and_its_values():
    def identity(function):
        return Identity.of(pricer(function))

    assert identity(Book(1.0)) == identity(Book(1.0))
    assert identity(Book(1.0)).firm != identity(Book(1.1)).firm
    assert identity(lambda x, k, s: x[0] + s).firm != identity(lambda x, k, s: x[0] - s).firm


def test_all_that_a_pure_function_refers_to_counts():
    def bonus(amount):
        return pricer(lambda x, paths, seed: price(x, paths, seed) + amount[0] * (x[0] == 1))

    assert Identity.of(bonus([0])).firm != Identity.of(bonus([3])).firm


@pytest.mark.filterwarnings("ignore:the (checkpoints in|model may)")
def test_a_changed_file_or_module_is_noticed(tmp_path, monkeypatch):
    def reads(x, paths, seed):
        return price(x, paths, seed) * float((tmp_path / "notional.py").read_text()[4:])

    def imports(x, paths, seed):
        import notional

        return price(x, paths, seed) * notional.N

    monkeypatch.syspath_prepend(tmp_path)
    found = []
    for notional in (1, 100):
        (tmp_path / "notional.py").write_text(f"N = {notional}")
        found.append((run(pricer(reads), checkpoint=tmp_path).value, Identity.of(pricer(imports))))
    assert found[1][0] > 90 * found[0][0] and found[0][1].firm != found[1][1].firm


def test_the_bar_gives_the_time_left(capsys, monkeypatch):
    import tqdm.std

    clock = iter(range(10**6))
    monkeypatch.setattr(tqdm.std, "time", lambda: next(clock))
    run(pricer(), progress=True)
    frames = capsys.readouterr().err.split("\r")
    assert sum("%" in frame and "<0" in frame for frame in frames) > 100  # after single calls
