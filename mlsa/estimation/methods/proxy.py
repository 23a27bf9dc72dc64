"""`proxy` and `auto`: the engine, with one goal."""

from collections.abc import Sequence

from mlsa.estimation.engine import loop
from mlsa.estimation.engine.goals import Goal
from mlsa.estimation.engine.restart import Start
from mlsa.estimation.engine.state import Setting, State
from mlsa.estimation.engine.summary import summarise
from mlsa.estimation.engine.tuning import TUNING
from mlsa.estimation.learners.smooth import fit_smooth
from mlsa.estimation.outcome import Outcome
from mlsa.estimation.task import Task


def run(task: Task) -> Outcome:
    return summarise(task, run_engine(task, [Goal.of(task.request)]))[0]


def run_engine(
    task: Task, goals: Sequence[Goal], by_part: bool = False, start: Start | None = None
) -> State:
    learner, tuning = task.learner or fit_smooth, TUNING.without(task.left_out)
    return loop.run(task, Setting(tuple(goals), learner, tuning, by_part, start))
