"""The gallery's index page, with the claims and the checks of all studies."""

import csv
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path

from mlsa import files
from mlsa.studies import STUDIES, study_module
from mlsa.studies.pipeline.stored import Record, revised
from mlsa.studies.reporting import claims, departures, tables

_EARLIER = "**Some of these results are of an earlier revision.**"
_QUICK = (
    "**These results are at the `quick` scale.** Its few runs leave many verdicts undecided, and "
    "can get one wrong. A statistic such as the largest skewness is then mostly noise. The "
    "published verdicts are at the `standard` scale.\n"
)


def scale_note(scale: str) -> list[str]:
    return [_QUICK] * (scale == "quick")


def revision_note(records: Mapping[str, Record]) -> list[str]:
    """The paragraph that opens a study's page, if any of its series is of an earlier revision."""
    moved = {name: own for name, record in records.items() if (own := revised(record.revisions))}
    if not moved:
        return []
    entries = sorted({entry for own in moved.values() for entry in own})
    return [
        f"{_EARLIER} Today's code may give other numbers for {_in_code(entries)}. "
        f"That concerns the series {_in_code(moved)}.\n"
    ]


def _in_code(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def read_claims(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8", newline="") as file:
        return [
            {column: text.removeprefix("'") for column, text in row.items()}
            for row in csv.DictReader(file)
        ]


def write_index(folder: Path) -> None:
    studies = [study for study in STUDIES if (folder / study / "claims.csv").exists()]
    lines = [
        f"# Results at the {folder.name} scale\n",
        "Each link leads to a study's figures and tables.\n",
        *scale_note(folder.name),
    ]
    if (folder / "budgets" / "leaderboard.md").exists():
        lines.append("[The leaderboard](budgets/leaderboard.md) ranks all the methods.\n")
    pages = {study: folder / study / "README.md" for study in studies}
    for mark, text in (
        (_EARLIER, _EARLIER),
        (departures.OPENING, "**Some settings are not the papers'.**"),
    ):
        marked = [
            s for s, page in pages.items() if page.exists() and mark.encode() in page.read_bytes()
        ]
        if links := ", ".join(f"[{study}]({study}/README.md)" for study in marked):
            lines.append(f"{text} The pages of these studies name them: {links}.\n")
    lines += [line for study in studies for line in _main_claims(folder, study)]
    for name, heading, verdicts, rule in (
        ("claims", "All the papers' claims", claims.VERDICTS, claims.RULE),
        ("checks", "Our own checks", tuple(claims.OWN_VERDICTS.values()), claims.OWN_RULE),
    ):
        paths = {study: folder / study / f"{name}.csv" for study in studies}
        rows = {study: read_claims(path) for study, path in paths.items() if path.exists()}
        tables.write_table(folder / name, [row for own in rows.values() for row in own])
        lines += [f"## {heading}\n", *_counts(rows, verdicts), ""]
        lines.append(f"[{name}.md]({name}.md) lists them all. {rule}\n")
    files.write_atomically(folder / "README.md", "\n".join(lines))


def _main_claims(folder: Path, study: str) -> list[str]:
    if not (path := folder / study / "main-claims.csv").exists():
        return []
    rows = [
        [*(tables.markdown_cell(row[key]) for key in ("claim", "verdict", "basis")), link]
        for row in read_claims(path)
        for link in [f"[{row['figure']}]({study}/{row['figure']}.png)"]
    ]
    header = ["Main claim", "Verdict", "Basis", "Figure"]
    title = f"## [{study_module(study).TITLE}]({study}/README.md)\n"
    return [title, tables.markdown_lines([header, *rows])]


def _counts(rows: dict[str, list[dict[str, str]]], verdicts: tuple[str, ...]) -> list[str]:
    lines = [f"| Study | {' | '.join(verdicts)} |", "| --- " * (len(verdicts) + 1) + "|"]
    for study, own in rows.items():
        if own:
            cells = " | ".join(_count([x for x in own if x["verdict"] == one]) for one in verdicts)
            lines.append(f"| [{study_module(study).TITLE}]({study}/README.md) | {cells} |")
    return lines


def _count(rows: list[dict[str, str]]) -> str:
    """Such as "12 (7 computed)": it names those that no run measured."""
    bases = Counter(row["basis"] for row in rows if row["basis"] != "simulated")
    unmeasured = ", ".join(f"{count} {basis}" for basis, count in bases.items())
    return f"{len(rows)} ({unmeasured})" if bases else str(len(rows))
