"""The coupon schedule that both swaps share."""

import numpy as np

from mlsa import checks

MAX_PERIODS = 50_000  # over a century of daily coupons; a thread's tile is then 77 MB


def schedule(
    rate: float, drift: float, period: float, periods: int, horizon: float, leg_value: float
) -> tuple[np.ndarray, np.ndarray]:
    """For the coupons 2 to d: their weights, and the time since the previous fixing or horizon.

    A weight is nominal * S(0) * discount * accrual * exp(drift * fixing date), with the nominal
    that makes each leg worth `leg_value`.
    """
    period = checks.positive("period", period)
    periods = checks.integer("periods", periods, 2, MAX_PERIODS)
    if checks.positive("horizon", horizon) >= period:
        raise ValueError(f"horizon must end before the first coupon, at {period:g}")
    fixings = period * np.arange(periods)
    growth = checks.real("drift", drift) * fixings - checks.real("rate", rate) * (fixings + period)
    weights = np.exp(growth - growth.max())
    steps = np.full(periods - 1, period)
    steps[0] -= horizon
    return checks.positive("leg_value", leg_value) * weights[1:] / weights.sum(), steps
