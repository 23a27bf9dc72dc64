"""What every run starts and ends with: its seed, its workers, its bar, and naming a scenario."""

import contextlib
import math
import secrets
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from mlsa import checks
from mlsa.estimation.learners.regressor import Learner
from mlsa.estimation.methods import METHODS, find_method
from mlsa.estimation.path_bias import SHARE
from mlsa.estimation.progress import progress_bar
from mlsa.estimation.request import Request
from mlsa.estimation.task import Task
from mlsa.remote.placement import Placement
from mlsa.sampling.faults import ModelError, NotFinite
from mlsa.sampling.model import Model, scenario_name
from mlsa.sampling.runner import Runner
from mlsa.sampling.sampler import Sampler, checked_model
from mlsa.sampling.streams import Stream, as_stream

T = TypeVar("T")


@dataclass(frozen=True)
class Setup:
    """How a run is carried out. Only the `learner` and the `inner` samples change the result."""

    threads: int | None = None
    progress: bool | None = False
    placement: Placement = field(default_factory=Placement)
    learner: Learner | None = None
    inner: str | None = None

    def stream(self, seed: int | Stream | None) -> Stream:
        seed = self.placement.earlier_seed() if seed is None else seed
        return as_stream(secrets.randbits(32) if seed is None else seed)

    def run(
        self,
        work: Callable[[Task], T],
        model: Model,
        request: Request,
        stream: Stream,
        method: str,
        bundle: int = 0,
    ) -> T:
        """`work` is begun again if its checkpoint turns out to be of another model."""

        def with_runner(runner: Runner) -> T:
            sampler = Sampler(model, self.threads, runner, bundle)
            with progress_bar(sampler, self.progress) as on_forecast:
                if not request.rmse and math.isfinite(request.cap):
                    on_forecast(request.cap)
                task = Task(sampler, request, stream, method, on_forecast, learner=self.learner)
                inner, reserve = self.inner or METHODS[method].inner[0], bool(model._price) * SHARE
                return work(replace(task, inner=inner, reserve=reserve))

        with _naming_scenarios(model):
            return self.placement.run(with_runner, model, stream.seed)


def checked_inner(inner: str | None, method: str | Callable[..., Any], model: Model) -> str | None:
    if inner is None or checks.one_of("inner", inner, ("sobol", "random")) == "random":
        return inner
    name, entry = find_method(method)
    if inner not in entry.inner:
        others = ", ".join(other for other, one in METHODS.items() if inner in one.inner)
        raise ValueError(f"{name} takes only random inner samples; Sobol ones are for {others}")
    if checked_model(model)._price:
        raise ValueError("a pricer draws its own paths, so it cannot be given Sobol inner samples")
    return inner


@contextlib.contextmanager
def _naming_scenarios(model: Model) -> Iterator[None]:
    """A user's error keeps its type and its traceback, and gains a note."""
    try:
        yield
    except Exception as error:
        if not hasattr(error, "mlsa_scenario"):
            raise
        y, call = error.mlsa_scenario
        where = scenario_name(model, y)
        if isinstance(error, NotFinite):
            error.args = (f"the model returned NaN or infinity in {where}",)
        elif isinstance(error, ModelError):
            error.args = (f"{error}, in {where}",)
        else:
            error.add_note(f"Raised by {call} for {where}")
        raise
