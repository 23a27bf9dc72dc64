"""Workers and executors: the same bits, whatever happens on the way."""

import functools
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
import traceback
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import cloudpickle
import numpy as np
import pytest

import mlsa
from mlsa.remote import dispatch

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


@pytest.mark.slow
@pytest.mark.filterwarnings("error:the checkpoints")
@pytest.mark.parametrize("inner", ["sobol", "random"])
@pytest.mark.parametrize("parts", [None, ["a", "b"]])
def test_a_loss_on_normals_resumes_from_its_checkpoint(tmp_path, inner, parts):
    drawn = []

    def loss(y, z):
        drawn.append(z[0].size)
        z *= 2  # a model may write to its arguments
        return y + z if parts else y[0] + z[0]

    model, options = mlsa.Model(loss, 2, 2, parts=parts), {"checkpoint": tmp_path, "inner": inner}
    first = mlsa.risk_report(model, 0.9, budget=2e5, seed=1, **options)
    drawn.clear()
    assert mlsa.risk_report(model, 0.9, budget=2e5, seed=1, **options) == first
    assert sum(drawn) < first.cost / 2


def dying_once(marker):
    def dies(x, paths, seed):
        if x[0] == ROWS.max() and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return price(x, paths, seed)

    return pricer(dies)


@pytest.mark.slow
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


@pytest.mark.slow
def test_deaths_on_different_calls_do_not_stop_a_run(tmp_path):
    def dies(x, paths, seed):
        if seed % 40 == 0 and not (tmp_path / str(seed)).exists():
            (tmp_path / str(seed)).touch()
            os._exit(1)
        return price(x, paths, seed)

    assert run(pricer(dies), workers=2) == run(pricer())
    assert len(list(tmp_path.iterdir())) > 2


def test_a_call_that_always_kills_its_worker_is_named():
    def dies(x, paths, seed):
        return os._exit(1) if x[0] == ROWS.max() else price(x, paths, seed)

    with pytest.raises(RuntimeError, match=rf"died 3 times.*seed=.*row {ROWS.argmax()}:"):
        run(pricer(dies), workers=2)


def test_a_call_that_takes_far_longer_is_named(monkeypatch, tmp_path):
    def waits(x, paths, seed):
        while x[0] == ROWS.max() and not (tmp_path / "named").exists():
            time.sleep(0.01)
        return price(x, paths, seed)

    def release(message, *_):
        if f"row {ROWS.argmax()}" in str(message) and "far longer" in str(message):
            (tmp_path / "named").touch()

    monkeypatch.setattr(dispatch, "_SLOW_SECONDS", 0.2)
    monkeypatch.setattr(dispatch, "_MOST_NAMED", 1000)
    with warnings.catch_warnings():
        warnings.showwarning = release
        warnings.simplefilter("always")
        assert run(pricer(waits), workers=2) == run(pricer())


UNGUARDED = """
import functools, sys
import numpy as np, mlsa, threadpoolctl
from mlsa.remote import processes
from sklearn.ensemble import HistGradientBoostingRegressor

x = np.linspace(-1, 1, 300)[:, None]
lapse = HistGradientBoostingRegressor(max_iter=2).fit(x, x[:, 0])  # it starts OpenMP's threads

@functools.cache
def most_threads():
    return max(one["num_threads"] for one in threadpoolctl.threadpool_info())

def price(y, paths, seed):
    assert most_threads() == 1
    return y[0] + lapse.predict(np.random.default_rng(seed).standard_normal((paths, 1)))

processes._can_fork, processes.thread_count = lambda: sys.argv[1] == "fork", lambda _: 2
model = mlsa.Model.from_pricer(price, outer_dim=1, call_cost=100)
print(mlsa.estimate(model, "var", alpha=0.9, budget=1e4, seed=1, workers=2).value)
"""


@pytest.mark.slow
def test_an_unguarded_script_with_openmp_and_a_cache_runs_on_either_kind_of_worker(tmp_path):
    (tmp_path / "run.py").write_text(UNGUARDED)
    options = {"cwd": tmp_path, "timeout": 300}
    options["env"] = os.environ | {"OMP_NUM_THREADS": "2", "OPENBLAS_NUM_THREADS": "2"}
    forked, fresh = (
        subprocess.check_output([sys.executable, "run.py", way], **options)
        for way in ("fork", "fresh")
    )
    assert float(forked) == float(fresh)


def test_a_forked_worker_needs_no_pickle():
    lock = threading.Lock()
    assert run(pricer(lambda x, k, seed: lock and price(x, k, seed)), workers=2) == run(pricer())


class Unopenable:
    def __reduce__(self):
        return int, ("no licence",)


@pytest.mark.slow
def test_dask_gets_the_model_once_and_says_if_it_cannot_open_it():
    from distributed import Client

    book, licence = np.zeros(2**17), Unopenable()

    @functools.cache
    def value():
        return book.sum()

    cluster = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": None}
    with Client(host="127.0.0.1", **cluster) as client:
        sizes, submit = [], client.submit
        client.submit = lambda *task, **options: (
            sizes.append(len(cloudpickle.dumps(task))) or submit(*task, **options)
        )
        heavy = pricer(lambda x, k, seed: price(x, k, seed) + value())
        assert run(heavy, executor=client) == run(pricer())
        assert sum(size > book.nbytes for size in sizes) == 1 < len(sizes)
        with pytest.raises(TypeError, match=r"cannot unpickle the model.*no licence"):
            run(pricer(lambda x, k, seed: licence and price(x, k, seed)), executor=client)


def test_the_bar_gives_the_time_left(capsys, monkeypatch):
    import tqdm.std

    clock = iter(range(10**6))
    monkeypatch.setattr(tqdm.std, "time", lambda: next(clock))
    run(pricer(), progress=True)
    frames = capsys.readouterr().err.split("\r")
    assert sum("%" in frame and "<0" in frame for frame in frames) > 100  # after single calls
