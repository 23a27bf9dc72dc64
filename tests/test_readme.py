"""Every figure under the README's results comes from a committed table."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mlsa.studies.leaderboard.points import TOYS

ROOT = Path(__file__).parents[1]
METHODS = {
    "auto": "`auto`, on [Sobol inner samples](docs/estimator.md#sobol-inner-samples)",
    "lsmc sobol": "LSMC, on Sobol inner samples",
    "auto random": "`auto`, on random inner samples",
    "lsmc": "LSMC, on random inner samples",
    "kernel-ridge": "Kernel ridge regression",
    "nested-mc sobol": "Nested Monte Carlo, on Sobol inner samples",
    "jackknife": "Jackknife",
    "mlsa": "Multilevel SA, mostly tuned to one level, which is nested SA",
    "ml2r": "ML2R",
    "nested-mc": "Nested Monte Carlo",
}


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


def listed(cases):
    *first, last = (f"`{case}`" for case in dict.fromkeys(cases))
    return f"{', '.join(first)} and {last}" if first else last


def cells(heading):
    """The entries of the leaderboard's tables under the headings that match."""
    page = (ROOT / "figures/standard/budgets/leaderboard.md").read_text(encoding="utf-8")
    found = []
    for section in re.findall(rf"^## {heading}\n(.*?)(?=^## |\Z)", page, re.M | re.S):
        for line in re.findall(r"^\| ([a-z].*) \|$", section, re.M):
            method, *row = line.split(" | ")
            if method == "method":
                cases = row
            else:
                found += [(method, *pair) for pair in zip(cases, row, strict=True)]
    rows = pd.DataFrame(found, columns=["method", "case", "cell"])
    return rows.assign(is_best=rows["cell"].str.startswith("**"))[~rows["case"].isin(TOYS)]


def lsmc_over_auto_without_puts(rows):
    rows = rows.query("case != 'barrier-puts' and method in ('auto', 'lsmc sobol')")
    logs = np.log(rows["cell"].str.strip("*").map(number)).groupby(rows["method"]).mean()
    return np.exp(logs["lsmc sobol"] - logs["auto"])


def leaderboard():
    ranks = table("budgets/ranking").set_index("method")
    for method, name in METHODS.items():
        row = ranks.loc[method]
        ratios = row[["VaR, equal samples", "ES, equal samples", "VaR, 1 s"]].map(number)
        yield f"| {name} | {' | '.join(ratios.map(rounded))} | {row['coverage']} |"
    yield "Its 95% intervals"
    yield f"all {len(ranks)} entries"
    yield f"a run of `auto`, about {ranks.loc['auto', 'seconds']} seconds"
    points = table("budgets/errors", measure="VaR").query("case not in @TOYS")
    yield f"over {points['case'].nunique()} realistic or published cases, so 1 is best"
    methods = points.groupby(["case", "budget"])["method"].nunique()
    shared = methods[methods == methods.max()].reset_index().groupby("case")["budget"].agg(tuple)
    (*most, last), (only,) = shared.value_counts().index
    timed = cells("VaR in 1 s")
    count = timed["case"].nunique()
    assert set(timed["case"]) == set(shared.index[shared.map(len) > 1])
    assert timed.query("method != 'auto'")["cell"].str.contains("+", regex=False).mean() > 0.5
    yield f"{', '.join(most)} and {last} inner samples on {count} of the cases, and {only} on the"
    yield f"1 second of one core on those {count}"
    assert (points.query("method == 'mlsa tuned'")["ran as"] == "nested SA").mean() > 0.5
    yield from losses(points["case"].unique())


def losses(cases):
    def won_by(method, rows):
        won = set(rows[rows["is_best"] & rows["method"].str.startswith(method)]["case"])
        return listed(case for case in cases if case in won)

    rows = cells("VaR from 1e[4-7] inner samples")  # `auto` stops there
    assert set(rows.query("is_best")["method"]) == {"auto", "lsmc sobol"}
    yield f"at some budget up to 1e7 on {won_by('lsmc sobol', rows)}."
    assert 0.8 < lsmc_over_auto_without_puts(rows) < 1.25, "about level"
    assert set(cells("ES from 1e[5-7] inner samples").query("is_best")["method"]) == {"auto"}
    rows = cells("ES from 1e4 inner samples")
    assert set(rows.query("is_best")["method"]) == {"auto", "lsmc", "lsmc sobol", "jackknife"}
    yield f"loses only at 1e4 samples: to LSMC on {won_by('lsmc', rows)}, and"
    yield f"to the jackknife on {won_by('jackknife', rows)}."
    rows = cells("VaR in 1 s")
    assert set(rows.query("is_best")["method"]) == {"auto", "lsmc sobol", "nested-mc sobol"}
    assert lsmc_over_auto_without_puts(rows) < 1, "would lead"
    yield f"has less VaR error on {won_by('lsmc sobol', rows)}. Without"
    yield f"wins with Sobol points on {won_by('nested-mc sobol', rows)}."
    rows = cells("ES in 1 s")
    winners = rows.query("is_best and method != 'auto'")
    assert set(winners["method"]) == {"lsmc sobol", "tail"}
    assert winners["cell"].str.endswith("+**").all(), "by extrapolation"
    yield f"loses the ES to LSMC on {won_by('lsmc', rows)}, and"
    yield f"[`tail`](docs/methods.md#tail) on {won_by('tail', rows)}."
    sooner, later = (cells(f"(?:VaR|ES) in {seconds} s").query("is_best") for seconds in (0.3, 1))
    assert (sooner["method"] != "auto").sum() > (later["method"] != "auto").sum(), "more often"
    rows = table("budgets/published-errors")
    verdicts = table("budgets/checks").query("check.str.endswith('best published')")["verdict"]
    counts, lost = verdicts.value_counts(), rows[verdicts.to_numpy() == "fails"]
    yield f"Of {len(rows)} [errors"
    yield f"beats {counts['holds']}, and {counts['undecided at this scale']} are undecided"
    assert set(lost["their best"]) == {"likelihood ratio"}
    assert lost["budget"].str.replace(",", "").astype(float).max() < 1e4
    where = listed(lost["problem"].str.partition(",")[0])
    yield f"It loses {len(lost)} to likelihood ratios, on {where}, at budgets below 1e4"


def kernels():
    ratios = json.loads((ROOT / "tests" / "benchmarks" / "ratios.json").read_text())["ratios"]
    own = [ratio for name, ratio in ratios.items() if name.endswith("K = 256")]
    yield f"{min(own):.0f} to {max(own):.0f} times as fast as a scalar Numba loop, at 256 inner"


SECTIONS = {"The four papers": papers, "The leaderboard": leaderboard, "Kernels": kernels}


@pytest.mark.parametrize("heading", SECTIONS)
def test_a_section_has_these_figures_and_no_others(heading):
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    text = " ".join(readme.partition(f"\n## {heading}\n")[2].partition("\n## ")[0].split())
    figures = list(SECTIONS[heading]())
    assert [figure for figure in figures if figure not in text] == []
    for figure in figures:
        text = text.replace(figure, "")
    assert re.findall(r"\S*\d\S*", re.sub(r"\]\(.*?\)", "", text)) == []
