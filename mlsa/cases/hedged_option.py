"""`hedged-option`: a delta-hedged book with negative gamma (Giles and Haji-Ali 2019, (3.2))."""

import math
from typing import Any

import numpy as np

from mlsa import checks
from mlsa.cases.base import Case
from mlsa.cases.option import chi_square_law
from mlsa.sampling.model import Model
from mlsa.sampling.tiles import tile_kernel


@tile_kernel
def _kernel(constants: Any, state: Any, z: Any, out: Any, lanes: int) -> None:
    horizon, cross = constants[0], constants[1]
    for i in range(lanes):
        y = state[i]
        out[i] = horizon * (y * y - z[i] * z[i]) + cross * y * z[lanes + i]


def build(horizon: float = 0.02, alpha: float = 0.975) -> Case:
    horizon = checks.probability("horizon", horizon)
    cross = 2 * math.sqrt(horizon * (1 - horizon))

    def loss(y: np.ndarray, z: np.ndarray) -> np.ndarray:
        return horizon * (y[0] ** 2 - z[0] ** 2) + cross * y[0] * z[1]

    model = Model(loss, 1, 2, exact_loss=lambda y: horizon * (y[0] ** 2 - 1))
    return Case(model, alpha, chi_square_law(horizon), kernel=(_kernel, [horizon, cross]))
