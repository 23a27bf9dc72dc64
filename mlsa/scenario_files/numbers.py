"""Numbers as locales and spreadsheets spell them."""

import functools
import math
import re
from collections.abc import Iterable
from decimal import Decimal

MARKS = (".", ",")
_SPACES = " \u00a0\u202f\u2009'\u2019"  # they group thousands in any locale
_DRESS = re.compile(r"[$€£¥]\s*|\s*[$€£¥]")
_MISSING = re.compile(
    r"#N/A.*|#[A-Z/0]+[!?]|##+|(?i:n/?a|n\.a\.|nan|n[cd]|null|none|[+-]?inf)|[-.?]"
)
_SIMPLE = re.compile(r"-?[0-9]+([.,][0-9]+)?")
_DECIMAL = re.compile(r"-?[0-9]+([.,])(?![0-9]{3}$)[0-9]+")  # three digits could be thousands
_PLAIN = str.maketrans({"\u2212": "-", "\u2013": "-"})


@functools.cache
def _pattern(decimal: str) -> re.Pattern[str]:
    group, mark = re.escape(_SPACES + MARKS[decimal == "."]), re.escape(decimal)
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}(?=\.|$)"
    return re.compile(
        rf"([+-]?)\s*(?=\d|{mark}\d)({whole})?(?:{mark}(\d*))?([eEdD][+-]?\d{{1,3}})?\s*(%?)",
        re.ASCII,
    )


def to_number(text: str, decimal: str) -> float:
    """NaN, if it is none with this decimal mark."""
    text = _DRESS.sub("", text.translate(_PLAIN), count=1).replace("\u00a0%", "%").strip()
    if text.startswith("(") and text.endswith(")"):  # an accountant's minus
        text = "-" + text[1:-1].strip()
    elif text.endswith("-"):
        text = "-" + text[:-1]
    if not (match := _pattern(decimal).fullmatch(text.replace("\u202f%", "%"))):
        return math.nan
    sign, whole, fraction, exponent, percent = match.groups("")
    spelled = f"{sign}{re.sub(r'[^0-9]', '', whole) or 0}.{fraction}e{exponent[1:] or 0}"
    return float(Decimal(spelled).scaleb(-2) if percent else spelled)


def is_number(text: str) -> bool:
    return bool(_SIMPLE.fullmatch(text)) or any(
        not math.isnan(to_number(text, mark)) for mark in MARKS
    )


def is_missing(text: str) -> bool:
    """Whether it is what some tool writes in place of a number."""
    return bool(_MISSING.fullmatch(text))


def find_decimal(cells: Iterable[str], sep: str) -> tuple[str | None, str | None]:
    """The mark that most cells demand, if any does; and a cell that the two marks read apart."""
    votes, doubtful = dict.fromkeys(MARKS, 0), None
    for cell in cells:
        if plain := _DECIMAL.fullmatch(cell):  # the usual case, and far quicker
            votes[plain[1]] += 1
        elif "." in cell or "," in cell:
            fitting = [mark for mark in MARKS if not math.isnan(to_number(cell, mark))]
            if len(fitting) == 1:
                votes[fitting[0]] += 1
            elif fitting and sep == "," and "." in cell:  # nobody groups by points in such a file
                votes["."] += 0 if votes[","] else 1
            elif fitting:
                doubtful = doubtful or cell
    return (max(votes, key=votes.__getitem__) if any(votes.values()) else None), doubtful
