"""The declared revision of everything that gives numbers to stored results.

A stored series records the revisions that it ran, and no other edit to the package makes it stale.
Whoever moves the numbers of an entry raises it here. `tests/test_revisions.py` fails until then.
"""

REVISIONS = {
    # The methods of `estimate`, from a cold start.
    "method/auto": 6,
    "method/proxy": 6,
    "method/lsmc": 5,
    "method/tail": 3,
    "method/nested-mc": 4,
    "method/mlmc": 3,
    "method/ml2r": 3,
    "method/adaptive-mlmc": 3,
    "method/nsa": 3,
    "method/ansa": 3,
    "method/mlsa": 3,
    "method/amlsa": 3,
    "method/sa": 1,
    "method/asa": 1,
    "method/sequential": 2,
    "method/jackknife": 1,
    "method/kernel-ridge": 1,
    "method/adaptive-mlsa": 1,
    # The papers' schemes with explicit parameters, and the calibration of those parameters.
    "scheme/sa": 1,
    "scheme/multilevel": 1,
    "scheme/adaptive": 1,
    # The built-in cases: their samples and their exact values.
    "case/option": 1,
    "case/swap": 1,
    "case/bachelier-swap": 1,
    "case/hedged-option": 1,
    "case/life-insurance": 1,
    "case/option-book": 1,
    "case/maturity-guarantee": 1,
    "case/barrier-calls": 1,
    "case/barrier-puts": 1,
    "case/straddle": 1,
    "case/book300": 1,
    "case/hedged-annuity": 1,
    # What a study defines itself, such as its plans, or the models of `stress`.
    "study/mlsa": 1,
    "study/ml2r": 1,
    "study/adaptive-mlmc": 1,
    "study/clt": 1,
    "study/league": 1,
    "study/budgets": 2,
    "study/stress": 2,
}


def revision(entry: str) -> int:
    """A new method, case or study starts at 1, and need not be listed until its numbers move."""
    return REVISIONS.get(entry, 1)
