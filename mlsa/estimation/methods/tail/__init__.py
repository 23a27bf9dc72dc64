"""`tail`: scenarios drawn in the tail, screened and controlled, with one Richardson step."""

import functools
import math

from mlsa.estimation.constants import TailConstants
from mlsa.estimation.methods import multilevel
from mlsa.estimation.methods.tail.pilot import least_cost, run_tail_pilot
from mlsa.estimation.methods.tail.plan import best_plan
from mlsa.estimation.outcome import Obstacle, Outcome
from mlsa.estimation.piloted import with_pilot
from mlsa.estimation.rounds import sample_in_rounds
from mlsa.estimation.task import Task


def run(task: Task) -> Outcome:
    return with_pilot(task, solve)


def solve(
    task: Task, constants: TailConstants, only_if_cheaper: bool = False
) -> Outcome | Obstacle:
    """Falls back on the best multilevel scheme if its own pilot or plan cannot be afforded."""
    rmse = task.request.rmse
    plain = multilevel.best_plan(task, constants, task.budget_left)
    plain_goal, setup = (
        plain.allocate(constants, rmse, task.budget_left),
        least_cost(task, constants),
    )
    if 2 * setup > task.room or (only_if_cheaper and plain_goal.cost < 2 * setup):
        return multilevel.solve(task, constants)
    pilot = run_tail_pilot(task.stage("tail"), constants, plain_goal)
    room = task.budget_left
    goal = best_plan(task, pilot, pilot.constants, room).allocate(pilot.constants, rmse, room)
    cheaper = goal < plain.allocate(constants, rmse, room)
    if cheaper or (not only_if_cheaper and goal.rmse < math.inf):
        return sample_in_rounds(task, pilot.constants, functools.partial(best_plan, task, pilot))
    return multilevel.solve(task, constants)
