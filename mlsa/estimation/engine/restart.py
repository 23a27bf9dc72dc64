"""An earlier run's fit, in place of the training rounds."""

from dataclasses import dataclass

import numpy as np

from mlsa.estimation.fit import Fit
from mlsa.sampling.table import Table, row_keys


@dataclass(frozen=True)
class Start:
    """The earlier `fit`. For a table, also its rows' `keys`, with each one's loss less the fit."""

    fit: Fit
    keys: np.ndarray | None = None
    residuals: np.ndarray | None = None

    def offsets(self, table: Table | None) -> np.ndarray | float:
        """What to add to the fit in each row of positive weight. A new row gets the median."""
        if table is None or self.keys is None or self.residuals is None:
            return 0.0
        keys, order = (
            row_keys(table.values)[table.weights > 0],
            np.argsort(self.keys, kind="stable"),
        )
        same = order[self.keys[order].searchsorted(keys).clip(max=order.size - 1)]
        return np.where(self.keys[same] == keys, self.residuals[same], np.median(self.residuals))
