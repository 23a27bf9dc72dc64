"""Valuing many scenarios on the same inner normals.

Their noise is then largely shared, so equal losses give equal means, and the fine structure of the
loss's law shows through noise that would hide it from independent samples.
"""

import numpy as np

from mlsa.estimation.task import Task
from mlsa.sampling.faults import require_finite
from mlsa.sampling.inner import tile_samples
from mlsa.sampling.scenarios import Scenarios
from mlsa.sampling.streams import Source

_MOST_MATCHED = 64  # inner normals whose covariance is worth the time to match


def common_means(task: Task, scenarios: Scenarios, k: int) -> np.ndarray:
    """Each scenario's mean over about `k` shared samples, and never more."""
    model, tile = task.model, tile_samples(task.model)
    parts = -(-k // tile)
    depth = k // parts

    def work(rows: slice, source: Source) -> np.ndarray:
        batch, total = scenarios[rows], np.zeros(1)
        if model._price:  # whose paths cannot be shared
            return task.sampler.means(batch, parts * depth, source)
        for part in range(parts):
            z = shared_normals(task.stream.child("shared").source(part), model.inner_dim, depth)
            losses = task.sampler.evaluate(batch, z[:, None].repeat(len(batch), 1))
            total = total + losses.mean(axis=1)
        source.cost += len(batch) * parts * depth
        require_finite(total, batch.y)
        return total / parts

    blocks = task.sampler.blocks(work, len(scenarios), tile // depth, task.stream)
    return np.concatenate(list(blocks))


def shared_normals(source: Source, dim: int, k: int) -> np.ndarray:
    """Normals of shape (dim, k), with exact means and covariances if there are enough of them.

    That removes the linear and quadratic part of the noise, which may differ between scenarios.
    """
    z = source.inner_normals(dim, 1, k)[:, 0]
    if dim > _MOST_MATCHED or k < 4 * dim:
        return z
    z -= z.mean(axis=1, keepdims=True)
    return np.linalg.solve(np.linalg.cholesky(np.einsum("ak,bk->ab", z, z) / k), z)
