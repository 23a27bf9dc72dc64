"""Compare each benchmark's speed ratio with the recorded one, and fail on a regression.

A ratio may fall to `NOISE` of its record on the same CPU. Another CPU is allowed a further quarter,
and more if its vectors are narrower. `NUMBA_LOOP_VECTORIZE=0 make bench` makes the kernels scalar,
and so shows that this check can fail.

Usage: check_ratios.py RESULTS.json [--record]
"""

import argparse
import json
import sys
from collections import defaultdict
from pathlib import Path

RECORDED = Path(__file__).with_name("ratios.json")

NOISE = 0.7  # the share of a recorded ratio that must remain on the same kind of CPU
OTHER_CPU = 0.75
VECTOR_SPEED = {"avx512f": 1.0, "avx2": 0.6, "other": 0.25}


def timings(results):
    """Nanoseconds per inner sample, by group and side: the best of all rounds."""
    best = defaultdict(dict)
    for benchmark in results["benchmarks"]:
        info, sides = benchmark["extra_info"], best[benchmark["group"]]
        time = 1e9 * benchmark["stats"]["min"] / info["samples"]
        sides[info["side"]] = min(time, sides.get(info["side"], time))
    return best


def machine(results):
    cpu = results["machine_info"]["cpu"]
    vectors = next((name for name in VECTOR_SPEED if name in cpu.get("flags", ())), "other")
    return {
        "cpu": f"{cpu.get('brand_raw')} {cpu.get('family')}/{cpu.get('model')}",
        "vectors": vectors,
    }


def floor(group, recorded, here):
    share = NOISE * (1 if here["cpu"] == recorded["cpu"] else OTHER_CPU)
    if "K =" in group:  # only a kernel's ratio to scalar code depends on the width of the vectors
        share *= min(VECTOR_SPEED[here["vectors"]] / VECTOR_SPEED[recorded["vectors"]], 1)
    return share * recorded["ratios"][group]


def main(arguments):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path)
    parser.add_argument("--record", action="store_true", help="store these ratios as the reference")
    options = parser.parse_args(arguments)
    results = json.loads(options.results.read_text())
    times, here = timings(results), machine(results)
    ratios = {group: sides["baseline"] / sides["ours"] for group, sides in times.items()}
    if options.record:
        rounded = {group: round(ratio, 2) for group, ratio in ratios.items()}
        RECORDED.write_text(json.dumps(here | {"ratios": rounded}, indent=2) + "\n")
    recorded = json.loads(RECORDED.read_text())
    failures = [g for g in recorded["ratios"] if g not in ratios and ", two " not in g]
    print(f"{'ns per inner sample':46}    ours baseline  normals    ratio    floor")
    for group, ratio in ratios.items():
        least = floor(group, recorded, here)
        cells = [times[group].get(side) for side in ("ours", "baseline", "normals")] + [
            ratio,
            least,
        ]
        row = " ".join(" " * 8 if cell is None else f"{cell:8.2f}" for cell in cells)
        print(f"{group:45} {row}{'  REGRESSION' * (ratio < least)}")
        failures += [group] * (ratio < least)
    if failures:
        print("Too slow, or not measured:", "; ".join(failures))
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
