"""A runner that sends calls to workers."""

import collections
import math
import warnings
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import Any

from mlsa.remote.payload import Answer, make_calls
from mlsa.sampling.model import Model, scenario_name
from mlsa.sampling.pricer import call_pricer, call_text
from mlsa.sampling.runner import Calls, Job, Results, Runner

_TASK_SECONDS = 0.02  # of calls sent together: well above the cost of sending, and little to lose
_TASKS_PER_WORKER = 4  # at least, so that none is left waiting at the end
_LOSSES = 2  # of a call among others, after which it is made alone to see whether it is the cause
# Deaths in a row of a call that is made alone. It gets more tries once deaths have proved random.
_MOST_DEATHS = (3, 10)
_SLOW_SECONDS, _SLOW_FACTOR = 10, 100  # a slow task takes so long, and so many times the longest
_MOST_NAMED = 10


class Dispatcher(Runner):
    """Results are put back by their index, so they do not depend on who made them, or when.

    The `payload` is whatever the executor turns into one for `make_calls`. If it `restarts` its
    workers, the death of one loses all the calls that were sent.
    """

    is_plain = False

    def __init__(
        self, model: Model, executor: Any, payload: Any, workers: int, restarts: bool = False
    ) -> None:
        super().__init__(model)
        self.executor, self.payload, self.workers, self.restarts = (
            executor,
            payload,
            workers,
            restarts,
        )
        self.width = 2 * workers  # so that a worker finds its next call waiting
        self._seconds, self._longest = _TASK_SECONDS, 0.0  # of the last call, and of any task
        self._dies_at_random = False

    def run(self, job: Job, calls: Calls) -> Results:
        waiting, losses = collections.deque(range(len(calls))), collections.Counter[int]()
        sent, suspects = dict[Future[Answer], list[int]](), list[int]()
        try:
            while waiting or sent or suspects:
                tasks = [[suspects.pop()]] if suspects and not (sent or waiting) else []
                while waiting and len(sent) + len(tasks) < _TASKS_PER_WORKER * self.workers:
                    tasks.append([waiting.popleft() for _ in range(self._task_size(len(waiting)))])
                for indices in tasks:
                    task = [calls[index] for index in indices]
                    sent[self.executor.submit(make_calls, self.payload, job, task)] = indices
                done = self._next_done(job, calls, sent)
                answers = [(sent.pop(future), self._answer(future)) for future in done]
                for indices, answer in answers:
                    yield from zip(indices, answer.results if answer else (), strict=False)
                    self._dies_at_random |= bool(answer) and losses[indices[0]] > _LOSSES
                for indices, answer in answers:
                    if answer and answer.failure:
                        raise answer.failure.error()
                    for index in () if answer else indices:
                        losses[index] += 1
                        self._check_deaths(losses[index] - _LOSSES, job, calls[index])
                        (waiting if losses[index] < _LOSSES else suspects).append(index)
        finally:
            for future in () if self.restarts else sent:  # such a pool is shut down with the run
                future.cancel()

    def _task_size(self, waiting: int) -> int:
        even = waiting / (_TASKS_PER_WORKER * self.workers)
        return max(int(min(_TASK_SECONDS / self._seconds, even)), 1)

    def _next_done(
        self, job: Job, calls: Calls, sent: dict[Future[Answer], list[int]]
    ) -> set[Future[Answer]]:
        patience = max(_SLOW_SECONDS, _SLOW_FACTOR * self._longest) if self._longest else None
        if done := wait(sent, patience, FIRST_COMPLETED).done:
            return done
        oldest = next(iter(sent.values()))
        names = "; or ".join(self._name(job, calls[index]) for index in oldest[:_MOST_NAMED])
        more = f"; or one of {len(oldest) - _MOST_NAMED} others" * (len(oldest) > _MOST_NAMED)
        warnings.warn(
            f"a call has taken over {math.floor(patience or 0)} seconds, far longer than any "
            f"other, and the run is waiting for it: {names}{more}",
            stacklevel=2,
        )
        return wait(sent, None, FIRST_COMPLETED).done

    def _answer(self, future: Future[Answer]) -> Answer | None:
        """None, if one of our own processes died. A user's executor sees to its own workers."""
        if self.restarts and isinstance(future.exception(), BrokenExecutor):
            return None
        answer = future.result()
        if answer.seconds:
            self._seconds = answer.seconds / len(answer.results)
            self._longest = max(self._longest, answer.seconds)
        return answer

    def _check_deaths(self, deaths: int, job: Job, arguments: tuple[Any, ...]) -> None:
        if deaths >= _MOST_DEATHS[self._dies_at_random]:
            raise RuntimeError(
                f"a worker process died {deaths} times on the same call, which was "
                f"{self._name(job, arguments)}: the model crashes or runs out of memory there; "
                "`python -X faulthandler` shows where"
            )

    def _name(self, job: Job, arguments: tuple[Any, ...]) -> str:
        if job is not call_pricer:
            scenarios = arguments[0]
            first = scenario_name(self.model, scenarios.y[:, 0])
            return f"the loss on {len(scenarios)} scenarios, of which the first is {first}"
        y, _, paths, seed = arguments
        return f"{call_text(paths, seed)} for {scenario_name(self.model, y)}"
