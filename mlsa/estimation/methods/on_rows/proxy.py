"""`proxy` and `auto` on rows."""

from mlsa.estimation.methods.on_rows import nested_mc
from mlsa.estimation.outcome import Outcome
from mlsa.estimation.rows import run as rows_run
from mlsa.estimation.rows.goals import Goal
from mlsa.estimation.rows.outcomes import is_cheap_and_exact, outcomes
from mlsa.estimation.task import Task


def run(task: Task) -> Outcome:
    goals = [Goal.of(task.request)]
    if is_cheap_and_exact(task):
        return nested_mc.run(task)
    return outcomes(task, rows_run.run(task, goals), goals)[0]
