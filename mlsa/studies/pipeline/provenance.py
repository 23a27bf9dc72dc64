"""What made a result: the commit, the libraries and the processor.

`verify` needs this to ask for equal numbers only on the machine that made them.
"""

import contextlib
import hashlib
import json
import os
import platform
import subprocess
from importlib import metadata
from pathlib import Path
from typing import Any

import mlsa

_ROUNDING_VARIABLES = (
    "NUMBA_CPU_NAME",
    "NUMBA_CPU_FEATURES",
    "NUMBA_ENABLE_AVX",
    "NUMBA_OPT",
    "NUMBA_LOOP_VECTORIZE",
    "NUMBA_BOUNDSCHECK",
    "NPY_DISABLE_CPU_FEATURES",
    "OPENBLAS_CORETYPE",
)


def _arithmetic() -> str:
    """A digest of what sets the rounding. Processors with one name can differ in it."""
    import llvmlite.binding as llvm

    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on every system
        features = ""
    choices = {name: os.environ.get(name) for name in _ROUNDING_VARIABLES}
    described = [llvm.get_host_cpu_name(), features, platform.libc_ver(), choices]
    return hashlib.sha256(json.dumps(described).encode()).hexdigest()[:10]


def provenance() -> dict[str, Any]:
    """The code, libraries and processor of this process."""
    checkout, commit = Path(__file__).parents[3], ""
    if (checkout / ".git").exists():
        command = ["git", "describe", "--always", "--abbrev=40", "--exclude=*", "--dirty"]
        with contextlib.suppress(OSError):  # a cluster's node may have no git
            commit = subprocess.run(command, cwd=checkout, capture_output=True, text=True).stdout
    else:
        origin = next(
            (d.read_text("direct_url.json") for d in metadata.distributions(name="mlsa")), None
        )
        commit = json.loads(origin or "{}").get("vcs_info", {}).get("commit_id", "")
    cpu, info = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    if info.exists():
        names = (line for line in info.read_text().splitlines() if line.startswith("model name"))
        cpu = next(names, f":{cpu}").partition(":")[2].strip()
    libraries = {name: metadata.version(name) for name in ("numpy", "numba", "llvmlite", "scipy")}
    return {
        "mlsa": mlsa.__version__,
        "commit": commit.strip() or None,
        "cpu": cpu,
        "arithmetic": _arithmetic(),
        "python": platform.python_version(),
    } | libraries


def is_this_machine(producers: list[dict[str, Any]]) -> bool:
    """Format 1 did not record the `arithmetic`, so its machine is never taken for this one."""
    machines = [
        {key: value for key, value in producer.items() if key not in ("mlsa", "commit")}
        for producer in (provenance(), *producers)
    ]
    return all(machine == machines[0] for machine in machines)
