"""The deviation of a row's loss about the corrected proxy, from zone to zone of the ranking.

It is a hidden Markov chain on a grid, so zones with few samples borrow from their neighbours, and
its uncertainty can be drawn exactly.
"""

from dataclasses import dataclass

import numpy as np

_GRID_STEP = 1.3  # a finer grid moves no reading
_DRIFT = 0.4  # the mean change of its logarithm between zones
_PRIOR_POWER = 0.5  # between a flat prior on it, which inflates it, and one on its logarithm
_OUTLIERS, _OUTLIER_WIDTH = 0.003, 3  # rows that owe nothing to it, and their least deviation
# Where noise dominates, a small error in its variance would pass for misfit. So rows with few
# degrees of freedom count, among those of their zone with similar noise, as at most so many.
_SHALLOW, _MOST_SHALLOW, _SIMILAR = 32, 24, 4
_MOST_READ = 200  # of any such kind: more would only take time
_FARTHEST = 60


@dataclass(frozen=True)
class Misfit:
    """`forward` is each zone's law on the `grid`, given the zones up to it."""

    grid: np.ndarray
    forward: np.ndarray

    @classmethod
    def of(
        cls,
        residuals: np.ndarray,
        variances: np.ndarray,
        freedom: np.ndarray,
        zones: np.ndarray,
        zone_count: int,
        bounds: tuple[float, float],
    ) -> "Misfit":
        """`variances` are those of the `residuals` without any misfit."""
        grid = np.exp(np.arange(np.log(bounds[0]), np.log(bounds[1]), np.log(_GRID_STEP)))
        some, weights = _counted(variances + grid[0] ** 2, freedom, zones)
        squares, usual = residuals[some] ** 2, variances[some] + grid[:, None] ** 2
        wide = _OUTLIER_WIDTH**2 * usual + grid[-1] ** 2
        logs = np.log(_density(squares, usual) + _OUTLIERS * _density(squares, wide))
        law, steps, forward = (grid / grid[-1]) ** _PRIOR_POWER, _steps(grid), []
        for zone in range(zone_count):
            mine = zones[some] == zone
            likelihood = logs[:, mine] @ weights[mine]
            law = law * np.exp(likelihood - likelihood.max())
            forward.append(law / law.sum())
            law = forward[-1] @ steps
        return cls(grid, np.array(forward))

    def typical(self) -> np.ndarray:
        """The median in each zone, given all the zones."""
        steps, laws = _steps(self.grid), [self.forward[-1]]
        for earlier in self.forward[-2::-1]:
            laws.append(earlier * (steps @ (laws[-1] / (earlier @ steps))))
        return self.grid[(np.cumsum(laws[::-1], axis=1) < 0.5).sum(axis=1)]

    def draw(self, uniforms: np.ndarray) -> np.ndarray:
        """A path for each column of `uniforms`, which has a row for each zone."""
        steps, places = _steps(self.grid), np.empty(uniforms.shape, np.intp)
        later = np.ones((self.grid.size, 1))
        for zone in reversed(range(len(self.forward))):
            sums = (self.forward[zone, :, None] * later).cumsum(axis=0)
            places[zone] = (sums < sums[-1] * uniforms[zone]).sum(axis=0)
            later = steps[:, places[zone]]
        return self.grid[places]


def _steps(grid: np.ndarray) -> np.ndarray:
    chances = np.exp(-np.abs(np.log(grid / grid[:, None])) / _DRIFT)
    return chances / chances.sum(axis=1, keepdims=True)


def _density(squares: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Far out it stays above 0, where the exponential would also be slow."""
    return np.exp(np.maximum(squares / variances / -2, -_FARTHEST)) / np.sqrt(variances)


def _counted(
    variances: np.ndarray, freedom: np.ndarray, zones: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """An evenly spread part of the rows, and what each counts for."""
    sizes = (np.log(variances / variances.min()) / np.log(_SIMILAR)).astype(np.intp)
    deep = freedom >= _SHALLOW
    kinds = (sizes * (zones.max() + 1) + zones) * 2 + deep
    order, counts = np.argsort(kinds, kind="stable"), np.bincount(kinds)
    strides = -(-counts // _MOST_READ)
    places = np.arange(kinds.size) - (counts.cumsum() - counts)[kinds[order]]
    some = order[places % strides[kinds[order]] == 0]
    kept = np.bincount(kinds[some])[kinds[some]]
    return some, np.where(deep[some], 1, np.minimum(_MOST_SHALLOW / kept, 1))
