"""Cells that hold no number, and numbers that stand for none."""

import re

import numpy as np

_CODE = re.compile(r"-99|-?9{3,}|-?9{2,}\.9+|-?(8{4,}|7{4,}|9{3,}[78])|-?(1|9\.9+\d*)e\+[2-9]\d")
_REPEATS = 3  # from which a code need stand out less


def missing_codes(values: np.ndarray) -> list[float]:
    """Numbers such as −99.99 or 9999 at either end of a column, that stand apart from the rest."""
    ends = np.nanmin(values, initial=np.inf), np.nanmax(values, initial=-np.inf)
    for code in (float(end) for end in ends if _CODE.fullmatch(f"{end:.7g}")):
        others = values[np.isfinite(values) & (values != code)]
        if not others.size:
            return [code] * (code < 0)
        inner = missing_codes(others)
        others = others[~np.isin(others, inner)]
        gap, count = np.abs(others - code).min(initial=np.inf), np.count_nonzero(values == code)
        if not others.size or gap > np.ptp(others) / (4 if count >= _REPEATS else 1):
            return [code, *inner]
    return []


def is_blank(cell: object) -> bool:
    """Empty, or a word such as "NA" or "holiday". A cell with a digit is a misspelt number."""
    return not re.search(r"\d", str(cell))
