"""The nested sampler: it turns any model into blocks of inner means."""

import collections
import copy
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from mlsa.sampling import inner
from mlsa.sampling.cores import thread_count
from mlsa.sampling.faults import as_losses, require_finite
from mlsa.sampling.model import Model
from mlsa.sampling.pricer import Pricing
from mlsa.sampling.runner import Runner
from mlsa.sampling.scenarios import Scenarios, prepare
from mlsa.sampling.sobol import NO_POINTS, Points
from mlsa.sampling.streams import Source, Stream

T = TypeVar("T")

# Block sizes depend on the work alone, never on the threads: that is what makes runs repeatable.
_NORMALS_PER_BLOCK = 2**23
_OUTER_NORMALS_PER_BLOCK = 2**19
_SCENARIOS_PER_BLOCK = 2**15
_MOST_COPIED_NORMALS = 2**24

# glibc hands freed memory back to the system, and faults it in again for the next block, until it
# has once seen a large array freed. This one is never touched, so it costs nothing.
np.empty(2**24, np.uint8)


class Sampler:
    """Draws scenarios and inner samples from a model, and counts their cost.

    Attributes
    ----------
    cost
        Inner samples drawn so far, plus the model's `outer_cost` for each scenario.
    on_progress
        Called with the cost after each block.
    pricing
        For a pricer: its calls. `bundle` is as there.
    points
        The Sobol points of the inner samples, if they are not random.
    """

    def __init__(
        self,
        model: Model,
        threads: int | None = None,
        runner: Runner | None = None,
        bundle: int = 0,
    ) -> None:
        self.model = checked_model(model)
        self.runner = runner or Runner(model)
        self.pricing = Pricing(model, self.runner, bundle) if model._price else None
        self.threads = thread_count(threads)
        if getattr(model.loss, "targetoptions", {}).get("parallel"):
            self.threads = 1  # it has threads of its own, and Numba's pool aborts if shared
        self.threads = 1 if self.pricing else self.runner.width or self.threads
        self.on_progress: Callable[[float], None] | None = None
        self.points = NO_POINTS
        self._spent = [0.0]  # shared with every view
        self._jitter = 0.0
        self._worker = threading.local()
        self._never = threading.Event()

    @property
    def cost(self) -> float:
        return self._spent[0]

    def jittered(self, deviation: float) -> "Sampler":
        """A view, with the same account of costs, that adds normal noise to every inner sample.

        That leaves the loss as it is, and takes inner means off the lattice of a digital payoff.
        """
        view = copy.copy(self)
        view._jitter = deviation
        return view

    def on(self, points: Points) -> "Sampler":
        """A view, with the same account of costs, whose inner samples are these `points`."""
        view = copy.copy(self)
        view.points = points
        return view

    def prepare(self, y: np.ndarray, source: Source) -> Scenarios:
        """Scenarios for given outer normals, of shape (outer_dim, n)."""
        source.cost += self.model.outer_cost * y.shape[1]
        return prepare(self.model, y)

    def scenarios(self, count: int, source: Source) -> Scenarios:
        return self.prepare(source.normals(self.model.outer_dim, count), source)

    def means(self, scenarios: Scenarios, k: int, source: Source) -> np.ndarray:
        """Each scenario's mean over `k` new inner samples."""
        return self._moments(scenarios, k, source, with_variance=False)[0]

    def moments(self, scenarios: Scenarios, k: int, source: Source) -> tuple[np.ndarray, ...]:
        """Each scenario's mean and variance (divisor k) over `k` new inner samples."""
        return self._moments(scenarios, k, source, with_variance=True)

    def _moments(
        self, scenarios: Scenarios, k: int, source: Source, with_variance: bool
    ) -> tuple[np.ndarray, ...]:
        if self.pricing:
            mean, variance = self.pricing.moments(scenarios, k, source, with_variance)
        elif self.runner.is_plain:
            cancel = getattr(self._worker, "cancel", self._never)
            mean, variance = inner.inner_moments(
                self.model, scenarios, k, source, cancel, with_variance, self.points
            )
        else:
            # Random normals add no argument, so that earlier checkpoints still match their calls.
            points = [self.points] * bool(self.points.numbers.size)
            # A copy, as a checkpoint may repeat this call after the cursor has moved on.
            call = (scenarios, k, source.cursor.copy(), with_variance, *points)
            found = self.runner.one(inner.moments_job, *call)
            ends = source.cursor.size + np.array([0, len(scenarios)])
            cursor, mean, variance = np.split(found.copy(), ends)
            source.cursor[:] = cursor.view(np.uint64)
            source.cost += len(scenarios) * k
        if self._jitter:
            mean += self._jitter / np.sqrt(k) * source.normals(1, mean.size)[0]
            variance += self._jitter**2
        return mean, variance

    def evaluate(self, scenarios: Scenarios, z: np.ndarray) -> np.ndarray:
        """The losses for given inner normals. The caller accounts for their cost."""
        return self.runner.one(inner.evaluate, scenarios, z)

    def group_means(self, scenarios: Scenarios, k: int, groups: int, source: Source) -> np.ndarray:
        """Means over `groups` separate sets of `k` inner samples, of shape (groups, n)."""
        if groups > 4 and groups * scenarios.y.size <= _MOST_COPIED_NORMALS:  # one call for all
            copies = scenarios[np.tile(np.arange(len(scenarios)), groups)]
            return self.means(copies, k, source).reshape(groups, -1)
        return np.array([self.means(scenarios, k, source) for _ in range(groups)])

    def coupled(
        self, scenarios: Scenarios, k: int, ratio: int, source: Source, antithetic: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The fine mean over `ratio * k` samples, and coarse means over `k` of the same samples.

        The coarse means have one row, or `ratio` rows if they are antithetic.
        """
        groups = self.group_means(scenarios, k, ratio, source)
        return average(groups), groups if antithetic else groups[:1]

    def exact_losses(self, count: int, source: Source) -> np.ndarray:
        """Draws of the loss itself. Each costs one sample."""
        if self.model.exact_loss is None:
            raise ValueError("sa and asa draw the loss exactly: the model needs exact_loss=")
        y = source.normals(self.model.outer_dim, count)
        source.cost += count * (1 + self.model.outer_cost)
        columns = y[:, :, None].copy()
        if table := self.model._table:
            columns = table.take(table.rows_at(y[0]))
        result = np.asanyarray(self.model.exact_loss(columns))
        losses = as_losses(
            result[:, None] if result.ndim == 1 else result, (count, 1), "exact_loss"
        )
        require_finite(losses, y)
        return losses[:, 0]

    def block_size(self, k: float) -> int:
        """The scenarios in a block, when each takes about `k` inner samples."""
        size = min(
            _SCENARIOS_PER_BLOCK,
            _OUTER_NORMALS_PER_BLOCK // self.model.outer_dim,
            int(_NORMALS_PER_BLOCK / (k * max(self.model.inner_dim, 1))),
        )
        return 1 << max(size, 1).bit_length() - 1

    def blocks(
        self, work: Callable[[slice, Source], T], count: int, size: int, stream: Stream
    ) -> Iterator[T]:
        """Yield `work(rows, source)` in order, for `count` scenarios in blocks of `size`."""

        def run(block: int) -> tuple[T, float]:
            source = stream.source(block)
            return work(slice(block * size, min(count, (block + 1) * size)), source), source.cost

        total = -(-count // size)
        serial = self.threads == 1 or total == 1
        for result, cost in map(run, range(total)) if serial else self._in_threads(run, total):
            self.charge(cost)
            yield result

    def charge(self, cost: float) -> None:
        self._spent[0] += cost
        if self.on_progress:
            self.on_progress(self.cost)

    def draw(
        self, work: Callable[[Scenarios, Source], T], count: int, k: float, stream: Stream
    ) -> Iterator[T]:
        """Yield `work(scenarios, source)` over blocks of `count` new scenarios, in order."""

        def with_scenarios(rows: slice, source: Source) -> T:
            return work(self.scenarios(rows.stop - rows.start, source), source)

        return self.blocks(with_scenarios, count, self.block_size(k), stream)

    def _in_threads(self, run: Callable[[int], T], total: int) -> Iterator[T]:
        cancel = threading.Event()
        pending: collections.deque[Future[T]] = collections.deque()
        pool = ThreadPoolExecutor(
            self.threads, initializer=setattr, initargs=(self._worker, "cancel", cancel)
        )
        try:
            for block in range(total):
                pending.append(pool.submit(run, block))
                if len(pending) > 3 * self.threads:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            cancel.set()
            pool.shutdown(wait=False, cancel_futures=True)


def checked_model(model: object) -> Model:
    if not isinstance(model, Model):
        raise TypeError(f"model must come from mlsa.Model or mlsa.case, not be {model!r}")
    return model


def average(groups: np.ndarray) -> np.ndarray:
    """The mean over the first axis. Equal rows give exactly their value, so atoms stay atoms."""
    if len(groups) <= 2:
        return (groups[0] + groups[-1]) / 2
    return groups[0] + (groups - groups[0]).mean(axis=0)
