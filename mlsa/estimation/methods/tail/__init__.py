"""`tail`: scenarios drawn in the tail, screened and controlled, with one Richardson step."""

import functools
import math
from dataclasses import replace

from mlsa.estimation.classic.constants import TailConstants
from mlsa.estimation.classic.piloted import with_pilot
from mlsa.estimation.classic.plan import Prepared
from mlsa.estimation.classic.rounds import prepare_rounds
from mlsa.estimation.methods import multilevel
from mlsa.estimation.methods.tail.pilot import least_cost, run_tail_pilot
from mlsa.estimation.methods.tail.plan import best_plan
from mlsa.estimation.outcome import Outcome
from mlsa.estimation.task import Task


def run(task: Task) -> Outcome:
    return with_pilot(task, prepare)


def prepare(task: Task, constants: TailConstants, only_if_cheaper: bool = False) -> Prepared:
    """Falls back on the best multilevel scheme if its own pilot or plan cannot be afforded."""
    plain, setup = multilevel.prepare(task, constants), least_cost(task, constants)
    if 2 * setup > task.room or (only_if_cheaper and plain.goal.cost < 2 * setup):
        return plain
    pilot, further = run_tail_pilot(task.stage("tail"), constants, plain.goal)
    own = prepare_rounds(task, pilot.constants, functools.partial(best_plan, task, pilot))
    plain = multilevel.prepare(task, constants)  # with what is left now
    chosen = own.goal < plain.goal or (not only_if_cheaper and own.goal.rmse < math.inf)
    return replace(own if chosen else plain, pilots=further)
