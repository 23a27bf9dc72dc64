"""The summary of the study `budgets` that ships with the package, so that no race reruns it.

`make figures` writes it again from the published results, by running this module.
"""

import functools
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mlsa import files
from mlsa.studies.pipeline.series import Row

PATH = Path(__file__).with_name("rivals.json")


@dataclass(frozen=True)
class Rivals:
    """Leaderboard `points`, each case's `exact` values, and what made them."""

    points: list[Row]
    exact: dict[str, Row]
    processors: list[str]
    revisions: dict[str, int]

    def budgets(self, case: str) -> list[float]:
        return sorted({point["budget"] for point in self.points if point["case"] == case})


@functools.cache
def stored() -> Rivals:
    content = json.loads(PATH.read_bytes())
    columns, *rows = content.pop("points")
    return Rivals([dict(zip(columns, row, strict=True)) for row in rows], **content)


def text_of(data: Path) -> str:
    """From a folder of the study's results. Each point takes a line, so that git shows changes."""
    import pandas as pd

    from mlsa.studies.leaderboard.points import summarised
    from mlsa.studies.pipeline.store import read_tables
    from mlsa.studies.pipeline.stored import Stored
    from mlsa.studies.reporting.errors import with_errors

    (manifest, tables), records = read_tables(data), Stored(data).records.values()
    runs = pd.concat([with_errors(tables, name) for name in ("runs", "published")])
    # The published problems add other parameters, and plain runs that are no method of ours.
    runs = runs[runs["case"].isin(tables["runs"]["case"]) & ~runs["method"].str.contains(",")]
    points = summarised(runs.reset_index(), tables["tuning"])
    exact = tables["exact"].set_index("case").loc[runs["case"].unique(), ["alpha", "var", "es"]]

    def rounded(cell: Any) -> Any:
        return (
            (None if pd.isna(cell) else float(f"{cell:.4g}")) if isinstance(cell, float) else cell
        )

    rows = [list(points), *([*map(rounded, row)] for row in points.to_numpy().tolist())]
    about = {
        "exact": exact.to_dict("index"),
        "processors": sorted({one["cpu"] for one in manifest["produced_by"]}),
        "revisions": dict(sorted(item for one in records for item in one.revisions.items())[::-1]),
    }
    lines = ",\n".join(map(json.dumps, rows))
    return f'{json.dumps(about).removesuffix("}")}, "points": [\n{lines}\n]}}\n'


if __name__ == "__main__":
    files.write_atomically(PATH, text_of(Path("data/standard/budgets")))
