"""Single figures, named as `STUDY:FIGURE`, and the series that they need.

A study's `FIGURES` gives those for each figure, as patterns of their names.
"""

from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase

from mlsa import checks
from mlsa.studies import RACE, STUDIES, study_module
from mlsa.studies.pipeline.series import Series


def figures_by_study(names: Iterable[str]) -> dict[str, tuple[str, ...]]:
    """A study that is asked for as a whole has no figures listed."""
    chosen: dict[str, list[str]] = {}
    for name in names:
        study, colon, figure = name.partition(":")
        if name != RACE:
            checks.one_of("study", study, STUDIES)
        if colon:
            checks.one_of(f"figure of {study}", figure, study_module(study).FIGURES)
        chosen.setdefault(study, []).append(figure)
    return {study: tuple(dict.fromkeys(own)) * all(own) for study, own in chosen.items()}


def is_read(study: str, figures: Sequence[str], series: str) -> bool:
    """By any of these figures or, if there are none, by the whole study."""
    patterns = (one for figure in figures for one in study_module(study).FIGURES[figure])
    return not figures or any(fnmatchcase(series, pattern) for pattern in patterns)


def unneeded(study: str, figures: Sequence[str], every: Sequence[Series]) -> set[str]:
    needed = {series.name for series in every if is_read(study, figures, series.name)}
    for series in reversed(every):  # a series comes after those that it needs
        needed.update(series.needs if series.name in needed else ())
    return {series.name for series in every} - needed
