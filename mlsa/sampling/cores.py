"""How many threads to run: the cores that this process may use, within its cgroup's CPU quota."""

import contextlib
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from mlsa import checks

MAX_THREADS = 4096  # several times the largest machines
_THREADS_PER_CORE = 4  # more gain nothing, and each holds a block in memory
_PROCESS = Path("/proc/self")


def thread_count(threads: int | None) -> int:
    """The threads to start for a user's `threads=`."""
    if threads is None:
        return available_cores()
    asked = checks.integer("threads", threads, maximum=MAX_THREADS)
    return min(asked, _THREADS_PER_CORE * _assigned_cores())


def available_cores() -> int:
    """A container with a quota of two cores may see all its host's, and is throttled on them."""
    quotas = [math.ceil(quota) for group in _cgroups() if (quota := _quota(group))]
    return min([_assigned_cores(), *quotas])


def _assigned_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _cgroups() -> Iterator[Path]:
    """The folders of this process's CPU cgroups and of their parents, whose quotas bind it too."""
    groups: dict[str, PurePosixPath] = {}
    for line in _lines("cgroup"):
        if match := re.fullmatch(r"\d+:([^:]*):(.*)", line):
            groups |= dict.fromkeys(match[1].split(","), PurePosixPath(match[2]))
    for line in _lines("mountinfo"):
        match = re.fullmatch(r"(?:\S+ ){3}(\S+) (\S+) .* - (cgroup2?) \S* (\S+)", line)
        if not match or (match[3] == "cgroup" and "cpu" not in match[4].split(",")):
            continue
        root, mount = _unescaped(match[1]), Path(_unescaped(match[2]))
        group = groups.get("cpu" if match[3] == "cgroup" else "")  # version 2 names no controller
        if group and group.is_relative_to(root) and ".." not in group.parts:
            inside = group.relative_to(root)  # a container mounts only its own branch
            yield from (mount / folder for folder in (inside, *inside.parents))


def _lines(name: str) -> list[str]:
    try:
        return os.fsdecode((_PROCESS / name).read_bytes()).splitlines()
    except OSError:
        return []


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), path)


def _quota(group: Path) -> float | None:
    """In cores. For no quota, version 2 says `max` and version 1 says -1."""
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with contextlib.suppress(OSError, ValueError):
            quota, period = map(int, " ".join((group / name).read_text() for name in names).split())
            if quota > 0 and period > 0:
                return quota / period
    return None
