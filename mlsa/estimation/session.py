"""What every run starts and ends with: its seed, its workers, its bar, and naming a scenario."""

import contextlib
import math
import secrets
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from mlsa import checks
from mlsa.estimation.learners.regressor import Learner
from mlsa.estimation.methods import METHODS
from mlsa.estimation.progress import progress_bar
from mlsa.estimation.request import Request
from mlsa.estimation.task import Task
from mlsa.remote.dispatch import Placement
from mlsa.sampling.faults import ModelError, NotFinite, describe
from mlsa.sampling.model import Model
from mlsa.sampling.sampler import Sampler, checked_model
from mlsa.sampling.streams import Stream, as_stream


@dataclass(frozen=True)
class Setup:
    """How a run is carried out. Only the `learner` and the `inner` samples change the result."""

    threads: int | None = None
    progress: bool | None = False
    placement: Placement = field(default_factory=Placement)
    learner: Learner | None = None
    inner: str | None = None

    def stream(self, model: Model, seed: int | Stream | None) -> Stream:
        seed = self.placement.earlier_seed(checked_model(model)) if seed is None else seed
        return as_stream(secrets.randbits(32) if seed is None else seed)

    @contextlib.contextmanager
    def task(
        self, model: Model, request: Request, stream: Stream, method: str, bundle: int = 0
    ) -> Iterator[Task]:
        with _naming_scenarios(model), self.placement.runner(model, stream.seed) as runner:
            sampler = Sampler(model, self.threads, runner, bundle)
            with progress_bar(sampler, self.progress) as on_forecast:
                if not request.rmse and math.isfinite(request.cap):
                    on_forecast(request.cap)
                task = Task(sampler, request, stream, method, on_forecast, learner=self.learner)
                yield replace(task, inner=self.inner or METHODS[method].inner[0])


def checked_inner(inner: str | None, method: str, model: Model) -> str | None:
    if inner is None or checks.one_of("inner", inner, ("sobol", "random")) == "random":
        return inner
    if inner not in METHODS[method].inner:
        others = ", ".join(name for name, entry in METHODS.items() if inner in entry.inner)
        raise ValueError(f"{method} takes only random inner samples; Sobol ones are for {others}")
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
        where = f"the scenario in {model._table.name(y[0])}" if model._table else describe(y)
        if isinstance(error, NotFinite):
            error.args = (f"the model returned NaN or infinity in {where}",)
        elif isinstance(error, ModelError):
            error.args = (f"{error}, in {where}",)
        else:
            error.add_note(f"Raised by {call} for {where}")
        raise
