"""A proxy that a validation set has corrected: draws of a table's losses, and of its measures."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mlsa.estimation.engine.answers import Answer, Draws
from mlsa.estimation.engine.goals import Goal
from mlsa.estimation.engine.law import Law
from mlsa.estimation.engine.pool import Pool
from mlsa.estimation.engine.proxy import Proxy
from mlsa.estimation.engine.residuals import evenly_drawn
from mlsa.estimation.engine.row_losses import RowLosses
from mlsa.estimation.engine.tuning import TUNING
from mlsa.estimation.learners.smooth import Smooth
from mlsa.outside import frames
from mlsa.outside.records import Results
from mlsa.outside.residual_model import Posterior, Sites, posterior
from mlsa.sampling.table import row_keys

_MOST_ROWS = 2**13  # of a table, on which the measures are drawn; and in a block of it
# Of the misfit's variance. The rows of a tail lie far closer together than the validation points
# do, so what is independent between those can be shared between these.
_COMMON = 0.4


@dataclass(frozen=True)
class RangedProxy:
    """A `proxy`, and the lowest and the highest value of each input in its fitting set."""

    proxy: Proxy
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(cls, fitting: Results) -> "RangedProxy":
        x = frames.regression_view(fitting.values).y
        return cls(frames.fitted(fitting), x.min(axis=1)[:, None], x.max(axis=1)[:, None])

    def is_beyond(self, values: np.ndarray) -> np.ndarray:
        x = frames.regression_view(values).y
        return (x != x.clip(self.low, self.high)).any(axis=0)

    def sites(self, values: np.ndarray) -> Sites:
        """The doubt is how far the proxy lies from a parabola that goes on from the edge."""
        view, beyond = frames.regression_view(values), self.is_beyond(values)
        g, doubt, x = self.proxy(view), np.zeros(beyond.size), view.y[:, beyond]
        if beyond.any():
            edge = x.clip(self.low, self.high)
            steps = ((edge + n * (edge - x)).clip(self.low, self.high) for n in range(3))
            inside = [self.proxy(replace(view, y=step)) for step in steps]
            doubt[beyond] = 3 * inside[0] - 3 * inside[1] + inside[2] - g[beyond]
        inputs, smooth = self.proxy.inputs.read(view), self.proxy.functions[-1].function
        assert isinstance(smooth, Smooth)
        return Sites(inputs, smooth.columns(inputs), g, doubt)


@dataclass(frozen=True)
class Validated:
    """For the validation points: their `keys`, the proxy `g`, and `residuals` with `errors`.

    `smooth` has a row for each draw of the part of those residuals that is no misfit.
    """

    ranged: RangedProxy
    model: Posterior
    keys: np.ndarray
    g: np.ndarray
    residuals: np.ndarray
    errors: np.ndarray
    smooth: np.ndarray

    @classmethod
    def of(
        cls,
        ranged: RangedProxy,
        points: Results,
        errors: np.ndarray,
        sample: np.ndarray,
        rng: np.random.Generator,
    ) -> "Validated":
        """For a table of which these scenarios are a `sample`."""
        sites = ranged.sites(points.values)
        residuals = points.means[0] - sites.g
        model = posterior(sites, ranged.sites(sample), residuals, errors, TUNING.draws, rng)
        keys = row_keys(points.values)
        return cls(ranged, model, keys, sites.g, residuals, errors, model.at(sites))

    def draws(self, values: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Losses, with a row for each draw: with the misfit drawn, and with it at its mean.

        A scenario that is a validation point learns of its own misfit from that.
        """
        sites = self.ranged.sites(values)
        means = sites.g + self.model.at(sites)
        deviations = np.outer(self.model.misfits, np.ones(sites.g.size))
        _, mine, theirs = np.intersect1d(row_keys(values), self.keys, return_indices=True)
        shares = deviations[:, mine] ** 2 / (deviations[:, mine] ** 2 + self.errors[theirs] ** 2)
        means[:, mine] += shares * (self.residuals - self.smooth)[:, theirs]
        deviations[:, mine] *= np.sqrt(1 - shares)
        own, common = rng.standard_normal(means.shape), rng.standard_normal((len(means), 1))
        means += deviations * math.sqrt(_COMMON) * common
        return means + deviations * math.sqrt(1 - _COMMON) * own, means

    def row_losses(self, pool: Pool, rng: np.random.Generator) -> RowLosses:
        blocks = np.array_split(np.arange(len(pool)), len(pool) // _MOST_ROWS + 1)
        drawn = (self.draws(scenarios_at(pool, ranks), rng)[0] for ranks in blocks)
        losses, errors = np.hstack([(one.mean(axis=0), one.std(axis=0)) for one in drawn])
        return RowLosses(pool, losses, errors, *np.zeros((2, len(pool))))

    def answers(
        self, rows: RowLosses, density: np.ndarray, goals: Sequence[Goal], rng: np.random.Generator
    ) -> Iterator[Answer]:
        """A large table is thinned by the `density`, with its expected losses as a control."""
        pool, losses = rows.pool, rows.losses
        ranks, weights = np.arange(len(pool)), pool.weights
        if len(pool) > _MOST_ROWS:
            ranks = np.unique(evenly_drawn(density, _MOST_ROWS, rng))
            weights = weights[ranks] / np.minimum(_MOST_ROWS * density[ranks], 1)

        def measures(values: np.ndarray, masses: np.ndarray) -> np.ndarray:
            law = Law.of_rows(values, masses / masses.sum())
            return np.array([law.measure(goal) for goal in goals])

        control = measures(losses, pool.weights) - measures(losses[ranks], weights)
        sides = self.draws(scenarios_at(pool, ranks), rng)
        drawn, at_means = (np.array([measures(one, weights) for one in side]) for side in sides)
        for values, moves in zip((drawn + control).T, (drawn - at_means).T, strict=True):
            yield Answer.of(Draws(values, moves), TUNING)


def scenarios_at(pool: Pool, ranks: np.ndarray) -> np.ndarray:
    assert pool.candidates.table is not None
    return pool.candidates.table.values.take(pool.table_rows[ranks], -1)
