"""Short digests, by which a reader can tell one model, table or run from another."""

import hashlib

import numpy as np

from mlsa.estimation.engine.calls import CostModel, evaluate
from mlsa.estimation.engine.candidates import Candidates
from mlsa.estimation.task import Task
from mlsa.sampling.streams import Stream

# A table's rows are taken at these shares of its order from the most unusual row to the least.
_PLACES = (0, 0.003, 0.01, 0.03, 0.1, 0.3, 0.5, 0.7)
_WIDENING, _FARTHEST = 2.0, 3.0  # normal scenarios reach the tails, but no further than any run
_PRICER_CALLS, _PATHS = 3, (2, 8)  # a pricer gets fewer and longer calls


def digest(*arrays: np.ndarray) -> str:
    return hashlib.sha256(b"".join(one.tobytes() for one in arrays)).hexdigest()[:16]


def model_digest(task: Task) -> str:
    """Of the model's losses on a few fixed inputs, so it depends on neither seed nor budget.

    Single precision hides the last digits, in which machines differ.
    """
    model, stream = task.model, Stream(0, "digest")
    count = _PRICER_CALLS if model._price else len(_PLACES)
    if model._table:
        candidates = Candidates.of_table(model._table)
        order = np.argsort(-candidates.proposal, kind="stable")
        rows = np.unique(order[(order.size * np.array(_PLACES[:count])).astype(int)])
    else:
        y = (_WIDENING * stream.source().normals(model.outer_dim, count)).clip(
            -_FARTHEST, _FARTHEST
        )
        candidates, rows = Candidates(y, np.ones(count), np.ones(count)), np.arange(count)
    task, each = Task(task.sampler, task.request, stream.child("calls")), np.arange(rows.size)
    paths = max(_PATHS[bool(model._price)], model._min_paths) if model.inner_dim else 1
    calls = CostModel.of(model, 1).calls(each, np.ones_like(each), np.full(each.size, paths))
    means = evaluate(task, candidates.scenarios(task, rows), each, calls, bool(model._parts))
    with np.errstate(over="ignore"):
        return digest(means.astype("<f4"))
