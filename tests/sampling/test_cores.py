import os

import pytest

import mlsa
from mlsa.sampling import cores
from mlsa.sampling.sampler import Sampler

MODEL = mlsa.Model(lambda y, z: y[0] + z[0], 1, 1)
V2 = "30 23 0:26 {root} {mount} rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate"
V1 = "33 32 0:30 {root} {mount} rw,relatime - cgroup cgroup rw,cpu,cpuacct"
CPUSET = "35 32 0:32 {root} {mount} rw,relatime - cgroup cgroup rw,cpuset"


def v2(folder, quota):
    return {f"{folder}/cpu.max": f"{quota} 100000\n"}


def v1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": f"{quota}\n", f"{folder}/cpu.cfs_period_us": "100000\n"}


@pytest.fixture(autouse=True)
def sixteen_cores(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(16), raising=False)
    monkeypatch.setattr(cores, "_PROCESS", tmp_path)


@pytest.mark.parametrize(
    ("mount", "root", "groups", "quotas", "expected"),
    [
        (V2, "/", "0::/", v2(".", 200_000), 2),
        (V2, "/", "0::/", v2(".", "max"), 16),
        (V2, "/", "0::/", v2(".", 250_000), 3),
        (V2, "/", "0::/", v2(".", 10_000), 1),
        (V2, "/", "0::/", v2(".", 6_400_000), 16),
        (V2, "/", "0::/", v2(".", "nonsense"), 16),
        (V2, "/", "0::/a/b/c", v2("a", 300_000) | v2("a/b", 800_000) | v2("a/b/c", "max"), 3),
        (V2, "/", "0::/a/b", v2("a/b", 400_000) | v2("a/other", 100_000), 4),
        (V2, "/", "0::/../outside", v2(".", 100_000), 16),
        (V1, "/", "3:cpuset:/x\n2:cpu,cpuacct:/a/b\n0::/", v1("a", 500_000) | v1("a/b", -1), 5),
        (V1, "/docker/f00", "2:cpu,cpuacct:/docker/f00", v1(".", 200_000), 2),
        (V1, "/docker/f00", "2:cpu,cpuacct:/docker/f00/a", v1(".", -1) | v1("a", 600_000), 6),
        (CPUSET, "/", "3:cpuset:/\n2:cpu:/", v1(".", 100_000), 16),
    ],
)
def test_default_threads_honour_the_quota(tmp_path, mount, root, groups, quotas, expected):
    folder = tmp_path / "c group"
    (tmp_path / "cgroup").write_text(groups + "\n")
    line = mount.format(root=root, mount=str(folder).replace(" ", r"\040"))
    (tmp_path / "mountinfo").write_text(f"22 1 8:1 / / rw - ext4 /dev/sda1 rw\n{line}\n")
    for name, content in quotas.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(content)
    assert Sampler(MODEL).threads == expected


def test_a_system_without_cgroups():
    assert Sampler(MODEL).threads == 16


def test_threads_are_limited():
    assert [Sampler(MODEL, asked).threads for asked in (1, 20, 4096)] == [1, 20, 64]
    with pytest.raises(ValueError, match="threads must be at most 4,096, not 1,000,000"):
        Sampler(MODEL, 1e6)
