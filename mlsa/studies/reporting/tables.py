"""One table as CSV, Markdown and LaTeX. Every cell stays plain text in each."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mlsa import files
from mlsa.studies.pipeline.store import csv_text

Rows = Sequence[Mapping[str, Any]]

_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    "[": "{[}",
    "]": "{]}",
    "×": r"$\times$",
    "≥": r"$\geq$",
    "≤": r"$\leq$",
    "−": "$-$",
    "²": "$^2$",
    "₁": "$_1$",
    "₂": "$_2$",
    "ℓ": r"$\ell$",
    **{
        letter: f"$\\{name}$"
        for letter, name in zip(
            "αβγεστ", ("alpha", "beta", "gamma", "varepsilon", "sigma", "tau"), strict=True
        )
    },
}


def _text(value: Any) -> str:
    if isinstance(value, float):
        if math.isnan(value):
            return ""
        return f"{value:.0f}" if 1e3 <= abs(value) < 1e6 else f"{value:.4g}"
    return " ".join(str(value).split())


def _cells(rows: Rows) -> list[list[str]]:
    columns = list(dict.fromkeys(column for row in rows for column in row)) or ["no data"]
    return [columns, *([_text(row.get(column, "")) for column in columns] for row in rows)]


def markdown(rows: Rows) -> str:
    def escaped(cell: str) -> str:
        return re.sub(r"[\\`*_<>|&$~]|(?<=\])[(\[]", r"\\\g<0>", cell)

    header, *body = ([escaped(cell) for cell in line] for line in _cells(rows))
    return "".join(f"| {' | '.join(line)} |\n" for line in (header, ["---"] * len(header), *body))


def latex(rows: Rows) -> str:
    cells = _cells(rows)
    header, *body = (
        " & ".join("".join(_LATEX.get(c, c) for c in cell) for cell in line) + r" \\"
        for line in cells
    )
    lines = [rf"\begin{{tabular}}{{{'l' * len(cells[0])}}}", r"\hline", header, r"\hline", *body]
    return "\n".join([*lines, r"\hline", r"\end{tabular}", ""])


def write_table(stem: Path, rows: Rows) -> None:
    plain = [
        {key: v if isinstance(v, int | float) else _text(v) for key, v in row.items()}
        for row in rows
    ]
    for suffix, text in ((".csv", csv_text(plain)), (".md", markdown(rows)), (".tex", latex(rows))):
        files.write_atomically(stem.with_suffix(suffix), text)
