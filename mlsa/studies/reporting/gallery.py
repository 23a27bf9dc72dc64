"""The gallery's index page, with the claims of all studies."""

import csv
from collections import Counter
from pathlib import Path

from mlsa import files
from mlsa.studies import STUDIES, study_module
from mlsa.studies.reporting import claims, tables


def read_claims(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8", newline="") as file:
        return [
            {column: text.removeprefix("'") for column, text in row.items()}
            for row in csv.DictReader(file)
        ]


def write_index(folder: Path) -> None:
    verdicts = (claims.REPRODUCED, claims.REFUTED, claims.UNDECIDED)
    lines = [
        f"# Results at the {folder.name} scale\n",
        f"| Study | {' | '.join(verdicts)} |",
        "| --- " * 4 + "|",
    ]
    every = []
    for study in STUDIES:
        path = folder / study / "claims.csv"
        if path.exists():
            rows = read_claims(path)
            counts = Counter(row["verdict"] for row in rows)
            cells = " | ".join(str(counts[verdict]) for verdict in verdicts)
            lines.append(f"| [{study_module(study).TITLE}]({study}/README.md) | {cells} |")
            every += rows
    tables.write_table(folder / "claims", every)
    lines += [
        "",
        "Each link leads to a study's figures and tables. [claims.md](claims.md) lists every "
        "claim.",
    ]
    files.write_atomically(folder / "README.md", "\n".join([*lines, claims.RULE, ""]))
