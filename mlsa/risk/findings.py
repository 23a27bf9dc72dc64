"""The checks that a page lists, each as passed or failed."""

import math
from collections.abc import Iterator

import numpy as np

from mlsa.estimation.result import WHOLE_TAIL, search_line
from mlsa.estimation.verdict import BIASED
from mlsa.risk.cells import rough
from mlsa.risk.contents import Contents
from mlsa.risk.records import Finding, Line


def findings(report: Contents) -> list[Finding]:
    """Those that any report's own numbers give, and then those of its source."""
    return [*_general(report), *report.findings]


def _general(report: Contents) -> Iterator[Finding]:
    lines, details, var = report.lines, report.details, report.lines[-2]
    flagged = ", ".join(line.title for line in lines if line.warning)
    text = f"Flagged: {flagged}. The notes under the measures say why."
    yield Finding(
        "No measure is flagged", not flagged, text if flagged else "Every measure converged."
    )
    if var.table_error is not None:
        is_known = math.isfinite(var.table_error)
        text = f"The sampling error of the {var.title} is {rough(var.table_error)}."
        text += " To measure it takes at least two scenarios beyond that VaR."
        yield Finding("The table has enough rows in the tail", is_known, text)
    if report.checks and var.misfit is not None:
        scale = _tail_scale(report, var)
        text = (
            f"Near the {var.title}, losses scatter by {rough(var.misfit)} about the proxy. That "
            f"must be less than the scale of the tail, which is {rough(scale)} here: a loss that "
            "is larger by so much is exceeded 2.7 times less often."
        )
        yield Finding("The proxy ranks the scenarios in the tail", var.misfit <= scale, text)
    if report.checks and var.smallest_part is not None:
        text = search_line(var.smallest_part)
        name = "The detection limit is less than the whole tail"
        yield Finding(name, var.smallest_part < WHOLE_TAIL, f"{text[0].upper()}{text[1:]}.")
    if report.checks and "surprises" in details:
        text = (
            f"{details['surprises']:,} of {details['rows_valued']:,} scenarios with fresh samples "
            f"were far from the proxy, and on the other side of the {var.title}. The measures "
            "are corrected for any such."
        )
        yield Finding("Fresh samples confirm the proxy's tail", not details["surprises"], text)
    if "calls" in details:
        name, is_measured = "The model has no bias at few paths", "path_bias" in details
        text = "The budget left no room for calls that are long enough to test this."
        if is_measured:
            text = (
                f"Calls of about {details['call_paths']:,} paths gave losses "
                f"{rough(abs(bias := details['path_bias']))} {'above' if bias > 0 else 'below'} "
                "those of longer calls. The intervals allow for that, and the check fails if it "
                "exceeds 3.5 standard errors."
            )
        shows = any(BIASED in (line.warning or "") for line in lines)
        yield Finding(name, is_measured and not shows, text)


def _tail_scale(report: Contents, var: Line) -> float:
    law, tail = report.distribution, 1 - (var.alpha or 0)
    ends = np.interp(-np.log(tail) + np.array([-0.5, 0.5]), -np.log(law.tails), law.losses)
    return float(np.ptp(ends))
