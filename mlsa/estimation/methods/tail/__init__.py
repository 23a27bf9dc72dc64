"""`tail`: scenarios drawn in the tail, screened and controlled, with one Richardson step.

- The pilot's tail scenarios are split into up to eight groups, each fitted with a normal of its
  own. A tenth of the draws stay plain, so no importance weight exceeds 10.
- Each scenario gives 2f(K) - f(K/2) from one set of inner samples, which leaves a bias of order
  1/K².
- A scenario stops early once its mean is 2.75 standard errors from the threshold (for an ES, below
  it). One in 16 goes on regardless and corrects for the others, so screening adds no bias.
- Scenarios come in sets, stratified along each group's axis. The error bar is the spread of at
  least 64 independent sets.
- The control variates are z and z² - 1 for each inner normal, fitted on separate samples.

The pilot keeps the controls if they remove 30% of the inner variance, and screening if it saves
20% of the samples. Antithetic pairs never beat the controls, and outer Sobol points do no better
than strata. The noise of inner Sobol points does not fall as 1/K, which the Richardson step needs.
"""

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
