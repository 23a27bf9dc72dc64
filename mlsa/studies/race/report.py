"""A race's outputs: the leaderboard as CSV, Markdown and LaTeX, and its figure."""

import math
import textwrap
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mlsa import files
from mlsa.risk.cells import aligned
from mlsa.studies.leaderboard import curves, pages
from mlsa.studies.leaderboard.points import COLUMNS, PROBLEM, best_showings, summarised
from mlsa.studies.pipeline import store
from mlsa.studies.pipeline.stored import revised
from mlsa.studies.race import rivals
from mlsa.studies.reporting import style, tables
from mlsa.studies.reporting.errors import MEASURES, budget_text, case_panels, with_errors
from mlsa.studies.reporting.report import save_figure, where

_UNRANKED = "There is no ranking, as no case and budget has an error for every method."
_OUTPUTS = "leaderboard.csv, .md, .tex, .png and .pdf"


def draw(data: Path, folder: Path) -> tuple[str, bool]:
    """Returns a summary for the terminal, and whether any run gave a value."""
    runs, stored = with_errors(store.read_tables(data)[1], "runs"), rivals.stored()
    own = summarised(runs).assign(seconds_from="this race")
    others = pd.DataFrame(stored.points, columns=COLUMNS).assign(seconds_from="another machine")
    others = others.merge(own[PROBLEM[:2]].drop_duplicates())
    points = pd.concat([own, others], ignore_index=True).astype(
        {"budget": float, "coverage": float}
    )
    points = points.sort_values("case", key=_by_first, kind="stable", ignore_index=True)
    files.write_atomically(folder / "leaderboard.csv", store.csv_text(points.to_dict("records")))
    failures = list(_failures(runs, folder))

    best = best_showings(points)
    save_figure(_figure(best), folder / "leaderboard")
    ranks = pages.ranking(best.merge(own[PROBLEM].drop_duplicates()), {})
    ranks = [_with_origin(row, set(own["method"])) for row in ranks]
    grids, opening = pages.grids(_beside(best, own)), _opening(runs, stored)
    notes = "".join(f"\n\n{tables.markdown_cell(line)}" for line in failures)
    files.write_atomically(folder / "leaderboard.md", pages.markdown(opening + notes, ranks, grids))
    files.write_atomically(folder / "leaderboard.tex", pages.latex(grids))

    legend = textwrap.fill(pages.RANKING, 100)
    table = f"{aligned(tables.cells(ranks))}\n\n{legend}\n" if ranks else _UNRANKED
    lines = [table, *_earlier(stored), *failures, f"{folder} has {_OUTPUTS}."]
    return "\n".join(lines), bool(runs["value"].notna().any())


def _by_first(names: pd.Series) -> pd.Series:
    return names.map({name: place for place, name in enumerate(dict.fromkeys(names))})


def _with_origin(row: dict, own: set[str]) -> dict:
    return row | {"seconds": row["seconds"] + " (another machine)" * (row["method"] not in own)}


def _opening(runs: pd.DataFrame, stored: rivals.Rivals) -> str:
    names = tables.markdown_cell(", ".join(dict.fromkeys(runs["method"])))
    text = (
        f"This race ran {names}, with {runs['run'].max() + 1} runs at each point. The other "
        "methods' results ship with mlsa. Their seconds are from another machine "
        f"({', '.join(stored.processors)}), so compare times with care."
    )
    return " ".join([text, *_earlier(stored)])


def _earlier(stored: rivals.Rivals) -> list[str]:
    names = ", ".join(revised(stored.revisions))
    return [f"The stored results come from an earlier revision of {names}."] if names else []


def _failures(runs: pd.DataFrame, folder: Path) -> Iterator[str]:
    """A line for each method with failed runs. A file lists them all."""
    failed, path = runs[runs["value"].isna()], folder / "failures.csv"
    if failed.empty:
        path.unlink(missing_ok=True)
        return
    rows = failed[[*PROBLEM, "method", "run", "failure"]].to_dict("records")
    files.write_atomically(path, store.csv_text(rows))
    for method, own in failed.groupby("method", sort=False):
        first = own.iloc[0]
        yield (
            f"{len(own):,} of the {len(where(runs, method=method)):,} runs of {method} failed, as "
            f"{path.name} lists. The first was on {first['case']}, for the "
            f"{MEASURES[first['measure']]} at {budget_text(first['budget'])}: {first['failure']}"
        )


def _beside(points: pd.DataFrame, own: pd.DataFrame) -> pd.DataFrame:
    """At each budget of the race, and at the stored budget that is nearest to it."""
    kept = []
    for (case, measure), asked in own.groupby(PROBLEM[:2], sort=False):
        some = where(points, case=case, measure=measure)
        stored = some["budget"][~some["method"].isin(own["method"])].unique()
        nearest = [
            stored[np.abs(np.log(stored / x)).argmin()] for x in asked["budget"] if stored.size
        ]
        kept += list(some.index[some["budget"].isin([*asked["budget"], *nearest])])
    return points[points.index.isin(kept)]


def _figure(points: pd.DataFrame) -> Figure:
    """A row of panels for each measure, if the cases fit side by side."""
    cases = list(dict.fromkeys(points["case"]))
    panels = [(x, m) for m in MEASURES if m in set(points["measure"]) for x in cases]
    titles = [f"{case}, {MEASURES[measure]}" for case, measure in panels]
    figure, axes = case_panels(titles, 3.4, len(cases) if 1 < len(cases) <= 4 else None)
    styles = curves.looks(points["method"])
    for panel, (case, measure) in zip(axes, panels, strict=True):
        own = where(points, case=case, measure=measure)
        if not (own["rmse"] > 0).any():
            style.not_stored(panel)
            continue
        curves.draw(panel, own, styles)
        panel.set(yscale="log", ylabel="real RMSE, with its 95% interval")
    style.corner_note(figure, curves.APART)
    style.legend_below(figure, min(math.floor(figure.get_figwidth() / 2.2), 5))
    return figure
