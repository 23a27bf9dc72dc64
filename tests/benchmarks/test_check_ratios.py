import json

import check_ratios
import pytest


@pytest.mark.parametrize(
    ("slowdown", "flags", "status"),
    [(1.2, ["avx512f"], 0), (3, ["avx512f"], 1), (1.6, ["avx2"], 0), (5, ["avx2"], 1)],
)
def test_noise_and_other_cpus_pass_but_a_scalar_kernel_fails(tmp_path, slowdown, flags, status):
    benchmarks = [
        {"group": group, "extra_info": {"side": side, "samples": 1}, "stats": {"min": time}}
        for group, ratio in json.loads(check_ratios.RECORDED.read_text())["ratios"].items()
        for side, time in (
            ("baseline", ratio),
            ("ours", slowdown if group == "swap, K = 256" else 1),
        )
    ]
    path = tmp_path / "results.json"
    path.write_text(
        json.dumps({"benchmarks": benchmarks, "machine_info": {"cpu": {"flags": flags}}})
    )
    assert check_ratios.main([str(path)]) == status
