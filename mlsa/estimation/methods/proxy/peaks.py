"""A peak of the loss whose tip lies close to a threshold, so that much probability hangs on it.

Fresh samples measure the misfit where the proxy crosses. That says little of such a tip, which a
spline may have rounded off, or put on the wrong side.
"""

import math

import numpy as np

from mlsa.estimation.regression.pool import Pool

# A kink that is too faint to be found is rounded over a width that falls as the cube root of the
# sites. So its tip is off by up to this factor times the cube root of variance times breadth.
_TIP = 2
_SMOOTH = 2  # times what an exponential tail holds: only probability beyond that is a peak
_DEEPEST = 30  # scales, short of overflow


def peak_doubt(pool: Pool, centre: float, scale: float, breadth: float, variance: float) -> float:
    """Half of what may cross, as an interval spans two errors. `variance` is that of L - g."""
    reach = _TIP * (variance * breadth) ** (1 / 3)
    edges = centre + (-reach if pool.lower else reach) * np.arange(-1, 3)
    short, across, beyond = np.abs(np.diff([pool.survival(edge) for edge in edges]))
    growth, side = math.exp(min(reach / scale, _DEEPEST)), pool.side(pool.survival(centre))
    peaks = short - _SMOOTH * side * (growth - 1), across - _SMOOTH * beyond * growth
    return float(max(*peaks, 0)) / 2
