"""The study's models, by group and by name."""

import functools

from mlsa.studies.stress import irregular, tables
from mlsa.studies.stress.awkward import AWKWARD
from mlsa.studies.stress.irregular import KINDS, NAMED
from mlsa.studies.stress.noise import with_hashed_noise
from mlsa.studies.stress.problem import Problem
from mlsa.studies.stress.traps import HELD_OUT, TRAPS

GROUPS = {
    "irregular": tuple(NAMED),
    "families": tuple(KINDS),
    "traps": tuple(TRAPS),
    "held-out": tuple(HELD_OUT),
    "awkward": tuple(AWKWARD),
    "tables": tuple(tables.SETTINGS),
}
FAMILIES = dict.fromkeys(KINDS, irregular.member) | dict.fromkeys(tables.SETTINGS, tables.member)
_SINGLE = NAMED | TRAPS | HELD_OUT | AWKWARD


def problem(name: str, run: int = 0) -> Problem:
    """As the study runs it, with inner noise that no choice of normals can cancel."""
    plain = plain_problem(name, run)
    return plain._replace(model=with_hashed_noise(plain.model))


def plain_problem(name: str, run: int = 0) -> Problem:
    """In a family, each run has a member of its own."""
    return FAMILIES[name](name, run) if name in FAMILIES else _SINGLE[name]


def answers(name: str, run: int = 0) -> dict[str, float]:
    return _answers(name, run * (name in FAMILIES))


@functools.cache
def _answers(name: str, run: int) -> dict[str, float]:
    _, alpha, truth = plain_problem(name, run)
    var, es = map(float, truth(alpha))
    return {"alpha": alpha, "var": var, "es": es, "exceedance": 1 - alpha}
