"""The doubt in an ES from the tail past the fit's last site, where bent terms are flat."""

import math
from dataclasses import dataclass

import numpy as np

from mlsa.estimation.methods.proxy.sketch import Sketch
from mlsa.estimation.regression.sites import Sites

_LAST_SITES = 4  # which span about twice the tail's scale out there
_TRUSTED = 8  # sites from the end, up to which the proxy still follows the loss
_STEP = 2.0  # in log probability, between the quantiles that show the tail's shape
# Of a generalised Pareto tail. Beyond the first it has no variance, and the run is flagged. Beyond
# the second it has no mean, so the quantiles have met a gap.
_HEAVIEST, _GAP = 0.5, 1.0


@dataclass(frozen=True)
class FarTail:
    """The last site's mass times the last few's spread, and the `mass` past the trusted sites."""

    excess: float = 0.0
    mass: float = 0.0

    @classmethod
    def of(cls, sketch: Sketch, sites: Sites) -> "FarTail":
        if sketch.request.measure.kind != "es":
            return cls()
        values, masses = sketch.proxy(sites.scenarios), sites.masses()
        order = np.argsort(values, kind="stable")
        last = order[-_LAST_SITES:]
        excess = masses[last].mean() * np.ptp(values[last])
        return cls(float(excess), float(masses[order[-_TRUSTED:]].sum()))

    def doubt(self, sketch: Sketch) -> float:
        """The last few may lie close by chance, so the pool is asked as well."""
        return max(self.excess, self._missing(sketch)) / sketch.tail

    def _missing(self, sketch: Sketch) -> float:
        """The excess that a power tail through the trusted quantiles has, and the proxy lacks."""
        levels = self.mass * np.exp(_STEP * np.array([2, 1, 0]))
        if not 0 < levels[0] <= sketch.tail:
            return 0.0
        first, middle, last = map(sketch.pool.quantile, levels)
        near, far = middle - first, last - middle
        if not near < far < near * math.exp(_STEP * _GAP):
            return 0.0
        shape = min(math.log(far / near) / _STEP, _HEAVIEST)
        scale = far * shape / -math.expm1(-_STEP * shape)
        return self.mass * scale / (1 - shape) - sketch.pool.excess(last)
