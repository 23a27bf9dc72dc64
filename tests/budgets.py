"""Real errors at fixed budgets. Run this file to set `auto` beside `lsmc` and `tail`:

python tests/budgets.py SEEDS BUDGET[,BUDGET...] [NAME...]

A name is a case, or a model of traps.py or awkward.py. The default is the four realistic cases.
"""

import sys
import warnings

import awkward
import numpy as np
import traps

import mlsa
from mlsa.cases import CASES

REALISTIC = ("life-insurance", "option-book", "maturity-guarantee", "barrier-puts")


def problem(name):
    """The model, its level, and its VaR and ES."""
    if name in CASES:
        case = mlsa.case(name, **{"reference_sets": 64} if name == "option-book" else {})
        return case, case.alpha, (case.exact_var(), case.exact_es())
    model, alpha, truth = (traps.MODELS | awkward.MODELS)[name]
    return model, alpha, truth(alpha)


def measured(model, measure, truth, seeds, **request):
    """The real RMSE, the stated one, and the coverage."""
    runs = [mlsa.estimate(model, measure, seed=s, threads=1, **request) for s in range(seeds)]
    real, stated = np.sqrt(np.mean([((r.value - truth) ** 2, r.rmse**2) for r in runs], axis=0))
    return real, stated, np.mean([r.interval[0] <= truth <= r.interval[1] for r in runs])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    seeds, budgets = int(sys.argv[1]), [float(text) for text in sys.argv[2].split(",")]
    print(
        "| Model | Budget | | `auto` | Stated | Coverage | `lsmc` | `tail` |\n" + "| --- " * 8 + "|"
    )
    for name in sys.argv[3:] or REALISTIC:
        model, alpha, truths = problem(name)
        for budget in budgets:
            for measure, truth in zip(("var", "es"), truths, strict=True):
                (real, stated, covered), *others = (
                    measured(model, measure, truth, seeds, alpha=alpha, budget=budget, method=one)
                    for one in ("auto", "lsmc", "tail")
                )
                cells = [name, f"{budget:.0e}", measure, f"{real:.2g}", f"{stated:.2g}"]
                cells += [f"{covered:.1%}", *(f"{other[0]:.2g}" for other in others)]
                print(f"| {' | '.join(cells)} |", flush=True)
