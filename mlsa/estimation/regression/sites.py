"""The scenarios that a function is fitted on, with their inner means."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mlsa.estimation.mixture import Mixture
from mlsa.estimation.task import Task
from mlsa.sampling.faults import require_finite
from mlsa.sampling.inner import tile_samples
from mlsa.sampling.scenarios import Scenarios
from mlsa.sampling.streams import Source

_SINGLE_SAMPLES = 2**14  # beyond these, the sites grow only as the cube root of the cost
_MOST_SITES, _SITE_NUMBERS = 2**17, 2**23  # in one round, for time and for memory
FEWEST_SITES = 64  # however dear a scenario is

Controlled = Callable[[Scenarios], Scenarios]


@dataclass(frozen=True)
class Sites:
    """Each scenario has the `mean` of `k` inner samples. `designs` says where all were drawn.

    The first ones keep their `normals`: the means of each z, and then of each z**2 - 1. Controls
    are fitted on those. The means of the later ones have had the controls taken off.
    """

    scenarios: Scenarios
    mean: np.ndarray
    k: np.ndarray
    normals: np.ndarray
    designs: tuple[tuple[Mixture, int], ...]

    def __len__(self) -> int:
        return self.mean.size

    @property
    def open(self) -> slice:
        """Those that keep their normals."""
        return slice(self.normals.shape[1])

    def joined(self, later: "Sites") -> "Sites":
        return Sites(
            Scenarios.join([self.scenarios, later.scenarios]),
            np.concatenate([self.mean, later.mean]),
            np.concatenate([self.k, later.k]),
            np.hstack([self.normals, later.normals]),
            self.designs + later.designs,
        )

    def masses(self) -> np.ndarray:
        """Each scenario's probability, as in one sample from all the designs."""
        draws = [count / design.locate(self.scenarios.y)[0] for design, count in self.designs]
        return 1 / np.sum(draws, axis=0)


def site_counts(task: Task, cost: float, site_width: int) -> tuple[int, int]:
    """How many sites this cost pays for, and the inner samples of each."""
    outer, most = task.model.outer_cost, max(min(_MOST_SITES, _SITE_NUMBERS // site_width), 2)
    k = max((cost / _SINGLE_SAMPLES) ** (2 / 3), min(outer, cost / FEWEST_SITES - outer), 1)
    k = max(int(k), math.ceil(cost / most - outer)) if task.model.inner_dim else 1
    return max(min(int(cost / task.price(k)), most), 1), k


def draw_sites(
    task: Task, design: Mixture, count: int, k: int, controlled: Controlled | None
) -> Sites:
    """Without `controlled`, the sites keep their normals."""
    sampler, dim = task.sampler, task.model.inner_dim

    def work(rows: slice, source: Source) -> tuple[Scenarios, np.ndarray, np.ndarray]:
        size = rows.stop - rows.start
        scenarios = sampler.prepare(design.draw(size, size, source), source)
        if controlled:
            return (
                scenarios,
                sampler.means(controlled(scenarios), k, source),
                np.empty((2 * dim, 0), np.float32),
            )
        return scenarios, *open_means(task, scenarios, k, source)

    size = sampler.block_size(k)
    size = size if controlled else max(min(size, tile_samples(task.model) // k), 1)
    scenarios, means, normals = zip(*sampler.blocks(work, count, size, task.stream), strict=True)
    return Sites(
        Scenarios.join(list(scenarios)),
        np.concatenate(means),
        np.full(count, k),
        np.hstack(normals),
        ((design, count),),
    )


def open_means(
    task: Task, scenarios: Scenarios, k: int, source: Source
) -> tuple[np.ndarray, np.ndarray]:
    """Each scenario's mean over `k` inner samples, and its `Sites.normals`."""
    z = source.inner_normals(task.model.inner_dim, len(scenarios), k)
    normals = np.vstack([z.mean(axis=2), np.einsum("dnk,dnk->dn", z, z) / k - 1])
    source.cost += len(scenarios) * k
    mean = task.sampler.evaluate(scenarios, z).mean(axis=1)
    require_finite(mean, scenarios.y)
    return mean, normals.astype(np.float32)


def uncontrolled(scenarios: Scenarios) -> Scenarios:
    return scenarios


def with_plain_share(mixture: Mixture, share: float) -> Mixture:
    shifted = mixture.shares[1:]
    if not shifted.size:
        return mixture
    return replace(mixture, shares=np.r_[share, (1 - share) * shifted / shifted.sum()])
