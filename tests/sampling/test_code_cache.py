"""The cache of compiled code, on tiny functions. Each `start()` stands for a new process."""

import contextlib
import importlib.util
import os
import resource
import shutil
import subprocess
import sys

import numba
import numpy as np
import pytest

from mlsa.sampling import code_cache

SOURCE = """
from mlsa.sampling.jit import kernel
from mlsa.sampling.tiles import tile_kernel

@kernel
def double(x):
    return x + x

@kernel
def second(x):
    return x[1]

def tile(constants, state, z, out, lanes):
    out[0] = 7
"""


@pytest.fixture
def cache(tmp_path, monkeypatch):
    # The package's own kernels take their folder as they are imported.
    importlib.import_module("mlsa.sampling.tiles")
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def start(tmp_path, cache, monkeypatch):
    (tmp_path / "tiny.py").write_text(SOURCE)

    def load():
        spec = importlib.util.spec_from_file_location("tiny", tmp_path / "tiny.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "tiny", module)
        spec.loader.exec_module(module)
        return module

    return load


def stored(cache):
    return sorted(path for path in cache.rglob("*") if path.is_file())


def hits(tiny):
    """Run a kernel and a tile kernel, and count how many came from the cache."""
    assert tiny.double(1.5) == 3
    tile, out = tiny.tile_kernel(tiny.tile), np.zeros(1, np.float32)
    tile.ctypes(None, None, None, out.ctypes.data_as(tile.ctypes.argtypes[3]), 1)
    assert out[0] == 7
    return tiny.double.stats.cache_hits.total() + tile.cache_hits


DAMAGE = {
    "emptied": lambda content: b"",
    "truncated": lambda content: content[: len(content) // 2],
    "garbage": lambda content: np.random.default_rng(0).bytes(len(content)),
    "machine code": lambda content: content.replace(b"\x7fELF", b"\x7fELG")[:-1] + b"?",
}


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
def test_a_damaged_cache_costs_one_compile(start, cache, damage):
    assert hits(start()) == 0
    for path in stored(cache):
        path.write_bytes(damage(path.read_bytes()))
    assert [hits(start()), hits(start())] == [0, 2]


@contextlib.contextmanager
def full_disk():
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_a_full_disk_costs_a_compile_and_leaves_no_litter(start, cache):
    tiny = start()
    with full_disk():
        found = hits(tiny)
    assert found == 0 and stored(cache) == []
    assert [hits(start()), hits(start())] == [0, 2]


def test_a_cache_that_cannot_be_made_or_vanishes(start, cache):
    cache.write_text("a file is in the way")
    assert hits(start()) == 0
    cache.unlink()
    hits(start())
    tiny = start()
    shutil.rmtree(cache)
    assert [hits(tiny), hits(start())] == [0, 2]


def test_two_cold_processes_never_swap_signatures(start, cache):
    written = []
    for argument in (1.5, 2):
        shutil.rmtree(cache, ignore_errors=True)
        start().double(argument)
        written.append({path: path.read_bytes() for path in stored(cache)})
    first, second = written
    # Where both wrote the same file, either may have come last.
    for late in first:
        for path, content in (first | second | {late: first[late]}).items():
            path.write_bytes(content)
        tiny = start()
        assert [repr(tiny.double(2)), repr(tiny.double(1.5))] == ["4", "3.0"]
        assert tiny.double.stats.cache_hits.total() == 2


def test_a_sound_file_under_another_name_is_refused(start, cache):
    tiny = start()
    tiny.double(1.5), tiny.second((1, 2)), tiny.second((1.5, 2.5))
    paths = stored(cache)
    for path, content in zip(paths[1:] + paths[:1], [p.read_bytes() for p in paths], strict=True):
        path.write_bytes(content)
    tiny = start()
    assert (tiny.double(1.5), tiny.second((1, 2)), tiny.second((1.5, 2.5))) == (3, 2, 2.5)
    assert not tiny.double.stats.cache_hits and not tiny.second.stats.cache_hits


@contextlib.contextmanager
def numba_setting(name, value):
    try:
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv(name, value)
            numba.config.reload_config()
            yield
    finally:
        numba.config.reload_config()


def test_bounds_are_checked_on_request_in_a_warm_cache(start):
    short = np.arange(2.0)[:1]
    assert start().second(short) == 1
    with numba_setting("NUMBA_BOUNDSCHECK", "1"), pytest.raises(IndexError):
        start().second(short)
    tiny = start()
    assert tiny.second(short) == 1 and tiny.second.stats.cache_hits


@pytest.mark.parametrize(
    ("name", "value"), [("OPT", "max"), ("SLP_VECTORIZE", "1"), ("DEBUGINFO", "1")]
)
def test_other_settings_get_their_own_code(start, name, value):
    hits(start())
    with numba_setting(f"NUMBA_{name}", value):
        assert hits(start()) == 0


def test_an_edit_is_compiled(start, tmp_path):
    hits(start())
    (tmp_path / "tiny.py").write_text(SOURCE.replace("x + x", "x + x + x"))
    assert start().double(1.5) == 4.5


def test_an_edit_to_a_helper_changes_the_cache_folder(tmp_path):
    helper = tmp_path / "helper.py"
    helper.write_text("from mlsa.sampling.jit import inline\nA = 1\n")
    before = code_cache.source_fingerprint(tmp_path)
    helper.write_text("from mlsa.sampling.jit import inline\nA = 2\n")
    assert code_cache.source_fingerprint(tmp_path) != before


def test_a_disabled_compiler_is_named():
    script = (
        "import mlsa.cli; print(round(mlsa.case('swap').exact_var()));"
        "mlsa.cli.main(['estimate', 'swap', '--rmse', '10'])"
    )
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True
    )
    assert (done.returncode, done.stdout) == (2, "220\n")
    assert done.stderr.startswith("mlsa: NUMBA_DISABLE_JIT is set") and done.stderr.count("\n") == 1
