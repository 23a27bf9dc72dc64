"""Every figure under the README's results comes from a committed table."""

import json
import re
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parents[1]
CASES = ("life-insurance", "option-book", "maturity-guarantee", "barrier-calls", "barrier-puts")


def table(name, **values):
    rows = pd.read_csv(ROOT / "figures" / "standard" / f"{name}.csv", dtype=str)
    for column, value in values.items():
        rows = rows[rows[column] == value]
    return rows


def number(cell):
    """Without its interval."""
    return float(cell.split()[0])


def rounded(value):
    return f"{float(f'{value:.2g}'):,g}"


def papers():
    rows = table("claims")
    rows = rows[rows["study"] != "budgets"]
    counts = rows["verdict"].value_counts()
    bases = rows[rows["verdict"] == "reproduced"]["basis"].value_counts()
    yield f"Of {counts.sum()} claims that we test, {counts['reproduced']} reproduce"
    yield f"{bases['simulated']} of them in runs, {bases['computed']} by calculation alone"
    yield f"{bases['extrapolated']} by extrapolation"
    yield f"{counts['not reproduced']} do not"
    yield f"{counts['outside the hypothesis']} concern settings"
    yield f"{counts['undecided at this scale']} are undecided"
    yield "ML2R"


def costs():
    for case in CASES:
        point = {"case": case, "measure": "VaR", "budget": "1e5"}
        best = table("budgets/auto", **point)["papers' best"].item()
        rows = [table("budgets/errors", **point, method=one) for one in ("auto", "lsmc", best)]
        errors = " | ".join(rounded(number(row["real RMSE"].item())) for row in rows)
        yield f"| `{case}` | {errors} (`{best.removesuffix(' tuned')}`) |"
    yield f"from 1e5 inner samples, over {rows[0]['runs'].item()} runs"
    ratios = table("budgets/published-errors")["auto's / theirs"].map(number)
    yield f"{rounded(1 / ratios.max())} to {rounded(1 / ratios.min())} times smaller"
    yield f"at all {len(ratios)} published points"
    checks = table("budgets/checks")
    coverage = checks[checks["check"].str.endswith("coverage")]["measured [95%]"].map(number)
    yield f"95% interval held the truth in {coverage.min():.0%} to {coverage.max():.0%} of"
    seconds = table("budgets/errors", method="auto", budget="1e5")["seconds"].astype(float)
    yield f"{seconds.min():.1g} to {seconds.max():.1g} seconds at that budget"


def kernels():
    ratios = json.loads((ROOT / "tests" / "benchmarks" / "ratios.json").read_text())["ratios"]
    own = [ratio for name, ratio in ratios.items() if name.endswith("K = 256")]
    yield f"{min(own):.0f} to {max(own):.0f} times as fast as a scalar Numba loop, at 256 inner"


SECTIONS = {"The four papers": papers, "What `auto` costs": costs, "Kernels": kernels}


@pytest.mark.parametrize("heading", SECTIONS)
def test_a_section_has_these_figures_and_no_others(heading):
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    text = " ".join(readme.partition(f"\n## {heading}\n")[2].partition("\n## ")[0].split())
    figures = list(SECTIONS[heading]())
    assert [figure for figure in figures if figure not in text] == []
    for figure in figures:
        text = text.replace(figure, "")
    assert re.findall(r"\S*\d\S*", re.sub(r"\]\(.*?\)", "", text)) == []
