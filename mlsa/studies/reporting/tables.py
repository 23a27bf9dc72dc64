"""One table as CSV, Markdown and LaTeX. Every cell stays plain text in each."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mlsa import files
from mlsa.studies.pipeline.store import csv_text

Rows = Sequence[Mapping[str, Any]]

_GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon varphi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    "[": "{[}",
    "]": "{]}",
    '"': r"\texttt{\char34}",  # the roman font has only curly ones
    "`": r"\textasciigrave{}",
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
        for letter, name in zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ", _GREEK.split(), strict=True)
    },
}
# What pdflatex sets from UTF-8 with no package, apart from accented letters.
_NATIVE = "§¶©®°±·µ¡¿£¥€ßæÆœŒøØłŁı–—‘’“”…"
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
        "`'^~=u.\"rHvdc",
        strict=True,
    )
)
_BELOW = ("d", "c")


def _text(value: Any) -> str:
    if isinstance(value, float):
        if math.isnan(value):
            return ""
        return f"{value:.0f}" if 1e3 <= abs(value) < 1e6 else f"{value:.4g}"
    return " ".join(str(value).split())


def cells(rows: Rows) -> list[list[str]]:
    columns = list(dict.fromkeys(column for row in rows for column in row)) or ["no data"]
    return [columns, *([_text(row.get(column, "")) for column in columns] for row in rows)]


def markdown(rows: Rows) -> str:
    return markdown_lines([[markdown_cell(cell) for cell in line] for line in cells(rows)])


def markdown_cell(cell: str) -> str:
    return re.sub(r"[\\`*_<>|&$~]|(?<=\])[(\[]", r"\\\g<0>", cell)


def markdown_lines(lines: Sequence[Sequence[str]]) -> str:
    """From a header and rows whose cells are escaped already."""
    header, *body = lines
    return "".join(f"| {' | '.join(line)} |\n" for line in (header, ["---"] * len(header), *body))


def _latex_character(character: str) -> str:
    """What pdflatex has no glyph for would stop it, and is shown as its code point."""
    if character in _LATEX:
        return _LATEX[character]
    if " " <= character <= "~" or character in _NATIVE:
        return character
    parts = unicodedata.normalize("NFD", character)
    letter, marks = parts[0], parts[1:]
    if letter.isascii() and letter.isalpha() and all(mark in _ACCENTS for mark in marks):
        # TeX places an accent above only on a bare letter, so those go on first.
        for accent in sorted((_ACCENTS[mark] for mark in marks), key=_BELOW.__contains__):
            dotless = letter in ("i", "j") and accent not in _BELOW
            letter = rf"\{accent}{{\{letter}}}" if dotless else rf"\{accent}{{{letter}}}"
        return letter
    return f"{{[}}U+{ord(character):04X}{{]}}"


def latex_cell(cell: str) -> str:
    text = "".join(map(_latex_character, unicodedata.normalize("NFC", cell)))
    # Part the ligatures -- and '', and keep a leading * from the \\ of the row above.
    return re.sub(r"^(?=\*)|(?<=-)(?=-)|(?<=')(?=')", "{}", text)


def latex(rows: Rows) -> str:
    """A `tabular` that pdflatex compiles with no package."""
    return latex_lines([[latex_cell(cell) for cell in line] for line in cells(rows)])


def latex_lines(lines: Sequence[Sequence[str]]) -> str:
    """From a header and rows whose cells are escaped already."""
    header, *body = (" & ".join(line) + r" \\" for line in lines)
    top = [rf"\begin{{tabular}}{{{'l' * len(lines[0])}}}", r"\hline", header, r"\hline"]
    return "\n".join([*top, *body, r"\hline", r"\end{tabular}", ""])


def write_table(stem: Path, rows: Rows) -> None:
    plain = [
        {key: v if isinstance(v, int | float) else _text(v) for key, v in row.items()}
        for row in rows
    ]
    for suffix, text in ((".csv", csv_text(plain)), (".md", markdown(rows)), (".tex", latex(rows))):
        files.write_atomically(stem.with_suffix(suffix), text)
